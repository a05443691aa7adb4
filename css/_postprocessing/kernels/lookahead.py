"""Tables for the trellis: which bit of a state holds each check, and what fixing the check would cost.

A check is *wrong* in a state if its parity differs from the syndrome, and *closed* after its last suspect.
"""

import numpy as np
from jaxtyping import Float64, Int64, UInt8

from css._postprocessing.kernels.native import helper
from css._postprocessing.kernels.suspects import Faults
from css._postprocessing.matrix import SparseMatrix

# The price of a closed check. It is finite, so that it can be subtracted again.
CLOSED = 1e9


@helper
def prices_of_checks(
    matrix: SparseMatrix,
    syndrome: UInt8[np.ndarray, " rows"],
    order: Faults,
    costs: Float64[np.ndarray, " faults"],
    surcharges: Float64[np.ndarray, " suspects"],
) -> tuple[Float64[np.ndarray, " rows"], Float64[np.ndarray, " entries"]]:
    """A check's *price* estimates what the suspects still to come must add to the cost, if it is wrong.

    That is the cost of the cheapest of them, less what it saves by explaining other checks that fired. Gives
    each check's price at the start, and for each suspect in turn the prices of its checks once it is passed.
    """
    starts, rows = matrix.column_starts, matrix.column_rows
    prices, savings, entries = np.zeros(len(syndrome)), np.zeros(len(syndrome)), 0
    for check in range(len(syndrome)):
        prices[check], savings[check] = CLOSED, CLOSED * syndrome[check]
    for fault in order:
        fired = 0
        for entry in range(starts[fault], starts[fault + 1]):
            fired += syndrome[rows[entry]]
        for entry in range(starts[fault], starts[fault + 1]):
            savings[rows[entry]] = min(savings[rows[entry]], costs[fault] / max(fired, 1))
        entries += starts[fault + 1] - starts[fault]

    later_prices = np.zeros(entries)
    for place in range(len(order) - 1, -1, -1):
        fault = order[place]
        net = costs[fault] + surcharges[place]
        for entry in range(starts[fault], starts[fault + 1]):
            net -= savings[rows[entry]]
        for entry in range(starts[fault + 1] - 1, starts[fault] - 1, -1):
            check, entries = rows[entry], entries - 1
            later_prices[entries], prices[check] = prices[check], min(prices[check], net + savings[check])
    return prices, later_prices


@helper
def bits_of_checks(
    matrix: SparseMatrix,
    sites: Int64[np.ndarray, " faults"],
    syndrome: UInt8[np.ndarray, " rows"],
    order: Faults,
    later_prices: Float64[np.ndarray, " entries"],
) -> tuple[Int64[np.ndarray, " rows"], Int64[np.ndarray, " rows"], int]:
    """For each check, which bit of a state holds it, and the value that is right. Also the number of bits.

    A check reuses the bit of one that has closed. That bit is not cleared: all surviving states have the same
    value there, which is folded into the new check's right value.
    """
    starts, rows = matrix.column_starts, matrix.column_rows
    bit_of, right, closed = (
        np.zeros(len(syndrome), np.int64),
        np.zeros(len(syndrome), np.int64),
        np.zeros(len(syndrome), np.int64),
    )
    is_seen, width, passed = np.zeros(len(syndrome), np.int64), 0, 0
    # `closed` is a queue of checks. Its first `released` closed at earlier sites, so their bits are reusable.
    reused = released = closed_count = 0
    for place in range(len(order)):
        fault = order[place]
        if place and sites[fault] != sites[order[place - 1]]:
            released = closed_count
        for entry in range(starts[fault], starts[fault + 1]):
            check = rows[entry]
            if not is_seen[check] and reused < released:
                bit_of[check], right[check] = bit_of[closed[reused]], right[closed[reused]] ^ syndrome[check]
                reused += 1
            elif not is_seen[check]:
                bit_of[check], right[check], width = width, syndrome[check], width + 1
            if later_prices[passed] == CLOSED:
                closed[closed_count], closed_count = check, closed_count + 1
            is_seen[check], passed = True, passed + 1
    return bit_of, right, width
