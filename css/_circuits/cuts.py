"""Cutting a long model into the models of its overlapping windows.

A window *commits* the mechanisms of its first rounds: its answer for those is final. A *binding* detector is
one whose event the answer must reproduce. All are binding, except that with `stop="observed"` only the family
of the observables is. A mechanism is committed with the round of its first binding detector, and its flips of
binding detectors are applied to the events that later windows see.

The other detectors only inform BP, and their events are never changed. So a later window keeps the mechanisms
already committed that flip them, as possible explanations.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from css._binary.arrays import column_keys, from_ones
from css._circuits.model_decoder import Model
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.graphs import flip_weights
from css._decoding.window import Window
from css._models.rounds import Rounds


class Cut(NamedTuple):
    """One window. Mechanisms that it cannot tell apart are merged, and its columns are in a standard order.

    The rows of its model are its detectors, then the binding ones after it that it commits flips to, then
    the observables. Only committed columns have entries past its own detectors.
    """

    model: Model
    targets: Int[np.ndarray, " rows"]  # the row of the whole model that each row is
    members: Int[np.ndarray, " members"]  # the whole model's mechanisms that are in the window
    merging: BinaryMatrix  # (columns, members): the members that are merged into each column
    committed: Int[np.ndarray, " committed"]  # the columns that it commits
    mechanisms: Int[np.ndarray, " committed"]  # the likeliest mechanism of each of those


def cuts(
    whole: Model, rounds: Rounds, binding: Bool[np.ndarray, " targets"], window: Window
) -> Iterator[Cut]:
    """The windows in order of time."""
    count, detectors = int(rounds.max(initial=0)) + 1, whole.detectors
    order = np.append(np.argsort(rounds, kind="stable"), np.arange(detectors, len(binding)))
    by_row, binding, rounds = sparse.csr_array(whole.effects)[order], binding[order], np.sort(rounds)
    by_column, observables = by_row.tocsc(), np.arange(detectors, len(binding))

    # A mechanism's `owner` is the round of its first binding detector, or else of its first detector, or else
    # 0.
    precedence = np.append(rounds + count * ~binding[:detectors], np.full(len(observables), 2 * count))
    owner = np.full(by_row.shape[1], 2 * count)
    np.minimum.at(owner, by_row.indices, np.repeat(precedence, np.diff(by_row.indptr)))
    owner %= count
    by_owner = np.argsort(owner, kind="stable")
    first_owned, first_row = (
        np.searchsorted(each, np.arange(count + 1)) for each in (owner[by_owner], rounds)
    )

    for start in range(0, count, window.commit):
        stop = min(start + window.size, count)
        commit_stop = count if stop == count else start + window.commit
        low, high = first_row[start], first_row[stop]
        seen = by_row.indices[by_row.indptr[low] : by_row.indptr[high]]
        members = np.union1d(seen, by_owner[first_owned[start] : first_owned[commit_stop]])
        past, commits = owner[members] < start, (start <= owner[members]) & (owner[members] < commit_stop)
        row, member = by_column[:, members].tocoo().coords
        inside = (low <= row) & (row < high)
        counted = np.where(inside, ~(binding[row] & past[member]), binding[row] & commits[member])
        rows = np.union1d(np.append(np.arange(low, high), observables), row[counted])
        effects = from_ones(np.searchsorted(rows, row[counted]), member[counted], (len(rows), len(members)))
        held = np.flatnonzero(commits | np.isin(np.arange(len(members)), member[counted]))
        yield _merge(whole, effects.tocsc()[:, held], high - low, order[rows], members[held], commits[held])
        if stop == count:
            return


def _merge(
    whole: Model,
    effects: sparse.csc_array,
    detectors: int,
    targets: Int[np.ndarray, " rows"],
    members: Int[np.ndarray, " members"],
    commits: Bool[np.ndarray, " members"],
) -> Cut:
    """Merge the members that have the same effect. The likeliest, a committed one if any, represents them."""
    keys, chances = column_keys(effects), whole.probabilities[members]
    places = {key: place for place, key in enumerate(sorted(set(keys)))}
    column = np.array([places[key] for key in keys], int)
    order = np.lexsort((-chances, ~commits, column))
    representatives = order[np.searchsorted(column[order], np.arange(len(places)))]
    # A graph needs a variable: if there is none, one that never flips stands in.
    effects, shape = effects[:, representatives].astype(np.uint8), (max(len(places), 1), len(members))
    effects.resize(len(targets), shape[0])
    merging = BinaryMatrix(from_ones(column[order], np.arange(len(members)), shape))
    probabilities = merged(merging, flip_weights(chances[order]))[:, 1]
    model = Model(
        effects, probabilities, int(detectors), None if whole.sides is None else whole.sides[targets]
    )
    committed = np.flatnonzero(commits[representatives])
    return Cut(model, targets, members[order], merging, committed, members[representatives[committed]])


def merged(merging: BinaryMatrix, weights: Float[Any, "*shots members 2"]) -> Float[Any, "*shots columns 2"]:
    """The probabilities that an even and an odd number of each column's members flip."""
    xp, (absent, present) = weights.__array_namespace__(), (weights[..., 0], weights[..., 1])
    with np.errstate(divide="ignore"):  # In logs, so that tiny probabilities stay.
        rarer = xp.abs(xp.expm1(merging.sums(xp.log1p(-2 * xp.minimum(absent, present))))) / 2
    odd = merging.sums((present > absent).astype("uint8")) % 2 == 1
    return xp.where(odd[..., None], flip_weights(rarer)[..., ::-1], flip_weights(rarer))
