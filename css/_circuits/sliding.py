"""Decoding in sliding windows: each is decoded in turn, and what it commits updates the later events.

`cuts.py` defines committed mechanisms and binding detectors, and `windows.py` builds these classes.
"""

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
from css._decoding.confidence import Decoding, confidence, count_flips
from css._decoding.likeliest_class import Evidence
from css._models.repeats import Period


class WindowIndices(NamedTuple):
    """Indices into the whole model, as in a `Cut`, for each window of one shape; and its prior's number."""

    targets: Int[Any, "*windows rows"]
    members: Int[Any, "*windows members"]
    mechanisms: Int[Any, "*windows committed"]
    prior: Int[Any, "*windows"]


class Progress(NamedTuple):
    """The state of one pass through the windows. `confidence` makes a second pass alongside the first.

    `left` holds the events that are still unexplained, followed by the flips of the observables so far.
    """

    left: UInt8[Any, "*shots targets"]
    iterations: Int[Any, "*shots"]
    flips: Int[Any, "*shots"]


class WindowShape(eqx.Module):
    """The decoder of all the windows that have the same mechanisms, whatever their probabilities."""

    decoder: ModelDecoder | SharedDecoder
    merging: BinaryMatrix
    committed: Int[Any, " committed"]
    # The committed columns, or if `by_bits` the committed decoded bits; and the binding rows that they flip.
    committed_flips: Int[Any, " flips"]
    effects: BinaryMatrix
    places: WindowIndices
    priors: Weights  # the distinct priors of these windows, concatenated
    detectors: int = eqx.field(static=True)
    by_bits: bool = eqx.field(static=True)

    def step(
        self, at: WindowIndices, outputs: int, shots: Detections, passes: list[Progress]
    ) -> tuple[list[Progress], Any, list[Any]]:
        """Decode the window `at`. Gives the updated passes, its committed mechanisms, and arrays over those.

        `outputs` is the number of arrays: 0, 1 for the error, or 2 for the error and the levels of the class
        sum. A second pass is decoded with a penalty on the bits that the first has just flipped.
        """
        xp = passes[0].left.__array_namespace__()
        if shots.weights is None:
            weights = xp.asarray(self.priors.rounded()).reshape(-1, self.merging.shape[0], 2)[at.prior]
        else:
            weights = merged(self.merging, shots.weights[..., at.members, :])
        erased = shots.erased
        if erased is not None:
            erased = self.merging.sums(erased[..., at.members].astype(xp.float32)) > 0
        own, *others = (
            Detections(progress.left[..., at.targets[: self.detectors]].view(bool), weights, erased)
            for progress in passes
        )
        first: Any = (
            self.decoder.decode_with_evidence(own)
            if outputs > 1
            else self.decoder.decode(own, outputs > 0 or not self.by_bits)
        )
        second = [self.decoder.decode_penalized(each, first.bits, not self.by_bits) for each in others]
        passes = [self._commit(*each, at.targets) for each in zip(passes, [first, *second], strict=True)]
        arrays = [first.error.view("uint8")] if outputs else []
        # A window's solutions do not solve the whole circuit, so they cannot be passed on as such. Their
        # mechanisms get level 0 instead, which makes them the first suspects.
        if outputs > 1:
            arrays.append(first.evidence.levels * (first.evidence.solutions == 0))
        return passes, at.mechanisms, [array[..., self.committed] for array in arrays]

    def _commit(self, progress: Progress, answer: Answer, targets: Int[Any, " rows"]) -> Progress:
        flips = (answer.bits if self.by_bits or answer.error is None else answer.error)[
            ..., self.committed_flips
        ]
        left, rows = progress.left, progress.left[..., targets] ^ self.effects.parities(flips)
        if isinstance(left, np.ndarray):
            left[:, targets] = rows
        else:
            left = left.at[targets].set(rows)
        return Progress(left, progress.iterations + answer.iterations, progress.flips + count_flips(flips))


@final
class SlidingWindowDecoder(AbstractCircuitDecoder):
    """All the windows of a circuit."""

    shapes: tuple[WindowShape, ...]
    # For each window in turn: its shape, which of that shape's windows it is, and how many periods later.
    order: Int[Any, "windows 3"]
    binding: Bool[Any, " detectors"]
    observables: int = eqx.field(static=True)
    mechanisms: int = eqx.field(static=True)
    # Unless it is all zeros, the shapes' indices are those of a shortened model, which this period extends.
    period: Period = eqx.field(static=True, default=Period(0, 0, 0, 0, 0))

    def repeated(self, period: Period, windows: int) -> "SlidingWindowDecoder | None":
        """The decoder of the long model; or None unless the middle `windows` windows recur a period later."""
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

    def _places(self, xp: Any, shape: WindowShape, window: Any, periods: Any) -> WindowIndices:
        """The indices of one window of a shape in the long model, so many `periods` later."""
        at, period = WindowIndices(*(xp.asarray(table)[window] for table in shape.places)), self.period
        is_observable = at.targets >= len(self.binding) - period.times * period.detectors
        targets = at.targets + xp.where(is_observable, period.times, periods) * period.detectors
        members, mechanisms = (each + periods * period.mechanisms for each in (at.members, at.mechanisms))
        return WindowIndices(targets, members, mechanisms, at.prior)

    @property
    def bytes_per_shot(self) -> int:
        return 2 * len(self.binding) + max(shape.merging.shape[0] for shape in self.shapes)

    def decode(self, shots: Detections, errors: bool, confident: bool) -> Prediction:
        passes, arrays = self._run(shots, int(errors), 1 + confident)
        valid, detectors = True if shots.events.ndim > 1 else _is_valid(shots), len(self.binding)

        def summary(progress: Progress) -> Decoding:
            unexplained = (progress.left[..., :detectors] & self.binding).any(-1)
            return Decoding(valid & ~unexplained, progress.iterations, progress.flips)

        first, *others = map(summary, passes)
        flipped = [progress.left[..., detectors:].copy() for progress in passes]
        score = confidence(first, others[0], flipped[0] ^ flipped[1]) if confident else None
        return Prediction(arrays[0] if errors else None, flipped[0], first.solved, first.iterations, score)

    def evidence(self, shots: Detections) -> tuple[Evidence, Any]:
        (progress,), (error, levels) = self._run(shots, 2, 1)
        xp = levels.__array_namespace__()
        return Evidence(levels, xp.zeros_like(levels, xp.uint32), xp.ones_like(progress.iterations)), error

    def _run(self, shots: Detections, outputs: int, count: int) -> tuple[list[Progress], list[Any]]:
        """Make `count` passes through the windows, and gather the `outputs` arrays of `WindowShape.step`."""
        batch = shots.events.shape[:-1]
        xp: Any = np if batch else jnp
        events, zeros = shots.events.astype(bool, copy=False).view("uint8"), xp.zeros(batch, xp.int32)
        start = [events, xp.zeros((*batch, self.observables), xp.uint8)]
        passes = [Progress(xp.concat(start, axis=-1), zeros, zeros) for _ in range(count)]
        return (self._loop if batch else self._scan)(shots, outputs, passes)

    def _loop(
        self, shots: Detections, outputs: int, passes: list[Progress]
    ) -> tuple[list[Progress], list[Any]]:
        arrays = [np.zeros((len(shots.events), self.mechanisms), np.uint8) for _ in range(outputs)]
        for number, *window in np.asarray(self.order):
            shape = self.shapes[number]
            passes, mechanisms, parts = shape.step(self._places(np, shape, *window), outputs, shots, passes)
            for array, part in zip(arrays, parts, strict=True):
                array[:, mechanisms] = part
        return passes, arrays

    def _scan(
        self, shots: Detections, outputs: int, passes: list[Progress]
    ) -> tuple[list[Progress], list[Any]]:
        """`_loop` for one shot in JAX, as a scan whose program holds each shape once."""
        most = max(len(shape.committed) for shape in self.shapes)

        def step(shape: WindowShape, window: Any, passes: list[Progress]) -> tuple[list[Progress], Any]:
            passes, mechanisms, parts = shape.step(self._places(jnp, shape, *window), outputs, shots, passes)
            padding = 0, most - len(mechanisms)
            mechanisms = jnp.pad(mechanisms, padding, constant_values=self.mechanisms)
            return passes, (mechanisms, [jnp.pad(part, padding) for part in parts])

        steps = [functools.partial(step, shape) for shape in self.shapes]
        passes, (mechanisms, parts) = jax.lax.scan(
            lambda passes, at: jax.lax.switch(at[0], steps, at[1:], passes), passes, self.order
        )
        blank = jnp.zeros(self.mechanisms, jnp.uint8)
        return passes, [blank.at[mechanisms].set(part, mode="drop") for part in parts]


def _is_valid(shots: Detections) -> Bool[Any, ""]:
    """Whether traced inputs are in range. The windows see only converted values, so they cannot tell."""
    valid = [((bits == 0) | (bits == 1)).all() for bits in (shots.events, shots.erased) if bits is not None]
    return jnp.stack(valid if shots.weights is None else [*valid, (shots.weights >= 0).all()]).all()
