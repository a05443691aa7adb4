"""Cutting a long problem into those of its overlapping windows.

A window *commits* the faults of its first rounds: its answer for those is final. A fault belongs to the round
of its first required check, and its flips of required checks change the events that later windows see.

With `stop="observed"` the other checks only inform BP, and their events are never changed. So a later window
keeps the faults already committed that flip them, as possible explanations.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from css._binary.arrays import column_hashes, from_ones
from css._models.rounds import Rounds
from css._problem.problem import Problem
from css._settings.window import Window


class Cut(NamedTuple):
    """One window, in which the faults that it cannot tell apart are merged into one column."""

    checks: sparse.csc_array
    observables: sparse.csc_array
    # What each column commits: its flips of the checks from the window's first on, then of the observables.
    outputs: sparse.csc_array
    probabilities: Float[np.ndarray, " columns"]
    families: Bool[np.ndarray, " checks"]
    # These number the window's own faults from 0. They are the faults that are merged into each column, and
    # the likeliest of those if the column is committed, or else -1.
    merging: sparse.csr_array
    committed: Int[np.ndarray, " columns"]


def cuts(whole: Problem, rounds: Rounds, stop: str, window: Window) -> Iterator[tuple[Cut, int, np.ndarray]]:
    """The windows in order, each with its first check and its faults. Checks are sorted by round."""
    count, order = int(rounds.max(initial=0)) + 1, np.argsort(rounds, kind="stable")
    by_row, rounds = sparse.csr_array(whole.checks)[order], rounds[order]
    by_column, families = by_row.tocsc(), whole.families[order]
    is_required = whole.required_checks(stop)[order]

    # A fault's round is that of its first required check, or else of its first check. With no check it is the
    # first round or the last, whichever is nearer in the order of the faults.
    round_of = np.full(by_row.shape[1], 2 * count)
    round_of[len(round_of) // 2 :] += count - 1
    np.minimum.at(round_of, by_row.indices, np.repeat(rounds + count * ~is_required, np.diff(by_row.indptr)))
    round_of %= count
    by_round = np.argsort(round_of, kind="stable")
    first_fault = np.searchsorted(round_of[by_round], np.arange(count + 1))
    first_check = np.searchsorted(rounds, np.arange(count + 1))

    for start in range(0, count, window.commit):
        end = min(start + window.size, count)
        commit_end = count if end == count else start + window.commit
        low, high = first_check[start], first_check[end]
        seen = by_row.indices[by_row.indptr[low] : by_row.indptr[high]]
        faults = np.union1d(seen, by_round[first_fault[start] : first_fault[commit_end]])
        is_present = (start <= round_of[faults]) & (round_of[faults] < end)
        commits = is_present & (round_of[faults] < commit_end)
        check, place = by_column[:, faults].tocoo().coords
        is_inside = (low <= check) & (check < high) & (is_present[place] | ~is_required[check])
        is_output = is_required[check] & commits[place]
        checks = from_ones(check[is_inside] - low, place[is_inside], (high - low, len(faults)))
        reach = int(check[is_output].max(initial=high - 1)) + 1 - low
        flips = from_ones(check[is_output] - low, place[is_output], (reach, len(faults)))
        observables = whole.observables[:, faults]
        outputs = sparse.vstack([flips, observables.multiply(commits)])
        matrices = [checks, observables.multiply(is_present), outputs]
        yield _merged(matrices, whole.probabilities[faults], families[low:high], commits), int(low), faults
        if end == count:
            return


def _merged(
    matrices: list[sparse.csc_array],
    chances: Float[np.ndarray, " faults"],
    families: Bool[np.ndarray, " checks"],
    commits: Bool[np.ndarray, " faults"],
) -> Cut:
    """Merge the faults that are alike in every matrix. The likeliest, a committed one if any, names them."""
    effects = sparse.vstack(matrices, format="csc", dtype=np.uint8)
    effects.eliminate_zeros()
    kept = np.flatnonzero(commits | (np.diff(effects.indptr) > 0))
    kept = kept[np.lexsort((-chances[kept], ~commits[kept]))]
    _, firsts, column = np.unique(column_hashes(effects)[kept], return_index=True, return_inverse=True)
    chosen, column = np.sort(kept[firsts]), np.argsort(np.argsort(kept[firsts]))[column]
    merging = from_ones(column, kept, (len(chosen), len(chances)))
    ends = np.cumsum([0, *(matrix.shape[0] for matrix in matrices)])
    checks, observables, outputs = (effects[start:stop, chosen] for start, stop in pairwise(ends))
    committed = np.where(commits[chosen], chosen, -1)
    return Cut(checks, observables, outputs, merged(merging, chances), families, merging, committed)


def merged(
    merging: sparse.csr_array, chances: Float[np.ndarray, "*shots faults"]
) -> Float[np.ndarray, "*shots columns"]:
    """The probability that an odd number of each column's faults occur."""
    with np.errstate(divide="ignore"):  # In logs, so that tiny probabilities stay.
        rarer = np.abs(np.expm1(merging @ np.log1p(-2 * np.minimum(chances, 1 - chances)).T)) / 2
    return np.where(merging @ (chances > 0.5).T % 2 == 1, 1 - rarer, rarer).T
