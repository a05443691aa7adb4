"""Gauss-Jordan elimination over GF(2), cluster by cluster, on the columns that BP suspects most.

A *cluster* is a set of rows (checks) that the columns taken so far connect. Each row starts as a cluster of
its own. A cluster *grows* while its columns cannot explain its part of the syndrome, and then until it has
`order` *free* (non-pivot) columns for the combination sweep. Each step takes the column likeliest to be
flipped among those that touch a growing cluster. So the work depends on the errors and not on the size of
the matrix, as in localized statistics decoding (Hillmann and others, arXiv:2406.18655).

The sparse matrix is never rewritten. `transform` holds what the row operations make of each unit vector,
and a reduced column is the sum of the few of those that the column selects. Vectors are packed 64 rows to
a word, and only the words that a cluster spans are visited.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int64, Shaped

from css._postprocessing.kernels.native import helper, lowest_one
from css._postprocessing.kernels.ranking import CERTAIN, Ranking, pop, push
from css._postprocessing.matrix import Indices, SparseMatrix

NONE = -1

ROW = np.dtype(
    [
        ("cluster", np.int64),  # the representative row of its cluster
        ("next", np.int64),  # the next row of its cluster, in a circular list
        ("pivot", np.int64),  # its pivot column, or NONE
        ("target", np.int64),  # its bit of the syndrome, after the row operations
        # The rest describe a cluster, and are kept in its representative row.
        ("size", np.int64),
        ("unexplained", np.int64),  # rows that have a target of 1 and no pivot
        ("free", np.int64),  # the number of its free columns
        ("is_queued", np.int64),  # whether all its columns that are not taken are in the queue
        ("first_word", np.int64),
        ("last_word", np.int64),
        ("first_free", np.int64),  # its free columns form a list, through `next_free`
    ]
)
Rows = Shaped[np.ndarray, " rows"]


class Elimination(NamedTuple):
    """The scratch arrays of an elimination, which are reused for one shot after another."""

    rows: Rows
    # What the row operations add to each unit vector. That is zero for a row with no pivot.
    transform: Int64[np.ndarray, "rows words"]
    reduced: Int64[np.ndarray, " words"]  # one column, after the row operations
    is_idle: Bool[np.ndarray, " columns"]  # neither taken nor in the queue
    free: Int64[np.ndarray, " columns"]
    next_free: Int64[np.ndarray, " columns"]


def new_elimination(rows: int, columns: int) -> Elimination:
    words = rows // 64 + 1
    transform, reduced, *lists = (
        np.zeros(shape, np.int64) for shape in ((rows, words), words, columns, columns)
    )
    return Elimination(np.zeros(rows, ROW), transform, reduced, np.zeros(columns, bool), *lists)


@helper
def eliminate(matrix: SparseMatrix, ranking: Ranking, state: Elimination, order: int) -> bool:
    """Grow the clusters, given each row's target. Says whether the syndrome has a solution.

    Afterwards the solution flips the pivot of each row whose target is 1, and each cluster lists its free
    columns in the order in which they were taken.
    """
    column_starts, column_rows = matrix.column_starts, matrix.column_rows
    rows, transform, reduced, is_idle, free, next_free = state
    _start(rows, transform)
    for column in range(len(is_idle)):
        is_idle[column] = True
    for row in range(len(rows)):
        if rows[row].target:
            _queue_columns(matrix, rows, is_idle, ranking, row)

    free_count = 0
    while True:
        rank = pop(ranking.queued, ranking.occupied)
        if rank < 0:
            break
        column = ranking.columns[rank]
        start, stop = column_starts[column], column_starts[column + 1]
        own_cluster, is_needed, is_inside = rows[column_rows[start]].cluster, False, True
        for entry in range(start, stop):
            cluster = rows[rows[column_rows[entry]].cluster]
            lacks_free = cluster.is_queued and cluster.free < order and ranking.levels[column] < CERTAIN
            is_needed |= cluster.unexplained > 0 or lacks_free
            is_inside &= cluster.cluster == own_cluster

        # A column that no cluster needs is still worth a try in the sweep, if that takes no new pivot.
        row = NONE
        if is_needed or is_inside:
            row = _reduce(column_rows, start, stop, rows, transform, reduced)
        if not is_needed and (row != NONE or not is_inside):
            is_idle[column] = True
            for entry in range(start, stop):
                rows[rows[column_rows[entry]].cluster].is_queued = False
            continue

        if row == NONE:
            free[free_count] = column
            rows[own_cluster].free += 1
            free_count += 1
        else:
            rows[row].pivot = column
            _pivot(column_rows, start, stop, rows, transform, reduced, row)
        for entry in range(start, stop):
            joining = rows[column_rows[entry]].cluster
            if is_needed and not rows[joining].is_queued:
                _queue_columns(matrix, rows, is_idle, ranking, joining)
            own_cluster = _merge(rows, own_cluster, joining)

    for place in range(free_count - 1, -1, -1):
        cluster = rows[rows[column_rows[column_starts[free[place]]]].cluster]
        next_free[free[place]], cluster.first_free = cluster.first_free, free[place]
    solved = True
    for row in range(len(rows)):
        solved &= rows[row].pivot != NONE or rows[row].target == 0
    return solved


@helper
def _start(rows: Rows, transform: Int64[np.ndarray, "rows words"]) -> None:
    """Undo the last shot's row operations, and make each row a cluster."""
    for row in range(len(rows)):
        if rows[row].pivot != NONE:
            cluster = rows[rows[row].cluster]
            for word in range(cluster.first_word, cluster.last_word + 1):
                transform[row, word] = 0
    for row in range(len(rows)):
        own = rows[row]
        own.cluster = own.next = row
        own.pivot = own.first_free = NONE
        own.first_word = own.last_word = row >> 6
        own.size, own.unexplained, own.free, own.is_queued = 1, own.target, 0, False


@helper
def _queue_columns(
    matrix: SparseMatrix, rows: Rows, is_idle: Bool[np.ndarray, " columns"], ranking: Ranking, cluster: int
) -> None:
    """Queue the idle columns that touch a cluster."""
    rows[cluster].is_queued, row = True, cluster
    for _ in range(rows[cluster].size):
        for entry in range(matrix.row_starts[row], matrix.row_starts[row + 1]):
            column = matrix.row_columns[entry]
            if is_idle[column]:
                is_idle[column] = False
                push(ranking.queued, ranking.occupied, ranking.ranks[column])
        row = rows[row].next


@helper
def _span(column_rows: Indices, start: int, stop: int, rows: Rows) -> tuple[int, int]:
    """The range of the words that the clusters of a column span."""
    first, last = len(rows), 0
    for entry in range(start, stop):
        cluster = rows[rows[column_rows[entry]].cluster]
        first, last = min(first, cluster.first_word), max(last, cluster.last_word)
    return first, last + 1


@helper
def reduced_word(
    column_rows: Indices, start: int, stop: int, transform: Int64[np.ndarray, "rows words"], word: int
) -> int:
    """One word of a column after the row operations. The column's rows are `column_rows[start:stop]`."""
    bits = 0
    for entry in range(start, stop):
        row = column_rows[entry]
        bits ^= transform[row, word] ^ (np.int64(row >> 6 == word) << (row & 63))
    return bits


@helper
def _reduce(
    column_rows: Indices,
    start: int,
    stop: int,
    rows: Rows,
    transform: Int64[np.ndarray, "rows words"],
    reduced: Int64[np.ndarray, " words"],
) -> int:
    """Put a column into `reduced`. Gives a row that it can be the pivot of, or NONE if it is free."""
    chosen, smallest = NONE, len(rows) + 1
    first, last = _span(column_rows, start, stop, rows)
    for word in range(first, last):
        bits = reduced[word] = reduced_word(column_rows, start, stop, transform, word)
        while bits:
            row = 64 * word + lowest_one(bits)
            bits &= bits - 1
            # A pivot costs a pass over its row's cluster, so the smallest cluster is best.
            if rows[row].pivot == NONE and rows[rows[row].cluster].size < smallest:
                chosen, smallest = row, rows[rows[row].cluster].size
    return chosen


@helper
def _pivot(
    column_rows: Indices,
    start: int,
    stop: int,
    rows: Rows,
    transform: Int64[np.ndarray, "rows words"],
    reduced: Int64[np.ndarray, " words"],
    row: int,
) -> None:
    """Add `row` to every other row in which the reduced column has a one, which makes it a unit vector."""
    first, last = _span(column_rows, start, stop, rows)
    reduced[row >> 6] ^= 1 << (row & 63)
    other = row
    for _ in range(rows[rows[row].cluster].size):
        if other == row or (transform[other, row >> 6] >> (row & 63)) & 1:
            for word in range(first, last):
                transform[other, word] ^= reduced[word]
        other = rows[other].next
    if not rows[row].target:
        return
    rows[rows[row].cluster].unexplained -= 1
    for word in range(first, last):
        bits = reduced[word]
        while bits:
            changed = rows[64 * word + lowest_one(bits)]
            bits &= bits - 1
            changed.target ^= 1
            if changed.pivot == NONE:
                rows[changed.cluster].unexplained += 2 * changed.target - 1


@helper
def _merge(rows: Rows, one: int, other: int) -> int:
    """Join two clusters. Gives the representative of the union, which is that of the larger."""
    if one == other:
        return one
    if rows[one].size < rows[other].size:
        one, other = other, one
    kept, absorbed, row = rows[one], rows[other], other
    for _ in range(absorbed.size):
        rows[row].cluster, row = one, rows[row].next
    kept.next, absorbed.next = absorbed.next, kept.next
    kept.size += absorbed.size
    kept.unexplained += absorbed.unexplained
    kept.free += absorbed.free
    kept.first_word, kept.last_word = (
        min(kept.first_word, absorbed.first_word),
        max(kept.last_word, absorbed.last_word),
    )
    return one
