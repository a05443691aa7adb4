"""OSD as the post-processor of a circuit's joint graph.

Here an *assignment* is a value for each of the graph's bits, and an *error* is a value for each mechanism.
OSD finds the bits, and `chooser` picks likely mechanisms that give them.
"""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from css._decoding.on_host import on_host_or_directly
from css._decoding.parts import in_parts
from css._decoding.post_processor import (
    AbstractPostProcessor,
    Assignments,
    Errors,
    Inputs,
    Reports,
    for_each_shot,
)
from css._postprocessing import osd
from css._postprocessing.costs import Costs, log_ratios, ratios_of_odds, rough_ratios
from css._postprocessing.mechanisms import MechanismChooser
from css._postprocessing.osd import Solver


class JointOSD(AbstractPostProcessor):
    """Runs OSD on the Tanner graph of the decoded bits, which `joint_decoder.py` defines.

    With `stop="observed"` the other family's bits are not decoded. They are the first `undecoded` bits, and
    keep BP's guess. A report holds the decoded bits' beliefs, then their priors, and for a class sum the
    mechanisms' beliefs. Group 0 of `inputs` is the mechanisms' prior.
    """

    solver: Solver
    chooser: MechanismChooser
    # OSD with the mechanisms as its columns. If a prior has probabilities of 0 or 1, every error that gives
    # the bits of `solver` may be impossible. Such a shot is solved again with this.
    mechanism_solver: Solver
    # The positions in the graph of the decoded families' groups of detectors.
    checks: tuple[int, ...] = eqx.field(static=True)
    undecoded: int = eqx.field(static=True)
    # The group of priors that penalizes the first answer's bits, in the second decoding of `confidence`.
    penalty: int | None = eqx.field(static=True)
    # Whether BP stops at the observed family, and leaves the other to OSD.
    finishes_solutions: bool = eqx.field(static=True)

    def load_kernels(self) -> None:
        osd.load_kernel()
        self.chooser(np.zeros((0, len(self.chooser.pure))), np.zeros((1, self.chooser.definitions.shape[1])))

    def solve(
        self, inputs: Inputs, assignments: Assignments, reports: Reports
    ) -> tuple[Assignments, Bool[np.ndarray, " shots"]]:
        decoded = assignments.shape[1] - self.undecoded
        beliefs, priors = map(ratios_of_odds, np.split(reports[:, : 2 * decoded], 2, axis=1))
        syndromes = self.syndromes(inputs, len(reports))
        bits, solved = self.solver(syndromes, beliefs, Costs.of_lone_bits(priors))
        assignments = np.hstack([assignments[:, : self.undecoded], bits.view(bool)])
        if not inputs.values[0].all():  # Some mechanism has probability 0 or 1.
            self._make_possible(inputs, syndromes, assignments, solved)
        return assignments, solved

    def _make_possible(
        self,
        inputs: Inputs,
        syndromes: np.ndarray,
        assignments: Assignments,
        solved: Bool[np.ndarray, " shots"],
    ) -> None:
        """Where the bits need an impossible error, run OSD on the mechanisms, its possible ones first."""
        costs = for_each_shot(log_ratios(inputs.weights(0)), len(solved))
        errors = _likely_errors(self, assignments, costs)
        if len(rows := np.flatnonzero(solved & _is_impossible(errors, costs).any(axis=1))):
            beliefs = np.where(np.isfinite(costs[rows]) & errors[rows], -costs[rows], costs[rows])
            errors = self.mechanism_solver(syndromes[rows], beliefs, Costs.of_lone_bits(costs[rows]))[0]
            assignments[rows] = self.assignments(errors)

    def costs(self, inputs: Inputs) -> Costs:
        """A bit's penalty is added to each mechanism that flips it: exact unless two flip one bit."""
        costs = log_ratios(inputs.weights(0))
        if self.penalty is not None:
            penalties = log_ratios(inputs.weights(self.penalty))
            costs = costs + penalties @ self.chooser.flips()[self.undecoded :]
        return Costs.of_lone_bits(costs)

    def beliefs(self, reports: Reports) -> Float[np.ndarray, "shots mechanisms"]:
        return rough_ratios(reports[:, 2 * (len(self.chooser.pure) - self.undecoded) :])

    def errors(self, assignments: Assignments, costs: Costs) -> Errors:
        return _likely_errors(self, assignments, costs.lone)

    def assignments(self, errors: Errors) -> Assignments:
        return self.chooser.bits(errors).view(bool)

    def mechanisms(
        self, weights: Float[Any, "*shots mechanisms 2"], erased: Any, bits: Bool[Any, "*shots bits"]
    ) -> Bool[Any, "*shots mechanisms"]:
        """A likely error that has these bits: for a batch in NumPy, or for one shot in JAX."""
        inputs = Inputs.of({0: weights}, {} if erased is None else {0: erased}, {0: 2})
        like = jax.ShapeDtypeStruct(weights.shape[-2:-1], bool)
        return on_host_or_directly(_likely_errors_in_parts, self, inputs, bits, like)


def _is_impossible(errors: Errors, costs: Float[np.ndarray, "#shots mechanisms"]) -> Errors:
    """The mechanisms that occur with probability 0, or are absent with probability 1."""
    return np.isinf(costs) & (errors == (costs > 0))


def _likely_errors(osd: JointOSD, bits: Assignments, costs: Float[np.ndarray, "#shots mechanisms"]) -> Errors:
    """A likely error with these bits. Undecoded bits are only BP's guess, and are changed if impossible."""
    errors, guessed = osd.chooser(bits, costs).view(bool), np.asarray(osd.chooser.pure)[: osd.undecoded]
    errors[:, guessed] ^= _is_impossible(errors[:, guessed], costs[:, guessed])
    return errors


def _likely_errors_in_parts(osd: JointOSD, inputs: Inputs, bits: Assignments) -> Any:
    def choose(rows: slice) -> Any:
        return _likely_errors(osd, bits[rows], log_ratios(inputs.take(rows).weights(0)))

    is_shared = all(len(array) == 1 for array in jax.tree.leaves(inputs))
    return in_parts(choose, len(bits), 0 if is_shared else 64 * inputs.values[0].shape[1])
