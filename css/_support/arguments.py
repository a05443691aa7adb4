"""Arguments that take one value or several."""

from collections.abc import Iterable, Mapping
from typing import Any


def listed(value: Any, name: str) -> list[Any]:
    """One value, or several, as a list that is not empty."""
    several = (
        isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", True)
    )
    if not (values := list(value) if several else [value]):
        raise ValueError(f"{name} is empty; give at least one")
    return values
