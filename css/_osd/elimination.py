"""Gauss-Jordan elimination over GF(2) in JAX, on columns taken in a given order.

The sparse matrix is never rewritten. Only the square matrix of row operations is kept, 32 rows to a word,
and a reduced column is the sum of the few columns of it that the original column selects.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array, lax
from jaxtyping import Bool, Int32, UInt32

# Columns tested in each trip of the loop, so that a run of dependent columns costs few trips.
_WINDOW = 8


class Elimination(NamedTuple):
    """Row operations that turn each pivot column into a unit vector."""

    # The packed operations, then a column of zeros for padding to select, then the reduced syndrome.
    transform: UInt32[Array, "words rows+2"]
    # The pivot column of each row, or the number of columns for a row that has none.
    pivots: Int32[Array, " rows"]

    def reduce(self, support: Int32[Array, "weight count"]) -> UInt32[Array, "words count"]:
        """The columns that have these supports, after the row operations."""
        return _select(self.transform, support)

    @property
    def syndrome(self) -> UInt32[Array, " words"]:
        """The syndrome after the row operations."""
        return self.transform[:, -1]


def column_supports(matrix: scipy.sparse.csr_array) -> Int32[np.ndarray, "weight columns"]:
    """The rows of the ones in each column, padded with the number of rows."""
    by_column = matrix.tocsc()
    weights = np.diff(by_column.indptr)
    support = np.full((weights.max(initial=1), matrix.shape[1]), matrix.shape[0], np.int32)
    columns = np.repeat(np.arange(matrix.shape[1]), weights)
    support[np.arange(by_column.nnz) - by_column.indptr[columns], columns] = by_column.indices
    return support


def bit(words: UInt32[Array, "..."], index: Int32[Array, "..."]) -> Bool[Array, "..."]:
    """Bit `index` of a packed vector, given the word that holds it."""
    return (words >> (index & 31).astype(jnp.uint32)) & 1 == 1


def unpack(words: UInt32[Array, " words"], size: int) -> Bool[Array, " size"]:
    """The first `size` bits of a packed vector."""
    return bit(words[:, None], jnp.arange(32, dtype=jnp.int32)).ravel()[:size]


def _pack(bits: Bool[Array, " size"]) -> UInt32[Array, " words"]:
    padded = jnp.pad(bits, (0, -bits.size % 32)).reshape(-1, 32).astype(jnp.uint32)
    return (padded << jnp.arange(32, dtype=jnp.uint32)).sum(axis=1, dtype=jnp.uint32)


def _unit(words: int, row: Int32[Array, "..."]) -> UInt32[Array, "words ..."]:
    word = jnp.arange(words, dtype=jnp.int32).reshape(-1, *[1] * row.ndim)
    return (word == row >> 5).astype(jnp.uint32) << (row & 31).astype(jnp.uint32)


def _select(
    transform: UInt32[Array, "words width"], support: Int32[Array, "weight count"]
) -> UInt32[Array, "words count"]:
    return lax.reduce_xor(transform.at[:, support].get(mode="clip"), (1,))


class _State(NamedTuple):
    transform: UInt32[Array, "words width"]
    # The next row operation adds `addend` to the columns `hit`. It waits a trip so that XLA works in place.
    addend: UInt32[Array, " words"]
    hit: Bool[Array, " width"]
    open_rows: UInt32[Array, " words"]
    # The place in the order of each row's pivot, and of the next column to test.
    places: Int32[Array, " rows"]
    place: Int32[Array, ""]

    def applied(self) -> UInt32[Array, "words width"]:
        return self.transform ^ jnp.where(self.hit, self.addend[:, None], 0)


def eliminate(
    support: Int32[Array, "weight columns"],
    order: Int32[Array, " columns"],
    syndrome: Bool[Array, " rows"],
    *,
    stop_when_solved: bool,
) -> Elimination:
    """Takes as pivots the first independent columns in `order`.

    With `stop_when_solved` it takes no more of them once they span the syndrome.
    """
    rows, columns = syndrome.size, order.size
    words = -(-rows // 32)
    bits = 32 * words
    queue = jnp.pad(support[:, order], ((0, 0), (0, _WINDOW)), constant_values=rows)
    offsets = 32 * jnp.arange(words, dtype=jnp.int32)[:, None] + bits * jnp.arange(_WINDOW, dtype=jnp.int32)

    def unfinished(state: _State) -> Bool[Array, ""]:
        wanted = state.open_rows
        if stop_when_solved:
            wanted &= state.transform[:, -1] ^ jnp.where(state.hit[-1], state.addend, 0)
        return (state.place < columns) & wanted.any()

    def pivot(state: _State) -> _State:
        transform = state.applied()
        window = _select(transform, lax.dynamic_slice_in_dim(queue, state.place, _WINDOW, axis=1))
        fresh = window & state.open_rows[:, None]
        # One minimum finds both the first independent column and an open row in which it has a one.
        first = jnp.where(fresh != 0, offsets + 31 - lax.clz(fresh).astype(jnp.int32), bits * _WINDOW).min()
        found = first < bits * _WINDOW
        step = jnp.minimum(lax.div(first, jnp.int32(bits)), _WINDOW - 1)
        row = first - bits * step
        unit = _unit(words, row)
        return _State(
            transform,
            addend=window[:, step] ^ unit,
            hit=found & bit(lax.dynamic_index_in_dim(transform, row >> 5, keepdims=False), row),
            open_rows=state.open_rows ^ unit,
            places=jnp.where(jnp.arange(rows) == row, state.place + step, state.places),
            place=state.place + step + 1,
        )

    identity = _unit(words, jnp.arange(rows, dtype=jnp.int32))
    zeros = jnp.zeros(words, jnp.uint32)
    start = _State(
        jnp.column_stack([identity, zeros, _pack(syndrome)]),
        addend=zeros,
        hit=jnp.zeros(rows + 2, bool),
        open_rows=_pack(jnp.ones(rows, bool)),
        places=jnp.full(rows, columns, jnp.int32),
        place=jnp.int32(0),
    )
    # Under `jax.shard_map`, a loop must start with values that may differ between devices.
    start = jax.tree.map(lambda part: part | jnp.zeros_like(syndrome, part.dtype, shape=()), start)
    end = lax.while_loop(unfinished, pivot, start)
    return Elimination(end.applied(), order.at[end.places].get(mode="fill", fill_value=columns))
