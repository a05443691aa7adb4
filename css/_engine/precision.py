"""Switching to float64 for probabilities so small that float32 would round them all to the same value."""

import contextlib
from typing import Any

import jax
import numpy as np

from css._support.tracing import is_traced

# In float32, `fgraph.rounded` raises any smaller positive weight to this.
_SMALLEST_WEIGHT = 4 * float(np.finfo(np.float32).tiny)


def tiny_values(probabilities: Any) -> int:
    """The number of distinct positive probabilities that are too small for float32: 0, 1, or 2 for more."""
    if probabilities is None or is_traced(probabilities):
        return 0
    try:
        values = np.asarray(probabilities, float)
    except (TypeError, ValueError):  # The prior's own validation raises a better error.
        return 0
    if values.min(initial=1) >= _SMALLEST_WEIGHT:
        return 0
    tiny = values[(values > 0) & (values < _SMALLEST_WEIGHT)]
    return 1 + bool(tiny.max() > tiny.min()) if tiny.size else 0


def enough_precision(own_tiny: int, prior: Any, *arguments: Any) -> contextlib.AbstractContextManager:
    """A context that turns on float64 if the call's prior has probabilities too small for float32.

    `own_tiny` is the `tiny_values` of the prior that the decoder was compiled with, which is used if `prior`
    is None. `arguments` are the call's other inputs, such as its syndrome. If any is traced the precision
    cannot change. Then one tiny value is only rounded up, but several would become equal, and are refused.
    """
    tiny = own_tiny if prior is None else tiny_values(prior)
    if not tiny or jax.dtypes.canonicalize_dtype(float) == np.float64:
        return contextlib.nullcontext()
    if not any(map(is_traced, arguments)):
        return jax.enable_x64()
    if tiny > 1:
        raise ValueError(
            f"the prior has probabilities below {_SMALLEST_WEIGHT:.0e}, which float32 cannot tell apart; "
            "under jit or vmap that needs float64, from jax.config.update('jax_enable_x64', True)"
        )
    return contextlib.nullcontext()
