"""Decoders for detector error models: a matrix decoder, and the observables that its errors flip."""

import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int, UInt8
from scipy import sparse

import fgraph
from css._circuits.families import find_families, given_families
from css._circuits.history import AbstractHistory, Prediction, Whole
from css._circuits.judge import Judge
from css._circuits.model_decoder import Model, Shots, compile_model
from css._circuits.models import Mechanisms, as_model, mechanisms
from css._circuits.rounds import Rounds, find_rounds, given_rounds
from css._circuits.windows import compile_windows
from css._decoding.compiled import Weights, as_erased, as_syndromes
from css._decoding.graphs import flip_weights
from css._decoding.likeliest_class import BYTES_OF_FAULT
from css._decoding.matrix_decoder import MatrixDecoder, as_weights
from css._decoding.ones import Ones
from css._decoding.parts import in_parts
from css._decoding.settings import Settings, takes_settings
from css._noise.priors import as_probabilities
from css._postprocessing.class_sum import ClassSum

_SLICE_BYTES = 2**27  # of inferred errors, held at one time by `predict`


class DemDecoder(eqx.Module):
    """A compiled decoder, from `css.compile_dem`.

    Entry j of an `error` is the mechanism in column j of `check_matrix` and `observable_matrix`, which
    has `probabilities[j]`. A `prior` replaces those probabilities, with no recompiling, and a 1 in `erased`
    makes one of them a half. With a `window`, `detector_rounds` has the round of each detector.
    """

    probabilities: Float[Any, " mechanisms"]
    _checks: Ones = eqx.field(repr=False)
    _observables: Ones = eqx.field(repr=False)
    _decoder: MatrixDecoder = eqx.field(repr=False)
    _history: AbstractHistory = eqx.field(repr=False)
    _judge: Judge | None = eqx.field(repr=False)
    detector_rounds: Int[Any, " detectors"] | None = None

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    @property
    def graph(self) -> fgraph.FactorGraph:
        """The factor graph that runs: its last variables are the mechanisms. Of windows, the commonest."""
        return self._decoder.graph

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that it runs with, those that a preset chose included."""
        return self._decoder._settings.keywords("circuit")

    @property
    def check_matrix(self) -> sparse.csr_array:
        """The detectors that each mechanism flips, as (detectors, mechanisms)."""
        return self._checks.matrix()

    @property
    def observable_matrix(self) -> sparse.csr_array:
        """The observables that each mechanism flips, as (observables, mechanisms)."""
        return self._observables.matrix()

    def __call__(self, detection_events: Any, *, prior: Any = None, erased: Any = None) -> Prediction:
        """Decode one shot. `jax.vmap` of this runs at batch speed."""
        shot = _shots(self, detection_events, prior, erased, batched=False)
        return _decode(
            self._history, self._judge, shot, len(self.probabilities), self._decoder._settings.confidence
        )

    def decode_batch(self, detection_events: Any, *, prior: Any = None, erased: Any = None) -> Prediction:
        """Decode any number of shots, from NumPy to NumPy. `prior` and `erased` may have an axis of shots."""
        shots = _shots(self, detection_events, prior, erased, batched=True)
        count, confident = len(self.probabilities), self._decoder._settings.confidence
        return in_parts(
            lambda rows: _with_errors(self._history, self._judge, shots.take(rows), count, confident),
            len(shots.events),
            0 if self._judge is None else BYTES_OF_FAULT * count,
        )

    def predict(
        self, detection_events: Any, *, prior: Any = None, erased: Any = None
    ) -> UInt8[np.ndarray, "shots observables"]:
        """The `observables` of `decode_batch`, without holding the errors of all the shots in memory."""
        events = as_syndromes(detection_events, self._checks.shape[:1], batched=True)
        return np.concatenate([part.observables for _, part in in_slices(self, events, prior, erased)])

    def beliefs(
        self, detection_events: Any, *, iterations: int | None = None, prior: Any = None
    ) -> Float[Array, "mechanisms 2"]:
        """Each mechanism's belief as [absent, present] after exactly `iterations`, by default `max_iter`.

        This is plain belief propagation, with no early stop, relay or OSD, and it can be differentiated.
        """
        if self.detector_rounds is not None:
            raise ValueError("beliefs are those of the whole history: compile the model without window")
        count = len(self.probabilities)
        found = self._decoder.beliefs(detection_events, iterations=iterations, prior=prior if count else None)
        return found[:count]


def _shots(decoder: DemDecoder, events: Any, prior: Any, erased: Any, *, batched: bool) -> Shots:
    events = as_syndromes(events, decoder._checks.shape[:1], batched=batched)
    if not (count := len(decoder.probabilities)):
        return Shots(events, None, None)
    weights = as_weights(prior, (len(events), count) if batched and np.ndim(prior) == 2 else (count,))
    erased = None if erased is None else as_erased(erased, count, len(events) if batched else None)
    return Shots(events, weights, erased)


def _with_errors(
    history: AbstractHistory, judge: Judge | None, shots: Shots, mechanisms: int, confident: bool
) -> Prediction:
    prediction = history.decode(shots, True, confident)
    probability = None if judge is None else judge(shots, prediction.error)
    return dataclasses.replace(prediction, error=prediction.error[..., :mechanisms], probability=probability)


_decode = fgraph.bounded_jit(_with_errors, static=2, per_device=True)


def in_slices(
    decoder: DemDecoder,
    events: Any,
    prior: Any = None,
    erased: Any = None,
    *,
    confident: bool = False,
    probable: bool = False,
) -> Iterator[tuple[slice, Prediction]]:
    """At least one slice of the shots, each with a prediction that has no `error`.

    It has a confidence if `confident`. It has a probability if `probable`, and the decoder was compiled for that.
    """
    judge = decoder._judge if probable else None
    count = len(decoder.probabilities)
    if by_shot := np.ndim(prior) == 2:
        prior = as_probabilities(prior, "prior", (len(events), count))
    if erased is not None:
        erased = np.broadcast_to(as_erased(erased, count, len(events)), (len(events), count))
    width = decoder._history.width * (1 if erased is None else 4)  # A window merges erasures as floats.
    step = 1 + _SLICE_BYTES // max(count * (by_shot if judge is None else BYTES_OF_FAULT), width, 1)
    for start in range(0, len(events) or 1, step):
        some = slice(start, start + step)
        given = prior[some] if by_shot else prior, None if erased is None else erased[some]
        shots = _shots(decoder, events[some], *given, batched=True)
        part = decoder._history.decode(shots, judge is not None, confident)
        yield some, dataclasses.replace(part, error=None, probability=judge and judge(shots, part.error))


@takes_settings("circuit")
def compile_dem(
    dem: Any, *, families: Any = None, detector_rounds: Any = None, **settings: Any
) -> DemDecoder:
    """Compile a `stim.DetectorErrorModel` or a `stim.Circuit` into a decoder.

    An error is taken whole, across any `^`. Errors that flip the same detectors and the same observables
    are merged into one mechanism. A model past 20 million instructions and targets when flattened, or
    past a million detectors or observables, is refused.

    Args:
        families: For the joint graph, a 0 or 1 for each detector: X or Z. By default they are found.
        detector_rounds: For a `window`, the round of each detector. By default they are found.
    """
    chosen = Settings.of("circuit", settings)
    if families is not None and not chosen.is_joint:
        raise ValueError("families are those of the joint graph: add graph='joint' or a preset")
    if detector_rounds is not None and chosen.window is None:
        raise ValueError("detector_rounds are those of windows: add window=css.Window(size, commit)")
    dem = dem if chosen.window is None else as_model(dem)
    rounds = None if detector_rounds is None else given_rounds(detector_rounds, dem.num_detectors)
    found = mechanisms(dem)
    if chosen.window is not None and rounds is None:
        rounds = find_rounds(dem, found.checks)
    return compile_mechanisms(found, chosen, families, rounds)


def compile_mechanisms(
    found: Mechanisms, settings: Settings, families: Any = None, rounds: Rounds | None = None
) -> DemDecoder:
    """A window needs the `rounds` of the detectors."""
    checks, observables, probabilities = found
    for array in [probabilities] if rounds is None else [probabilities, rounds]:
        array.setflags(write=False)
    model = _model(checks, observables, probabilities, families, settings)
    described, history = _compile_history(model, rounds, settings)
    judge = None
    if settings.confidence:
        summed, summing = described, history
        if not described._settings.class_sum:
            accurate = Settings(preset="accurate", window=settings.window)
            model = _model(checks, observables, probabilities, families, accurate)
            with warnings.catch_warnings(action="ignore"):  # Those about the windows have been given.
                summed, summing = _compile_history(model, rounds, accurate)
        if states := summed._settings.class_sum:
            class_sum = ClassSum(model.effects[: model.detectors], model.effects[model.detectors :])
            judge = Judge(summing, class_sum, Weights(flip_weights(model.probabilities)), states)
    return DemDecoder(probabilities, Ones(checks), Ones(observables), described, history, judge, rounds)


def _compile_history(
    model: Model, rounds: Rounds | None, settings: Settings
) -> tuple[MatrixDecoder, AbstractHistory]:
    if settings.window is not None and rounds is not None:
        return compile_windows(model, rounds, settings.window, settings)
    described, decoder = compile_model(model, settings)
    return described, Whole(decoder, Ones(model.effects[model.detectors :][:, decoder.alone]))


def _model(
    checks: sparse.csr_array,
    observables: sparse.csr_array,
    probabilities: Float[np.ndarray, " mechanisms"],
    families: Any,
    settings: Settings,
) -> Model:
    effects, detectors, sides = sparse.vstack([checks, observables], format="csc"), checks.shape[0], None
    if not probabilities.size:  # A graph needs a variable: one that never flips stands in.
        effects, probabilities = sparse.csc_array((effects.shape[0], 1), dtype=np.uint8), np.zeros(1)
    if families is not None:
        sides = given_families(families, effects, detectors)
    elif settings.is_joint:
        sides = find_families(effects, detectors)
    return Model(effects, probabilities, detectors, sides)
