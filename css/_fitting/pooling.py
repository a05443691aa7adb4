"""The maximization step: new rates from expected counts, which lean on each other where they are small.

A rate is the nominal one times three factors: one for the device, one that a mechanism shares with its
*copies* in other rounds, and its own. The last two have gamma priors of mean 1. A prior's *strength*, the
inverse of its variance, counts as so many occurrences, and is estimated from the shots too. So a mechanism
leaves its copies, and the copies leave the nominal model, only as far as the data show that such things vary.
"""

import collections
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from css._binary.arrays import column_hashes
from css._models.rounds import find_rounds

Values = Float[np.ndarray, " mechanisms"]

# The least and the greatest variance of a factor: from a spread of 1% to that of an exponential distribution.
_VARIANCES = 1e-4, 1.0


def find_copies(model: Any, checks: sparse.csr_array) -> Int[np.ndarray, " mechanisms"]:
    """A label for each mechanism, the same for those whose detectors differ only by a shift in time."""
    with warnings.catch_warnings(action="ignore"):  # Wrong rounds only lose some sharing.
        rounds = find_rounds(model, checks)
    places, columns = _places(model, rounds), sparse.csc_array(checks)
    times, sizes = rounds[columns.indices], np.diff(columns.indptr)
    times -= np.repeat(np.minimum.reduceat(times, columns.indptr[:-1][sizes > 0]), sizes[sizes > 0])
    rows = np.unique(times * len(places) + places[columns.indices], return_inverse=True)[1]
    shifted = sparse.csc_array((columns.data, rows, columns.indptr))
    return np.unique(column_hashes(shifted), return_inverse=True)[1]


def _places(model: Any, rounds: Int[np.ndarray, " detectors"]) -> Int[np.ndarray, " detectors"]:
    """Where each detector is: its coordinates other than time, and its turn among those with the same."""
    given = [coordinates for _, coordinates in sorted(model.get_detector_coordinates().items())]
    axes = np.array([coordinates[: min(map(len, given))] for coordinates in given])
    first_of_round = np.unique(rounds, return_index=True)[1][rounds]
    in_space = axes[:, (axes != axes[first_of_round]).any(axis=0)]
    turns, labels, places = collections.Counter[Any](), dict[Any, int](), []
    for time, where in zip(rounds.tolist(), map(tuple, in_space.tolist()), strict=True):
        turns[time, where] += 1
        places.append(labels.setdefault((where, turns[time, where]), len(labels)))
    return np.array(places)


class Pool:
    """The factors of the mechanisms, which start at 1."""

    def __init__(self, nominal: Values, copies: Int[np.ndarray, " mechanisms"]) -> None:
        self._nominal, self._copies = nominal, copies
        self._device, self._shared = 1.0, np.ones(copies.max() + 1)

    def update(self, rates: Values, counts: Values, information: Values, shots: int) -> Values:
        """The likeliest rates, given the `counts` and the `information` that `rates` gave on some shots."""
        copies, nominal = self._copies, shots * self._nominal
        slopes = counts - shots * rates
        # What the slopes would be if each mechanism had no factor of its own, and then no shared one.
        own_factors = rates / (self._device * self._shared[copies] * self._nominal)
        own_slopes = slopes + information * np.log(own_factors)
        pooled, pooled_slopes = np.bincount(copies, information), np.bincount(copies, own_slopes)
        own = _strength(own_slopes, information)
        shared = _strength(pooled_slopes + pooled * np.log(self._shared), pooled)

        for _ in range(20):
            # A count that is large enough to set its mechanism's own factor says less about the others.
            weights = own / (own + self._device * self._shared[copies] * nominal)
            seen, expected = np.bincount(copies, weights * counts), np.bincount(copies, weights * nominal)
            weights = shared / (shared + self._device * expected)
            self._device = float((weights @ seen + 1) / (weights @ expected + 1))
            self._shared = (seen + shared) / (self._device * expected + shared)
        expected = self._device * self._shared[copies] * nominal
        return expected / shots * (counts + own) / (expected + own)


def _strength(slopes: Float[np.ndarray, " factors"], information: Float[np.ndarray, " factors"]) -> float:
    """The inverse variance of factors, from the slopes of the log-likelihood where they are all 1.

    A slope's mean square is information + variance * information**2. Each is weighted by its precision.
    """
    variance = 0.1
    for _ in range(10):
        weights = 1 / (1 + variance * information) ** 2
        excess, scale = weights @ (slopes**2 - information), weights @ information**2
        variance = np.clip(excess / (scale + 1), *_VARIANCES)
    return 1 / variance
