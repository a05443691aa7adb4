"""OSD's order of the columns, likeliest to flip first, and a priority queue in that order."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int32, Int64

from css._postprocessing.kernels.native import helper, lowest_one

# A column's *level* is its log-likelihood ratio against flipping, shifted and rounded to a whole number from
# 0. This highest level is reserved for the columns that the prior fixes.
CERTAIN = 8191


class Ranking(NamedTuple):
    levels: Int32[np.ndarray, " columns"]
    columns: Int32[np.ndarray, " columns"]  # by rank
    ranks: Int32[np.ndarray, " columns"]  # by column
    counts: Int32[np.ndarray, " levels"]  # zero between sorts
    # The queue: a bit for each rank, and a bit for each word of those that is not zero.
    queued: Int64[np.ndarray, " words"]
    occupied: Int64[np.ndarray, " _"]


def new_ranking(columns: int) -> Ranking:
    tables = [np.zeros(size, np.int32) for size in (columns, columns, columns, CERTAIN + 1)]
    queue = [np.zeros(columns // size + 1, np.int64) for size in (64, 4096)]
    return Ranking._make([*tables, *queue])


@helper
def sort_by_level(ranking: Ranking) -> None:
    """A counting sort. Of columns at one level, that with the lower index comes first."""
    levels, columns, ranks, counts = ranking[:4]
    lowest, highest, total = CERTAIN, 0, 0
    for level in levels:
        counts[level] += 1
        lowest, highest = min(lowest, level), max(highest, level)
    for level in range(lowest, highest + 1):
        counts[level], total = total, total + counts[level]
    for column in range(len(levels)):
        rank = ranks[column] = counts[levels[column]]
        columns[rank], counts[levels[column]] = column, rank + 1
    for level in range(lowest, highest + 1):
        counts[level] = 0


@helper
def push(queued: Int64[np.ndarray, " words"], occupied: Int64[np.ndarray, " _"], rank: int) -> None:
    queued[rank >> 6] |= 1 << (rank & 63)
    occupied[rank >> 12] |= 1 << ((rank >> 6) & 63)


@helper
def pop(queued: Int64[np.ndarray, " words"], occupied: Int64[np.ndarray, " _"]) -> int:
    """Remove the lowest rank from the queue. Gives -1 if there is none."""
    for group in range(len(occupied)):
        if occupied[group]:
            word = 64 * group + lowest_one(occupied[group])
            rank = 64 * word + lowest_one(queued[word])
            queued[word] &= queued[word] - 1
            occupied[group] ^= np.int64(queued[word] == 0) << (word & 63)
            return rank
    return -1
