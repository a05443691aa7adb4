"""Decoding in windows: each is decoded in turn, and flips the events of those after it."""

import functools
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int, UInt8

from css._circuits.cuts import merged
from css._circuits.history import AbstractHistory, Prediction
from css._circuits.model_decoder import Answer, ModelDecoder, SharedDecoder, Shots
from css._decoding.compiled import Weights
from css._decoding.confidence import Attempt, confidence, count
from css._decoding.ones import Ones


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
    merging: Ones
    committed: Int[Any, " committed"]
    # The committed columns, or `by_bits` the committed bits, and the binding rows that they flip.
    handed: Int[Any, " handed"]
    effects: Ones
    places: Places
    priors: Weights  # end to end
    detectors: int = eqx.field(static=True)
    by_bits: bool = eqx.field(static=True)

    def step(
        self, window: Any, errors: bool, shots: Shots, tracks: list[Track]
    ) -> tuple[list[Track], Any, Any]:
        """Decode one of these windows. Also gives its committed mechanisms, and with `errors` their flips.

        A second track is decoded with a handicap on what the first has just found.
        """
        xp = tracks[0].left.__array_namespace__()
        at = Places(*(xp.asarray(table)[window] for table in self.places))
        if shots.weights is None:
            weights = xp.asarray(self.priors.rounded()).reshape(-1, self.merging.shape[0], 2)[at.prior]
        else:
            weights = merged(self.merging, shots.weights[..., at.members, :])
        erased = shots.erased
        if erased is not None:
            erased = self.merging.sums(erased[..., at.members].astype(xp.float32)) > 0
        own, *others = (
            Shots(track.left[..., at.targets[: self.detectors]].view(bool), weights, erased)
            for track in tracks
        )
        first = self.decoder.decode(own, errors or not self.by_bits)
        second = [self.decoder.decode_against(each, first.bits, not self.by_bits) for each in others]
        tracks = [self._commit(*each, at.targets) for each in zip(tracks, [first, *second], strict=True)]
        return tracks, at.mechanisms, None if first.error is None else first.error[..., self.committed]

    def _commit(self, track: Track, answer: Answer, targets: Int[Any, " rows"]) -> Track:
        flips = (answer.bits if self.by_bits or answer.error is None else answer.error)[..., self.handed]
        left, rows = track.left, track.left[..., targets] ^ self.effects.parities(flips)
        if isinstance(left, np.ndarray):
            left[:, targets] = rows
        else:
            left = left.at[targets].set(rows)
        return Track(left, track.iterations + answer.iterations, track.flips + count(flips))


@final
class Sliding(AbstractHistory):
    """All the windows of a circuit."""

    shapes: tuple[Shape, ...]
    # For each window in turn, its shape, and which of that shape's windows it is.
    order: Int[Any, "windows 2"]
    binding: Bool[Any, " detectors"]
    observables: int = eqx.field(static=True)
    mechanisms: int = eqx.field(static=True)

    @property
    def width(self) -> int:
        return 2 * len(self.binding) + max(shape.merging.shape[0] for shape in self.shapes)

    def decode(self, shots: Shots, errors: bool, confident: bool) -> Prediction:
        batch, detectors = shots.events.shape[:-1], len(self.binding)
        xp: Any = np if batch else jnp
        events, zeros = shots.events.astype(bool, copy=False).view("uint8"), xp.zeros(batch, xp.int32)
        start = [events, xp.zeros((*batch, self.observables), xp.uint8)]
        tracks = [Track(xp.concat(start, axis=-1), zeros, zeros) for _ in range(1 + confident)]
        tracks, error = self._loop(shots, tracks, errors) if xp is np else self._scan(shots, tracks)
        valid = True if xp is np else _is_valid(shots)

        def attempt(track: Track) -> Attempt:
            unexplained = (track.left[..., :detectors] & self.binding).any(-1)
            return Attempt(valid & ~unexplained, track.iterations, track.flips)

        first, *others = map(attempt, tracks)
        flipped = [track.left[..., detectors:].copy() for track in tracks]
        level = confidence(first, others[0], flipped[0] ^ flipped[1]) if confident else None
        return Prediction(error, flipped[0], first.solved, first.iterations, level)

    def _loop(self, shots: Shots, tracks: list[Track], errors: bool) -> tuple[list[Track], Any]:
        error = np.zeros((len(shots.events), self.mechanisms * errors), np.uint8)
        for shape, window in np.asarray(self.order):
            tracks, mechanisms, flips = self.shapes[shape].step(window, errors, shots, tracks)
            if errors:
                error[:, mechanisms] = flips
        return tracks, error if errors else None

    def _scan(self, shots: Shots, tracks: list[Track]) -> tuple[list[Track], Any]:
        """The same for one shot, as a program that holds each shape once."""
        most = max(len(shape.committed) for shape in self.shapes)

        def step(shape: Shape, window: Any, tracks: list[Track]) -> tuple[list[Track], Any]:
            tracks, mechanisms, flips = shape.step(window, True, shots, tracks)
            padding = 0, most - len(flips)
            mechanisms = jnp.pad(mechanisms, padding, constant_values=self.mechanisms)
            return tracks, (mechanisms, jnp.pad(flips.view("uint8"), padding))

        steps = [functools.partial(step, shape) for shape in self.shapes]
        tracks, (mechanisms, flips) = jax.lax.scan(
            lambda tracks, at: jax.lax.switch(at[0], steps, at[1], tracks), tracks, self.order
        )
        return tracks, jnp.zeros(self.mechanisms, jnp.uint8).at[mechanisms].set(flips, mode="drop")


def _is_valid(shots: Shots) -> Bool[Any, ""]:
    """Traced values could not be refused, and the windows have seen them only after changes."""
    valid = [((bits == 0) | (bits == 1)).all() for bits in (shots.events, shots.erased) if bits is not None]
    return jnp.stack(valid if shots.weights is None else [*valid, (shots.weights >= 0).all()]).all()
