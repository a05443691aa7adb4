"""Decoding in sliding windows: each is decoded in turn, and what it commits updates the later events.

`cuts.py` says what a window commits. Windows that are alike, as those in the middle of a memory are, share
one decoder.
"""

import collections
import dataclasses
import pickle
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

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
    first_fault: int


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
        stop = "all" if self.is_required.all() else "observed"
        settings = dataclasses.replace(settings, stop=stop, confidence=False)
        self.kinds: list[Kind] = []
        self.places: list[Place] = []
        numbers: dict[bytes, int] = {}
        for cut, *start in cuts(whole, rounds, stop, window):
            if (number := numbers.setdefault(pickle.dumps(cut), len(numbers))) == len(self.kinds):
                problem = independent_problem(cut.checks, cut.observables, cut.probabilities, cut.families)
                self.kinds.append(Kind(cut, problem, decoder_of(problem, settings, cut.outputs)))
            self.places.append(Place(number, *start))
        # For a long model: the windows in this range are repeated, each time one period later.
        self.period, self.repeated = ONCE, range(0)
        self.bytes_per_shot = 2 * len(rounds) + max(kind.decoder.bytes_per_shot for kind in self.kinds)
        self._warn(window, settings)

    def repeat(self, period: Period, windows: int) -> bool:
        """Become the decoder of the long model, if the `windows` in the middle recur a period later."""
        middle = (len(self.places) - windows) // 2
        now, later = (self.places[start : start + windows] for start in (middle, middle + windows))
        if not self.is_sorted or later != [_shifted(place, period, 1) for place in now]:
            return False
        self.period, self.repeated = period, range(middle, middle + windows)
        self.bytes_per_shot += 2 * period.times * period.detectors
        return True

    @property
    def commonest(self) -> Problem:
        return self.kinds[
            collections.Counter(place.kind for place in self.places).most_common(1)[0][0]
        ].problem

    def windows(self) -> Iterator[Place]:
        start, stop, period = self.repeated.start, self.repeated.stop, self.period
        yield from self.places[:start]
        for times in range(period.times):
            yield from (_shifted(place, period, times) for place in self.places[start:stop])
        yield from (_shifted(place, period, period.times) for place in self.places[start:])

    def decode(self, shots: Shots, wanted: Wanted) -> Answers:
        period, count = self.period, len(shots.events)
        is_required = period.repeated(self.is_required, period.detectors)
        left = shots.unpacked(len(is_required))  # the events that no committed fault explains
        left = left.copy() if self.is_sorted else left[:, self.order]
        flips, iterations = np.zeros((count, self.observables), np.uint8), np.zeros(count, np.int32)
        faults = len(self.probabilities) + period.times * period.mechanisms
        error = np.zeros((count, faults), np.uint8) if wanted.error else None
        has_prior = shots.prior is not None or shots.erased is not None
        priors = shots.priors(period.repeated(self.probabilities, period.mechanisms)) if has_prior else None
        for kind, first_check, first_fault in self.windows():
            cut, _, decoder = self.kinds[kind]
            own = None if priors is None else window_priors(cut, priors[:, first_fault:])
            answers = decoder.decode(
                Shots(left[:, first_check : first_check + cut.checks.shape[0]], own), wanted
            )
            reach = cut.outputs.shape[0] - self.observables
            left[:, first_check : first_check + reach] ^= answers.observables[:, :reach]
            flips ^= answers.observables[:, reach:]
            iterations += answers.iterations
            if error is not None:
                columns = np.flatnonzero(cut.committed >= 0)
                error[:, first_fault + cut.committed[columns]] = answers.error[:, columns]
        return Answers(flips, ~(left.view(bool) & is_required).any(axis=1), iterations, error)

    def _warn(self, window: Window, settings: Settings) -> None:
        shapes = [kind.cut for kind in self.kinds]
        if any(cut.outputs.shape[0] > cut.checks.shape[0] + self.observables for cut in shapes):
            warnings.warn(
                f"{window} commits mechanisms before it has seen all their detectors, and so decodes poorly; "
                "give it more overlap, or check the decoder's detector_rounds",
                stacklevel=5,
            )
        if (
            not settings.is_local
            and (count := len({(cut.checks.shape, cut.checks.nnz) for cut in shapes})) > _MAX_SHAPES
        ):
            warnings.warn(
                f"the windows have {count} different shapes, which are compiled one by one, and again for "
                "each batch; if the circuit repeats, commit a multiple of its period",
                stacklevel=5,
            )


def window_priors(cut: Cut, priors: np.ndarray) -> np.ndarray:
    """The priors of a window's columns, from those of the faults from its first on."""
    return merged(cut.merging, priors[:, : cut.merging.shape[1]])


def _shifted(place: Place, period: Period, times: int) -> Place:
    return Place(
        place.kind,
        place.first_check + times * period.detectors,
        place.first_fault + times * period.mechanisms,
    )
