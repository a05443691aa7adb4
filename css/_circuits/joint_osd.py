"""OSD as the post-processor of a circuit's joint graph. Its assignments are the bits, with no mechanisms."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from css._decoding.on_host import on_host_or_directly
from css._decoding.parts import in_parts
from css._decoding.post_processor import AbstractPostProcessor, Assignments, Errors, Inputs, Reports
from css._postprocessing import osd
from css._postprocessing.costs import Costs, log_ratios, ratios_of_odds
from css._postprocessing.mechanisms import MechanismChooser
from css._postprocessing.osd import Solver


class JointOSD(AbstractPostProcessor):
    """Runs OSD on the Tanner graph of the decoded bits. The first `unread` bits keep BP's guess."""

    solver: Solver
    chooser: MechanismChooser
    checks: tuple[int, ...] = eqx.field(static=True)
    unread: int = eqx.field(static=True)
    # The group that gives the decoded bits a handicap, if the graph has one.
    handicap: int | None = eqx.field(static=True)

    def load_kernels(self) -> None:
        osd.load_kernel()
        self.chooser(np.zeros((0, len(self.chooser.pure))), np.zeros((1, self.chooser.definitions.shape[1])))

    def solve(
        self, inputs: Inputs, assignments: Assignments, reports: Reports
    ) -> tuple[Assignments, Bool[np.ndarray, " shots"]]:
        decoded = assignments.shape[1] - self.unread
        beliefs, priors = map(ratios_of_odds, np.split(reports[:, : 2 * decoded], 2, axis=1))
        bits, solved = self.solver(self.syndromes(inputs, len(reports)), beliefs, Costs.of_lone_bits(priors))
        return np.hstack([assignments[:, : self.unread], bits.view(bool)]), solved

    def costs(self, inputs: Inputs) -> Costs:
        """A bit's handicap is put on each mechanism that flips it, which is exact unless two of them occur."""
        costs = log_ratios(inputs.weights(0))
        if self.handicap is not None:
            handicaps = log_ratios(inputs.weights(self.handicap))
            costs = costs + handicaps @ self.chooser.flips()[self.unread :]
        return Costs.of_lone_bits(costs)

    def beliefs(self, reports: Reports) -> Float[np.ndarray, "shots mechanisms"]:
        return ratios_of_odds(reports[:, 2 * (len(self.chooser.pure) - self.unread) :])

    def errors(self, assignments: Assignments, costs: Costs) -> Errors:
        return self.chooser(assignments, costs.lone)

    def assignments(self, errors: Errors) -> Assignments:
        return self.chooser.bits(errors).view(bool)

    def mechanisms(
        self, weights: Float[Any, "*shots mechanisms 2"], erased: Any, bits: Bool[Any, "*shots bits"]
    ) -> Bool[Any, "*shots mechanisms"]:
        """A likely error that has these bits: for a batch in NumPy, or for one shot in JAX."""
        inputs = Inputs.of({0: weights}, {} if erased is None else {0: erased}, {0: 2})
        like = jax.ShapeDtypeStruct(weights.shape[-2:-1], bool)
        return on_host_or_directly(_choose, self.chooser, inputs, bits, like)


def _choose(chooser: MechanismChooser, inputs: Inputs, bits: Assignments) -> Any:
    def choose(rows: slice) -> Any:
        return chooser(bits[rows], log_ratios(inputs.take(rows).weights(0))).view(bool)

    is_shared = all(len(array) == 1 for array in jax.tree.leaves(inputs))
    return in_parts(choose, len(bits), 0 if is_shared else 64 * inputs.values[0].shape[1])
