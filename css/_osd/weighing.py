"""The weights of many sums of packed vectors, at a cost that follows the stretches that are not zero."""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int32, UInt32

from css._osd.words import bit, for_ones, pack, sum_of

# The least length of a stretch, in words. A vector has at most 32 stretches, so one word lists them.
_STRETCH = 4


def weigh(
    serial: bool,
    vectors: UInt32[Array, "vectors words"],
    chosen: Int32[Array, "sums terms"],
    weights: Float[Array, " bits"],
) -> Float[Array, " sums"]:
    """For each sum of `chosen` vectors, the total of the `weights` of its ones."""
    count, words = vectors.shape
    size = words if words < 3 * _STRETCH else max(_STRETCH, -(-words // 32))
    stretches = -(-words // size)
    vectors = jnp.pad(vectors, [(0, 0), (0, stretches * size - words)]).reshape(count, stretches, size)
    occupied = pack(vectors.any(axis=2), 1)[:, 0]
    # A table for each byte holds the total for each of its 256 patterns.
    patterns = bit(jnp.arange(256, dtype=jnp.uint32), jnp.arange(8, dtype=jnp.int32)[:, None])
    weights = jnp.pad(weights, (0, 32 * stretches * size - len(weights))).reshape(-1, 8)
    tables = _added(jnp.where(patterns[i], weights[:, i, None], 0) for i in range(8)).ravel()
    vectors, starts = vectors.reshape(-1, size), 1024 * jnp.arange(size, dtype=jnp.int32)

    def total(terms: Int32[Array, " terms"]) -> Float[Array, ""]:
        def add_stretch(stretch: Int32[Array, ""] | int, total: Float[Array, ""]) -> Float[Array, ""]:
            packed = sum_of(vectors, terms * stretches + stretch).astype(jnp.int32)
            places = [starts + 1024 * size * stretch + 256 * i + ((packed >> 8 * i) & 255) for i in range(4)]
            return sum(jnp.unstack(_added(_at(tables, place) for place in places)), total)

        nothing = jnp.zeros_like(tables, shape=()) + jnp.zeros_like(vectors, tables.dtype, shape=())
        if stretches == 1:
            return add_stretch(0, nothing)
        return for_ones(lax.reduce_or(_at(occupied, terms), (0,)), add_stretch, nothing)

    return lax.map(total, chosen) if serial else jax.vmap(total)(chosen)


def _added(terms: Iterable[Array]) -> Array:
    return functools.reduce(jnp.add, terms)


def _at(values: Array, index: Int32[Array, "..."]) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
