"""Mechanisms that a model lacks: pairs of detectors that fire together, though nothing flips both."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from css._fitting.beliefs import graph_of
from css._fitting.misfits import Band, deviations, expected_band
from css._models.stim_models import Mechanisms

# A pair gets a mechanism if it is this many standard deviations too frequent: by chance, one in 300,000 is.
_SIGMAS = 4.5
# What a longer chain than this does to the observables is too doubtful.
_LONGEST_CHAIN = 4


def missing_errors(model: Mechanisms, observed: Band, shots: int) -> list[str]:
    """Lines of stim's text for the strongest such pairs, at most as many as there are detectors.

    The events do not show which observables a new error flips. It is taken to act as the likeliest chain of
    known mechanisms between its detectors, as a leak does that spoils several measurements in a row. A pair
    with no short chain gets no error.
    """
    expected = expected_band(model.checks, model.probabilities, observed)
    sigmas = deviations(observed, expected, shots)
    candidates = np.argwhere(sigmas > _SIGMAS)[np.argsort(-sigmas[sigmas > _SIGMAS], kind="stable")]
    links, costs = _links(model), sparse.dok_array((len(observed),) * 2)
    for pair, mechanism in links.items():
        costs[pair] = -np.log(model.probabilities[mechanism])
    graph, shared, lines = costs.tocsr(), model.checks.astype(int) @ model.checks.T, []
    for first, gap in candidates[: 4 * len(observed)].tolist():
        last = first + gap
        if not gap or shared[first, last] or max(observed[first, 0], observed[last, 0]) > 0.4:
            continue
        before, chain = dijkstra(graph, indices=first, return_predecessors=True)[1], [last]
        while before[chain[-1]] >= 0 and len(chain) <= _LONGEST_CHAIN:
            chain.append(before[chain[-1]])
        if chain[-1] == first:
            flipped = (
                model.observables[:, [links[pair] for pair in itertools.pairwise(chain)]].sum(axis=1) % 2
            )
            # To first order, an error adds its probability times this product to the pair's covariance.
            rate = (observed[first, gap] - expected[first, gap]) / np.prod(1 - 2 * observed[[first, last], 0])
            observables = "".join(f" L{k}" for k in np.flatnonzero(flipped))
            lines.append(f"error({min(rate, 0.25)}) D{first} D{last}{observables}")
    return lines[: len(observed)]


def _links(model: Mechanisms) -> dict[tuple[int, int], int]:
    """For two detectors of one family, in either order, the likeliest mechanism that flips just those."""
    family, columns, links = np.zeros(model.checks.shape[0], int), sparse.csc_array(model.checks), {}
    for group, detectors in graph_of(model)[1].items():
        family[detectors] = group
    usable = (np.diff(columns.indptr) == 2) & (model.probabilities > 0) & (model.probabilities < 0.5)
    for mechanism in sorted(np.flatnonzero(usable), key=model.probabilities.__getitem__):
        one, other = columns.indices[columns.indptr[mechanism] :][:2].tolist()
        if family[one] == family[other]:
            links[one, other] = links[other, one] = mechanism
    return links
