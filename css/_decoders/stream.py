"""Decoding one shot while it runs: each window as soon as its detectors have come.

A stream holds only what its later windows will read, so its memory does not grow with the rounds.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt8

from css._binary.arrays import as_bits, from_ones
from css._decoders.soft_readout import Measurements, SoftReadout, soft_readout
from css._decoders.windows import Kind, WindowDecoder
from css._decoders.wrappers import unwrapped
from css._noise.priors import as_probabilities
from css._problem.conditioning import Conditioning, HeraldedFlips, with_flips
from css._problem.cuts import merged
from css._problem.shots import Shots, Wanted

_WANTED, _BOOL, _FLOAT_BYTES = Wanted(), np.dtype(bool), 8
_NEVER = 2**62


class Reading(NamedTuple):
    """Where a window finds its events. All that it and later windows read lies from the detector `start` on.

    It is whole once the detectors before `end` have come. The other detectors are numbered from `start`.
    """

    start: int
    end: int
    checks: Any  # those that it decodes, as a slice or a list
    reach: Any  # those that it may flip, likewise
    kind: Kind
    # With heralds: its faults' probabilities when none fires, and what those that fire add.
    unheralded: Float[np.ndarray, "1 faults"] | None
    flips: HeraldedFlips | None


def _readings(windows: WindowDecoder, conditioning: Conditioning | None, detectors: int) -> list[Reading]:
    """One for each of the windows' places."""
    detector_of, start, readings = windows.order, detectors, []
    if conditioning is not None:
        detector_of, every = conditioning.kept_detectors[detector_of], conditioning.flips
        priors = conditioning.unheralded(conditioning.probabilities[None])
        flips_of = from_ones(every.mechanism, range(len(every.herald)), (priors.size, len(every.herald)))
    for place in reversed(windows.places):
        kind, unheralded, flips = windows.kinds[place.kind], None, None
        read = reach = detector_of[place.first_check :][: kind.cut.outputs.shape[0] - windows.observables]
        start = int(read.min(initial=start))
        if conditioning is not None:
            fault, flip = flips_of[place.faults].tocoo().coords
            read, unheralded = np.append(reach, every.herald[flip]), priors[:, place.faults]
            start = int(read.min(initial=start))
            flips = HeraldedFlips(every.herald[flip] - start, fault, every.chance[flip], every.code[flip])
        end = int(read.max(initial=start - 1)) + 1
        checks = _as_slice(reach[: kind.cut.checks.shape[0]] - start)
        readings.append(Reading(start, end, checks, _as_slice(reach - start), kind, unheralded, flips))
    for cut, _, decoder in windows.kinds:  # So that no push waits for a compiler.
        decoder.decode(Shots(np.zeros((1, cut.checks.shape[0]), np.uint8)), _WANTED)
    return readings[::-1]


def _as_slice(indices: Int[np.ndarray, " _"]) -> Any:
    """A slice for the same entries, if they are adjacent. It is several times quicker to index with."""
    are_adjacent = len(indices) and (np.diff(indices) == 1).all()
    return slice(int(indices[0]), int(indices[-1]) + 1) if are_adjacent else indices


class Stream:
    """One shot of a circuit, from `decoder.stream()`. It belongs to one thread at a time.

    A call that is refused leaves the stream as it was.
    """

    def __init__(self, decoder: Any, detectors: int, measurements: Measurements | None) -> None:
        windows, conditioning = unwrapped(decoder)
        if not isinstance(windows, WindowDecoder):
            raise ValueError("a stream is decoded in windows: compile with window=css.Window(size, commit)")
        windows.readings = windows.readings or _readings(windows, conditioning, detectors)
        self._windows, self._to_come, self._of_circuit = windows, windows.windows(), measurements
        self._flips, self._decoded, self._is_solved = np.zeros(windows.observables, np.uint8), 0, True
        # The latest of the `_detectors` events so far, less what the committed faults explain.
        self._events, self._detectors, self._all_detectors = bytearray(), 0, detectors
        self._is_finished, self._as_pushed = False, None if conditioning is None else bytearray()
        # Likewise the readout errors, once any have been given.
        self._errors, self._measurements = bytearray(), 0
        self._soft: SoftReadout | None = None
        self._move_on()

    @property
    def observables(self) -> UInt8[np.ndarray, " observables"]:
        """The flips of the observables that have been committed so far."""
        return self._flips.copy()

    @property
    def rounds(self) -> int:
        """How many rounds `observables` covers."""
        return self._windows.rounds if self._needed == _NEVER else self._decoded * self._windows.commit

    def push(self, detection_events: Any, *, readout_errors: Any = None) -> None:
        """Take the next detectors, any number of them, and decode each window that they make whole.

        `readout_errors` are those of the next measurements, likewise. Once any have been given, a window
        also waits for its measurements.
        """
        events = detection_events
        if type(events) is not np.ndarray or events.dtype is not _BOOL or events.ndim != 1:
            events = as_bits(events, "detection_events", _length(events, "detection_events"))
        count = self._detectors + len(events)
        if self._is_finished:
            raise ValueError("the stream has finished; start the next shot with decoder.stream()")
        if count > self._all_detectors:
            raise ValueError(f"that makes {count:,} detectors, but a shot has only {self._all_detectors:,}")
        if readout_errors is not None:
            self._take_readout(readout_errors)
        self._events += events.tobytes()
        if self._as_pushed is not None:  # A herald is read as it came, even if a commit has explained it.
            self._as_pushed += events.tobytes()
        self._detectors = count
        while count >= self._needed and (self._soft is None or self._measurements >= self._measured()[1]):
            self._decode_window()

    def finish(self) -> UInt8[np.ndarray, " observables"]:
        """End the shot, after its last detector. Gives its flips of the observables, as `predict` does."""
        counts = [("detectors", self._detectors, self._all_detectors)]
        if self._soft is not None:
            counts.append(("readout_errors", self._measurements, self._soft.measurements))
        for name, count, wanted in counts:
            if count < wanted:
                raise ValueError(f"the stream has had {count:,} of a shot's {wanted:,} {name}; push the rest")
        if not self._is_finished:
            self.push([])  # A model may have no detectors, and so no push yet.
        self._is_finished = True
        return self.observables

    def _take_readout(self, errors: Any) -> None:
        errors = as_probabilities(errors, "readout_errors", (_length(errors, "readout_errors"),))
        if self._soft is None and self._decoded:
            raise ValueError(
                "windows have been decoded without readout_errors; give them from the first push"
            )
        soft, count = self._soft or soft_readout(self._of_circuit).decoder, self._measurements + len(errors)
        if count > soft.measurements:
            raise ValueError(
                f"that makes {count:,} readout_errors, but a shot has only {soft.measurements:,} "
                "measurements; give each once, with only the new ones in a push"
            )
        soft.check(errors[None], self._measurements)
        self._errors += errors.astype(float).tobytes()
        self._soft, self._measurements = soft, count

    def _measured(self) -> tuple[int, int]:
        """The range of the next window's measurements."""
        assert self._soft is not None
        own, shift = self._soft.readout.windows[self._number], self._times * self._soft.readout.per_period
        return own.first + shift, own.end + shift

    def _move_on(self) -> None:
        """Turn to the next window, which starts at detector `_start` and is whole after `_needed`."""
        self._number, self._times = number, times = next(self._to_come, (-1, 0))
        reading, shift = self._windows.readings[number], times * self._windows.period.detectors
        self._start, self._needed = reading.start + shift, reading.end + shift if number >= 0 else _NEVER

    def _decode_window(self) -> None:
        start, end, checks, reach, kind, unheralded, flips = self._windows.readings[self._number]
        del self._events[: len(self._events) - (self._detectors - self._start)]
        held = self._events[: end - start]
        events = np.frombuffer(held, np.uint8)
        shots = Shots(events[None, checks])
        if self._as_pushed is not None:
            del self._as_pushed[: len(self._as_pushed) - len(self._events)]
            priors = with_flips(
                unheralded, np.frombuffer(self._as_pushed[: end - start], np.uint8)[None], flips
            )
            shots = shots._replace(prior=merged(kind.cut.merging, priors))
        if self._soft is not None:
            first, last = self._measured()
            del self._errors[: len(self._errors) - _FLOAT_BYTES * (self._measurements - first)]
            errors = np.frombuffer(self._errors[: _FLOAT_BYTES * (last - first)])
            readout = self._soft.readout.windows[self._number]
            shots = shots._replace(readout=readout, readout_errors=errors[None])
        answers = kind.decoder.decode(shots, _WANTED)
        outputs = answers.observables.tobytes()  # Bytes are searched in a fraction of NumPy's time.
        observables = len(outputs) - len(self._flips)  # where they start, after the flips of the checks
        if outputs.find(1, 0, observables) >= 0:
            events[reach] ^= answers.observables[0, :observables]
            self._events[: len(held)] = held
        if outputs.find(1, observables) >= 0:
            self._flips ^= answers.observables[0, observables:]
        self._decoded, self._is_solved = self._decoded + 1, self._is_solved and answers.converged[0]
        self._move_on()


def _length(values: Any, name: str) -> int:
    if len(shape := np.shape(values)) != 1:
        raise ValueError(f"a stream is one shot, so {name} must have one axis, but has shape {shape}")
    return shape[0]
