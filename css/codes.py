"""Named codes, and families of codes."""

import re
from collections.abc import Callable

from css._codes import published
from css._codes.algebraic import bivariate_bicycle, generalized_bicycle, hypergraph_product, lifted_product
from css._codes.css_code import Code
from css._codes.published import five_qubit
from css._codes.stabilizer_code import StabilizerCode
from css._codes.topological import rotated_surface, toric, xzzx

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

_NAMED: dict[str, Callable[[], Code | StabilizerCode]] = {
    "five_qubit": five_qubit,
    "kasai24": published.kasai24,
    "bb72": published.bb72,
    "gross": published.gross,
    "gb254": published.gb254,
    "ghp882": published.ghp882,
    "kasai9216": published.kasai9216,
}
_BY_DISTANCE: dict[str, Callable[[int], Code | StabilizerCode]] = {
    "toric": toric,
    "surface": rotated_surface,
    "xzzx": xzzx,
}


def names() -> list[str]:
    """The names of the fixed codes that `get` knows, shortest code first."""
    return list(_NAMED)


def get(name: str) -> Code | StabilizerCode:
    """The code with one of the `names()`, or `"toric:D"`, `"surface:D"` or `"xzzx:D"` for a distance D."""
    key = str(name).strip().lower()
    if key in _NAMED:
        return _NAMED[key]()
    family, _, distance = key.partition(":")
    if family in _BY_DISTANCE and re.fullmatch("[0-9]+", distance):
        return _BY_DISTANCE[family](int(distance))
    known = ", ".join([*_NAMED, *(f"{family}:D" for family in _BY_DISTANCE)])
    raise ValueError(f"no code is named {name!r}; the names are {known}, where D is a distance such as 5")
