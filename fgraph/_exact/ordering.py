"""An order in which to eliminate variables, chosen to keep the tables small."""

import heapq
import itertools
import math
import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Int

# An order is followed past the limit up to tables of this size, so that the error can say what is needed.
_HOPELESS = 2**40
# Random restarts: the most, the variables above which there are fewer, and one's cost in table entries.
_RESTARTS, _SMALL, _RESTART_COST = 64, 280, 2**21
_FIRST_PART = 1024

Links = dict[int, set[int]]
Steps = Iterator[tuple[int, set[int]]]


class EliminationOrder(NamedTuple):
    """An order, and the entries of its largest table, of all its tables, and of the messages between them."""

    order: list[int]
    largest: int
    work: int
    stored: int


def find_order(
    links: scipy.sparse.csr_array, sizes: Int[np.ndarray, " variables"], limit: int
) -> EliminationOrder:
    """The cheapest order found, for variables of two or more states. Past the limit it may be partial."""
    if not len(sizes):
        return EliminationOrder([], 1, 0, 0)
    banded = scipy.sparse.csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    # A graph is no easier than a part of it, so growing parts expose a hopeless one early.
    count = _FIRST_PART
    while True:
        part = banded[-count:]
        best = _best(links[part][:, part], sizes[part].tolist(), limit)
        if best.largest > limit or count >= len(sizes):
            return best._replace(order=part[best.order].tolist())
        count *= 4


def _best(matrix: scipy.sparse.csr_array, sizes: list[int], limit: int) -> EliminationOrder:
    """The best of the given order, which suits grids, and of greedy min-fill orders."""
    rows = [row.tolist() for row in np.split(matrix.indices, matrix.indptr[1:-1])]
    best = None
    for attempt in range(2 + int(_RESTARTS * min(1, _SMALL / len(sizes)) ** 2)):
        links = {variable: set(row) - {variable} for variable, row in enumerate(rows)}
        steps = _min_fill(links, sizes, attempt - 1) if attempt else _in_given_order(links)
        found = _measure(steps, sizes, max(limit, best.largest if best else _HOPELESS))
        best = min(best or found, found, key=lambda p: (max(p.largest, limit), p.work))
        cheap = best.largest <= limit and best.work < attempt * _RESTART_COST
        if cheap or (attempt > 1 and best.largest > 2**8 * limit):
            break
    assert best is not None
    return best


def _measure(steps: Steps, sizes: list[int], ceiling: int) -> EliminationOrder:
    """Follow an order until it ends, or until a table is past the ceiling."""
    order, largest, work, stored = [], 1, 0, 0
    for variable, neighbours in steps:
        message = math.prod(sizes[other] for other in neighbours)
        table = message * sizes[variable]
        order.append(variable)
        largest, work, stored = max(largest, table), work + table, stored + message
        if largest > ceiling:
            break
    return EliminationOrder(order, largest, work, stored)


def _eliminate(links: Links, variable: int) -> None:
    """Remove a variable, and link its neighbours to each other."""
    neighbours = links.pop(variable)
    for other in neighbours:
        links[other] |= neighbours
        links[other].discard(other)
        links[other].discard(variable)


def _in_given_order(links: Links) -> Steps:
    for variable in list(links):
        yield variable, links[variable]
        _eliminate(links, variable)


def _min_fill(links: Links, sizes: list[int], seed: int) -> Steps:
    """Next goes the variable that adds the fewest links, weighted by size. A nonzero seed adds noise."""
    generator = random.Random(seed)
    noise = [1 + generator.random() * bool(seed) / 2 for _ in sizes]

    def score(variable: int) -> tuple[float, float, int]:
        neighbours = links[variable]
        if len(neighbours) > 64:  # No such table fits in memory, and counting would be slow.
            return math.inf, len(neighbours), variable
        fill = sum(sizes[a] * sizes[b] for a in neighbours for b in neighbours - links[a] if a < b)
        return fill * noise[variable], math.prod(sizes[v] for v in neighbours) * noise[variable], variable

    scores = {variable: score(variable) for variable in links}
    heap = sorted(scores.values())
    while links:
        *_, variable = entry = heapq.heappop(heap)
        if variable not in links or scores[variable] != entry:
            continue
        neighbours = links[variable]
        yield variable, neighbours
        new = [(a, b) for a, b in itertools.combinations(neighbours, 2) if b not in links[a]]
        _eliminate(links, variable)
        for other in neighbours.union(*(links[a] & links[b] for a, b in new)):
            scores[other] = score(other)
            heapq.heappush(heap, scores[other])
