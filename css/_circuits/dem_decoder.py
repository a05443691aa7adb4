"""The decoder of a detector error model, as users call it."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int, UInt8
from scipy import sparse

import fgraph
from css._circuits.conditioning import Conditioning
from css._circuits.judge import Judge
from css._circuits.model_decoder import Detections
from css._circuits.whole import AbstractCircuitDecoder, Prediction
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.compiled import as_erased, as_syndromes
from css._decoding.likeliest_class import BYTES_PER_FAULT
from css._decoding.matrix_decoder import MatrixDecoder, as_weights
from css._decoding.parts import in_parts
from css._decoding.precision import enough_precision
from css._models.repeats import Period
from css._noise.priors import as_probabilities

_SLICE_BYTES = 2**27  # of inferred errors, held at one time by `predict`


class DemDecoder(eqx.Module):
    """A compiled decoder, from `css.compile_dem`.

    Entry j of an `error` is the mechanism in column j of `check_matrix` and `observable_matrix`, which
    has `probabilities[j]`. A `prior` replaces those probabilities, with no recompiling, and a 1 in `erased`
    makes one of them a half. With a `window`, `detector_rounds` has the round of each detector.
    """

    probabilities: Float[Any, " mechanisms"]
    _checks: BinaryMatrix = eqx.field(repr=False)
    _observables: BinaryMatrix = eqx.field(repr=False)
    # The first holds the graph and the settings. The second decodes, on the whole circuit or in windows.
    _decoder: MatrixDecoder = eqx.field(repr=False)
    _whole_or_windows: AbstractCircuitDecoder = eqx.field(repr=False)
    detector_rounds: Int[Any, " detectors"] | None = None
    _columns: Int[Any, " errors"] | None = eqx.field(repr=False, default=None)
    _judge: Judge | None = eqx.field(repr=False, default=None)
    # With heralds, the decoders above run on a reduced model, and `beliefs` needs a graph of the full one.
    _conditioning: Conditioning | None = eqx.field(repr=False, default=None)
    _unconditioned: MatrixDecoder | None = eqx.field(repr=False, default=None)
    # If set, `_checks`, `_observables` and `_columns` are of a shortened model, which this period extends.
    _period: Period | None = eqx.field(repr=False, static=True, default=None)
    # The `tiny_values` of the default prior.
    _tiny: int = eqx.field(repr=False, static=True, default=0)

    def __check_init__(self) -> None:
        for array in self.probabilities, self.detector_rounds, self._columns:
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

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
        matrix = self._checks.matrix()
        return matrix if self._period is None else self._period.matrix(matrix, of_detectors=True)

    @property
    def observable_matrix(self) -> sparse.csr_array:
        """The observables that each mechanism flips, as (observables, mechanisms)."""
        matrix = self._observables.matrix()
        return matrix if self._period is None else self._period.matrix(matrix, of_detectors=False)

    @property
    def columns(self) -> Int[np.ndarray, " errors"]:
        """For each error of the flattened model, the column of the mechanism that it is merged into."""
        columns, period = np.asarray(self._columns), self._period
        return columns if period is None else period.repeated(columns, period.errors, period.mechanisms)

    def __call__(self, detection_events: Any, *, prior: Any = None, erased: Any = None) -> Prediction:
        """Decode one shot. `jax.vmap` of this runs at batch speed."""
        with enough_precision(self._tiny, prior, detection_events, erased):
            shot = _shots(self, detection_events, prior, erased, batched=False)
            parts = self._whole_or_windows, self._conditioning, self._judge
            return _decode_one(*parts, shot, len(self.probabilities), self._decoder._settings.confidence)

    def decode_batch(self, detection_events: Any, *, prior: Any = None, erased: Any = None) -> Prediction:
        """Decode any number of shots, from NumPy to NumPy. `prior` and `erased` may have an axis of shots."""
        count, confident = len(self.probabilities), self._decoder._settings.confidence
        parts = self._whole_or_windows, self._conditioning, self._judge
        with enough_precision(self._tiny, prior):
            shots = _shots(self, detection_events, prior, erased, batched=True)
            return in_parts(
                lambda rows: _decode(*parts, shots.take(rows), count, confident),
                len(shots.events),
                0 if self._judge is None and self._conditioning is None else _bytes_per_shot(self),
            )

    def predict(
        self, detection_events: Any, *, prior: Any = None, erased: Any = None
    ) -> UInt8[np.ndarray, "shots observables"]:
        """The `observables` of `decode_batch`, without holding the errors of all the shots in memory."""
        events = as_syndromes(detection_events, _shape_of_shot(self), batched=True)
        return np.concatenate([part.observables for _, part in in_slices(self, events, prior, erased)])

    def beliefs(
        self, detection_events: Any, *, iterations: int | None = None, prior: Any = None
    ) -> Float[Array, "mechanisms 2"]:
        """Each mechanism's belief as [absent, present] after exactly `iterations`, by default `max_iter`.

        This is plain belief propagation, with no early stop, relay or OSD, and it can be differentiated.
        It takes a herald for a detector like any other.
        """
        if self.detector_rounds is not None:
            raise ValueError("beliefs are those of the whole history: compile the model without window")
        count, decoder = len(self.probabilities), self._unconditioned or self._decoder
        return decoder.beliefs(detection_events, iterations=iterations, prior=prior if count else None)[
            :count
        ]


def _shape_of_shot(decoder: DemDecoder) -> tuple[int]:
    rounds = decoder.detector_rounds
    return (decoder._checks.shape[0] if rounds is None else len(rounds),)


def _bytes_per_shot(decoder: DemDecoder) -> int:
    """Rough memory for a shot with a judge or heralds. Heralds other than erasures give it its own prior."""
    has_priors = decoder._conditioning is not None and not decoder._conditioning.are_erasures
    return len(decoder.probabilities) * (64 if has_priors else BYTES_PER_FAULT)


def _shots(decoder: DemDecoder, events: Any, prior: Any, erased: Any, *, batched: bool) -> Detections:
    """Validate the arguments of a call."""
    events = as_syndromes(events, _shape_of_shot(decoder), batched=batched)
    if not (count := len(decoder.probabilities)):
        return Detections(events, None, None)
    weights = as_weights(prior, (len(events), count) if batched and np.ndim(prior) == 2 else (count,))
    erased = None if erased is None else as_erased(erased, count, len(events) if batched else None)
    return Detections(events, weights, erased)


def _decode(
    decoder: AbstractCircuitDecoder,
    conditioning: Conditioning | None,
    judge: Judge | None,
    shots: Detections,
    mechanisms: int | None,
    confident: bool,
) -> Prediction:
    """Decode a batch in NumPy, or one shot in JAX. If the count of `mechanisms` is None, so is `error`."""
    own = shots if conditioning is None else conditioning.reduce(shots)
    found = decoder.decode(own, mechanisms is not None or judge is not None, confident)
    found = dataclasses.replace(found, probability=judge and judge(own, found.error))
    if mechanisms is None:
        return dataclasses.replace(found, error=None)  # type: ignore[arg-type]
    if conditioning is None:
        return dataclasses.replace(found, error=found.error[..., :mechanisms])
    error, is_same = conditioning.restore(shots.events, found.error)
    return dataclasses.replace(found, error=error, converged=found.converged & is_same)


_decode_one = fgraph.bounded_jit(_decode, static=2, per_device=True)


def in_slices(
    decoder: DemDecoder,
    events: Any,
    prior: Any = None,
    erased: Any = None,
    *,
    confident: bool = False,
    probable: bool = False,
) -> Iterator[tuple[slice, Prediction]]:
    """Decode in slices of bounded memory. Yields at least one, each with a prediction that has no `error`.

    It has a confidence if `confident`. It has a probability if `probable`, and the decoder has a judge.
    """
    judge, count = decoder._judge if probable else None, len(decoder.probabilities)
    # A window merges erasures as floats, of 4 bytes each.
    bytes_per_shot = decoder._whole_or_windows.bytes_per_shot * (1 if erased is None else 4)
    if judge is not None or decoder._conditioning is not None:
        bytes_per_shot = max(bytes_per_shot, _bytes_per_shot(decoder))
    if by_shot := np.ndim(prior) == 2:
        prior, bytes_per_shot = (
            as_probabilities(prior, "prior", (len(events), count)),
            max(bytes_per_shot, count),
        )
    if erased is not None:
        erased = np.broadcast_to(as_erased(erased, count, len(events)), (len(events), count))
    step = 1 + _SLICE_BYTES // max(bytes_per_shot, 1)
    for start in range(0, len(events) or 1, step):
        some = slice(start, start + step)
        given = prior[some] if by_shot else prior, None if erased is None else erased[some]
        with enough_precision(decoder._tiny, given[0]):
            shots = _shots(decoder, events[some], *given, batched=True)
            part = _decode(decoder._whole_or_windows, decoder._conditioning, judge, shots, None, confident)
        yield some, part
