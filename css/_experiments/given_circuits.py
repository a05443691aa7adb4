"""Circuits and error models that a study is given in place of codes, as stim's objects or as files."""

import dataclasses
import os
import sys
from pathlib import Path
from typing import Any

from css._experiments.circuit_shots import CircuitExperiment
from css._files.errors import as_file_error
from css._models.stim_models import as_model, read_source
from css._support.extras import require
from css._support.suffixes import inner_name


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
        raise ValueError(
            "the circuit or model has no noise, and a study adds none to it; put the noise in it"
        )
    is_circuit = source is not model
    rates = _rates(source) if is_circuit else set()
    experiment = CircuitExperiment(str(source), is_circuit, model.num_detectors, model.num_errors)
    return GivenCircuit(experiment, source, model, rates.pop() if len(rates) == 1 else None)


def named_circuit(path: str) -> tuple[str, GivenCircuit]:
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
