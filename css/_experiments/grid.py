"""From the arguments of `simulate` to its points: each an experiment, with its stream and its decoders."""

import dataclasses
import functools
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from css._binary.arrays import as_count
from css._codes.base import AbstractCode
from css._codes.css_code import Code
from css._decoders.code_decoder import check_size, settings_for
from css._decoders.compiling import compile_dem
from css._experiments.channels import Noise, as_rate
from css._experiments.chunk import AbstractExperiment
from css._experiments.circuit_shots import CircuitExperiment
from css._experiments.code_shots import CodeExperiment
from css._experiments.given_circuits import GivenCircuit
from css._memories.circuit import as_schedule, memory_text
from css._memories.hooks import distances
from css._memories.noise import UNIFORM, Rates
from css._memories.schedules import Schedule
from css._models.heralds import heralds_of
from css._models.postselection import postselected
from css._models.stim_models import as_model
from css._results.csv_file import FORMAT, VERSION
from css._results.tally import OWN_NOISE, Tally, digest, key_of
from css._settings.names import keywords
from css._settings.settings import Settings
from css._support.arguments import listed
from css._support.extras import require

# A memory circuit has the same mechanisms at every p above 0, so its decoders are chosen once, at this p.
# Stored keys depend on the value.
_REFERENCE_P = 0.001


@dataclasses.dataclass(frozen=True)
class Point:
    """An experiment, the seed of its stream, and an empty tally for each of its tasks, by key."""

    experiment: AbstractExperiment
    stream: int
    tasks: dict[str, Tally]


class UnseededPoint(NamedTuple):
    """A point before it has a seed. Its metadata is in two parts, and only the first affects the stream."""

    experiment: AbstractExperiment
    stream_metadata: dict[str, Any]
    other_metadata: dict[str, Any]
    settings: list[Settings]


class Decoders(NamedTuple):
    """The `decoders` argument of `simulate`, which may be None, and the keywords that all decoders share."""

    given: Any
    shared: Mapping[str, Any]

    def keywords(self, *default: Any) -> list[dict[str, Any]]:
        """The keywords of each decoder. The `default` ones serve if no decoder, graph or preset was given."""
        unnamed = [{}] if self.shared.get("graph") or self.shared.get("preset") else default
        chosen = listed(unnamed if self.given is None else self.given, "decoders")
        return [keywords(decoder, self.shared) for decoder in chosen]

    def for_code(self, name: str, code: AbstractCode, rounds: int) -> list[Settings]:
        check_size(code, rounds)
        each = self.keywords("joint", "separate") if isinstance(code, Code) else self.keywords({})
        for given in each:
            Settings.of("code", given)  # only to check them
        return [settings_for(code, given, rounds, name) for given in each]

    def for_circuit(self, source: Any, heralds: Any = None) -> list[Settings]:
        """The settings of each decoder. A preset depends on the graph, so each is built here, but not run."""
        each = self.keywords("fast")
        for given in each:
            Settings.of("circuit", given)  # only to check them
        chosen = [compile_dem(source, heralds=heralds, **given)._compiled.settings for given in each]
        return [dataclasses.replace(settings, graph=settings.graph or "mechanisms") for settings in chosen]


class MemoryOptions(NamedTuple):
    """The arguments of `css.memory_circuit` with which a study builds the circuits of its codes."""

    rates: Rates
    schedule: Any
    progress: bool


def grid(unseeded: Iterable[UnseededPoint], seed: int | None) -> list[Point]:
    """Gives each point its stream and its tasks. A point or a decoder that is given twice is run once."""
    entropy = np.random.SeedSequence().entropy if seed is None else seed
    float64 = bool(jax.dtypes.canonicalize_dtype(float) == np.float64)
    common = {"format": FORMAT, "version": VERSION, "seed": seed, "float64": float64}
    points: dict[str, Point] = {}
    for experiment, stream_metadata, other_metadata, settings in unseeded:
        tallies = [
            Tally(each.name, common | stream_metadata | other_metadata | {"settings": each.stored()})
            for each in settings
        ]
        stream = digest([entropy, stream_metadata])
        points.setdefault(stream, Point(experiment, int(stream, 16), {key_of(t): t for t in tallies}))
    return list(points.values())


def code_points(
    name: str, code: AbstractCode, noises: list[Noise], decoders: Decoders, memory: MemoryOptions
) -> Iterator[UnseededPoint]:
    """A point for this code under each noise model. The models must all have the same rounds."""
    rounds = noises[0].rounds

    @functools.cache
    def for_channels() -> list[Settings]:
        return decoders.for_code(name, code, rounds)

    @functools.cache
    def schedule() -> Schedule:
        return as_schedule(code, memory.schedule, progress=memory.progress)

    @functools.cache
    def for_memory(basis: str) -> tuple[tuple[int, int], dict[str, Any], list[Settings]]:
        text = memory_text(
            code, _REFERENCE_P / max(*memory.rates, 1), rounds, basis, memory.rates, schedule()
        )
        model = as_model(require("stim").Circuit(text))
        if memory.progress and schedule().name in ("general", "search"):
            _print_distances(name, code, schedule(), basis)
        # In the key, so that rows never merge with those of another schedule or other noise.
        circuit_metadata = {"circuit": digest(text), "cnot_schedule": schedule().name}
        circuit_metadata |= {} if memory.rates == UNIFORM else {"noise": memory.rates.name}
        return (model.num_detectors, model.num_errors), circuit_metadata, decoders.for_circuit(model)

    for noise in noises:
        stream_metadata = {"digest": code.digest, **dataclasses.asdict(noise)}
        if noise.basis is None:
            settings = for_channels()
            experiment: AbstractExperiment = CodeExperiment(code, noise)
        else:
            text = memory_text(code, noise.p, rounds, noise.basis, memory.rates, schedule())
            size, circuit_metadata, settings = for_memory(noise.basis)
            experiment = CircuitExperiment(text, True, *size)
            stream_metadata |= circuit_metadata
        yield UnseededPoint(experiment, stream_metadata, {"code": name, "n": code.n, "k": code.k}, settings)


def _print_distances(name: str, code: Any, schedule: Schedule, basis: str) -> None:
    """Prints the distances of a code and of its circuit.

    If the schedule loses distance, the study measures the schedule rather than the code, and the user should
    know.
    """
    cure = "; pass cnot_schedule='search', or --cnot-schedule search, for an order that may keep it"
    try:
        of_code, of_circuit = distances(code, schedule, basis)
    except ValueError:  # It is too large to search.
        print(f"{name!r} gets the general schedule, which can lower its distance", file=sys.stderr)
        return
    kind = "general" if schedule.name == "general" else "searched"
    print(
        f"{name!r}, basis {basis}: the code's distance is at most {of_code}, and the circuit's, on the "
        f"{kind} schedule, at most {of_circuit}" + cure * (of_circuit < of_code and kind == "general"),
        file=sys.stderr,
    )


def circuit_points(
    circuits: list[tuple[str, GivenCircuit]],
    rates: list[Any],
    rounds: Any,
    decoders: Decoders,
    heralds: Any,
    postselect: Any,
) -> Iterator[UnseededPoint]:
    """A point for each circuit. It has its own noise, so the rates and the rounds only label it."""
    if len(rates) not in (1, len(circuits)):
        raise ValueError(
            f"a circuit has its own noise, and p only labels it: give one p for each circuit, or none, "
            f"not {len(rates)} for {len(circuits)}; to vary the noise, give a code and the channel 'circuit'"
        )
    rounds = None if rounds is None else as_count(rounds, "rounds", least=1)
    labels = [None if rate is None else as_rate(rate, "p") for rate in rates] * (len(circuits) // len(rates))
    for (name, circuit), label in zip(circuits, labels, strict=True):
        if None not in (label, circuit.p) and label != circuit.p:
            warnings.warn(
                f"p = {label} only labels {name!r}, whose own noise is all at {circuit.p}", stacklevel=4
            )
        experiment, p = circuit.experiment, circuit.p if label is None else label
        noise = {"channel": OWN_NOISE, "p": p, "rounds": rounds, "measurement_error": 0.0}
        other_metadata = {"code": name, "detectors": experiment.detectors, "k": circuit.model.num_observables}
        stream_metadata = noise | {"digest": digest(experiment.text)}
        special = {
            "heralds": heralds_of(circuit.source, heralds).tolist(),
            "postselected": postselected(circuit.source, postselect).tolist(),
        }
        other_metadata |= {key: digest(detectors) for key, detectors in special.items() if detectors}
        experiment = dataclasses.replace(
            experiment, heralds=tuple(special["heralds"]), postselected=tuple(special["postselected"])
        )
        settings = decoders.for_circuit(circuit.model, special["heralds"] or None)
        yield UnseededPoint(experiment, stream_metadata, other_metadata, settings)
