"""The combination sweep: the cheapest solution among those that flip one or two free columns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int32, UInt32

from css._osd.elimination import Elimination, bit, unpack


class _Candidates(NamedTuple):
    """Each flips two free columns and the pivots that make up for them. Past the last column means none."""

    first: Int32[Array, " count"]
    second: Int32[Array, " count"]
    flips: UInt32[Array, "words count"]


def _at(values: Array, index: Array, fill: int = 0) -> Array:
    return values.at[..., index].get(mode="fill", fill_value=fill)


def _changes(
    candidates: _Candidates,
    pivots: Int32[Array, " rows"],
    partner: Int32[Array, " columns"] | None,
    cost: Float[Array, "2 2 columns"],
) -> Float[Array, " count"]:
    """What each candidate adds to a finite cost."""
    first, second, flips = candidates
    words = len(flips)
    pivots = jnp.pad(pivots, (0, 32 * words - pivots.size), constant_values=cost.shape[-1])
    alone = cost[1, 0] - cost[0, 0]
    total = _at(alone, first) + _at(alone, second)
    # A table for each byte of the pivots holds the sum for each of its 256 patterns.
    patterns = bit(jnp.arange(256, dtype=jnp.uint32), jnp.arange(8, dtype=jnp.int32)[:, None])
    tables = jnp.where(patterns, _at(alone, pivots).reshape(words, 4, 8, 1), 0).sum(axis=2)

    def add_word(total: Array, word: tuple[Array, Array]) -> tuple[Array, None]:
        packed, table = word
        return total + sum(table[i].at[(packed >> 8 * i) & 255].get(mode="clip") for i in range(4)), None

    total, _ = lax.scan(add_word, total, (flips, tables))
    if partner is None:
        return total

    # Flipping both bits of a qubit costs `extra` more than flipping each alone.
    extra = cost[1, 1] - cost[0, 1] - alone
    rows = jnp.arange(pivots.size, dtype=jnp.int32)
    partner_row = _at(jnp.full(partner.size, -1, jnp.int32).at[pivots].set(rows, mode="drop"), partner, -1)

    def flipped(row: Array) -> Bool[Array, " count"]:
        return (row >= 0) & bit(flips[row >> 5, jnp.arange(first.size)], row)

    def add_qubit(total: Array, qubit: tuple[Array, Array, Array]) -> tuple[Array, None]:
        row, other, change = qubit
        both = (other > row) & bit(flips[row >> 5], row) & bit(flips[other >> 5], other)
        return total + jnp.where(both, change, 0), None

    total, _ = lax.scan(add_qubit, total, (rows, _at(partner_row, pivots, -1), _at(extra, pivots)))
    total += _at(extra, first) * (flipped(_at(partner_row, first, -1)) | (_at(partner, first, -1) == second))
    return total + _at(extra, second) * flipped(_at(partner_row, second, -1))


def sweep(
    elimination: Elimination,
    support: Int32[Array, "weight columns"],
    order: Int32[Array, " columns"],
    partner: Int32[Array, " columns"] | None,
    cost: Float[Array, "2 2 columns"],
    depth: int,
) -> Bool[Array, " columns"]:
    """The bits to flip in a solution: none, or a free column, or two of the first `depth` in `order`.

    `cost[a, b, c]` is the cost of the qubit of column `c` if `a` says whether that column is flipped, and `b`
    whether its partner is. `partner` is `None` if no qubit has both its bits among the columns.
    """
    columns, pivots = order.size, elimination.pivots
    free = jnp.ones(columns, bool).at[pivots].set(False, mode="drop")
    depth = min(depth, columns)
    places = jnp.searchsorted(jnp.cumsum(free[order]), jnp.arange(1, depth + 1), method="compare_all")
    suspects = _at(order, places, columns)
    left, right = (suspects[side] for side in np.triu_indices(depth, 1))
    singles = elimination.reduce(support)
    candidates = _Candidates(
        first=jnp.concatenate([jnp.arange(columns, dtype=jnp.int32), left]),
        second=jnp.concatenate([jnp.full(columns, columns, jnp.int32), right]),
        flips=jnp.concatenate([singles, _at(singles, left) ^ _at(singles, right)], axis=1),
    )

    # Impossible entries are counted apart: a large finite stand-in would swamp the rest in float32.
    impossible = jnp.isinf(cost)
    count, change = lax.map(
        lambda part: lax.cond(
            part.any(),
            lambda: _changes(candidates, pivots, partner, part),
            lambda: jnp.zeros_like(pivots, cost.dtype, shape=candidates.first.size),
        ),
        jnp.stack([impossible.astype(cost.dtype), jnp.where(impossible, 0, cost)]),
    )
    count = jnp.where(_at(free, candidates.first), count, jnp.inf)
    fewest = count.min()
    best = jnp.argmin(jnp.where(count == fewest, change, jnp.inf))
    better = (fewest < 0) | ((fewest == 0) & (change[best] < 0))
    first, second, flips = jax.tree.map(lambda values: values[..., best], candidates)
    chosen = jnp.zeros(columns, bool).at[pivots].set(unpack(flips, pivots.size), mode="drop")
    return better & chosen.at[jnp.stack([first, second])].set(True, mode="drop")
