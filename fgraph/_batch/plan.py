"""What a batch is asked to do, and what it gives back."""

from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Bool, Int, Shaped

from fgraph._batch.relay import Relay
from fgraph._batch.stop_tests import Judge
from fgraph._model.network import Network, Place


class Outcome(NamedTuple):
    """For each shot: the assignment, whether it passed the stop test, and the iterations that were run."""

    assignment: Shaped[Any, "*shots variables"]
    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]


class Plan(eqx.Module):
    """All that a batch needs but its shots."""

    network: Network
    stop: Judge
    rescue: Judge | None
    relay: Relay | None
    priors: tuple[int, ...] = eqx.field(static=True)
    damping: tuple[float | None, ...] = eqx.field(static=True)
    max_iter: int = eqx.field(static=True)
    early_stop: bool = eqx.field(static=True)
    lanes: int = eqx.field(static=True)
    narrow_below: int = eqx.field(static=True)
    places: tuple[Place, ...] = eqx.field(static=True)
