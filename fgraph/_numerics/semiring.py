"""Arithmetic on log-weights, in which a weight of zero is a large finite number."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from fgraph._numerics.xla import UNROLLED, fold, larger

# Unlike -inf, this can be subtracted and differentiated. Anything below half of it is a zero.
ZERO = -1e30
# The least log-weight that is not a zero. Log-messages on a cycle of hard constraints would fall to `ZERO`.
FLOOR = -1e15

Plus = Callable[[Array], Array]


def is_zero(logs: Float[ArrayLike, "*shape"]) -> Bool[Array, "*shape"]:
    return jnp.less(logs, ZERO / 2)


def finite(logs: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
    """Turn -inf into `ZERO`."""
    return jnp.where(is_zero(logs), ZERO, logs)


def maximum(logs: Float[Array, " terms *rest"]) -> Float[Array, "*rest"]:
    """The sum of max-product, over the first axis."""
    return fold(larger, logs) if len(logs) <= UNROLLED else logs.max(0)


def log_sum_exp(logs: Float[Array, " terms *rest"]) -> Float[Array, "*rest"]:
    """The sum of sum-product, over the first axis."""
    if len(logs) == 1:
        return logs[0]
    if len(logs) == 2:  # The larger term needs no exp.
        a, b = logs
        return larger(a, b) + jnp.log(1 + jnp.exp(jnp.where(a > b, b - a, a - b)))
    top = jax.lax.stop_gradient(maximum(logs))
    if len(logs) > UNROLLED:
        return top + jnp.log(jnp.exp(logs - top).sum(0))
    return top + jnp.log(sum(jnp.exp(term - top) for term in logs))


def normalized(logs: Float[Array, " states *rest"], plus: Plus = maximum) -> Float[Array, " states *rest"]:
    """Scale weights so that `plus` gives one. Zeros stay zeros, even if all are."""
    # The maximum keeps its gradient: without it, a common offset would grow on every trip round a cycle.
    shifted = logs - maximum(logs)
    shifted = shifted if plus is maximum else shifted - plus(shifted)
    return jnp.where(is_zero(logs), ZERO, larger(FLOOR, shifted))


def probabilities(logs: Float[Array, " states *rest"]) -> Float[Array, " states *rest"]:
    """Weights that sum to one, or all zeros if every weight is zero."""
    return jnp.exp(normalized(logs, log_sum_exp))
