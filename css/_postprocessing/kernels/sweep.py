"""The combination sweep: improve a solution by flipping one or two free columns of a cluster.

Flipping a free column, together with the pivots that make up for it, keeps the syndrome.
"""

import numpy as np
from jaxtyping import Float64, Int64, UInt8

from css._postprocessing.costs import TIE
from css._postprocessing.kernels.elimination import NONE, Elimination, reduced_word
from css._postprocessing.kernels.native import helper, lowest_one
from css._postprocessing.matrix import Indices, SparseMatrix


@helper
def sweep(
    matrix: SparseMatrix,
    state: Elimination,
    order: int,
    partner: Indices,
    flip_cost: Float64[np.ndarray, "partner_values columns"],
    error: UInt8[np.ndarray, " columns"],
) -> bool:
    """In each cluster, make the best flip until none is better than `error`. Says whether any was made.

    The candidates are each free column, and each pair among the first `order`. `flip_cost[b, c]` is what
    setting column c adds to -log(prior) if its `partner`, the other bit of its qubit, has the value b. With
    no qubits it has one row.
    """
    column_starts, column_rows = matrix.column_starts, matrix.column_rows
    rows, next_free, transform, flips = state.rows, state.next_free, state.transform, state.free

    def list_flips(cluster: int, one: int, other: int) -> int:
        """Put into `flips` a candidate's free columns and pivots. `other` may be NONE. Gives their number."""
        flips[0], count = one, 1
        if other != NONE:
            flips[1], count = other, 2
        for word in range(rows[cluster].first_word, rows[cluster].last_word + 1):
            bits = 0
            for place in range(1 + (other != NONE)):
                start, stop = column_starts[flips[place]], column_starts[flips[place] + 1]
                bits ^= reduced_word(column_rows, start, stop, transform, word)
            while bits:
                flips[count] = rows[64 * word + lowest_one(bits)].pivot
                bits &= bits - 1
                count += 1
        return count

    improved, cluster = False, 0
    while cluster < len(rows):
        best, best_one, best_other = 0.0, NONE, NONE
        one, place = rows[cluster].first_free, 0
        while one != NONE:
            # Each column alone, and then with each column before it.
            other = NONE
            for _ in range(1 + place if place < order else 1):
                count = list_flips(cluster, one, other)
                change = _flip(flips, count, partner, flip_cost, error)
                for flip in range(count):
                    error[flips[flip]] ^= 1
                if change < best - TIE:
                    best, best_one, best_other = change, one, other
                other = rows[cluster].first_free if other == NONE else next_free[other]
            one, place = next_free[one], place + 1
        if best_one == NONE:
            cluster += 1
        else:
            _flip(flips, list_flips(cluster, best_one, best_other), partner, flip_cost, error)
            improved = True
    return improved


@helper
def _flip(
    flips: Int64[np.ndarray, " _"],
    count: int,
    partner: Indices,
    flip_cost: Float64[np.ndarray, "partner_values columns"],
    error: UInt8[np.ndarray, " columns"],
) -> float:
    """Flip the first `count` of these columns. Gives what that adds to the cost."""
    change = 0.0
    for place in range(count):
        column = flips[place]
        cost = flip_cost[error[partner[column]] if len(flip_cost) > 1 else 0, column]
        change += -cost if error[column] else cost
        error[column] ^= 1
    return change
