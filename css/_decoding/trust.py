"""Which solutions of belief propagation are too heavy to be taken without a second opinion from OSD."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped
from scipy import sparse

import fgraph
from css._decoding.settings import Settings

# The rows of a group of checks that form one Tanner graph: its position, those rows, and their matrix.
Tanner = tuple[int, Int[np.ndarray, " rows"], sparse.csr_array]
AsBits = Callable[[Shaped[Array, "variables lanes"]], Bool[Array, "bits lanes"]]


class Light(eqx.Module):
    """Distrusts a solution that flips twice as many bits as might do, where one or two might.

    Those few-fault syndromes set the failure rate at low noise, and short cycles can make belief
    propagation flip every bit around them at once. No bit fires more checks than the widest column has.

    In a circuit most columns are far narrower than that, so a few unrelated faults would look heavy.
    There it is `lenient`, and trusts any solution whose bits share no check.
    """

    rows: tuple[Bool[Any, "checks 1"], ...]
    degrees: tuple[Int[Any, "bits 1"], ...]
    widest: tuple[Int[Array, ""], ...]
    groups: tuple[int, ...] = eqx.field(static=True)
    labels: int = eqx.field(static=True)
    lenient: bool = eqx.field(static=True)

    def __call__(
        self, lanes: fgraph.Lanes, assignment: Shaped[Array, "variables lanes"]
    ) -> Bool[Array, " lanes"]:
        bits, trusted = assignment, jnp.ones(assignment.shape[-1], bool)
        if self.labels:  # The first variables are labels x + 2z.
            labels, lone = jnp.split(assignment, [self.labels])
            bits = jnp.concatenate([labels & 1, labels >> 1, lone]).astype(bool)
        for group, rows, degrees, widest in zip(
            self.groups, self.rows, self.degrees, self.widest, strict=True
        ):
            (fired,) = _count(lanes, lanes.parameters(group), rows)
            flipped, touched = _count(lanes, bits, jnp.hstack([degrees > 0, degrees]))
            fewest = (fired > 0) * 1 + (fired > widest)
            light = (fired > 2 * widest) | (flipped < jnp.maximum(2 * fewest, 1))
            trusted &= light | (self.lenient & (touched == fired))
        return trusted


def _count(
    lanes: fgraph.Lanes, bits: Bool[Array, "_ lanes"], weights: Shaped[Array, "_ sums"]
) -> Float[Array, "sums lanes"]:
    return weights.astype(jnp.float32).T @ lanes.keep(bits[: len(weights)].astype(jnp.float32))


class Never(eqx.Module):
    def __call__(
        self, lanes: fgraph.Lanes, assignment: Shaped[Array, "variables lanes"]
    ) -> Bool[Array, " lanes"]:
        return jnp.zeros(assignment.shape[-1], bool)


def trust_for(
    settings: Settings, tanners: Sequence[Tanner], labels: int = 0, *, lenient: bool = False
) -> Light | Never | None:
    """The test that `settings` ask for. `labels` is the number of variables that have four states."""
    if settings.osd is not None and (settings.trust == "none" or settings.class_sum):
        return Never()
    if settings.osd is None or settings.trust == "all":
        return None
    rows = [np.bincount(rows)[:, None] > 0 for _, rows, _ in tanners]
    degrees = [np.bincount(matrix.indices, minlength=1) for _, _, matrix in tanners]
    return Light(
        tuple(rows),
        tuple(degree[:, None] for degree in degrees),
        tuple(degree.max() for degree in degrees),
        tuple(group for group, _, _ in tanners),
        labels,
        lenient,
    )
