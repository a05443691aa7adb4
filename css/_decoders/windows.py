"""Decoding in sliding windows: each is decoded in turn, and what it commits updates the later events.

`cuts.py` says what a window commits. Windows that are alike, as in the middle of a memory, share a decoder.
"""

import dataclasses
import pickle
import statistics
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from css._decoders.building import decoder_of
from css._decoders.host import HostDecoder
from css._models.repeats import ONCE, Period
from css._models.rounds import Rounds
from css._problem.cuts import Cut, cuts, merged
from css._problem.problem import Problem, independent_problem
from css._problem.shots import Answers, Shots, Wanted
from css._settings.settings import Settings
from css._settings.window import Window

# With more shapes of graph than this, the engine's programs push each other out of the cache.
_MAX_SHAPES = 12


class Place(NamedTuple):
    """One window: which kind it is, and where it lies in the whole problem."""

    kind: int
    first_check: int
    faults: Int[np.ndarray, " faults"]


class Kind(NamedTuple):
    cut: Cut
    problem: Problem
    decoder: Any


class WindowDecoder(HostDecoder):
    """All the windows of a problem, whose checks have these `rounds`."""

    def __init__(self, whole: Problem, rounds: Rounds, window: Window, settings: Settings) -> None:
        self.order = np.argsort(rounds, kind="stable")
        self.is_sorted = bool((np.diff(rounds) >= 0).all())
        self.is_required = whole.required_checks(settings.stop)[self.order]
        self.probabilities, self.observables = whole.probabilities, whole.observables.shape[0]
        self.rounds, self.commit = int(rounds.max(initial=-1)) + 1, window.commit
        stop = "all" if self.is_required.all() else "observed"
        settings = dataclasses.replace(settings, stop=stop, confidence=False)
        self.kinds: list[Kind] = []
        self.places: list[Place] = []
        numbers: dict[bytes, int] = {}
        for cut, first_check, faults in cuts(whole, rounds, stop, window):
            if (number := numbers.setdefault(pickle.dumps(cut), len(numbers))) == len(self.kinds):
                problem = independent_problem(cut.checks, cut.observables, cut.probabilities, cut.families)
                self.kinds.append(Kind(cut, problem, decoder_of(problem, settings, cut.outputs)))
            self.places.append(Place(number, first_check, faults))
        # For a long model: the windows in this range are repeated, each time one period later.
        self.period, self.repeated = ONCE, range(0)
        self.readings: list[Any] = []  # where a stream finds each place's events, once one has been made
        self.bytes_per_shot = 2 * len(rounds) + max(kind.decoder.bytes_per_shot for kind in self.kinds)
        self._warn(window, settings)

    def repeat(self, period: Period, windows: int) -> bool:
        """Become the decoder of the long model, if the `windows` in the middle recur a period later."""
        middle = (len(self.places) - windows) // 2
        now, later = (self.places[start : start + windows] for start in (middle, middle + windows))
        recur = all(
            (two.kind, two.first_check) == (one.kind, one.first_check + period.detectors)
            and np.array_equal(two.faults, one.faults + period.mechanisms)
            for one, two in zip(now, later, strict=False)
        )
        if not (self.is_sorted and recur and len(later) == windows):
            return False
        self.rounds += period.times * period.rounds
        self.period, self.repeated = period, range(middle, middle + windows)
        self.bytes_per_shot += 2 * period.times * period.detectors
        return True

    @property
    def commonest(self) -> Problem:
        return self.kinds[statistics.mode(place.kind for place in self.places)].problem

    def windows(self) -> Iterator[tuple[int, int]]:
        """Each window in turn: the number of its place, and by how many periods that is shifted."""
        yield from ((number, 0) for number in range(self.repeated.start))
        yield from ((number, times) for times in range(self.period.times) for number in self.repeated)
        yield from ((number, self.period.times) for number in range(self.repeated.start, len(self.places)))

    def decode(self, shots: Shots, wanted: Wanted) -> Answers:
        period, count = self.period, len(shots.events)
        is_required = period.repeated(self.is_required, period.detectors)
        left = shots.unpacked(len(is_required))  # the events that no committed fault explains
        left = left.copy() if self.is_sorted else left[:, self.order]
        flips, iterations = np.zeros((count, self.observables), np.uint8), np.zeros(count, np.int32)
        width = len(self.probabilities) + period.times * period.mechanisms
        error = np.zeros((count, width), np.uint8) if wanted.error else None
        has_prior = shots.prior is not None or shots.erased is not None
        priors = shots.priors(period.repeated(self.probabilities, period.mechanisms)) if has_prior else None
        for number, times in self.windows():
            kind, first_check, faults = self.places[number]
            cut, _, decoder = self.kinds[kind]
            first_check, faults = first_check + times * period.detectors, faults + times * period.mechanisms
            own = Shots(left[:, first_check : first_check + cut.checks.shape[0]])
            if priors is not None:
                own = own._replace(prior=merged(cut.merging, priors[:, faults]))
            if shots.readout is not None:
                readout, shift = shots.readout.windows[number], times * shots.readout.per_period
                errors = shots.readout_errors[:, readout.first + shift : readout.end + shift]
                own = own._replace(readout=readout, readout_errors=errors)
            answers = decoder.decode(own, wanted)
            reach = cut.outputs.shape[0] - self.observables
            left[:, first_check : first_check + reach] ^= answers.observables[:, :reach]
            flips ^= answers.observables[:, reach:]
            iterations += answers.iterations
            if error is not None:
                columns = np.flatnonzero(cut.committed >= 0)
                error[:, faults[cut.committed[columns]]] = answers.error[:, columns]
        return Answers(flips, ~(left.view(bool) & is_required).any(axis=1), iterations, error)

    def _warn(self, window: Window, settings: Settings) -> None:
        shapes = [kind.cut for kind in self.kinds]
        if any(cut.outputs.shape[0] > cut.checks.shape[0] + self.observables for cut in shapes):
            warnings.warn(
                f"{window} commits mechanisms before it has seen all their detectors, and so decodes poorly; "
                "give it more overlap, or check the decoder's detector_rounds",
                stacklevel=5,
            )
        count = len({(cut.checks.shape, cut.checks.nnz) for cut in shapes})
        if not settings.is_local and count > _MAX_SHAPES:
            warnings.warn(
                f"the windows have {count} different shapes, which are compiled one by one, and again for "
                "each batch; if the circuit repeats, commit a multiple of its period",
                stacklevel=5,
            )
