"""A search for failures of a few faults, which strong noise can hide and weak noise leaves on top."""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from css._estimates.experiments import Experiment
from css._estimates.faults import Errors, Faults, pick

_LARGEST = 6  # faults in a cluster


def spot_check(
    experiment: Experiment, rng: np.random.Generator, beta: float, count: int
) -> tuple[float, int]:
    """The greatest rate that the failures found of any one size account for, and that size.

    It tries the `8 * count` likeliest single faults, and `count` connected clusters of each larger size,
    drawn at `beta`. One that fails counts only if it also fails amid the true noise.
    """
    faults, chances = experiment.faults, experiment.faults.probabilities(1)
    found, hot = [(0.0, 0)], faults.probabilities(beta)
    clusters = pick(rng, hot, count)[:, None]
    for size in range(1, _LARGEST + 1):
        if size == 1:
            tried = np.argsort(faults.energy, kind="stable")[: 8 * count, None]
        else:
            members = clusters[np.arange(count), rng.integers(size - 1, size=count)]
            clusters = np.column_stack([clusters, _neighbours(rng, faults.fires, hot, members)])
            tried = np.unique(np.sort(clusters), axis=0)
            tried = tried[np.diff(faults.site[tried]).all(axis=1)]
        tried = tried[experiment.fails(_as_errors(faults, tried))]
        amid = faults.overlaid(_as_errors(faults, tried), faults.draw(rng, 1, len(tried)))
        found.append((float(chances[tried[experiment.fails(amid)]].prod(axis=1).sum()), size))
    return max(found)


def _as_errors(faults: Faults, clusters: Int[np.ndarray, "count size"]) -> Errors:
    return faults.errors(np.indices(clusters.shape)[0].ravel(), clusters.ravel(), len(clusters))


def _neighbours(
    rng: np.random.Generator,
    fires: sparse.csr_array,
    weights: Float[np.ndarray, " faults"],
    given: Int[np.ndarray, " given"],
) -> Int[np.ndarray, " given"]:
    """For each fault, one at a check that it fires, drawn by the weights. One that fires none stays."""
    degrees, found, at_check = np.diff(fires.indptr)[given], given.copy(), fires.T.tocsr()
    seen = np.flatnonzero(degrees)
    checks = fires.indices[fires.indptr[given[seen]] + rng.integers(degrees[seen])]
    starts, stops = at_check.indptr[checks], at_check.indptr[checks + 1]
    sums = np.append(0, np.cumsum(weights[at_check.indices]))
    places = np.searchsorted(sums, rng.uniform(sums[starts], sums[stops]), side="right") - 1
    found[seen] = at_check.indices[np.minimum(places, stops - 1)]
    return found
