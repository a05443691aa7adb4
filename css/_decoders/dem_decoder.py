"""The decoder of a detector error model, as users call it."""

import warnings
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8
from scipy import sparse

from css._decoders import batches, calls
from css._decoders.calls import AbstractDecoder, Compiled
from css._decoders.soft_readout import Measurements, as_readout_errors, soft_readout
from css._decoders.stream import Stream
from css._engine.binary_matrix import BinaryMatrix
from css._models.mismatch import NO_NOISE, SAMPLE, firing_rates, warn_of_rate
from css._models.repeats import ONCE, Period
from css._models.stim_models import Mechanisms
from css._problem.shots import Answers, Shots, Wanted

_OBSERVABLES_ONLY = Wanted(status=False)


class Prediction(eqx.Module):
    """The inferred mechanisms, the observables that they flip, and whether they reproduce the events.

    With `confidence=True`, `probability` is the chance that all the observables are right, and `gap` is the
    log of its ratio to that of the likeliest other value of them. `confidence` is the gap less ln 20, or
    minus infinity if the shot has not converged. Otherwise all three are None.
    """

    error: UInt8[Any, "*shots mechanisms"]
    observables: UInt8[Any, "*shots observables"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    confidence: Float[Any, "*shots"] | None = None
    probability: Float[Any, "*shots"] | None = None
    gap: Float[Any, "*shots"] | None = None


class DemDecoder(AbstractDecoder):
    """A compiled decoder, from `css.compile_dem`.

    Entry j of an `error` is the mechanism in column j of `check_matrix` and `observable_matrix`, which
    has `probabilities[j]`. A `prior` replaces those probabilities, with no recompiling, and a 1 in `erased`
    makes one of them a half. With a `window`, `detector_rounds` has the round of each detector.

    A decoder that was compiled from a circuit takes `readout_errors` in place of a `prior`: for each
    measurement, the chance that its result is wrong, which replaces the p of its `M(p)`.
    """

    _decodes = "circuit"
    _compiled: Compiled = eqx.field(repr=False)
    _shape: tuple[int, int] = eqx.field(static=True)  # detectors, mechanisms
    # The model. If a `repeat` block was read once, these are of a shortened one, which `_period` extends.
    _probabilities: Float[Any, " mechanisms"] = eqx.field(repr=False)
    _matrices: tuple[BinaryMatrix, BinaryMatrix] = eqx.field(repr=False)
    _columns: Int[Any, " errors"] = eqx.field(repr=False)
    _rounds: Int[Any, " detectors"] | None = eqx.field(repr=False)
    _period: Period = eqx.field(repr=False, static=True)
    _rate: float = eqx.field(repr=False)  # how often a detector fires, on average
    _measurements: Measurements | None = eqx.field(repr=False, static=True)  # of a circuit, for soft readout

    def __init__(
        self,
        probabilities: Float[np.ndarray, " mechanisms"],
        _checks: sparse.sparray,
        _observables: sparse.sparray,
        _columns: Int[np.ndarray, " errors"],
        _compiled: Compiled,
        detector_rounds: Int[np.ndarray, " detectors"] | None = None,
        _period: Period = ONCE,
        _circuit: Any = None,
    ) -> None:
        self._compiled, self._matrices = _compiled, (BinaryMatrix(_checks), BinaryMatrix(_observables))
        self._probabilities, self._columns = probabilities, _columns
        self._rounds, self._period = detector_rounds, _period
        self._shape = _checks.shape[0] + _period.times * _period.detectors, _compiled.widths[1]
        self._rate = float(firing_rates(_checks, probabilities).sum() / max(_checks.shape[0], 1))
        model = Mechanisms(_checks, _observables, probabilities, _columns)
        self._measurements = None if _circuit is None else Measurements(_circuit, _compiled, model, _period)
        for array in probabilities, detector_rounds, _columns:
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    @property
    def probabilities(self) -> Float[np.ndarray, " mechanisms"]:
        return self._period.repeated(self._probabilities, self._period.mechanisms)

    @property
    def detector_rounds(self) -> Int[np.ndarray, " detectors"] | None:
        period, rounds = self._period, self._rounds
        return None if rounds is None else period.repeated(rounds, period.detectors, period.rounds)

    @property
    def check_matrix(self) -> sparse.csr_array:
        """The detectors that each mechanism flips, as (detectors, mechanisms)."""
        return self._period.matrix(self._matrices[0].matrix(), of_detectors=True)

    @property
    def observable_matrix(self) -> sparse.csr_array:
        """The observables that each mechanism flips, as (observables, mechanisms)."""
        return self._period.matrix(self._matrices[1].matrix(), of_detectors=False)

    @property
    def columns(self) -> Int[np.ndarray, " errors"]:
        """For each error of the flattened model, the column of the mechanism that it is merged into."""
        return self._period.repeated(np.asarray(self._columns), self._period.errors, self._period.mechanisms)

    def __call__(
        self, detection_events: Any, *, prior: Any = None, erased: Any = None, readout_errors: Any = None
    ) -> Prediction:
        """Decode one shot. `jax.vmap` of this runs at batch speed."""
        events = batches.as_syndromes(detection_events, self._shape[:1], batched=False)
        compiled, prior = _with_prior(self, prior, readout_errors)
        return calls.decode_one(
            compiled, events, prior, batches.as_erased(erased, self._shape[1]), _prediction
        )

    def decode_batch(
        self, detection_events: Any, *, prior: Any = None, erased: Any = None, readout_errors: Any = None
    ) -> Prediction:
        """Decode any number of shots, from NumPy to NumPy. Each keyword may have an axis of shots."""
        wanted = Wanted(error=True, confidence=self._compiled.settings.confidence)
        return _prediction(answers(self, detection_events, wanted, prior, erased, readout_errors))

    def predict(
        self,
        detection_events: Any,
        *,
        prior: Any = None,
        erased: Any = None,
        readout_errors: Any = None,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
    ) -> UInt8[np.ndarray, "shots observables"]:
        """The `observables` of `decode_batch`, without the time and the memory that its other fields take.

        Bit-packed arrays are uint8, with eight bits to a byte from the lowest, as in stim's b8 format.
        """
        keywords = prior, erased, readout_errors, bit_packed_shots
        flips = answers(self, detection_events, _OBSERVABLES_ONLY, *keywords).observables
        return np.packbits(flips, axis=1, bitorder="little") if bit_packed_predictions else flips

    def stream(self) -> Stream:
        """Start one shot whose detectors are still to come. The decoder must have a `window`."""
        return Stream(self._compiled.decoder, self._shape[0], self._measurements)

    def beliefs(
        self, detection_events: Any, *, iterations: int | None = None, prior: Any = None
    ) -> Float[Array, "mechanisms 2"]:
        """Each mechanism's belief as [absent, present] after exactly `iterations`, by default `max_iter`.

        This is plain belief propagation, with no early stop, relay or OSD, and it can be differentiated.
        It takes a herald for a detector like any other.
        """
        if self._rounds is not None:
            raise ValueError("beliefs are those of the whole history: compile the model without window")
        events, columns = (
            batches.as_syndromes(detection_events, self._shape[:1], batched=False),
            self._shape[1],
        )
        prior = batches.as_column_prior(prior, columns) if columns else None
        return calls.beliefs(self._compiled, events, prior, iterations)[:columns]


def answers(
    decoder: DemDecoder,
    events: Any,
    wanted: Wanted,
    prior: Any = None,
    erased: Any = None,
    readout_errors: Any = None,
    is_packed: bool = False,
) -> Answers:
    """Check a batch, and decode it."""
    detectors, columns = decoder._shape
    events = (
        batches.as_packed(events, detectors)
        if is_packed
        else batches.as_syndromes(events, (detectors,), batched=True)
    )
    if prior is not None or erased is not None or readout_errors is not None:
        compiled, prior = _with_prior(decoder, prior, readout_errors, len(events))
        shots = batches.as_shots(
            events, prior, batches.as_erased(erased, columns, len(events)), is_packed=is_packed
        )
        return batches.decode_in_slices(compiled.decoder, shots, wanted)
    shots = Shots(events.view(np.uint8), None, None, is_packed)
    if wanted.warnings and len(events) >= SAMPLE:
        warn_of_rate(shots.events, detectors, decoder._rate)
    if wanted.warnings and not decoder._rate and shots.unpacked(detectors).any():
        warnings.warn(NO_NOISE, stacklevel=3)
    return batches.decode_in_slices(decoder._compiled.decoder, shots, wanted)


def _with_prior(
    decoder: DemDecoder, prior: Any, readout_errors: Any, shots: int | None = None
) -> tuple[Compiled, Any]:
    """What a call runs, and its checked prior. Readout errors are the prior of a decoder of their own."""
    if readout_errors is None:
        return decoder._compiled, batches.as_column_prior(prior, decoder._shape[1], shots)
    if prior is not None:
        raise ValueError("readout_errors changes the circuit's own probabilities, so leave out prior")
    compiled = soft_readout(decoder._measurements)
    return compiled, as_readout_errors(readout_errors, compiled.decoder.measurements, shots)


def _prediction(answers: Answers) -> Prediction:
    fields = zip(answers._fields, answers, strict=True)
    return calls.result(Prediction, fields, confidence=calls.confidence_of(answers))
