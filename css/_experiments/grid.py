"""From the arguments of `simulate` to its points: each an experiment, with its stream and its decoders."""

import dataclasses
import functools
import sys
import warnings
from collections.abc import Mapping
from typing import Any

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
from css._experiments.named_codes import GivenCircuit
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

Metadata = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Point:
    """An experiment, the seed of its stream, and an empty tally for each of its tasks, by key."""

    experiment: AbstractExperiment
    stream: int
    tasks: dict[str, Tally]


class Grid:
    """The `points` of a study, by stream. A point or a decoder that is added twice is run once.

    `decoders` is that argument of `simulate`, which may be None, and all of them have the keywords `shared`.
    """

    def __init__(self, decoders: Any, shared: Mapping[str, Any], seed: int | None) -> None:
        self.decoders, self.shared = decoders, shared
        self.entropy = np.random.SeedSequence().entropy if seed is None else seed
        float64 = bool(jax.dtypes.canonicalize_dtype(float) == np.float64)
        self.common = {"format": FORMAT, "version": VERSION, "seed": seed, "float64": float64}
        self.points: dict[str, Point] = {}

    def _keywords(self, *default: Any) -> list[dict[str, Any]]:
        """The keywords of each decoder. The `default` ones serve if no decoder, graph or preset was given."""
        unnamed = [{}] if self.shared.get("graph") or self.shared.get("preset") else default
        chosen = listed(unnamed if self.decoders is None else self.decoders, "decoders")
        return [keywords(decoder, self.shared) for decoder in chosen]

    def code_settings(self, name: str, code: AbstractCode, rounds: int) -> list[Settings]:
        check_size(code, rounds)
        each = self._keywords("joint", "separate") if isinstance(code, Code) else self._keywords({})
        return [settings_for(code, given, rounds, name) for given in each]

    def circuit_settings(self, source: Any, heralds: Any = None) -> list[Settings]:
        """The settings of each decoder. A preset depends on the graph, so each is built here, but not run."""
        each = self._keywords("fast")
        for given in each:
            Settings.of("circuit", given)  # `compile_dem` takes keywords that a task could not store.
        chosen = [compile_dem(source, heralds=heralds, **given)._compiled.settings for given in each]
        return [dataclasses.replace(settings, graph=settings.graph or "mechanisms") for settings in chosen]

    def _add(
        self, experiment: AbstractExperiment, identity: Metadata, other: Metadata, settings: list[Settings]
    ) -> None:
        """A point's metadata is in two parts, and only its `identity` affects the stream."""
        stream, metadata = digest([self.entropy, identity]), self.common | identity | other
        tallies = [Tally(each.name, metadata | {"settings": each.stored()}) for each in settings]
        self.points.setdefault(stream, Point(experiment, int(stream, 16), {key_of(t): t for t in tallies}))

    def add_code(
        self, name: str, code: Any, noises: list[Noise], rates: Rates, cnot_schedule: Any, progress: bool
    ) -> None:
        """A point under each noise model, all of the same rounds. The other arguments build memories."""
        rounds = noises[0].rounds
        for_channels = functools.cache(lambda: self.code_settings(name, code, rounds))
        schedule = functools.cache(lambda: as_schedule(code, cnot_schedule, progress=progress))

        @functools.cache
        def for_memory(basis: str) -> tuple[tuple[int, int], Metadata, list[Settings]]:
            text = memory_text(code, _REFERENCE_P / max(*rates, 1), rounds, basis, rates, schedule())
            model = as_model(require("stim").Circuit(text))
            if progress and schedule().name in ("general", "search"):
                _print_distances(name, code, schedule(), basis)
            # In the key, so that rows never merge with those of another schedule or other noise.
            of_circuit = {"circuit": digest(text), "cnot_schedule": schedule().name}
            of_circuit |= {} if rates == UNIFORM else {"noise": rates.name}
            return (model.num_detectors, model.num_errors), of_circuit, self.circuit_settings(model)

        for noise in noises:
            identity = {"digest": code.digest, **dataclasses.asdict(noise)}
            if noise.basis is None:
                settings = for_channels()
                experiment: AbstractExperiment = CodeExperiment(code, noise)
            else:
                text = memory_text(code, noise.p, rounds, noise.basis, rates, schedule())
                size, of_circuit, settings = for_memory(noise.basis)
                experiment, identity = CircuitExperiment(text, True, *size), identity | of_circuit
            self._add(experiment, identity, {"code": name, "n": code.n, "k": code.k}, settings)

    def add_circuits(
        self, named: list[tuple[str, GivenCircuit]], ps: list[Any], rounds: Any, heralds: Any, postselect: Any
    ) -> None:
        """A point for each circuit. It has its own noise, so the error rates and the rounds only label it."""
        if len(ps) not in (1, len(named)):
            raise ValueError(
                f"a circuit has its own noise, and p only labels it: give one p for each circuit, or none, "
                f"not {len(ps)} for {len(named)}; to vary the noise, give a code and the channel 'circuit'"
            )
        rounds = None if rounds is None else as_count(rounds, "rounds", least=1)
        labels = [None if p is None else as_rate(p, "p") for p in ps] * (len(named) // len(ps))
        for (name, circuit), label in zip(named, labels, strict=True):
            if None not in (label, circuit.p) and label != circuit.p:
                message = f"p = {label} only labels {name!r}, whose own noise is all at {circuit.p}"
                warnings.warn(message, stacklevel=4)
            experiment, p = circuit.experiment, circuit.p if label is None else label
            noise = {"channel": OWN_NOISE, "p": p, "rounds": rounds, "measurement_error": 0.0}
            other = {"code": name, "detectors": experiment.detectors, "k": circuit.model.num_observables}
            special: dict[str, Any] = {
                "heralds": tuple(heralds_of(circuit.source, heralds).tolist()),
                "postselected": tuple(postselected(circuit.source, postselect).tolist()),
            }
            other |= {key: digest(detectors) for key, detectors in special.items() if detectors}
            identity = noise | {"digest": digest(experiment.text)}
            settings = self.circuit_settings(circuit.model, special["heralds"] or None)
            self._add(dataclasses.replace(experiment, **special), identity, other, settings)


def _print_distances(name: str, code: Any, schedule: Schedule, basis: str) -> None:
    """Prints the distances of a code and of its circuit.

    A schedule that loses distance is measured in place of the code, and the user should know.
    """
    cure = "; pass cnot_schedule='search', or --cnot-schedule search, for an order that may keep it"
    try:
        of_code, of_circuit = distances(code, schedule, basis)
    except ValueError:  # It is too large to search.
        print(f"{name!r} gets the general schedule, which can lower its distance", file=sys.stderr)
        return
    kind = "general" if schedule.name == "general" else "searched"
    code_bound = f"the code's distance is at most {of_code}"
    circuit_bound = f"the circuit's, on the {kind} schedule, at most {of_circuit}"
    advice = cure if of_circuit < of_code and kind == "general" else ""
    print(f"{name!r}, basis {basis}: {code_bound}, and {circuit_bound}{advice}", file=sys.stderr)
