"""The combination sweep: the cheapest solution among those that flip one or two free columns."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int32, UInt32

from css._osd.elimination import Elimination
from css._osd.weighing import weigh
from css._osd.words import at, bit, bits_at, sum_of


class _Candidates(NamedTuple):
    """Each flips two free columns, where past the last means none, and the pivots that make up for them.

    Those pivots are the ones of the sum of the `vectors` that its `terms` choose.
    """

    first: Int32[Array, " count"]
    second: Int32[Array, " count"]
    terms: Int32[Array, "count weight"]
    vectors: UInt32[Array, "vectors words"]


def _changes(
    serial: bool,
    candidates: _Candidates,
    elimination: Elimination,
    partner: Int32[Array, " columns"] | None,
    cost: Float[Array, "2 _ columns"],
) -> Float[Array, " count"]:
    """What each candidate adds to a finite cost."""
    (first, second, terms, vectors), (_, pivots, row_of) = candidates, elimination
    alone = cost[1, 0] - cost[0, 0]
    total = at(alone, first) + at(alone, second) + weigh(serial, vectors, terms, at(alone, pivots))
    if partner is None:
        return total

    # Flipping both bits of a qubit costs `extra` more than flipping each alone.
    extra, flips = cost[1, 1] - cost[0, 1] - alone, sum_of(vectors, terms).T
    rows = jnp.arange(pivots.size, dtype=jnp.int32)
    partner_row = at(jnp.where(row_of < pivots.size, row_of, -1), partner, -1)

    def flipped(row: Array) -> Bool[Array, " count"]:
        return (row >= 0) & bit(flips[row >> 5, jnp.arange(first.size)], row)

    def add_qubit(total: Array, qubit: tuple[Array, Array, Array]) -> tuple[Array, None]:
        row, other, change = qubit
        both = (other > row) & bit(flips[row >> 5], row) & bit(flips[other >> 5], other)
        return total + jnp.where(both, change, 0), None

    total, _ = lax.scan(add_qubit, total, (rows, at(partner_row, pivots, -1), at(extra, pivots)))
    total += at(extra, first) * (flipped(at(partner_row, first, -1)) | (at(partner, first, -1) == second))
    return total + at(extra, second) * flipped(at(partner_row, second, -1))


def _candidates(
    elimination: Elimination, support: Int32[Array, "columns weight"], suspects: Int32[Array, " depth"]
) -> _Candidates:
    """Each column, then each pair of the `suspects`."""
    (columns, weight), (reduced, pivots, _) = support.shape, elimination
    pairs = np.stack(np.triu_indices(len(suspects), 1), axis=1).astype(np.int32)
    own = sum_of(reduced, support.at[suspects].get(mode="fill", fill_value=len(pivots)))
    terms = np.pad(len(reduced) + pairs, [(0, 0), (0, weight - 2)], constant_values=len(pivots))
    return _Candidates(
        jnp.append(jnp.arange(columns, dtype=jnp.int32), at(suspects, pairs[:, 0])),
        jnp.pad(at(suspects, pairs[:, 1]), (columns, 0), constant_values=columns),
        jnp.concatenate([support, terms]),
        jnp.concatenate([reduced, own]),
    )


def sweep(
    serial: bool,
    elimination: Elimination,
    support: Int32[Array, "columns weight"],
    order: Int32[Array, " columns"],
    partner: Int32[Array, " columns"] | None,
    cost: Float[Array, "2 _ columns"],
    depth: int,
) -> Bool[Array, " columns"]:
    """The bits to flip in a solution: none, or a free column, or two of the first `depth` in `order`.

    `cost[a, b, c]` is the cost of the qubit of column `c` if `a` says whether that column is flipped, and `b`
    whether its partner is. If no qubit has both its bits among the columns, `partner` is `None` and `b` is 0.
    """
    columns, pivots = order.size, elimination.pivots
    free = elimination.row_of == len(pivots)
    depth = min(depth, columns)
    early = order[: len(pivots) + depth]
    places = jnp.searchsorted(jnp.cumsum(free[early]), np.arange(1, depth + 1), method="compare_all")
    candidates = _candidates(elimination, support, at(early, places, columns))

    # Impossible entries are counted apart: a large finite stand-in would swamp the rest in float32.
    impossible = jnp.isinf(cost)

    def changes(counting: Bool[Array, ""]) -> Float[Array, " count"]:
        part = jnp.where(counting, impossible, jnp.where(impossible, 0, cost))
        return lax.cond(
            ~counting | impossible.any(),
            lambda: _changes(serial, candidates, elimination, partner, part),
            lambda: jnp.zeros_like(pivots, cost.dtype, shape=candidates.first.size),
        )

    count, change = lax.map(changes, np.array([True, False]))
    count = jnp.where(at(free, candidates.first), count, jnp.inf)
    fewest = count[jnp.argmin(count)]
    best = jnp.argmin(jnp.where(count == fewest, change, jnp.inf))
    better = (fewest < 0) | ((fewest == 0) & (change[best] < 0))
    chosen = bits_at(sum_of(candidates.vectors, candidates.terms[best]), elimination.row_of)
    index = jnp.arange(columns)
    return better & (chosen | (index == candidates.first[best]) | (index == candidates.second[best]))
