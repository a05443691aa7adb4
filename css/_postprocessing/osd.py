"""Ordered-statistics decoding (OSD): solve the checks exactly on the bits that BP suspects most."""

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int32, Shaped, UInt8
from scipy import sparse

from css._binary.arrays import as_count, from_ones
from css._postprocessing.costs import IMPOSSIBLE, Costs
from css._postprocessing.matrix import SparseMatrix, for_kernel

_MEMORY_LIMIT = 2 << 30
_MOST_PAIRS = 10**8


class OSD(eqx.Module):
    """Ordered-statistics decoding of the shots that BP leaves unsolved.

    The checks are solved exactly on the bits that BP suspects most, cluster by cluster around the checks
    that fired. So every syndrome that some error can give is reproduced. A matrix that needs more than
    2 GiB, or an order that makes over 100 million pairs, is refused when the decoder is compiled.

    Args:
        order: 0 keeps that solution (OSD-0). A positive order runs the combination sweep. Each cluster
            grows until it has `order` free bits, which the checks leave open. The sweep tries flipping
            each free bit, and each pair among the first `order`, for as long as that makes the error
            likelier under the joint prior. The order may exceed the number of free bits.

    Example:
        >>> OSD(order=10)
        OSD(order=10)
    """

    order: int = eqx.field(static=True)

    def __init__(self, *, order: int = 0) -> None:
        self.order = as_count(order, "the OSD order", least=0)


class Solver(eqx.Module):
    """OSD for one binary matrix, whose columns are the qubits' x bits, their z bits, then any other bits.

    A prior may *tie* a qubit's two bits, that is, fix x + z, as pure Y noise does. Elimination knows only of
    checks, so each such qubit gets a slack bit, and a check that makes it equal x + z. A prior that ties the
    two then fixes the slack bit.
    """

    matrix: SparseMatrix
    tied: Int32[np.ndarray, " tied"]
    qubits: int = eqx.field(static=True)
    order: int = eqx.field(static=True)

    def __init__(
        self,
        matrix: sparse.csr_array,
        settings: OSD,
        qubits: int = 0,
        prior: Float[np.ndarray, "qubits 2 2"] | None = None,
    ) -> None:
        _check_size(matrix.shape[0], matrix.shape[1], settings.order)
        tied = np.zeros(0, int) if prior is None else _tied_qubits(prior)
        if tied.size:
            places = np.tile(np.arange(tied.size), 2), np.append(tied, qubits + tied)
            sums = from_ones(*places, (tied.size, matrix.shape[1]))
            matrix = sparse.block_array([[matrix, None], [sums, sparse.eye_array(tied.size)]], format="csr")
        self.matrix, self.tied = SparseMatrix.of(matrix), tied.astype(np.int32)
        self.qubits, self.order = qubits, min(settings.order, matrix.shape[1])

    def __call__(
        self,
        syndromes: Shaped[np.ndarray, "shots rows"],
        beliefs: Float[np.ndarray, "shots columns"],
        costs: Costs,
        marginal_first: Bool[np.ndarray, " shots"] | None = None,
    ) -> tuple[UInt8[np.ndarray, "shots columns"], Bool[np.ndarray, " shots"]]:
        """An error for each shot, and whether it reproduces the syndrome. `beliefs` are log(P(0) / P(1)).

        The combination sweep prices each x bit given the qubit's z bit, so wrong z bits can draw it into Y
        errors on their qubits. The shots marked in `marginal_first` therefore get a first sweep under the
        marginal priors.
        """
        from css._postprocessing.kernels import elimination, osd, ranking

        shots, width = beliefs.shape
        if len(self.tied):
            syndromes, beliefs, costs = self._with_slack(syndromes, beliefs, costs)
        matrix = self.matrix.for_kernel()
        partner = np.arange(matrix.shape[1], dtype=np.int32)
        partner[: 2 * self.qubits] = np.roll(partner[: 2 * self.qubits], self.qubits)
        unchecked = np.diff(matrix.column_starts) == 0
        flip_costs = for_kernel(costs.of_flips(unchecked), np.float64)
        if marginal_first is None or not self.qubits:
            marginal_first = np.zeros(shots, bool)
        errors, solved = np.empty((shots, len(partner)), np.uint8), np.empty(shots, bool)
        osd.solve(
            matrix,
            ranking.new_ranking(matrix.shape[1]),
            elimination.new_elimination(*matrix.shape),
            self.order,
            for_kernel(syndromes, np.uint8),
            for_kernel(beliefs, np.float32),
            for_kernel(costs.likeliest_signs(), np.float32),
            partner,
            flip_costs,
            for_kernel(costs.of_flips_alone(), np.float64) if marginal_first.any() else flip_costs,
            for_kernel(marginal_first, np.bool_),
            errors,
            solved,
        )
        if self.qubits:  # A bit that is in no check takes whichever value is likelier beside its partner.
            cost = flip_costs[:, :, unchecked]
            errors[:, unchecked] = np.where(errors[:, partner[unchecked]], cost[:, 1], cost[:, 0]) < 0
        return errors[:, :width], solved

    def _with_slack(
        self, syndromes: np.ndarray, beliefs: np.ndarray, costs: Costs
    ) -> tuple[np.ndarray, np.ndarray, Costs]:
        never, more = costs.paulis[:, self.tied] >= IMPOSSIBLE, [(0, 0), (0, len(self.tied))]
        never_equal, never_unequal = never[..., 0, 0] & never[..., 1, 1], never[..., 0, 1] & never[..., 1, 0]
        slack = np.where(never_unequal, np.inf, np.where(never_equal, -np.inf, 0))
        lone = np.broadcast_to(costs.lone, (len(slack), costs.lone.shape[1]))
        # A slack bit that the prior does not fix becomes a pivot first, so its check constrains nothing.
        beliefs = np.pad(beliefs, more, constant_values=np.finfo(np.float32).min)
        return np.pad(syndromes, more), beliefs, Costs(costs.paulis, np.hstack([lone, slack]))


def load_kernel() -> None:
    """Have Numba compile the kernel, or load it from its cache, by solving a 1 by 1 problem."""
    one = np.ones((1, 1))
    Solver(sparse.csr_array(one), OSD())(one, one, Costs.of_lone_bits(one))


def _tied_qubits(prior: Float[np.ndarray, "qubits 2 2"]) -> np.ndarray:
    equal, unequal = (prior > 0)[:, [0, 1], [0, 1]], (prior > 0)[:, [0, 1], [1, 0]]
    return np.flatnonzero((equal.all(1) & ~unequal.any(1)) | (unequal.all(1) & ~equal.any(1)))


def fits_in_memory(rows: int) -> bool:
    """The table of row operations has a bit for each pair of checks, though a shot touches few of them."""
    return rows * rows // 8 <= _MEMORY_LIMIT


def _check_size(rows: int, columns: int, order: int) -> None:
    what = f"OSD of order {order} on {rows:,} checks and {columns:,} bits"
    if not fits_in_memory(rows):
        raise ValueError(
            f"{what} needs about {rows * rows / 2**33:,.1f} GiB, and the limit is {_MEMORY_LIMIT >> 30} GiB: "
            "use relay in place of OSD"
        )
    if (pairs := min(order, columns) ** 2 // 2) > _MOST_PAIRS:
        raise ValueError(f"{what} tries {pairs:,} pairs, and the limit is {_MOST_PAIRS:,}: lower the order")
