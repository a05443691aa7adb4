"""Choosing the faults that the class sum runs over, and the order in which it passes them.

A check is *open* while some of its suspects have been passed and some are still to come. The trellis has a
state for each pattern of the open checks' parities, so a good order closes a check soon after opening it.
"""

import numpy as np
from jaxtyping import Float64, Int64, UInt8, UInt32

from css._postprocessing.kernels.native import helper
from css._postprocessing.matrix import Indices, SparseMatrix

Faults = Int64[np.ndarray, " suspects"]

# The next check to close is the one with the most merit: the share of its suspects' importance that has been
# passed, plus these bonuses for having fired and for an early index.
_FIRED_BONUS = 0.2
_EARLY_BONUS = 1.0


@helper
def choose_suspects(
    levels: UInt8[np.ndarray, " faults"],
    costs: Float64[np.ndarray, " faults"],
    solutions: UInt32[np.ndarray, " faults"],
    wanted: int,
) -> Faults:
    """The `wanted` possible faults of lowest level, then of lowest index, and those of the `solutions`."""
    counts = np.zeros(256, np.int64)
    for fault in range(len(levels)):
        counts[levels[fault]] += costs[fault] < np.inf
    last = 0
    while last < 255 and counts[last] < wanted:
        wanted -= counts[last]
        last += 1
    suspects, count = np.zeros(len(levels), np.int64), 0
    for fault in range(len(levels)):
        if (levels[fault] <= last or solutions[fault]) and costs[fault] < np.inf:
            wanted -= levels[fault] == last
            if levels[fault] < last or wanted >= 0 or solutions[fault]:
                suspects[count] = fault
                count += 1
    return suspects[:count]


@helper
def put_in_order(
    matrix: SparseMatrix,
    sites: Indices,
    syndrome: UInt8[np.ndarray, " rows"],
    suspects: Faults,
    importance: Float64[np.ndarray, " suspects"],
    backwards: bool,
) -> Faults:
    """Close one check after another: each time the open one that is nearest to being closed.

    Suspects with the same site, such as the X, Z and Y of one qubit, are adjacent and stay so. The order
    drifts from the first check to the last, which in a circuit is the order of time, or else `backwards`.
    """
    starts, rows, checks = matrix.column_starts, matrix.column_rows, len(syndrome)
    # For each check: its suspects, how many are left, and the importance of all and of those passed.
    first, left = np.zeros(checks + 1, np.int64), np.zeros(checks, np.int64)
    total, passed = np.zeros(checks), np.zeros(checks)
    for place in range(len(suspects)):
        for entry in range(starts[suspects[place]], starts[suspects[place] + 1]):
            left[rows[entry]] += 1
            total[rows[entry]] += importance[place]
    for check in range(checks):
        first[check + 1] = first[check] + left[check]
    members, filled = np.zeros(first[checks], np.int64), np.zeros(checks, np.int64)
    for place in range(len(suspects)):
        for entry in range(starts[suspects[place]], starts[suspects[place] + 1]):
            members[first[rows[entry]] + filled[rows[entry]]] = place
            filled[rows[entry]] += 1

    order, is_passed = np.zeros(len(suspects), np.int64), np.zeros(len(suspects), np.int64)
    opened, open_count, count, untouched = np.zeros(checks, np.int64), 0, 0, 0
    while untouched < checks:
        chosen, best, kept = -1, -np.inf, 0
        for place in range(open_count):
            check = opened[place]
            if left[check]:
                opened[kept], kept = check, kept + 1
                merit = passed[check] / total[check] + _FIRED_BONUS * syndrome[check]
                merit += _EARLY_BONUS * (check if backwards else -check) / checks
                if merit > best:
                    chosen, best = check, merit
        open_count = kept
        if chosen < 0:
            chosen, untouched = checks - 1 - untouched if backwards else untouched, untouched + 1
        for member in range(first[chosen], first[chosen + 1]):
            place, site = members[member], sites[suspects[members[member]]]
            while place and sites[suspects[place - 1]] == site:
                place -= 1
            while place < len(suspects) and sites[suspects[place]] == site and not is_passed[place]:
                is_passed[place], order[count], count = True, suspects[place], count + 1
                for entry in range(starts[suspects[place]], starts[suspects[place] + 1]):
                    check = rows[entry]
                    if not passed[check]:
                        opened[open_count], open_count = check, open_count + 1
                    left[check] -= 1
                    passed[check] += importance[place]
                place += 1
    for place in range(len(suspects)):  # Those that no check sees.
        if not is_passed[place]:
            order[count], count = suspects[place], count + 1
    return order
