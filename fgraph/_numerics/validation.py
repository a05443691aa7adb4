"""Validation of the numbers that callers pass in."""

import numbers
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float


def traced(value: Any) -> bool:
    """Whether `value` holds a tracer, so that only its shape can be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def whole_number(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) < 2**31:
        raise ValueError(f"{name} must be a whole number from {least} to 2**31 - 1, not {value!r}")
    return int(value)


def boolean(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def fraction(value: Any, name: str) -> float:
    value = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < 1:
        raise ValueError(f"{name} must be at least 0 and below 1, not {value!r}")
    return float(value)


def numeric(value: Any, name: str) -> Any:
    """`value` as a NumPy array of real numbers, or as a JAX array if it is traced."""
    if traced(value):
        return jnp.asarray(value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be real numbers, not of type {array.dtype}")
    check_plain(value, name, array.ndim)
    return array


def check_plain(value: Any, name: str, axes: int) -> None:
    """Refuse what NumPy would convert wrongly: it drops a mask, and takes anything indexable for a row."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} must have no masked entries: give them values with .filled()")
    if not axes or hasattr(value, "__array__"):
        return
    if not isinstance(value, Sequence):
        raise ValueError(f"{name} must be an array or lists of numbers, not a {type(value).__name__}")
    for row in value if axes > 1 else ():
        check_plain(row, name, axes - 1)


def first(faults: Bool[Any, "..."]) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(faults), faults.shape))


def logarithm(weights: Any) -> Float[Any, "..."]:
    """Logs of weights: -inf for zero, with a gradient of zero; NaN for a negative, infinite or NaN one."""
    if traced(weights):
        xp: Any = jnp
        weights = weights.astype(float)
    else:
        xp, weights = np, np.asarray(weights, np.float64)
    positive = (weights > 0) & (weights < np.inf)
    logs = xp.log(xp.where(positive, weights, 1))
    return xp.where(positive, logs, xp.where(weights == 0, -np.inf, xp.full_like(weights, np.nan)))


def rounded(weights: Any, slots: int) -> Any:
    """Tables of weights, on the last `slots` axes, in JAX's precision: none overflows or becomes zero.

    A `Runner` does this to its shots. Call it on NumPy weights that you pass into a `jax.jit` of your own,
    which would round 1e-60 to an exact zero. A table is rescaled only if it has a weight out of range.
    """
    dtype = jnp.result_type(float)
    if not isinstance(weights, np.ndarray) or weights.dtype.kind != "f" or weights.itemsize <= dtype.itemsize:
        return weights
    least = 4 * np.finfo(dtype).tiny
    if weights.max(initial=0) >= 1 / least or ((weights < least) & (weights > 0)).any():
        table = tuple(range(-slots, 0))
        peak = weights.max(table, keepdims=True)
        outside = (peak >= 1 / least) | ((weights < least) & (weights > 0)).any(table, keepdims=True)
        weights = np.where(weights > 0, np.maximum(weights / np.where(outside, peak, 1), least), 0)
    return weights.astype(dtype, order="C")
