"""The setting `trust`: which of BP's solutions are accepted as they are, and which also go to OSD."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped
from scipy import sparse

import fgraph
from css._settings.settings import Settings

Assignment = Shaped[Array, "variables lanes"]


class Tanner(eqx.Module):
    """One Tanner graph: the position of its group of checks, its rows within that, and its column weights."""

    group: int = eqx.field(static=True)
    rows: Bool[Any, "checks 1"]
    degrees: Int[Any, "bits 1"]
    widest: Int[Any, ""]

    def __init__(self, group: int, rows: Int[np.ndarray, " rows"], matrix: sparse.csr_array) -> None:
        self.group, self.rows = group, np.bincount(rows)[:, None] > 0
        self.degrees = np.bincount(matrix.indices, minlength=1)[:, None]
        self.widest = self.degrees.max()


class TrustLight(eqx.Module):
    """Distrusts a solution that is at least twice as heavy as a syndrome of one or two faults needs.

    Such syndromes set the failure rate at low noise, and short cycles can make BP flip every bit around them
    at once. In each Tanner graph, one flip fires at most `widest` checks, the largest column weight. That
    gives a lower bound on the flips. A syndrome that needs more than two is always trusted.

    In a circuit most columns are far lighter than `widest`, so a few unrelated faults would look heavy. There
    the test is `lenient`, and also trusts any solution whose bits share no check.
    """

    tanners: tuple[Tanner, ...]
    labels: int = eqx.field(static=True)
    lenient: bool = eqx.field(static=True)

    def __call__(self, lanes: fgraph.Lanes, assignment: Assignment) -> Bool[Array, " lanes"]:
        bits, trusted = assignment, jnp.ones(assignment.shape[-1], bool)
        if self.labels:  # The first variables are labels x + 2z.
            labels, others = jnp.split(assignment, [self.labels])
            bits = jnp.concatenate([labels & 1, labels >> 1, others]).astype(bool)
        for tanner in self.tanners:
            (fired,) = _count(lanes, lanes.parameters(tanner.group), tanner.rows)
            flipped, touched = _count(lanes, bits, jnp.hstack([tanner.degrees > 0, tanner.degrees]))
            fewest = (fired > 0) * 1 + (fired > tanner.widest)
            light = (fired > 2 * tanner.widest) | (flipped < jnp.maximum(2 * fewest, 1))
            trusted &= light | (self.lenient & (touched == fired))
        return trusted


def _count(
    lanes: fgraph.Lanes, bits: Bool[Array, "_ lanes"], weights: Shaped[Array, "_ sums"]
) -> Float[Array, "sums lanes"]:
    return weights.astype(jnp.float32).T @ lanes.keep(bits[: len(weights)].astype(jnp.float32))


class TrustNone(eqx.Module):
    def __call__(self, lanes: fgraph.Lanes, assignment: Assignment) -> Bool[Array, " lanes"]:
        return jnp.zeros(assignment.shape[-1], bool)


def trust_for(
    settings: Settings, tanners: Sequence[Tanner], labels: int = 0, *, lenient: bool = False
) -> TrustLight | TrustNone | None:
    """The test that `settings` ask for. `labels` is the number of variables that have four states."""
    if settings.osd is not None and (settings.trust == "none" or settings.class_sum):
        return TrustNone()
    if settings.osd is None or settings.trust == "all":
        return None
    return TrustLight(tuple(tanners), labels, lenient)
