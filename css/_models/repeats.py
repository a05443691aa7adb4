"""A long model as a short one with its middle repeated, so that a `repeat` block is never unrolled.

A *period* is a whole number of repetitions of the block. Each period adds the same detectors, errors and
mechanisms, with higher indices. That is checked against the model with one more period.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped
from scipy import sparse

from css._models.rounds import Rounds, find_rounds
from css._models.stim_models import Mechanisms, longest_block, mechanisms, with_repetitions


class Period(NamedTuple):
    """How many of each thing one period adds. The long model has `times` more periods than the short one."""

    detectors: int
    rounds: int
    errors: int
    mechanisms: int
    times: int

    def repeated(
        self, values: Shaped[Any, "items ..."], length: int, step: Any = 0
    ) -> Shaped[np.ndarray, "_ ..."]:
        """With `times` more copies of the `length` items in the middle, each `step` above the one before."""
        if not self.times:
            return values
        values, middle = np.asarray(values), (len(values) - length) // 2
        longer = np.empty((len(values) + self.times * length, *values.shape[1:]), values.dtype)
        longer[:middle] = values[:middle]
        copies = longer[middle : middle + self.times * length].reshape(self.times, length, *values.shape[1:])
        copies[:], longer[middle + self.times * length :] = values[middle : middle + length], values[middle:]
        if np.any(step):
            copies += np.multiply.outer(np.arange(self.times), step)[:, None].astype(values.dtype)
            longer[middle + self.times * length :] += np.multiply(self.times, step).astype(values.dtype)
        return longer

    def matrix(self, short: sparse.csr_array, *, of_detectors: bool) -> sparse.csr_array:
        """The long model's matrix of detectors or of observables."""
        if not self.times:
            return short
        count, shift = short.shape[1], self.detectors * of_detectors
        long = sparse.csc_array(short)[:, self.repeated(np.arange(count), self.mechanisms)]
        shifts = self.repeated(np.zeros(count, long.indices.dtype), self.mechanisms, shift)
        rows = long.indices + np.repeat(shifts, np.diff(long.indptr))
        shape = short.shape[0] + self.times * shift, long.shape[1]
        return sparse.csc_array((long.data, rows, long.indptr), shape).tocsr()


ONCE = Period(0, 0, 0, 0, 0)


class ShortModel(NamedTuple):
    mechanisms: Mechanisms
    rounds: Rounds

    def sizes(self) -> np.ndarray:
        """In the order of the fields of a `Period`."""
        (_, _, probabilities, columns, _), rounds = self
        return np.array([len(rounds), rounds.max(initial=0), len(columns), len(probabilities)])


def shortened(model: Any, size: int, commit: int) -> tuple[ShortModel, Period] | None:
    """A short model with room for a few periods of these windows, and its period.

    None if the longest `repeat` block is too short to gain from that, or the model is not periodic.
    """
    count, place = longest_block(model)
    # A period of `commit` repetitions is a whole number of windows, however many rounds the block has.
    repetitions = 2 * size + 3 * commit + 4
    repetitions += (count - repetitions) % commit
    if count < repetitions + 2 * commit:
        return None

    def read(repetitions: int) -> ShortModel:
        short = with_repetitions(model, place, repetitions)
        found = mechanisms(short)
        return ShortModel(found, find_rounds(short, found.checks))

    short, longer = read(repetitions), read(repetitions + commit)
    period = Period._make([*(longer.sizes() - short.sizes()).tolist(), 1])
    if not all(period) or period.rounds % commit or not _adds_one_period(short, longer, period):
        return None
    return short, period._replace(times=(count - repetitions) // commit)


def _adds_one_period(short: ShortModel, longer: ShortModel, period: Period) -> bool:
    (checks, observables, probabilities, columns, _), expected = short.mechanisms, longer.mechanisms
    return (
        np.array_equal(period.repeated(short.rounds, period.detectors, period.rounds), longer.rounds)
        and np.array_equal(period.repeated(columns, period.errors, period.mechanisms), expected.columns)
        and np.array_equal(period.repeated(probabilities, period.mechanisms), expected.probabilities)
        and not (period.matrix(checks, of_detectors=True) != expected.checks).nnz
        and not (period.matrix(observables, of_detectors=False) != expected.observables).nnz
    )
