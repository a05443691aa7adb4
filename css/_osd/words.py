"""Vectors over GF(2), packed 32 bits to a word, and small steps on them."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Bool, Int32, UInt32

Tree = TypeVar("Tree")


def bit(words: UInt32[Array, "..."], index: Int32[Array, "..."]) -> Bool[Array, "..."]:
    """Bit `index` of a packed vector, given the word that holds it."""
    return (words >> (index & 31).astype(jnp.uint32)) & 1 == 1


def at(values: Array, index: Int32[ArrayLike, "..."], fill: float = 0) -> Array:
    """Entries along the last axis, with `fill` for an index past the end."""
    return values.at[..., index].get(mode="fill", fill_value=fill, wrap_negative_indices=False)


def bits_at(words: UInt32[Array, " words"], index: Int32[Array, " size"]) -> Bool[Array, " size"]:
    return bit(at(words, index >> 5), index)


def pack(bits: Bool[Array, "... size"], words: int) -> UInt32[Array, "... words"]:
    padded = jnp.pad(bits, [(0, 0)] * (bits.ndim - 1) + [(0, 32 * words - bits.shape[-1])])
    planes = padded.reshape(*bits.shape[:-1], words, 32).astype(jnp.uint32)
    return (planes << jnp.arange(32, dtype=jnp.uint32)).sum(axis=-1, dtype=jnp.uint32)


def unit(words: int, index: Int32[Array, "..."]) -> UInt32[Array, "... words"]:
    """The vector with a single one."""
    here = jnp.arange(words, dtype=jnp.int32) == index[..., None] >> 5
    return here.astype(jnp.uint32) << (index[..., None] & 31).astype(jnp.uint32)


def highest(word: UInt32[Array, ""]) -> Int32[Array, ""]:
    return 31 - lax.clz(word).astype(jnp.int32)


def entry(array: Array, index: Int32[Array, ""]) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_entry(array: Array, index: Int32[Array, ""], value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def sum_of(vectors: UInt32[Array, "vectors words"], chosen: Int32[Array, "... weight"]) -> Array:
    picked = vectors.at[chosen].get(mode="clip", wrap_negative_indices=False)
    return lax.reduce_xor(picked, (chosen.ndim - 1,))


def for_ones(word: UInt32[Array, ""], update: Callable[[Array, Tree], Tree], value: Tree) -> Tree:
    """Apply `update(place, value)` for each one of a word."""

    def next_one(state: tuple[Array, Tree]) -> tuple[Array, Tree]:
        rest = state[0] & (state[0] - 1)
        return rest, update(highest(state[0] ^ rest), state[1])

    return lax.while_loop(lambda state: state[0] != 0, next_one, (word, value))[1]
