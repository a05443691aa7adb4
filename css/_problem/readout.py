"""Soft readout: each measurement's own chance of being wrong, in place of its *nominal* one in the circuit.

A wrong measurement is one of the independent errors that are merged into a fault, which occurs if an odd
number of them do. So the nominal chance can be exchanged for another in the fault's probability, exactly.
"""

import numpy as np
from jaxtyping import Float
from scipy import sparse

from css._problem.cuts import merged

# What is left of a probability is rounding, if it is below this share of what was taken out.
_ROUNDING = 1e-9


class Readout:
    """The measurements of a problem with these `probabilities`.

    `causes` has a row for each fault, with a one for each measurement whose flip it is. Those measurements
    lie from `first` to `end`, and the methods take the readout errors of just that range.
    """

    def __init__(
        self,
        causes: sparse.csr_array,
        nominal: Float[np.ndarray, " measurements"],
        probabilities: Float[np.ndarray, " faults"],
        first: int = 0,
    ) -> None:
        self.probabilities, self.first = probabilities, first
        self.end = int(causes.indices.max(initial=first - 1)) + 1
        self.faults = np.flatnonzero(np.diff(causes.indptr))  # those that have a cause
        causes = causes[self.faults]
        counts, self._nominal = np.diff(causes.indptr), merged(causes, nominal)
        self._firsts = causes.indices[causes.indptr[:-1]] - first
        # For k from 1: the faults with more than k causes, and cause number k of each.
        self._others = []
        for k in range(1, counts.max(initial=0)):
            places = np.flatnonzero(counts > k)
            self._others.append((places, causes.indices[causes.indptr[places] + k] - first))
        self._own_rest = self._rest(probabilities[self.faults])
        # For a decoder in windows: the readout of each, and the measurements that a period adds.
        self.windows: list[Readout] = []
        self.per_period = 0

    def chances(
        self, errors: Float[np.ndarray, "shots _"], priors: Float[np.ndarray, "#shots faults"] | None = None
    ) -> Float[np.ndarray, "shots caused"]:
        """The probabilities of `faults` under these readout errors, starting from `priors` or its own."""
        rest = self._own_rest if priors is None else self._rest(priors[:, self.faults])
        chances = errors.take(self._firsts, axis=1) * (1 - 2 * rest)
        chances += rest
        for places, measurements in self._others:
            chances[:, places] += errors[:, measurements] * (1 - 2 * chances[:, places])
        return chances

    def _rest(self, probabilities: Float[np.ndarray, "*shots caused"]) -> Float[np.ndarray, "*shots caused"]:
        """The chance that an odd number of a fault's other errors occur."""
        rest = (probabilities - self._nominal) / (1 - 2 * self._nominal)
        return np.where(rest < _ROUNDING * self._nominal, 0, np.minimum(rest, 1))
