"""Arithmetic on plain weights, whose `axis` of states is the first or the last. Only proportions matter."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from fgraph._numerics.floats import bits_of, mantissa
from fgraph._numerics.semiring import finite, is_zero, maximum
from fgraph._numerics.xla import fence, larger

Weights = Float[Array, "states *rest"]

# A product's largest weight is this many bits below overflow, so that its states can be summed.
_HEADROOM = 18


def peaked(weights: Weights, axis: int = 0) -> Weights:
    """Scaled so that the largest weight of each message is one. A message of zeros stays so."""
    peak = _peak(weights, axis)
    return weights * fence(jnp.where(peak > 0, 1 / peak, 0))


def as_logs(weights: Weights, axis: int = 0) -> Weights:
    return finite(jnp.log(peaked(fence(weights), axis)))


def from_logs(logs: Weights, axis: int = 0) -> Weights:
    """Weights of which the largest is one. Only an exact zero becomes zero: nothing underflows."""
    logs = finite(logs)
    weights = larger(jnp.exp(logs - _peak(logs, axis)), 4 * jnp.finfo(logs.dtype).tiny)
    return jnp.where(is_zero(logs), 0, weights)


def scaled_product(terms: Sequence[Weights], axis: int = 0, *, positive: bool) -> Weights:
    """The product of messages, scaled to just below overflow so that small weights survive.

    With `positive` the terms have no zeros, and a weight that would underflow stays positive.
    """
    info = jnp.finfo(terms[0].dtype)
    shift, bias, never = int(info.nmant), int(info.maxexp) - 1, -(2**20)
    powers = [bits_of(term) >> shift for term in terms]
    power = fence(sum(powers if positive else (jnp.where(p == 0, never, p) for p in powers)))  # type: ignore[arg-type]
    below_peak = power - fence(_peak(power, axis)) + 2 * bias - _HEADROOM - len(terms)
    product = bits_of(functools.reduce(jnp.multiply, map(mantissa, terms)))
    product = lax.bitcast_convert_type(product + ((jnp.maximum(below_peak, 1) - bias) << shift), info.dtype)
    return product if positive else jnp.where((power > 0) & (below_peak > 0), product, 0)


def _peak(values: Array, axis: int) -> Array:
    return maximum(values) if axis == 0 else values.max(axis, keepdims=True)
