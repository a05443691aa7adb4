"""Arithmetic on plain weights, with a first axis of states. Only their proportions mean anything."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from fgraph._numerics.floats import bits_of, mantissa
from fgraph._numerics.semiring import finite, is_zero, maximum, normalized
from fgraph._numerics.xla import fence, larger

Weights = Float[Array, "states *rest"]

# A product peaks this many bits below overflow, which leaves room to sum its states.
_ROOM = 18


def peaked(weights: Weights) -> Weights:
    """With a peak of one, or all zeros."""
    peak = maximum(weights)
    return weights * fence(jnp.where(peak > 0, 1 / peak, 0))


def as_logs(weights: Weights) -> Weights:
    return finite(jnp.log(peaked(fence(weights))))


def from_logs(logs: Weights) -> Weights:
    """With a peak of one. No weight underflows to zero."""
    logs = normalized(finite(logs))
    return jnp.where(is_zero(logs), 0, larger(jnp.exp(logs), 4 * jnp.finfo(logs.dtype).tiny))


def scaled_product(terms: Sequence[Weights], *, positive: bool) -> Weights:
    """A product that uses the whole range of a float. If the terms are `positive`, so is the product."""
    info = jnp.finfo(terms[0].dtype)
    shift, bias, never = int(info.nmant), int(info.maxexp) - 1, -(2**20)
    powers = [bits_of(term) >> shift for term in terms]
    power = fence(sum(powers if positive else (jnp.where(p == 0, never, p) for p in powers)))  # type: ignore[arg-type]
    below_peak = power - fence(maximum(power)) + 2 * bias - _ROOM - len(terms)
    product = bits_of(functools.reduce(jnp.multiply, map(mantissa, terms)))
    product = lax.bitcast_convert_type(product + ((jnp.maximum(below_peak, 1) - bias) << shift), info.dtype)
    return product if positive else jnp.where((power > 0) & (below_peak > 0), product, 0)
