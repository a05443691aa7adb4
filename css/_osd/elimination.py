"""Gauss-Jordan elimination over GF(2) in JAX, on columns taken in a given order.

The sparse matrix is never rewritten. Only the square matrix of row operations is kept, and a reduced column
is the sum of the few columns of it that the original column selects. A pivot touches only the columns that
it changes, so where clusters of pivots stay small, as in a long memory experiment, so does its cost.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array, lax
from jaxtyping import Bool, Int32, UInt32

from css._osd.words import bits_at, entry, for_ones, highest, pack, sum_of, unit, with_entry

# Each column ends in a linear hash of its rows that have no pivot yet, this many words long. So a few loads
# tell whether a column depends on the pivots, wrongly once in 2^64 times, which would only pass it over.
_HASH = 2


class Elimination(NamedTuple):
    """Row operations that turn each pivot column into a unit vector."""

    # What they make of each unit vector; then of a zero vector, for padding to select; then of the syndrome.
    reduced: UInt32[Array, "rows+2 words"]
    # The pivot column of each row, or the number of columns for a row that has none.
    pivots: Int32[Array, " rows"]
    # The row of each pivot column, or the number of rows for a free column.
    row_of: Int32[Array, " columns"]


def column_supports(matrix: scipy.sparse.csr_array, weight: int) -> Int32[np.ndarray, "columns weight"]:
    """The rows of the ones in each column, padded with the number of rows."""
    by_column = matrix.tocsc()
    support = np.full((matrix.shape[1], weight), matrix.shape[0], np.int32)
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(by_column.indptr))
    support[columns, np.arange(by_column.nnz) - by_column.indptr[columns]] = by_column.indices
    return support


class _State(NamedTuple):
    reduced: UInt32[Array, "rows+2 words+hash"]
    # The same matrix by rows. Only the open ones, which have no pivot yet, are kept up.
    by_row: UInt32[Array, "rows+1 words"]
    open_rows: UInt32[Array, " words"]
    pivots: Int32[Array, " rows+1"]
    row_of: Int32[Array, " columns"]
    rank: Int32[Array, ""]
    # The place in the order of the next column to test.
    place: Int32[Array, ""]


def eliminate(
    serial: bool,
    support: Int32[Array, "columns weight"],
    order: Int32[Array, " columns"],
    syndrome: Bool[Array, " rows"],
    *,
    stop_when_solved: bool,
) -> Elimination:
    """Takes as pivots the first independent columns in `order`.

    With `stop_when_solved` it takes no more of them once they span the syndrome.
    """
    rows, columns = syndrome.size, order.size
    words = -(-(rows + 2) // 32)

    def unfinished(state: _State) -> Bool[Array, ""]:
        wanted = state.reduced[-1, words:].any() if stop_when_solved else state.rank < rows
        return (state.place < columns) & wanted

    def pivot(state: _State) -> _State:
        def depends(place: Int32[Array, ""]) -> Bool[Array, ""]:
            hashes = state.reduced.at[entry(support, entry(order, place)), words:].get(mode="clip")
            return (place < columns - 1) & ~lax.reduce_xor(hashes, (0,)).any()

        place = lax.while_loop(depends, lambda place: place + 1, state.place)
        column = entry(order, place)
        vector = sum_of(state.reduced, entry(support, column))
        fresh = vector[:words] & state.open_rows
        row = _a_one(serial, fresh, rows)
        hit, own = entry(state.by_row, row), unit(words + _HASH, row)
        return _State(
            _add(serial, state.reduced, hit, vector ^ own),
            _add(serial, state.by_row, fresh & ~own[:words], hit),
            state.open_rows & ~own[:words],
            with_entry(state.pivots, row, column),
            with_entry(state.row_of, column, row),
            state.rank + (row < rows),
            place + 1,
        )

    # Under `jax.shard_map`, a loop must start with values that may differ between devices.
    start = jax.tree.map(
        lambda part: part | jnp.zeros_like(syndrome, part.dtype, shape=()), _start(syndrome, words, columns)
    )
    end = lax.while_loop(unfinished, pivot, start)
    return Elimination(end.reduced[:, :words], end.pivots[:rows], end.row_of)


def parities(
    serial: bool, support: Int32[Array, "columns weight"], bits: Bool[Array, " columns"], rows: int
) -> Bool[Array, " rows"]:
    """The matrix times a vector, which is usually zero."""
    counts = jnp.zeros_like(bits, jnp.int32, shape=rows + 1)

    def add_column(column: Int32[Array, ""], counts: Array) -> Array:
        def add_one(place: Int32[Array, ""], counts: Array) -> Array:
            row = entry(entry(support, column), place)
            return with_entry(counts, row, entry(counts, row) + 1)

        return lax.fori_loop(0, support.shape[1] * entry(bits, column), add_one, counts)

    if serial:
        return lax.fori_loop(0, len(bits), add_column, counts)[:rows] & 1 == 1
    return counts.at[support].add(bits[:, None].astype(jnp.int32))[:rows] & 1 == 1


def _start(syndrome: Bool[Array, " rows"], words: int, columns: int) -> _State:
    rows = syndrome.size
    hashes = np.random.default_rng(0).integers(2**32, size=(rows, _HASH), dtype=np.uint32)
    identity = unit(words, jnp.arange(rows, dtype=jnp.int32))
    last = jnp.append(pack(syndrome, words), lax.reduce_xor(hashes * syndrome[:, None], (0,)))
    return _State(
        jnp.vstack([jnp.hstack([identity, hashes]), jnp.zeros_like(last), last]),
        jnp.pad(identity | unit(words, jnp.int32(rows + 1)) * syndrome[:, None], [(0, 1), (0, 0)]),
        pack(jnp.ones(rows, bool), words),
        jnp.full(rows + 1, columns, jnp.int32),
        jnp.full(columns, rows, jnp.int32),
        jnp.int32(0),
        jnp.int32(0),
    )


def _a_one(serial: bool, vector: UInt32[Array, " words"], none: int) -> Int32[Array, ""]:
    """The place of a one in the first word that has any, or `none`."""
    if serial:
        first = jnp.zeros_like(vector, jnp.int32, shape=())
        first = lax.while_loop(lambda k: (entry(vector, k) == 0) & (k < len(vector)), lambda k: k + 1, first)
    else:
        first = jnp.argmax(vector != 0).astype(jnp.int32)
    return jnp.where(entry(vector, first) == 0, none, 32 * first + highest(entry(vector, first)))


def _add(
    serial: bool, vectors: UInt32[Array, "count size"], chosen: UInt32[Array, " words"], addend: Array
) -> UInt32[Array, "count size"]:
    """Add `addend` to the vectors at the ones of `chosen`."""
    if not serial:
        return vectors ^ jnp.where(bits_at(chosen, jnp.arange(len(vectors)))[:, None], addend, 0)

    def add_in_word(word: Int32[Array, ""], vectors: Array) -> Array:
        def add_one(place: Int32[Array, ""], vectors: Array) -> Array:
            index = 32 * word + place
            return with_entry(vectors, index, entry(vectors, index) ^ addend)

        return for_ones(entry(chosen, word), add_one, vectors)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(chosen)), add_in_word, vectors)
