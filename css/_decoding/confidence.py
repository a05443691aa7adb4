"""The `confidence` score: decode again with the answer's flips penalized, and see if the class changes.

A *rival* is a second solution with another logical effect. The idea is argument reweighting
(arXiv:2601.17757), and docs/confidence.md gives the formula. All of this takes a batch in NumPy or one shot
in JAX.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy import sparse

import fgraph
from css._codes.base import AbstractCode
from css._decoding import graphs
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.compiled import Core, Weights
from css._decoding.stop_rules import Decision

# The prior odds of each bit that the answer flips are divided by this. A larger value finds more rivals, but
# also more of them for answers that were right.
PENALTY = 4
_SLICE_WEIGHTS = 2**22  # the most per-shot prior weights to hold in memory at once

Values = Mapping[int, Any]


class Decoding(NamedTuple):
    """A summary of one of the two decodings. `flips` is the weight of its error."""

    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    flips: Int[Any, "*shots"]


def confidence(
    first: Decoding, second: Decoding, differ: Shaped[Any, "*shots effects"]
) -> Float[Any, "*shots"]:
    """Positive with no rival, negative with one, and minus infinity if unsolved. More iterations lower it.

    `differ` marks the logical effects on which the two decodings disagree.
    """
    xp = differ.__array_namespace__()
    effort = (1 + first.iterations).astype(xp.float32)
    with_rival = -xp.ldexp(effort, xp.clip(first.flips - second.flips, -64, 64))
    score = xp.where(
        second.solved & differ.any(-1), with_rival, 1 / (effort + second.iterations.astype(xp.float32))
    )
    return xp.where(first.solved, score, -xp.inf)


def count_flips(bits: Shaped[Any, "*shots bits"]) -> Int[Any, "*shots"]:
    return bits.sum(-1, dtype="int32")


def penalty_factors(flipped: Shaped[Any, "*shots bits"]) -> Float[Any, "*shots bits 2"]:
    """Multipliers for each bit's weights of 0 and 1, which penalize the `flipped` bits.

    The weight of 0 is raised, rather than that of 1 lowered, so that no weight underflows.
    """
    xp = flipped.__array_namespace__()
    return 1 + xp.asarray([PENALTY - 1, 0], xp.float32) * flipped[..., None]


def run_reweighted(
    core: Core,
    shot: Values,
    erased: Values | None,
    answer: Shaped[Any, "*shots _"],
    factors: Callable[[Any], Values],
) -> fgraph.Outcome:
    """Decode with the priors in `shot` multiplied by `factors(answer)`, which has an array for each group."""
    xp = answer.__array_namespace__()

    def decode(shot: Values, erased: Values, answer: Any) -> fgraph.Outcome:
        priors = {}
        for group, factor in factors(answer).items():
            weights = xp.asarray(shot[group])
            if group in erased:
                weights = xp.where(erased[group][(..., *[None] * (factor.ndim - answer.ndim))], 1, weights)
            priors[group] = weights * factor
        return core.run({**shot, **priors}, None)

    if xp is not np:
        return decode(shot, erased or {}, answer)
    shapes, shots = {group: factor.shape[1:] for group, factor in factors(answer[:0]).items()}, len(answer)
    given = (
        {g: np.broadcast_to(v, (shots, *shapes[g])) if g in shapes else v for g, v in shot.items()},
        {g: np.broadcast_to(v, (shots, v.shape[-1])) for g, v in (erased or {}).items()},
        answer,
    )
    step = max(64, _SLICE_WEIGHTS // sum(map(np.prod, shapes.values())))
    parts = [
        decode(*jax.tree.map(lambda values, start=start: values[start : start + step], given))
        for start in range(0, shots or 1, step)
    ]
    return fgraph.Outcome(*map(np.concatenate, zip(*parts, strict=True)))


def logical_effects(code: AbstractCode, *, noisy: bool) -> sparse.csr_array:
    """A matrix over concat(x, z) that maps the difference of two solutions to 0 only if it is a stabilizer.

    If the measurements are `noisy`, the two solutions may differ in syndrome, so the checks are included.
    """
    return sparse.vstack([code._logical_checks, *([code.checks] if noisy else [])], format="csr")


class CodeConfidence(eqx.Module):
    """Computes the `confidence` of a code's corrections. A rival differs by more than a stabilizer."""

    effects: BinaryMatrix
    measurements: Weights | None

    def __init__(self, code: AbstractCode, flips: Float[Any, "..."] | None) -> None:
        self.effects = BinaryMatrix(logical_effects(code, noisy=flips is not None))
        self.measurements = None if flips is None else Weights(graphs.flip_weights(flips.ravel()))

    def __call__(
        self, core: Core, decision: Decision, shot: Values, erased: Values | None, first: fgraph.Outcome
    ) -> Float[Any, "*shots"]:
        def factors(assignment: Any) -> Values:
            x, z, lone = map(penalty_factors, decision.bits(assignment))
            qubits = graphs.weights(decision.graph, x[..., :, None] * z[..., None, :], decision.qubits)
            return {0: qubits, decision.lone_prior: lone} if decision.lone else {0: qubits}

        # An unsolved shot scores minus infinity anyway, and is the slowest kind, so its syndrome is zeroed.
        shot = {**shot, **{group: shot[group] * first.solved[..., None] for group in core.rows}}
        if decision.lone and self.measurements is not None:
            shot[decision.lone_prior] = self.measurements.rounded()
        second = run_reweighted(core, shot, erased, first.assignment, factors)

        def summary(outcome: fgraph.Outcome) -> Decoding:
            x, z, lone = decision.bits(outcome.assignment)
            return Decoding(outcome.solved, outcome.iterations, count_flips(x | z) + count_flips(lone))

        xp, n = first.assignment.__array_namespace__(), self.effects.shape[1] // 2
        rounds = (*first.solved.shape, decision.qubits // n, n)
        halves = decision.bits(first.assignment ^ second.assignment)[:2]
        differ = xp.concat([half.reshape(rounds).sum(-2, dtype="uint8") & 1 for half in halves], axis=-1)
        return confidence(summary(first), summary(second), self.effects.parities(differ.view(bool)))
