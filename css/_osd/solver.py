"""Ordered-statistics decoding: solve the checks exactly on the bits that BP suspects most."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array, lax
from jax.nn import logsumexp
from jaxtyping import Bool, Float, Int32
from scipy.sparse.csgraph import connected_components

from css._binary.arrays import as_count
from css._osd.elimination import column_supports, eliminate, unpack
from css._osd.sweep import sweep

_MEMORY_LIMIT = 2 << 30


class OSD(eqx.Module):
    """Ordered-statistics decoding of the shots that BP leaves unsolved.

    The checks are solved exactly on the bits that BP suspects most, so every syndrome that some error can
    give is reproduced. A matrix and order that need more than 2 GiB are refused when the decoder is compiled.

    Args:
        order: 0 keeps that solution (OSD-0). A positive order runs the combination sweep: it also tries each
            remaining bit, and each pair among the `order` most suspect of them, and keeps the error that is
            likeliest under the joint prior. A CSS code has its X bits swept given its Z bits, then the
            reverse. The order may exceed the number of remaining bits.

    Example:
        >>> OSD(order=10)
        OSD(order=10)
    """

    order: int = eqx.field(static=True)

    def __init__(self, *, order: int = 0) -> None:
        self.order = as_count(order, "the OSD order", least=0)


class _Block(eqx.Module):
    """Rows and columns that are solved on their own."""

    rows: Int32[Array | np.ndarray, " rows"]
    columns: Int32[Array | np.ndarray, " columns"]
    support: Int32[Array | np.ndarray, "weight columns"]
    # The place of each column's partner in the block, or past the end; None if no qubit has both here.
    partner: Int32[Array | np.ndarray, " columns"] | None

    def __init__(
        self,
        matrix: scipy.sparse.csr_array,
        columns: Int32[np.ndarray, " columns"],
        partner: Int32[np.ndarray, " bits"],
    ) -> None:
        part = matrix[:, columns]
        self.rows = np.flatnonzero(np.diff(part.indptr)).astype(np.int32)
        self.columns = columns
        self.support = column_supports(part[self.rows])
        inside = np.isin(partner[columns], columns) & (partner[columns] != columns)
        places = np.where(inside, np.searchsorted(columns, partner[columns]), columns.size + 1)
        self.partner = places.astype(np.int32) if inside.any() else None


def _split(matrix: scipy.sparse.csr_array, qubits: int) -> list[Int32[np.ndarray, " _"]]:
    """The columns that are in some check: in two sets if no chain of checks joins an x bit to a z bit."""
    rows, columns = matrix.shape
    row, column = matrix.nonzero()
    edges = scipy.sparse.coo_array((matrix.data, (column, columns + row)), shape=(rows + columns,) * 2)
    component = connected_components(edges, directed=False)[1][:columns]
    with_z = np.isin(component, component[qubits : 2 * qubits])
    checked = np.bincount(column, minlength=columns) > 0
    masks = [checked] if with_z[:qubits].any() else [checked & ~with_z, checked & with_z]
    return [np.flatnonzero(mask).astype(np.int32) for mask in masks if mask.any()]


def _memory(part: scipy.sparse.csr_array, order: int) -> int:
    rows = int(np.count_nonzero(np.diff(part.indptr)))
    columns = int(np.count_nonzero(np.bincount(part.indices)))
    words, weight = -(-rows // 32), int(np.bincount(part.indices).max())
    size = 8 * words * rows + 12 * weight * columns
    if order:
        candidates = columns + min(order, columns) ** 2 // 2
        size += 4 * words * weight * columns + (12 * words + 48) * candidates
    return size


def fits_in_memory(matrix: scipy.sparse.csr_array, order: int) -> bool:
    return _memory(matrix, order) <= _MEMORY_LIMIT


def _check_size(part: scipy.sparse.csr_array, order: int) -> None:
    if not fits_in_memory(part, order):
        rows = np.count_nonzero(np.diff(part.indptr))
        raise ValueError(
            f"OSD of order {order} on {rows:,} checks and {part.shape[1]:,} "
            f"bits needs about {_memory(part, order) / 2**30:,.1f} GiB, and the limit is "
            f"{_MEMORY_LIMIT >> 30} GiB: lower the order, or use relay in place of OSD"
        )


class Solver(eqx.Module):
    """OSD for one binary matrix, whose columns are the qubits' x bits, their z bits, then lone bits.

    A sweep of the X bits given poor Z bits can settle on Y errors beside them. So if few checks have fired,
    a `careful` solver first sweeps each kind of bit under its own prior.
    """

    blocks: tuple[_Block, ...]
    # The other bit of each column's qubit. A lone bit is its own partner.
    partner: Int32[Array | np.ndarray, " columns"]
    unchecked: Bool[Array | np.ndarray, " columns"]
    empty_rows: Bool[Array | np.ndarray, " rows"]
    order: int = eqx.field(static=True)
    careful: bool = eqx.field(static=True)

    def __init__(
        self, matrix: scipy.sparse.csr_array, qubits: int, settings: OSD, *, careful: bool = False
    ) -> None:
        matrix = matrix.astype(bool)
        matrix.eliminate_zeros()
        parts = _split(matrix, qubits)
        for columns in parts:
            _check_size(matrix[:, columns], settings.order)
        partner = np.arange(matrix.shape[1], dtype=np.int32)
        partner[: 2 * qubits] = np.roll(partner[: 2 * qubits], qubits)
        self.blocks = tuple(_Block(matrix, columns, partner) for columns in parts)
        self.partner = partner
        self.unchecked = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 0
        self.empty_rows = np.diff(matrix.indptr) == 0
        self.order = settings.order
        self.careful = careful and qubits > 0 and len(parts) > 1

    def __call__(
        self,
        syndrome: Bool[Array, " rows"],
        llr: Float[Array, " columns"],
        pair_cost: Float[Array, "qubits 2 2"],
        bit_cost: Float[Array, "lone 2"],
    ) -> tuple[Bool[Array, " columns"], Bool[Array, ""]]:
        """An error for one shot, and whether it reproduces the syndrome.

        `llr` is BP's log(P(0) / P(1)). The costs are -log prior, as `[qubit, x, z]` and `[bit, value]`.
        """
        # cost[c, value of column c, value of its partner]
        cost = jnp.concatenate([pair_cost, pair_cost.mT, jnp.stack([bit_cost, bit_cost], axis=2)])
        label = pair_cost.mT.reshape(-1, 4).argmin(axis=1)
        likeliest = jnp.concatenate([label % 2 == 1, label >= 2, bit_cost[:, 1] < bit_cost[:, 0]])
        error, trust = _base_point(llr, likeliest, certain=jnp.isinf(cost).all(axis=2).any(axis=1))

        solved = ~(syndrome & self.empty_rows).any()
        found = []
        for block in self.blocks:
            support, rows = jnp.asarray(block.support), block.rows.size
            order = jnp.argsort(trust[block.columns]).astype(jnp.int32)
            residual = syndrome[block.rows] ^ _parities(support, error[block.columns], rows)
            elimination = eliminate(support, order, residual, stop_when_solved=self.order == 0)
            flips = unpack(elimination.syndrome, rows)
            solved &= ~(flips & (elimination.pivots == order.size)).any()
            flipped = jnp.zeros(order.size, bool).at[elimination.pivots].set(flips, mode="drop")
            error = error.at[block.columns].set(error[block.columns] ^ flipped)
            found.append((block, elimination, support, order))

        # A bit that is in no check will take whichever value is cheaper beside its partner.
        unchecked = jnp.asarray(self.unchecked)
        settled = jnp.where(unchecked[self.partner, None, None], cost.min(axis=2, keepdims=True), cost)
        apart = jnp.broadcast_to(-logsumexp(-cost, axis=2, keepdims=True), cost.shape)

        def sweep_blocks(turn: Int32[Array, ""] | int, error: Bool[Array, " columns"]) -> Array:
            for block, elimination, support, order in found:
                around = _relative(jnp.where(turn, settled, apart), error, error[self.partner])
                partner = None if block.partner is None else jnp.asarray(block.partner)
                flipped = sweep(elimination, support, order, partner, around[..., block.columns], self.order)
                error = error.at[block.columns].set(error[block.columns] ^ flipped)
            return error

        if self.order and self.careful:
            many = [syndrome[block.rows].sum() > 2 * len(block.support) for block in self.blocks]
            error = lax.fori_loop(jnp.stack(many).any().astype(int), 2, sweep_blocks, error)
        elif self.order:
            error = sweep_blocks(1, error)
        around = _relative(cost, error, error[self.partner])
        return error ^ (unchecked & (around[1, 0] < around[0, 0])), solved


def _base_point(
    llr: Float[Array, " columns"], likeliest: Bool[Array, " columns"], certain: Bool[Array, " columns"]
) -> tuple[Bool[Array, " columns"], Float[Array, " columns"]]:
    """The value that each bit keeps unless it is a pivot, and how far that value is trusted.

    It is the prior's choice rather than BP's, unless BP is certain: on quantum codes that fails less often.
    """
    base = jnp.where(jnp.isinf(llr) & ~certain, llr < 0, likeliest)
    trust = jnp.minimum(jnp.where(base, -llr, llr), jnp.finfo(llr.dtype).max)
    return base, jnp.where(certain, jnp.inf, trust)


def _parities(
    support: Int32[Array, "weight columns"], error: Bool[Array, " columns"], rows: int
) -> Bool[Array, " rows"]:
    def count() -> Bool[Array, " rows"]:
        return jnp.zeros(rows, jnp.int32).at[support].add(error.astype(jnp.int32), mode="drop") % 2 == 1

    # Scatters are slow, and the base point is usually zero.
    return lax.cond(error.any(), count, lambda: jnp.zeros_like(error, shape=rows))


def _relative(
    cost: Float[Array, "columns 2 2"], own: Bool[Array, " columns"], other: Bool[Array, " columns"]
) -> Float[Array, "2 2 columns"]:
    """The costs indexed by whether a bit and its partner are flipped, instead of by their values."""
    cost = jnp.moveaxis(cost, 0, -1)
    cost = jnp.where(own, cost[::-1], cost)
    return jnp.where(other, cost[:, ::-1], cost)
