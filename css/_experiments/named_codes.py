"""Reading the `codes` argument of `simulate`: codes, or circuits with their own noise, each with a name."""

import numbers
import os
from collections.abc import Mapping
from typing import Any

from css._codes.base import AbstractCode
from css._codes.css_code import as_code
from css._experiments.given_circuits import GivenCircuit, given_circuit, is_stim, named_circuit
from css._experiments.sources import named_code, sources
from css._files.loading import Orientation
from css._support.arguments import listed
from css._support.suffixes import is_model

CodeOrCircuit = AbstractCode | GivenCircuit
CODES_AND_CIRCUITS = (
    "a study takes codes or circuits, not both, as p sets the noise of one and only labels the other"
)


def named_codes(codes: Any, orientation: Orientation = None) -> list[tuple[str, CodeOrCircuit]]:
    """Codes or circuits with their names, from one, a list, or a dict by name."""
    if isinstance(codes, Mapping):
        given = listed(list(codes.items()), "codes")
        return [(_checked_name(name), code) for name, value in given for _, code in named_codes(value)]
    if isinstance(codes, str | os.PathLike):
        codes = [codes]
    if is_stim(codes) or isinstance(codes, GivenCircuit):
        return [("circuit", given_circuit(codes) if is_stim(codes) else codes)]
    if not isinstance(codes, list | tuple) or any(map(_is_matrix, codes)):
        code = as_code(codes)
        return [(f"[[{code.n},{code.k}]]", code)]
    if not all(isinstance(item, str | os.PathLike) for item in listed(codes, "codes")):
        return [pair for item in codes for pair in named_codes(item)]
    words = list(map(os.fspath, codes))
    if not any(map(is_model, words)):
        return [named_code(source, orientation) for source in sources(words)]
    if not all(map(is_model, words)):
        raise ValueError(CODES_AND_CIRCUITS)
    return list(map(named_circuit, words))


def looked_up(code: Any) -> Any:
    """The code, circuit or model that a name or a path stands for. Anything else stays as it is."""
    if not isinstance(code, str | os.PathLike):
        return code
    ((_, found),) = named_codes(code)
    return found.source if isinstance(found, GivenCircuit) else found


def _is_matrix(item: Any) -> bool:
    """Whether an item of a list is half of a pair (hx, hz), and not a code of its own."""
    match item:
        case [[numbers.Number(), *_], *_]:
            return True
    return hasattr(item, "shape")


def _checked_name(name: Any) -> str:
    if len(str(name)) > 1000:
        raise ValueError(f"the name of a code is limited to 1,000 characters, but one has {len(str(name)):,}")
    return str(name)
