"""Arithmetic on wide alphabets, where one message is long enough to fill the processor's vectors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import fence

# An alphabet of this many states, or more, is wide.
WIDE = 32
# So many weights, and a few arrays like them, stay in a core's own cache.
_CACHED = 2**15


def states_last(weights: Shaped[Array, "states rows 1"]) -> Shaped[Array, "rows states"]:
    return weights[..., 0].T


def states_first(weights: Shaped[Array, "rows states"]) -> Shaped[Array, "states rows 1"]:
    return weights.T[..., None]


def summing_to_one(weights: Float[Array, "*messages states"]) -> Float[Array, "*messages states"]:
    """Each message scaled to sum to one. A message of zeros stays so."""
    total = fence(weights.sum(-1, keepdims=True))
    return weights / jnp.where(total > 0, total, 1)


def permuted(weights: Float[Array, "... states"], index: Int[Array, "... _"]) -> Float[Array, "... _"]:
    """The weights of the states in `index`, which may differ from message to message."""
    index = index.reshape((1,) * (weights.ndim - index.ndim) + index.shape)
    return jnp.take_along_axis(weights, index, -1, mode="promise_in_bounds", wrap_negative_indices=False)


def pair_sums(
    tables: Float[Array, "*_ x y"], incoming: Float[Array, "2 *factors states"]
) -> list[Float[Array, "*factors _"]]:
    """The messages of tables on two variables, to the first and to the second, as matrix products."""
    rows, columns = tables.shape[-2:]
    tables = tables.reshape(rows, columns) if tables.size == rows * columns else tables
    return [
        jnp.einsum("...xy,...y->...x", tables, incoming[1, ..., :columns], precision="highest"),
        jnp.einsum("...xy,...x->...y", tables, incoming[0, ..., :rows], precision="highest"),
    ]


def times_kronecker(
    weights: Float[Array, "*messages states"], high: Float[Array, "... a a"], low: Float[Array, "... b b"]
) -> Float[Array, "*messages states"]:
    """Each message times `kron(high, low)`, as two small matrix products.

    For 256 states that takes 32 multiplications a weight, where the whole matrix would take 256.
    """
    if high.shape[-1] == 1:
        return jnp.einsum("...b,...bd->...d", weights, high * low, precision="highest")
    square = weights.reshape(*weights.shape[:-1], high.shape[-1], low.shape[-1])
    for formula, matrix in ("...ab,...bd->...ad", low), ("...ad,...ac->...cd", high):
        square = jnp.einsum(formula, square, matrix, precision="highest")
    return square.reshape(weights.shape)


def in_chunks(
    update: Callable[..., Array], incoming: Float[Array, "slots factors ..."], *more: Shaped[Array, "_ _ ..."]
) -> Float[Array, "slots factors ..."]:
    """`update(incoming, *more)`, a few factors at a time, so that its many passes run in the cache.

    The second axis of each array has the factors, or length 1. Results overwrite `incoming`, in its shape.
    """
    factors = incoming.shape[1]
    size = max(_CACHED * factors // incoming.size, 1)
    if size >= factors or jax.default_backend() != "cpu":
        return update(incoming, *more)

    def update_chunk(chunk: Int[Array, ""], messages: Array) -> Array:
        # The last chunk starts early, to have the size of the others, and keeps what they have written.
        start = jnp.minimum(chunk * size, factors - size)
        old, *rest = (
            array if array.shape[1] == 1 else fence(lax.dynamic_slice_in_dim(array, start, size, 1))
            for array in (messages, *more)
        )
        is_written = jnp.expand_dims(start + jnp.arange(size) < chunk * size, range(1, incoming.ndim - 1))
        new = fence(jnp.where(is_written, old, update(old, *rest)))
        return lax.dynamic_update_slice_in_dim(messages, new, start, 1)

    return lax.fori_loop(0, -(-factors // size), update_chunk, varying(incoming, more))


def for_each_state(
    function: Callable[[Int[Array, ""]], Float[Array, "*shape"]], states: int
) -> Float[Array, " states *shape"]:
    """`function` of each state. A wide alphabet is looped over, so no (states, states) array is stored."""
    if states <= WIDE:
        return jax.vmap(function)(jnp.arange(states))
    return lax.map(jax.checkpoint(function), jnp.arange(states))
