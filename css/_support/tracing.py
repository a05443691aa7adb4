"""Telling JAX's tracers from values, without loading JAX."""

import sys


def is_traced(value: object) -> bool:
    """Whether `value` is a tracer, so that only its shape can be checked."""
    jax = sys.modules.get("jax")  # If nothing has imported JAX, there are no tracers.
    return jax is not None and isinstance(value, jax.core.Tracer)
