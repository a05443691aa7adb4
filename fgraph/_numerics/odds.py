"""Arithmetic on a bit's odds, P(1)/P(0), and on their log, the log-likelihood ratio (LLR)."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from fgraph._numerics.floats import bits_of
from fgraph._numerics.semiring import finite
from fgraph._numerics.xla import larger, smaller


def least_doubt(dtype: DTypeLike) -> float:
    """The odds at which a message saturates. At the other end it saturates at the inverse."""
    return 2.0**-100 if dtype == jnp.float32 else 2.0**-510


def is_certain(doubt: Float[Array, "*shape"]) -> Bool[Array, "*shape"]:
    """Whether a doubt is so near `least_doubt` that it may stand for an exact zero.

    Scaling and damping must leave such a message alone, or they would weaken a hard constraint.
    """
    return doubt < least_doubt(doubt.dtype) ** 0.8


def as_weights(odds: Float[Array, "rows lanes"]) -> Float[Array, "2 rows lanes"]:
    """The weights of 0 and 1, scaled so that neither overflows."""
    # Scaling by a power of two, unlike dividing, is cheap enough for XLA to fuse into any consumer.
    info = jnp.finfo(odds.dtype)
    ones = (info.maxexp - 1) << info.nmant
    exponent = jnp.clip(bits_of(odds) & (-1 << info.nmant), ones, 2 * ones)
    scale = lax.bitcast_convert_type(2 * ones - exponent, odds.dtype)
    return jnp.where(np.arange(2)[:, None, None] == 0, scale, jnp.where(scale > 0, odds * scale, 1))


def as_logs(odds: Float[Array, "rows lanes"]) -> Float[Array, "2 rows lanes"]:
    return finite(jnp.log(as_weights(odds)))


def from_logs(logs: Float[Array, "2 rows lanes"]) -> Float[Array, "rows lanes"]:
    return jnp.exp(logs[-1] - logs[0])


def no_nan(odds: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Turn the NaN of two contradicting certainties (0 * inf, or 0 / 0) into even odds."""
    return jnp.where(odds == odds, odds, 1)


def clipped_odds(odds: Float[Array, "*shape"], least: float) -> Float[Array, "*shape"]:
    return smaller(larger(odds, least), 1 / least)


def largest_llr(dtype: DTypeLike) -> float:
    """The largest size of a message that is held as an LLR."""
    return -math.log(least_doubt(dtype))


def certain_llr(dtype: DTypeLike) -> float:
    """The LLR of a certain bit. It is finite, so that it can be subtracted, and outweighs 100 messages."""
    return 2.0**13 if dtype == jnp.float32 else 2.0**16


def clipped(llrs: Float[Array, "*shape"], size: float) -> Float[Array, "*shape"]:
    return smaller(larger(llrs, -size), size)
