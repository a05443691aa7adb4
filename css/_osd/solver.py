"""Ordered-statistics decoding: solve the checks exactly on the bits that BP suspects most."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array, lax
from jaxtyping import Bool, Float, Int32

from css._binary.arrays import as_count
from css._osd.blocks import Blocks, check_size, split
from css._osd.elimination import Elimination, eliminate, parities
from css._osd.one_kernel import in_small_steps
from css._osd.ranking import ranking
from css._osd.sweep import sweep
from css._osd.words import at, bits_at, entry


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


class Solver(eqx.Module):
    """OSD for one binary matrix, whose columns are the qubits' x bits, their z bits, then lone bits.

    The x bits and the z bits are solved apart if no check joins them; with no qubits, so are the columns
    before `cut` and the rest. A sweep of the X bits given poor Z bits can settle on Y errors beside them. So
    if few checks have fired, a `careful` solver first sweeps each kind of bit under its own prior.
    """

    blocks: Blocks | None
    # The other bit of each column's qubit. A lone bit is its own partner.
    partner: Int32[Array | np.ndarray, " columns"]
    # The place of each column among those of the blocks, or past the end if it is in no check.
    places: Int32[Array | np.ndarray, " columns"]
    empty_rows: Bool[Array | np.ndarray, " rows"]
    order: int = eqx.field(static=True)
    careful: bool = eqx.field(static=True)

    def __init__(
        self,
        matrix: scipy.sparse.csr_array,
        qubits: int,
        settings: OSD,
        *,
        careful: bool = False,
        cut: int = 0,
    ) -> None:
        matrix = matrix.astype(bool)
        matrix.eliminate_zeros()
        parts = split(matrix, slice(qubits or cut), slice(qubits or cut, 2 * qubits or None))
        for columns in parts:
            check_size(matrix[:, columns], settings.order, paired=qubits > 0 and len(parts) == 1)
        partner = np.arange(matrix.shape[1], dtype=np.int32)
        partner[: 2 * qubits] = np.roll(partner[: 2 * qubits], qubits)
        self.blocks = Blocks(matrix, parts, partner) if parts else None
        held = np.ravel(self.blocks.columns) if self.blocks else np.zeros(0, int)
        places = np.full(matrix.shape[1] + 1, held.size, np.int32)
        places[held] = np.arange(held.size)
        self.partner, self.places, self.empty_rows = partner, places[:-1], np.diff(matrix.indptr) == 0
        self.order, self.careful = settings.order, careful and qubits > 0 and len(parts) > 1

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
        return in_small_steps(_solve, self, syndrome, llr, pair_cost, bit_cost)


def _solve(
    serial: bool,
    solver: Solver,
    syndrome: Bool[Array, " rows"],
    llr: Float[Array, " columns"],
    pair_cost: Float[Array, "qubits 2 2"],
    bit_cost: Float[Array, "lone 2"],
) -> tuple[Bool[Array, " columns"], Bool[Array, ""]]:
    # cost[value of a column, value of its partner, column]
    cost = jnp.concatenate([pair_cost, pair_cost.mT, jnp.stack([bit_cost, bit_cost], axis=2)])
    cost = jnp.moveaxis(cost, 0, -1)
    label = pair_cost.mT.reshape(-1, 4).argmin(axis=1)
    likeliest = jnp.concatenate([label % 2 == 1, label >= 2, bit_cost[:, 1] < bit_cost[:, 0]])
    never = jnp.isinf(cost[:, 0]) & jnp.isinf(cost[:, 1])
    base, trust = _base_point(llr, likeliest, certain=never[0] | never[1])

    def solve_block(block: Blocks) -> tuple[Elimination, Array, Array, Array]:
        """Its elimination, its order of columns, the flips that solve it, and whether they do."""
        support, rows = jnp.asarray(block.support), block.rows.size
        order = ranking(serial, at(trust, block.columns, np.inf))
        residual = at(syndrome, block.rows) ^ parities(serial, support, at(base, block.columns), rows)
        found = eliminate(serial, support, order, residual, stop_when_solved=solver.order == 0)
        missed = bits_at(found.reduced[-1], jnp.arange(rows)) & (found.pivots == order.size)
        return found, order, bits_at(found.reduced[-1], found.row_of), ~missed.any()

    error, solved, unchecked = base, ~(syndrome & solver.empty_rows).any(), jnp.ones_like(base)
    if solver.blocks is not None:
        found, orders, flips, fits = lax.map(solve_block, solver.blocks)
        error, solved = base ^ at(flips.ravel(), solver.places), solved & fits.all()
        unchecked = jnp.asarray(solver.places) == flips.size
        if solver.order:
            # A bit that is in no check will take whichever value is cheaper beside its partner.
            settled = jnp.where(at(unchecked, solver.partner), jnp.minimum(cost[:, :1], cost[:, 1:]), cost)
            error = _swept(serial, solver, (solver.blocks, found, orders), syndrome, error, settled)
    around = _relative(cost, error, at(error, solver.partner))
    return error ^ (unchecked & (around[1, 0] < around[0, 0])), solved


def _swept(
    serial: bool,
    solver: Solver,
    solved: tuple[Blocks, Elimination, Int32[Array, "blocks _"]],
    syndrome: Bool[Array, " rows"],
    error: Bool[Array, " columns"],
    cost: Float[Array, "2 2 columns"],
) -> Bool[Array, " columns"]:
    """The error after a sweep of each block in turn. Turns below zero leave the partners out."""
    count, width, weight = solved[0].support.shape

    def sweep_block(turn: Int32[Array, ""], error: Bool[Array, " columns"]) -> Bool[Array, " columns"]:
        place = (turn & (count - 1)).astype(jnp.int32)
        block, found, order = jax.tree.map(lambda part: entry(part, place), solved)
        now = (
            jnp.where(turn < 0, -jnp.logaddexp(-cost[:, :1], -cost[:, 1:]), cost) if solver.careful else cost
        )
        around = _relative(now, error, at(error, solver.partner))
        around = at(around[:, :1] if block.partner is None else around, block.columns)
        flips = sweep(serial, found, block.support, order, block.partner, around, solver.order)
        return error ^ at(flips, solver.places - place * width)

    if not solver.careful:
        return lax.fori_loop(0, count, sweep_block, error)
    few = (at(syndrome, solved[0].rows).sum(axis=1) <= 2 * weight).all()
    return lax.fori_loop(-count * few, count, sweep_block, error)


def _base_point(
    llr: Float[Array, " columns"], likeliest: Bool[Array, " columns"], certain: Bool[Array, " columns"]
) -> tuple[Bool[Array, " columns"], Float[Array, " columns"]]:
    """The value that each bit keeps unless it is a pivot, and how far that value is trusted.

    It is the prior's choice rather than BP's, unless BP is certain: on quantum codes that fails less often.
    """
    base = jnp.where(jnp.isinf(llr) & ~certain, llr < 0, likeliest)
    trust = jnp.minimum(jnp.where(base, -llr, llr), jnp.finfo(llr.dtype).max)
    return base, jnp.where(certain, jnp.inf, trust)


def _relative(
    cost: Float[Array, "2 2 columns"], own: Bool[Array, " columns"], other: Bool[Array, " columns"]
) -> Float[Array, "2 2 columns"]:
    """The costs indexed by whether a bit and its partner are flipped, instead of by their values."""
    cost = jnp.where(own, cost[::-1], cost)
    return jnp.where(other, cost[:, ::-1], cost)
