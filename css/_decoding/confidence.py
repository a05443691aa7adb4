"""How sure an answer is: decode again with its flips made less likely, and see whether a rival wins.

A rival is a solution with another logical effect. The idea is argument reweighting (arXiv:2601.17757).
All of this takes a batch in NumPy or one shot in JAX.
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

# The odds of a flip of the answer are divided by this. A larger one finds more rivals, and more idle ones.
HANDICAP = 4
_SLICE = 2**22  # weights of single shots, held at one time

Values = Mapping[int, Any]


class Attempt(NamedTuple):
    """What a decoding came to, with the number of its flips."""

    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    flips: Int[Any, "*shots"]


def confidence(
    first: Attempt, second: Attempt, differ: Shaped[Any, "*shots effects"]
) -> Float[Any, "*shots"]:
    """Positive with no rival, negative with one, and minus infinity if unsolved. Effort lowers it."""
    xp = differ.__array_namespace__()
    effort = (1 + first.iterations).astype(xp.float32)
    beaten = -xp.ldexp(effort, xp.clip(first.flips - second.flips, -64, 64))
    level = xp.where(
        second.solved & differ.any(-1), beaten, 1 / (effort + second.iterations.astype(xp.float32))
    )
    return xp.where(first.solved, level, -xp.inf)


def count(bits: Shaped[Any, "*shots bits"]) -> Int[Any, "*shots"]:
    return bits.sum(-1, dtype="int32")


def against(flipped: Shaped[Any, "*shots bits"]) -> Float[Any, "*shots bits 2"]:
    """The factors on the weights of some bits. None is below 1, so that no weight underflows."""
    xp = flipped.__array_namespace__()
    return 1 + xp.asarray([HANDICAP - 1, 0], xp.float32) * flipped[..., None]


def run_reweighted(
    core: Core,
    shot: Values,
    erased: Values | None,
    answer: Shaped[Any, "*shots _"],
    factors: Callable[[Any], Values],
) -> fgraph.Outcome:
    """Run with the priors in `shot` multiplied by `factors(answer)`, by group."""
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
    step = max(64, _SLICE // sum(map(np.prod, shapes.values())))
    parts = [
        decode(*jax.tree.map(lambda values, start=start: values[start : start + step], given))
        for start in range(0, shots or 1, step)
    ]
    return fgraph.Outcome(*map(np.concatenate, zip(*parts, strict=True)))


def logical_effects(code: AbstractCode, *, noisy: bool) -> sparse.csr_array:
    """Rows over concat(x, z) that all vanish on the difference of two solutions just if it is a stabilizer.

    If the measurements are `noisy`, two solutions need not have the same syndrome.
    """
    return sparse.vstack([code._logical_checks, *([code.checks] if noisy else [])], format="csr")


class CodeRivals(eqx.Module):
    """Finds the confidence of a code's corrections. A rival differs from one by more than a stabilizer."""

    effects: BinaryMatrix
    measurements: Weights | None

    def __init__(self, code: AbstractCode, flips: Float[Any, "..."] | None) -> None:
        self.effects = BinaryMatrix(logical_effects(code, noisy=flips is not None))
        self.measurements = None if flips is None else Weights(graphs.flip_weights(flips.ravel()))

    def __call__(
        self, core: Core, decision: Decision, shot: Values, erased: Values | None, first: fgraph.Outcome
    ) -> Float[Any, "*shots"]:
        def factors(assignment: Any) -> Values:
            x, z, lone = map(against, decision.bits(assignment))
            qubits = graphs.weights(decision.graph, x[..., :, None] * z[..., None, :], decision.qubits)
            return {0: qubits, decision.lone_prior: lone} if decision.lone else {0: qubits}

        # An unsolved shot is the slowest kind, and needs no second opinion.
        shot = {**shot, **{group: shot[group] * first.solved[..., None] for group in core.rows}}
        if decision.lone and self.measurements is not None:
            shot[decision.lone_prior] = self.measurements.rounded()
        second = run_reweighted(core, shot, erased, first.assignment, factors)

        def attempt(outcome: fgraph.Outcome) -> Attempt:
            x, z, lone = decision.bits(outcome.assignment)
            return Attempt(outcome.solved, outcome.iterations, count(x | z) + count(lone))

        xp, n = first.assignment.__array_namespace__(), self.effects.shape[1] // 2
        rounds = (*first.solved.shape, decision.qubits // n, n)
        halves = decision.bits(first.assignment ^ second.assignment)[:2]
        differ = xp.concat([half.reshape(rounds).sum(-2, dtype="uint8") & 1 for half in halves], axis=-1)
        return confidence(attempt(first), attempt(second), self.effects.parities(differ.view(bool)))
