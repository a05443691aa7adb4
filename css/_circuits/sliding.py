"""Decoding in windows: each is decoded in turn, and flips the events of those after it."""

import dataclasses
import functools
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int, UInt8

from css._circuits.cuts import merged
from css._circuits.model_decoder import Answer, Detections, ModelDecoder, SharedDecoder
from css._circuits.whole import AbstractCircuitDecoder, Prediction
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.compiled import Weights
from css._decoding.confidence import Attempt, confidence, count
from css._decoding.likeliest_class import Evidence
from css._models.repeats import Period


class Places(NamedTuple):
    """Where the windows of one shape lie in the whole model, as in a `Cut`, and which prior each has."""

    targets: Int[Any, "*windows rows"]
    members: Int[Any, "*windows members"]
    mechanisms: Int[Any, "*windows committed"]
    prior: Int[Any, "*windows"]


class Track(NamedTuple):
    """One decoding under way: the events that are left followed by the observables, and its totals."""

    left: UInt8[Any, "*shots targets"]
    iterations: Int[Any, "*shots"]
    flips: Int[Any, "*shots"]


class Shape(eqx.Module):
    """The windows that have the same mechanisms, whatever their probabilities."""

    decoder: ModelDecoder | SharedDecoder
    merging: BinaryMatrix
    committed: Int[Any, " committed"]
    # The committed columns, or `by_bits` the committed bits, and the binding rows that they flip.
    handed: Int[Any, " handed"]
    effects: BinaryMatrix
    places: Places
    priors: Weights  # end to end
    detectors: int = eqx.field(static=True)
    by_bits: bool = eqx.field(static=True)

    def step(
        self, at: Places, kept: int, shots: Detections, tracks: list[Track]
    ) -> tuple[list[Track], Any, list[Any]]:
        """Decode one of these windows. Also gives its committed mechanisms, and `kept` arrays about them.

        The first of those says which have flipped, and the second has their levels of suspicion. A second
        track is decoded with a handicap on what the first has just found.
        """
        xp = tracks[0].left.__array_namespace__()
        if shots.weights is None:
            weights = xp.asarray(self.priors.rounded()).reshape(-1, self.merging.shape[0], 2)[at.prior]
        else:
            weights = merged(self.merging, shots.weights[..., at.members, :])
        erased = shots.erased
        if erased is not None:
            erased = self.merging.sums(erased[..., at.members].astype(xp.float32)) > 0
        own, *others = (
            Detections(track.left[..., at.targets[: self.detectors]].view(bool), weights, erased)
            for track in tracks
        )
        first: Any = (
            self.decoder.investigate(own)
            if kept > 1
            else self.decoder.decode(own, kept > 0 or not self.by_bits)
        )
        second = [self.decoder.decode_against(each, first.bits, not self.by_bits) for each in others]
        tracks = [self._commit(*each, at.targets) for each in zip(tracks, [first, *second], strict=True)]
        arrays = [first.error.view("uint8")] if kept else []
        if kept > 1:  # A solution ends with its window, but its mechanisms are worth suspecting.
            arrays.append(first.evidence.levels * (first.evidence.solutions == 0))
        return tracks, at.mechanisms, [array[..., self.committed] for array in arrays]

    def _commit(self, track: Track, answer: Answer, targets: Int[Any, " rows"]) -> Track:
        flips = (answer.bits if self.by_bits or answer.error is None else answer.error)[..., self.handed]
        left, rows = track.left, track.left[..., targets] ^ self.effects.parities(flips)
        if isinstance(left, np.ndarray):
            left[:, targets] = rows
        else:
            left = left.at[targets].set(rows)
        return Track(left, track.iterations + answer.iterations, track.flips + count(flips))


@final
class SlidingWindowDecoder(AbstractCircuitDecoder):
    """All the windows of a circuit."""

    shapes: tuple[Shape, ...]
    # For each window in turn: its shape, which of that shape's windows it is, and how many periods later.
    order: Int[Any, "windows 3"]
    binding: Bool[Any, " detectors"]
    observables: int = eqx.field(static=True)
    mechanisms: int = eqx.field(static=True)
    # If there is one, the shapes' places are those in a short model, whose middle repeats.
    period: Period = eqx.field(static=True, default=Period(0, 0, 0, 0, 0))

    def repeated(self, period: Period, windows: int) -> "SlidingWindowDecoder | None":
        """For the long model, if the middle `windows` of this one do repeat after a period."""
        once, middle = (
            dataclasses.replace(self, period=period._replace(times=0)),
            (len(self.order) - windows) // 2,
        )
        now, later = (self.order[start : start + windows] for start in (middle, middle + windows))
        if len(later) < windows or (now[:, 0] != later[:, 0]).any():
            return None
        for (shape, window, _), (_, twin, _) in zip(now, later, strict=True):
            moved, found = (once._places(np, self.shapes[shape], *at) for at in [(window, 1), (twin, 0)])
            if not all(map(np.array_equal, moved, found)):
                return None
        return dataclasses.replace(
            self,
            order=period.repeated(self.order, windows, np.array([0, 0, 1])),
            binding=period.repeated(self.binding, period.detectors),
            mechanisms=self.mechanisms + period.times * period.mechanisms,
            period=period,
        )

    def _places(self, xp: Any, shape: Shape, window: Any, periods: Any) -> Places:
        at, period = Places(*(xp.asarray(table)[window] for table in shape.places)), self.period
        is_observable = at.targets >= len(self.binding) - period.times * period.detectors
        targets = at.targets + xp.where(is_observable, period.times, periods) * period.detectors
        members, mechanisms = (each + periods * period.mechanisms for each in (at.members, at.mechanisms))
        return Places(targets, members, mechanisms, at.prior)

    @property
    def width(self) -> int:
        return 2 * len(self.binding) + max(shape.merging.shape[0] for shape in self.shapes)

    def decode(self, shots: Detections, errors: bool, confident: bool) -> Prediction:
        tracks, arrays = self._run(shots, int(errors), 1 + confident)
        valid, detectors = True if shots.events.ndim > 1 else _is_valid(shots), len(self.binding)

        def attempt(track: Track) -> Attempt:
            unexplained = (track.left[..., :detectors] & self.binding).any(-1)
            return Attempt(valid & ~unexplained, track.iterations, track.flips)

        first, *others = map(attempt, tracks)
        flipped = [track.left[..., detectors:].copy() for track in tracks]
        level = confidence(first, others[0], flipped[0] ^ flipped[1]) if confident else None
        return Prediction(arrays[0] if errors else None, flipped[0], first.solved, first.iterations, level)

    def evidence(self, shots: Detections) -> tuple[Evidence, Any]:
        (track,), (error, levels) = self._run(shots, 2, 1)
        xp = levels.__array_namespace__()
        return Evidence(levels, xp.zeros_like(levels, xp.uint32), xp.ones_like(track.iterations)), error

    def _run(self, shots: Detections, kept: int, count: int) -> tuple[list[Track], list[Any]]:
        """Take `count` tracks through the windows, and gather the `kept` arrays of `Shape.step`."""
        batch = shots.events.shape[:-1]
        xp: Any = np if batch else jnp
        events, zeros = shots.events.astype(bool, copy=False).view("uint8"), xp.zeros(batch, xp.int32)
        start = [events, xp.zeros((*batch, self.observables), xp.uint8)]
        tracks = [Track(xp.concat(start, axis=-1), zeros, zeros) for _ in range(count)]
        return (self._loop if batch else self._scan)(shots, kept, tracks)

    def _loop(self, shots: Detections, kept: int, tracks: list[Track]) -> tuple[list[Track], list[Any]]:
        arrays = [np.zeros((len(shots.events), self.mechanisms), np.uint8) for _ in range(kept)]
        for number, *window in np.asarray(self.order):
            shape = self.shapes[number]
            tracks, mechanisms, parts = shape.step(self._places(np, shape, *window), kept, shots, tracks)
            for array, part in zip(arrays, parts, strict=True):
                array[:, mechanisms] = part
        return tracks, arrays

    def _scan(self, shots: Detections, kept: int, tracks: list[Track]) -> tuple[list[Track], list[Any]]:
        """The same for one shot, as a program that holds each shape once."""
        most = max(len(shape.committed) for shape in self.shapes)

        def step(shape: Shape, window: Any, tracks: list[Track]) -> tuple[list[Track], Any]:
            tracks, mechanisms, parts = shape.step(self._places(jnp, shape, *window), kept, shots, tracks)
            padding = 0, most - len(mechanisms)
            mechanisms = jnp.pad(mechanisms, padding, constant_values=self.mechanisms)
            return tracks, (mechanisms, [jnp.pad(part, padding) for part in parts])

        steps = [functools.partial(step, shape) for shape in self.shapes]
        tracks, (mechanisms, parts) = jax.lax.scan(
            lambda tracks, at: jax.lax.switch(at[0], steps, at[1:], tracks), tracks, self.order
        )
        blank = jnp.zeros(self.mechanisms, jnp.uint8)
        return tracks, [blank.at[mechanisms].set(part, mode="drop") for part in parts]


def _is_valid(shots: Detections) -> Bool[Any, ""]:
    """Traced values could not be refused, and the windows have seen them only after changes."""
    valid = [((bits == 0) | (bits == 1)).all() for bits in (shots.events, shots.erased) if bits is not None]
    return jnp.stack(valid if shots.weights is None else [*valid, (shots.weights >= 0).all()]).all()
