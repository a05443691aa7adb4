"""A circuit's posterior, factored as the paper factors a code's: two Tanner graphs and a coupled prior.

    detectors - bits - (defining parities - mechanisms - defining parities) - bits - detectors

A mixed mechanism, like a Y error, does what two others do together, one from each family. Each other
mechanism is *pure*, and gets a *bit*: the parity of itself and of the mixed ones that it is a part of. The
parities that define a family's bits are its *coupling*. The detectors check only the bits, so the 4-cycles of
the mixed mechanisms are gone, and the posterior is unchanged.
Maan, Garcia Herrero, Paler and Savin published this rewiring as GARI (arXiv:2510.14060).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

import fgraph
from css._binary.arrays import column_keys, from_ones
from css._decoding.graphs import flip_weights
from css._decoding.settings import Settings


class Family(NamedTuple):
    """The detectors and the bits of one family, X or Z. It is *observed* if it holds an observable."""

    detectors: Int[np.ndarray, " detectors"]
    bits: Int[np.ndarray, " bits"]
    observed: bool


class Factoring(NamedTuple):
    """A model's mechanisms in terms of bits. The bits are ordered by family, and an observed one is last."""

    checks: sparse.csr_array  # (detectors, bits)
    pure: Int[np.ndarray, " bits"]  # the mechanism that flips each bit alone
    mixed: Int[np.ndarray, " mixed"]  # the other mechanisms
    parts: Int[np.ndarray, "2 mixed"]  # the two bits that each of those flips
    families: tuple[Family, ...]

    @property
    def definitions(self) -> sparse.csr_array:
        """The mechanisms that flip each bit."""
        count = len(self.pure)
        rows, columns = (
            np.append(np.arange(count), self.parts),
            np.concatenate([self.pure, self.mixed, self.mixed]),
        )
        return from_ones(rows, columns, (count, count + len(self.mixed)))


def factor(
    effects: sparse.csc_array,
    probabilities: Float[np.ndarray, " mechanisms"],
    sides: Bool[np.ndarray, " targets"],
    detectors: int,
) -> Factoring:
    """Find the pure and mixed mechanisms. `sides` has the family of each row: detectors, then observables."""
    sides = sides if sides[detectors:].any() else ~sides
    halves = [column_keys(sparse.csc_array(effects.multiply(side[:, None]))) for side in (~sides, sides)]
    # A part must be free to flip or not, so that any values of the bits have an error that gives them.
    free = (probabilities > 0) & (probabilities < 1)
    alone = {effect: m for m, effect in enumerate(column_keys(effects)) if effect and free[m]}
    parts = np.array([[alone.get(effect, -1) for effect in half] for half in halves])
    is_mixed, side_of = (parts >= 0).all(0), np.array([bool(effect) for effect in halves[1]])
    pure = np.flatnonzero(~is_mixed)
    pure = pure[np.argsort(side_of[pure], kind="stable")]
    bit_of = np.zeros(len(probabilities), int)
    bit_of[pure] = np.arange(len(pure))

    families = []
    for side in False, True:
        rows, bits = np.flatnonzero(sides[:detectors] == side), np.flatnonzero(side_of[pure] == side)
        if rows.size or bits.size:
            families.append(Family(rows, bits, side in sides[detectors:] or len(sides) == detectors))
    checks = sparse.csr_array(effects[:detectors][:, pure])
    return Factoring(checks, pure, np.flatnonzero(is_mixed), bit_of[parts[:, is_mixed]], tuple(families))


def joint_graph(
    factoring: Factoring,
    probabilities: Float[np.ndarray, " mechanisms"],
    settings: Settings,
    more: Sequence[fgraph.Table] = (),
) -> fgraph.FactorGraph:
    """The variables are the bits, then the mechanisms.

    Group 0 is the prior of the mechanisms. Family k has its coupling at 2k + 1 and its detectors at 2k + 2.
    Any `more` priors come last. For each family in turn, an iteration updates the coupling, then the
    detectors `sweeps` times, then the coupling again, which passes the result on to the mechanisms.
    """
    bits, mechanisms = len(factoring.pure), len(probabilities)
    definitions = sparse.hstack([sparse.eye_array(bits, dtype=np.uint8), factoring.definitions], format="csr")
    factors: list[fgraph.AbstractFactors] = [
        fgraph.Table(bits + np.arange(mechanisms)[:, None], flip_weights(probabilities))
    ]
    stages = [[0]]
    for family in factoring.families:
        coupling, checks = len(factors), len(factors) + 1
        factors.append(fgraph.Parity(definitions[family.bits]))
        factors.append(fgraph.Parity(factoring.checks[family.detectors], **settings.approximations))
        stages += [[coupling], *[[checks]] * settings.sweeps, [coupling]]
    stages[0] += range(len(factors), len(factors) + len(more))
    factors += more
    return fgraph.FactorGraph(np.full(bits + mechanisms, 2), factors, stages=stages, layered=settings.layered)
