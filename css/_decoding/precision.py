"""Probabilities too small for float32, which would all be rounded up to the same value and then tie."""

import contextlib
from typing import Any

import jax
import numpy as np

from css._support.tracing import is_traced

# What `fgraph.rounded` raises a smaller weight to.
_LEAST = 4 * float(np.finfo(np.float32).tiny)


def tiny_values(probabilities: Any) -> int:
    """How many different ones are above 0 and too small: none, one, or 2 for more."""
    if probabilities is None or is_traced(probabilities):
        return 0
    try:
        values = np.asarray(probabilities, float)
    except (TypeError, ValueError):  # It is refused where it is checked.
        return 0
    if values.min(initial=1) >= _LEAST or not (tiny := values[(values > 0) & (values < _LEAST)]).size:
        return 0
    return 1 + bool(tiny.max() > tiny.min())


def enough_precision(compiled: int, prior: Any, *arguments: Any) -> contextlib.AbstractContextManager:
    """float64 for a call that needs it, by the `tiny_values` of the decoder's prior or by the call's own.

    Under a JAX transformation the precision cannot change, so probabilities that would tie are refused.
    """
    tiny = compiled if prior is None else tiny_values(prior)
    if not tiny or jax.dtypes.canonicalize_dtype(float) == np.float64:
        return contextlib.nullcontext()
    if not any(map(is_traced, arguments)):
        return jax.enable_x64()
    if tiny > 1:
        raise ValueError(
            f"the prior has probabilities below {_LEAST:.0e}, which float32 cannot tell apart; under jit or "
            "vmap that needs float64, from jax.config.update('jax_enable_x64', True)"
        )
    return contextlib.nullcontext()
