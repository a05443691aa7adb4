"""A check on an estimate of rare failures: a direct search for errors of a few faults that fail the decoder.

The estimate, by *splitting* (docs/rare.md), samples failures in strong noise, and follows each with a Markov
chain as the noise is lowered. Errors of a few faults can dominate the rate in weak noise, yet be too rare
among the failures in strong noise for any chain to hold one.
"""

import numpy as np
from jaxtyping import Int

from css._estimates.experiments import FailureTest
from css._estimates.faults import Errors, Faults, Hits, pick

_LARGEST = 6  # faults in a cluster


def spot_check(
    experiment: FailureTest, rng: np.random.Generator, beta: float, count: int
) -> tuple[float, int]:
    """A rough lower bound on the failure rate, and the number of faults in the errors that give it.

    It tries the `8 * count` likeliest single faults, and `count` clusters of each larger size, grown through
    shared checks in the strong noise of inverse temperature `beta` (1 is the true noise; see `Faults`). The
    bound is the total probability of those that fail, at the size where that is largest.

    A cluster's probability is that of its faults, whatever else happens. So one that fails counts only if it
    still fails with a random error of the true noise added.
    """
    faults, chances = experiment.faults, experiment.faults.probabilities(1)
    found, clusters = [(0.0, 0)], pick(rng, faults.probabilities(beta), count)[:, None]
    for size in range(1, _LARGEST + 1):
        if size == 1:
            tried = np.argsort(faults.energy, kind="stable")[: 8 * count, None]
        else:
            members = clusters[np.arange(count), rng.integers(size - 1, size=count)]
            clusters = np.column_stack([clusters, _neighbours(rng, faults, beta, members)])
            tried = np.unique(np.sort(clusters), axis=0)
            # Drop the clusters with two faults at one site: a qubit or a mechanism.
            tried = tried[np.diff(faults.site[tried]).all(axis=1)]
        tried = tried[experiment.fails(_as_errors(faults, tried))]
        with_noise = faults.overlaid(_as_errors(faults, tried), faults.draw(rng, 1, len(tried)))
        found.append((float(chances[tried[experiment.fails(with_noise)]].prod(axis=1).sum()), size))
    return max(found)


def _as_errors(faults: Faults, clusters: Int[np.ndarray, "count size"]) -> Errors:
    return faults.errors(np.indices(clusters.shape)[0].ravel(), clusters.ravel(), len(clusters))


def _neighbours(rng: np.random.Generator, faults: Faults, beta: float, given: Hits) -> Hits:
    """For each given fault, one that shares a check with it, drawn at `beta`; itself if it has none."""
    syndromes, weights = faults.syndromes, faults.probabilities(beta)
    degrees, found, at_check = np.diff(syndromes.indptr)[given], given.copy(), syndromes.T.tocsr()
    seen = np.flatnonzero(degrees)
    checks = syndromes.indices[syndromes.indptr[given[seen]] + rng.integers(degrees[seen])]
    starts, stops = at_check.indptr[checks], at_check.indptr[checks + 1]
    sums = np.append(0, np.cumsum(weights[at_check.indices]))
    places = np.searchsorted(sums, rng.uniform(sums[starts], sums[stops]), side="right") - 1
    found[seen] = at_check.indices[np.minimum(places, stops - 1)]
    return found
