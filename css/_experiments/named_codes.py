"""Reading the `codes` argument of `simulate`: codes, or circuits with their own noise, each with a name."""

import dataclasses
import numbers
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from css._codes.base import AbstractCode
from css._codes.css_code import as_code
from css._experiments.circuit_shots import CircuitExperiment
from css._experiments.sources import named_code, sources
from css._files.errors import as_file_error
from css._files.loading import Orientation
from css._models.stim_models import as_model, read_source
from css._support.arguments import listed
from css._support.extras import require
from css._support.suffixes import inner_name, is_model

NOT_BOTH = "a study takes codes or circuits, not both, as p sets the noise of one and only labels the other"


@dataclasses.dataclass(frozen=True)
class GivenCircuit:
    """A user's circuit or model (`source`), and its detector error model.

    `p` is the probability of its noise instructions, if it is a circuit and they all have the same one.
    """

    experiment: CircuitExperiment
    source: Any
    model: Any
    p: float | None


def is_stim(value: Any) -> bool:
    """Whether this is a circuit or a model. If nothing has imported stim, there are none."""
    stim = sys.modules.get("stim")
    return stim is not None and isinstance(value, stim.Circuit | stim.DetectorErrorModel)


def given_circuit(source: Any) -> GivenCircuit:
    model = as_model(source)
    if not model.num_observables:
        raise ValueError("the circuit or model has no observable, so no shot could fail; give it one")
    if not model.num_errors:
        cure = "put the noise in it"
        raise ValueError(f"the circuit or model has no noise, and a study adds none to it; {cure}")
    is_circuit = source is not model
    rates = _rates(source) if is_circuit else set()
    experiment = CircuitExperiment(str(source), is_circuit, model.num_detectors, model.num_errors)
    return GivenCircuit(experiment, source, model, rates.pop() if len(rates) == 1 else None)


def _named_circuit(path: str) -> tuple[str, GivenCircuit]:
    """What a .stim or .dem file holds, and a short name for it."""
    file = Path(path).expanduser()
    if os.path.exists(file) and not file.is_file():
        raise ValueError(f"{path} is not a regular file; a study cannot take a folder or a pipe")
    # A circuit is sampled itself, because its model only approximates noise such as heralded erasure.
    source = read_source(path)
    with as_file_error(path):
        return inner_name(file).stem, given_circuit(source)


def _rates(circuit: Any) -> set[float]:
    rates: set[float] = set()
    for item in circuit:
        if hasattr(item, "repeat_count"):
            rates |= _rates(item.body_copy())
        elif require("stim").gate_data(item.name).is_noisy_gate:
            rates |= set(item.gate_args_copy())
    return rates - {0}


def named_codes(codes: Any, orientation: Orientation = None) -> list[tuple[str, AbstractCode | GivenCircuit]]:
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
        raise ValueError(NOT_BOTH)
    return list(map(_named_circuit, words))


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
