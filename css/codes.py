"""Named codes, and families of codes."""

import re
from collections.abc import Callable

from css._codes import published
from css._codes.css_code import Code
from css._codes.families import (
    bivariate_bicycle,
    generalized_bicycle,
    hypergraph_product,
    lifted_product,
    rotated_surface,
    toric,
    xzzx,
)
from css._codes.published import five_qubit
from css._codes.stabilizer_code import StabilizerCode

__all__ = [
    "bivariate_bicycle",
    "five_qubit",
    "generalized_bicycle",
    "get",
    "hypergraph_product",
    "lifted_product",
    "names",
    "rotated_surface",
    "toric",
    "xzzx",
]

_BY_DISTANCE: dict[str, Callable] = {"toric": toric, "surface": rotated_surface, "xzzx": xzzx}


def names() -> list[str]:
    """The names of the fixed codes that `get` knows, shortest code first."""
    return list(published.NAMED)


def get(name: str) -> Code | StabilizerCode:
    """The code with one of the `names()`, or `"toric:D"`, `"surface:D"` or `"xzzx:D"` for a distance D."""
    key = str(name).strip().lower()
    if key in published.NAMED:
        return published.NAMED[key]()
    family, _, distance = key.partition(":")
    if family in _BY_DISTANCE and re.fullmatch("[0-9]+", distance):
        return _BY_DISTANCE[family](int(distance))
    known = ", ".join([*published.NAMED, *(f"{family}:D" for family in _BY_DISTANCE)])
    raise ValueError(f"no code is named {name!r}; the names are {known}, where D is a distance such as 5")
