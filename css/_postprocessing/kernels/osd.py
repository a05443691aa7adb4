"""Ordered-statistics decoding of one shot after another: rank the columns, eliminate, and sweep."""

import numpy as np
from jaxtyping import Bool, Float32, Float64, UInt8

from css._postprocessing.kernels.elimination import NONE, Elimination, eliminate
from css._postprocessing.kernels.native import kernel
from css._postprocessing.kernels.ranking import CERTAIN, Ranking, sort_by_level
from css._postprocessing.kernels.sweep import sweep
from css._postprocessing.matrix import Indices, SparseMatrix

# Log-likelihood ratios are compared in steps of 1/16, so that those which differ by rounding alone tie.
# The column with the lower index then comes first.
_STEPS_PER_UNIT = 16


@kernel
def solve(
    matrix: SparseMatrix,
    ranking: Ranking,
    state: Elimination,
    order: int,
    syndromes: UInt8[np.ndarray, "shots rows"],
    beliefs: Float32[np.ndarray, "shots columns"],
    priors: Float32[np.ndarray, "#shots columns"],
    partner: Indices,
    flip_costs: Float64[np.ndarray, "#shots partner_values columns"],
    marginal_costs: Float64[np.ndarray, "#shots 1 columns"],
    marginal_first: Bool[np.ndarray, " shots"],
    errors: UInt8[np.ndarray, "shots columns"],
    solved: Bool[np.ndarray, " shots"],
) -> None:
    """Fill in `errors` and `solved`. `beliefs` and `priors` are log(P(0) / P(1)).

    Only the sign of `priors` counts, and whether it is infinite. `ranking` and `state` are scratch space.
    An axis `#shots` has length 1 if all shots share the array.

    If `order` > 0, the combination sweep lowers the error's cost. `flip_costs[shot, b, c]` is the cost of
    setting column c when `partner[c]`, the other bit of its qubit, is b; with no qubits, b is only 0. The
    shots in `marginal_first` are first swept under `marginal_costs`, which ignore the partner, so that a
    wrong partner cannot draw the sweep into Y errors.
    """
    column_starts, column_rows = matrix.column_starts, matrix.column_rows
    rows, levels = state.rows, ranking.levels
    for shot in range(len(syndromes)):
        error, own = errors[shot], min(shot, len(priors) - 1)
        # A row's `target` is the parity that the pivots must supply: its syndrome, less the bits set below.
        for row in range(len(rows)):
            rows[row].target = syndromes[shot, row]
        for column in range(len(levels)):
            # A non-pivot bit keeps the value that the prior prefers rather than BP's, unless BP is certain.
            # On quantum codes that fails less often.
            belief, prior = beliefs[shot, column], priors[own, column]
            is_set = (belief if abs(belief) == np.inf and abs(prior) < np.inf else prior) < 0
            # The sort key: low if BP would flip the bit from that value. `CERTAIN`, the top level, is kept
            # for the bits that the prior fixes.
            level = min(
                max(_STEPS_PER_UNIT * (-belief if is_set else belief) + CERTAIN / 2, 0.0), CERTAIN - 1.0
            )
            levels[column], error[column] = CERTAIN if abs(prior) == np.inf else int(level), is_set
            if is_set:
                for entry in range(column_starts[column], column_starts[column + 1]):
                    rows[column_rows[entry]].target ^= 1

        sort_by_level(ranking)
        solved[shot] = eliminate(matrix, ranking, state, order)
        for row in range(len(rows)):
            if rows[row].pivot != NONE:
                error[rows[row].pivot] ^= rows[row].target

        is_first, again = marginal_first[shot], order > 0
        while again:
            cost = marginal_costs[own] if is_first else flip_costs[own]
            improved = sweep(matrix, state, order, partner, cost, error)
            # A sweep takes one cluster (a connected part of the elimination) at a time. With qubits, a flip
            # changes the cost of its partner, whose cluster may be already swept, so repeat.
            is_first, again = False, is_first or (improved and len(cost) > 1)
