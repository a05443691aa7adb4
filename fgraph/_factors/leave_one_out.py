"""Leave-one-out totals over the slots of a factor, at a cost linear in their number."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from fgraph._numerics.semiring import ZERO, finite
from fgraph._numerics.sharding import varying


def all_but_one(
    join: Callable[[Array, Array], Array],
    terms: Float[Array, "totals slots factors lanes"],
    neutral: float | None = None,
) -> Float[Array, "totals slots factors lanes"]:
    """For each slot, the `join` of the terms of all the other slots.

    By default a term has a log-weight for each value of a total, such as a sum or an OR, and the total of no
    slots is 0. For other terms give `neutral`, the value that fills the identity of `join`.
    """

    def forward(before: Array, term: Array) -> tuple[Array, Array]:
        return finite(join(before, term)), before

    def backward(after: Array, slot: tuple[Array, Array]) -> tuple[Array, Array]:
        before, term = slot
        return finite(join(after, term)), finite(join(before, after))

    terms = terms.swapaxes(0, 1)
    nothing = jnp.full(terms.shape[1:], ZERO if neutral is None else neutral, terms.dtype)
    nothing = varying(nothing.at[0].set(0) if neutral is None else nothing, terms)
    _, befores = lax.scan(forward, nothing, terms)
    _, others = lax.scan(backward, nothing, (befores, terms), reverse=True)
    return others.swapaxes(0, 1)
