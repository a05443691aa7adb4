"""Array idioms that XLA compiles well. docs/architecture.md gives the reasons at length."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

# A reduction over at most this many terms is unrolled.
UNROLLED = 16
# LLVM unrolls a shorter loop over the lanes into scalar code.
VECTOR_LANES = 32
# The keywords of `array.at[index]` for indices that are known to be in range.
IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


@jax.custom_jvp
@jax.jit
def fence(value: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """Have `value` computed once, into memory, in place of once in each of its consumers."""
    if jax.default_backend() != "cpu":
        return lax.optimization_barrier(value)
    # The CPU compiler drops barriers before it fuses, but it cannot fuse through a loop that never runs.
    # Axes of length one would be given layouts, and copies between them.
    state = lax.optimization_barrier(False), value.squeeze()
    state = lax.while_loop(lambda state: state[0], lambda s: tuple(map(lax.optimization_barrier, s)), state)
    return state[1].reshape(value.shape)


@fence.defjvp
def _fence_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return fence(*primals), tangents[0]


def rows(array: Shaped[Array, "..."], index: Int[ArrayLike, "..."], axis: int = -2) -> Shaped[Array, "..."]:
    """`take` for indices known to be in range, which copies whole rows of lanes."""
    where = (slice(None),) * (axis % array.ndim) + (index,)
    return jnp.asarray(array).at[where].get(**IN_RANGE)


def sliced(array: ArrayLike, start: Int[ArrayLike, ""], size: int, axis: int) -> Shaped[Array, "..."]:
    """A dynamic slice, with no code for a negative `start`. One past the end is clamped."""
    return lax.dynamic_slice_in_dim(jnp.asarray(array), start, size, axis, allow_negative_indices=False)


def overwritten(array: Array, part: Array, start: Int[ArrayLike, ""], axis: int) -> Shaped[Array, "..."]:
    """The counterpart of `sliced`: `array` with `part` written from `start` on."""
    return lax.dynamic_update_slice_in_dim(array, part, start, axis, allow_negative_indices=False)


def fence_flat(value: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """`fence` for elementwise work, in one flat loop, which is vectorized whatever the shape."""
    return fence(value.ravel()).reshape(value.shape)


def fold(
    join: Callable[[Array, Array], Array], array: Shaped[Array, "..."], axis: int = 0
) -> Shaped[Array, "..."]:
    """Reduce an axis elementwise: vectorized over lanes, in an order that no batch size changes."""
    terms: list[Array] = []
    while (length := array.shape[axis]) > UNROLLED:
        *parts, rest = jnp.split(array, [length // 8 * i for i in range(1, 9)], axis)
        array = fence(functools.reduce(join, parts))
        terms += jnp.unstack(rest, axis=axis) if length % 8 else []
    return functools.reduce(join, [*jnp.unstack(array, axis=axis), *terms])


def smaller(a: Float[ArrayLike, "..."], b: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """One instruction, where `jnp.minimum` spends three on passing NaN along."""
    return jnp.where(jnp.less(a, b), a, b)


def larger(a: Float[ArrayLike, "..."], b: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """The counterpart of `smaller`."""
    return jnp.where(jnp.greater(a, b), a, b)
