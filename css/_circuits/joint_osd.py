"""OSD as the post-processor of a circuit's joint graph. Its assignments are the bits, with no mechanisms."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from css._decoding.on_host import on_host
from css._decoding.stages import AbstractPostProcessor, Assignments, Shots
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

    def solve(
        self, shots: Shots, assignments: Assignments, reports: Float[np.ndarray, "shots 2*decoded"]
    ) -> tuple[Assignments, Bool[np.ndarray, " shots"]]:
        beliefs, priors = map(ratios_of_odds, np.split(reports, 2, axis=1))
        bits, solved = self.solver(self.syndromes(shots, len(reports)), beliefs, Costs.of_lone_bits(priors))
        return np.hstack([assignments[:, : self.unread], bits.view(bool)]), solved

    def cost(self, shots: Shots, assignments: Assignments) -> Float[np.ndarray, " shots"]:
        costs = log_ratios(shots.weights(0))
        total = Costs.of_lone_bits(costs).total(self.chooser(assignments, costs))
        if self.handicap is None:
            return total
        handicaps = Costs.of_lone_bits(log_ratios(shots.weights(self.handicap)))
        return total + handicaps.total(assignments[:, self.unread :])

    def mechanisms(
        self, weights: Float[Any, "*shots mechanisms 2"], erased: Any, bits: Bool[Any, "*shots bits"]
    ) -> Bool[Any, "*shots mechanisms"]:
        """A likely error that has these bits: for a batch in NumPy, or for one shot in JAX."""
        given = {0: weights}, {} if erased is None else {0: erased}
        if bits.ndim == 2:
            return _choose(self.chooser, (jax.tree.map(np.asarray, Shots.of(*given, {0: 2})), bits))
        like = jax.ShapeDtypeStruct(weights.shape[:1], bool)
        return on_host(_choose, self.chooser, (Shots(*given), bits), like)


def _choose(chooser: MechanismChooser, given: tuple[Shots, Assignments]) -> Any:
    shots, bits = given
    count = max(map(len, jax.tree.leaves(given))) if len(bits) else 0
    bits, errors = (
        np.broadcast_to(bits, (count, bits.shape[1])),
        np.empty((count, shots.values[0].shape[1]), bool),
    )
    is_shared = all(len(array) == 1 for array in jax.tree.leaves(shots))
    step = max(count, 1) if is_shared else 64  # Each shot's own costs take eight bytes a mechanism.
    for start in range(0, count, step):
        some = slice(start, start + step)
        errors[some] = chooser(bits[some], log_ratios(shots.take(some).weights(0)))
    return errors
