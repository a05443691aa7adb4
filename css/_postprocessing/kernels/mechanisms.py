"""From the bits of a circuit's joint graph to a likely set of mechanisms that gives them.

Think of the bits as the nodes of a graph, and of each mixed mechanism as an edge between its two bits. Any
choice of edges will do, since each bit's pure mechanism can make up the difference. A greedy search looks
for the cheapest choice.
"""

import numpy as np
from jaxtyping import Float64, Int32, Int64, UInt8

from css._postprocessing.costs import TIE
from css._postprocessing.kernels.native import helper, kernel
from css._postprocessing.matrix import Indices, SparseMatrix

NONE = -1
Error = UInt8[np.ndarray, " mechanisms"]
Cost = Float64[np.ndarray, " mechanisms"]


@kernel
def choose_mechanisms(
    definitions: SparseMatrix,
    pure: Indices,
    bits: UInt8[np.ndarray, "shots bits"],
    costs: Float64[np.ndarray, "#shots mechanisms"],
    likely: Int32[np.ndarray, " _"],
    scratch: Int64[np.ndarray, "2 bits"],
    errors: UInt8[np.ndarray, "shots mechanisms"],
) -> None:
    """Fill in `errors`, which are zero. `definitions` has the mixed mechanisms that flip each bit.

    A cost is log((1 - p) / p). `likely` lists the mixed mechanisms whose cost is below 0 in any shot.
    """
    starts, ends, row_starts, mixed_of = definitions
    for shot in range(len(bits)):
        error, cost = errors[shot], costs[min(shot, len(costs) - 1)]
        for bit in range(len(pure)):
            if bits[shot, bit]:
                error[pure[bit]] = 1
        for mixed in likely:
            if cost[mixed] < 0:
                _flip(starts, ends, pure, mixed, error)
        for bit in range(len(pure)):
            if _gain(error, cost, pure[bit]) == np.inf:
                _move_to_a_possible_bit(definitions, pure, bit, cost, scratch, error)

        improved = True
        while improved:
            improved = False
            for start in range(len(pure)):
                if _gain(error, cost, pure[start]) <= 0:
                    continue
                # Follow the best edge from bit to bit, until one is the best at both its ends.
                best, best_gain, bit, previous = NONE, 0.0, start, NONE
                while bit != previous:
                    previous = bit
                    for entry in range(row_starts[previous], row_starts[previous + 1]):
                        mixed = mixed_of[entry]
                        other = ends[starts[mixed]] + ends[starts[mixed] + 1] - previous
                        gain = _gain(error, cost, pure[previous]) + _gain(error, cost, pure[other])
                        gain += _gain(error, cost, mixed)
                        if gain > best_gain + TIE:
                            best, best_gain, bit = mixed, gain, other
                if best != NONE:
                    _flip(starts, ends, pure, best, error)
                    improved = True


@helper
def _gain(error: Error, cost: Cost, mechanism: int) -> float:
    """What flipping one mechanism takes off the cost."""
    return cost[mechanism] if error[mechanism] else -cost[mechanism]


@helper
def _flip(starts: Indices, ends: Indices, pure: Indices, mixed: int, error: Error) -> None:
    """Flip a mixed mechanism and the pure ones of its two bits, which leaves the bits as they are."""
    error[mixed] ^= 1
    error[pure[ends[starts[mixed]]]] ^= 1
    error[pure[ends[starts[mixed] + 1]]] ^= 1


@helper
def _move_to_a_possible_bit(
    definitions: SparseMatrix,
    pure: Indices,
    start: int,
    cost: Cost,
    scratch: Int64[np.ndarray, "2 bits"],
    error: Error,
) -> None:
    """Undo a pure mechanism's value of probability 0, by flipping a path of possible mixed mechanisms.

    A breadth-first search finds the nearest bit whose pure mechanism may flip, which ends the path.
    """
    starts, ends, row_starts, mixed_of = definitions
    visits, came_by = scratch[0], scratch[1]  # `came_by` is NONE between searches.
    visits[0], visited, place, found = start, 1, 0, NONE
    while place < visited and found == NONE:
        bit, place = visits[place], place + 1
        for entry in range(row_starts[bit], row_starts[bit + 1]):
            mixed = mixed_of[entry]
            other = ends[starts[mixed]] + ends[starts[mixed] + 1] - bit
            if abs(cost[mixed]) < np.inf and other != start and came_by[other] == NONE:
                visits[visited], came_by[other] = other, mixed
                visited += 1
                if found == NONE and _gain(error, cost, pure[other]) > -np.inf:
                    found = other
    while found != NONE and found != start:
        mixed = came_by[found]
        _flip(starts, ends, pure, mixed, error)
        found = ends[starts[mixed]] + ends[starts[mixed] + 1] - found
    for place in range(visited):
        came_by[visits[place]] = NONE
