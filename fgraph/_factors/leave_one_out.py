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
    """For each slot, the log-weight of each total of the other slots.

    `join` combines two such lists of log-weights, and the total of no slots is 0. Lists of another sort
    name the `neutral` value, which `join` leaves the other unchanged by.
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
