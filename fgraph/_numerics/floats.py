"""Arithmetic on the bit patterns of floats."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from fgraph._numerics.xla import larger, smaller


def bits_of(value: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    """The bit pattern of a float, as a signed integer."""
    return lax.bitcast_convert_type(value, jnp.dtype(f"int{8 * value.dtype.itemsize}"))


def quick_log2(value: Array) -> Array:
    """log2, in float32 only to 1e-4 but in a third of the instructions. Relay's random strengths allow it."""
    if value.dtype != jnp.float32:
        return jnp.log2(value)
    fraction = (bits_of(value) & (2**23 - 1)).astype(value.dtype) * 2.0**-23
    bend = 0.43807 + fraction * (-0.23669 + fraction * 0.08031)
    return ((bits_of(value) >> 23) - 127).astype(value.dtype) + fraction * (1 + (1 - fraction) * bend)


def quick_exp2(power: Array) -> Array:
    """The inverse of `quick_log2`, to the same precision."""
    if power.dtype != jnp.float32:
        return jnp.exp2(power)
    power = smaller(larger(power, -126.0), 126.0)
    whole = jnp.floor(power)
    fraction = power - whole
    value = 1 + fraction * (0.69543 + fraction * (0.22631 + fraction * 0.07826))
    return lax.bitcast_convert_type(bits_of(value) + (whole.astype(jnp.int32) << 23), power.dtype)


def mantissa(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A positive float without its exponent, so from 1 to 2."""
    info = np.finfo(value.dtype)
    shift, bias = int(info.nmant), int(info.maxexp) - 1
    return lax.bitcast_convert_type(bits_of(value) & ((1 << shift) - 1) | (bias << shift), value.dtype)


def saturating_product(factors: Sequence[Array]) -> Array:
    """A product in which no partial result overflows: exponents are summed apart from the mantissas."""
    if len(factors) == 1:
        return factors[0]
    dtype = factors[0].dtype
    shift, bias = int(np.finfo(dtype).nmant), int(np.finfo(dtype).maxexp) - 1
    product = functools.reduce(jnp.multiply, map(mantissa, factors))
    exponent = sum(bits_of(factor) >> shift for factor in factors) - bias * len(factors)
    exponent = jnp.clip(exponent, 2 - bias, bias - 1 - len(factors))
    return lax.bitcast_convert_type(bits_of(product) + (exponent << shift), dtype)
