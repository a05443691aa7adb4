"""Array idioms that XLA compiles well. docs/architecture.md gives the reasons at length."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

# A reduction over at most this many terms is unrolled.
UNROLLED = 16
# LLVM unrolls a shorter loop over the lanes into scalar code.
VECTOR_LANES = 32


@jax.custom_jvp
def fence(value: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """Have `value` computed once, into memory, in place of once in each of its consumers."""
    return _fence(value)


@fence.defjvp
def _fence_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return fence(*primals), tangents[0]


@jax.jit
def _fence(value: Array) -> Array:
    if jax.default_backend() != "cpu":
        return lax.optimization_barrier(value)
    # The CPU compiler drops barriers before it fuses, but it cannot fuse through a loop that never runs.
    # Axes of length one would be given layouts, and copies between them.
    state = lax.optimization_barrier(False), value.squeeze()
    state = lax.while_loop(lambda state: state[0], lambda s: tuple(map(lax.optimization_barrier, s)), state)
    return state[1].reshape(value.shape)


def rows(array: Shaped[Array, "..."], index: Int[ArrayLike, "..."], axis: int = -2) -> Shaped[Array, "..."]:
    """`take` for indices known to be in range, which copies whole rows of lanes."""
    where = (slice(None),) * (axis % array.ndim) + (index,)
    return jnp.asarray(array).at[where].get(mode="promise_in_bounds", wrap_negative_indices=False)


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
