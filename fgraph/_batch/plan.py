"""What a batch is asked to do, and what it gives back."""

from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Int, Shaped

from fgraph._batch.relay import Relay
from fgraph._batch.stop_tests import Assignment, Lanes, Report, StopTest, Trust
from fgraph._factors.parity import runs_in_llrs
from fgraph._messages.flow import Flow
from fgraph._model.network import Network
from fgraph._numerics.programs import ON_ONE_CORE, QUICK_TO_COMPILE
from fgraph._wiring.lookups import Lookup

# Messages with this many numbers, over all the lanes, are worth updating on several cores.
_WORTH_SHARING = 2**22


class Outcome(NamedTuple):
    """For each shot: the assignment, whether it passed the stop test, and the iterations that were run."""

    assignment: Shaped[Any, "*shots variables"]
    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]


class Reported(NamedTuple):
    """An outcome, which of its shots ended unsolved or distrusted, and the report on each of those."""

    outcome: Outcome
    needs_more: Bool[Any, "*shots"]
    reports: Shaped[Any, "*reported values"]


class Plan(eqx.Module):
    """All that a batch needs but its shots. Most fields are arguments of `Runner`, by network group."""

    network: Network
    stop: StopTest
    rescue: StopTest | None
    report: Report | None
    trust: Trust | None
    relay: Relay | None
    parts: tuple[Lookup, ...]
    priors: tuple[int, ...] = eqx.field(static=True)
    recall: tuple[int, ...] = eqx.field(static=True)
    keep: tuple[int, ...] = eqx.field(static=True)
    # The groups of parity checks whose syndrome is zero unless a shot gives one.
    zero_syndromes: tuple[int, ...] = eqx.field(static=True)
    damping: tuple[float | None, ...] = eqx.field(static=True)
    max_iter: int = eqx.field(static=True)
    early_stop: bool = eqx.field(static=True)
    lanes: int = eqx.field(static=True)
    # Once only this many shots are left, they finish one at a time. With 0 they never do.
    one_by_one_at: int = eqx.field(static=True)
    # The variables start:stop that an answer covers, if not all.
    answer: tuple[int, int] | None = eqx.field(static=True, default=None)

    @property
    def compiler_options(self) -> dict[str, Any]:
        """What suits this graph on a CPU.

        XLA's older code generator takes half the time. Its code is nearly as fast on layers of min-sum, but
        up to five times slower where messages need `exp`. And to share a small kernel among cores costs
        several times more than to run it.
        """
        network, options = self.network, dict[str, Any]()
        layers = [kind for kind, w in zip(network.groups, network.wirings, strict=True) if w.layered]
        is_undamped = all(share is None for share in self.damping)
        if network.binary and is_undamped and any(map(runs_in_llrs, layers)):
            options |= QUICK_TO_COMPILE
        numbers = self.lanes * network.message_size
        return options | ON_ONE_CORE if layers or numbers < _WORTH_SHARING else options

    def answer_part(self, assignment: Assignment) -> Shaped[Array, "_ lanes"]:
        return assignment[slice(*self.answer)] if self.answer else assignment

    def view(self, flow: Flow, *, started: bool = True) -> Lanes:
        return Lanes(flow, self.parts, self.priors, started and self.max_iter > 0)
