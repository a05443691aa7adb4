"""OSD under a prior that ties a qubit's two bits, as pure Y noise does.

The X bits and the Z bits cannot then be solved apart. Each such qubit gets a slack bit and a check that
makes it x + z, and a shot's prior that ties the two makes the slack certain.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import sparse

from css._binary.arrays import from_ones
from css._osd.solver import OSD, Solver


class TiedSolver(eqx.Module):
    """A `Solver` whose errors keep the ties of the qubits in `tied`."""

    solver: Solver
    tied: Int[Array | np.ndarray, " tied"]

    def __call__(
        self,
        syndrome: Bool[Array, " rows"],
        llr: Float[Array, " columns"],
        pair_cost: Float[Array, "qubits 2 2"],
        bit_cost: Float[Array, "lone 2"],
    ) -> tuple[Bool[Array, " columns"], Bool[Array, ""]]:
        never = jnp.isinf(pair_cost[self.tied])
        banned = jnp.stack([never[:, 0, 0] & never[:, 1, 1], never[:, 0, 1] & never[:, 1, 0]], axis=1)
        error, solved = self.solver(
            jnp.pad(syndrome, (0, len(banned))),
            # A slack that is free is the first to become a pivot, which takes its check out of the way.
            jnp.pad(llr, (0, len(banned)), constant_values=jnp.finfo(llr.dtype).min),
            pair_cost,
            jnp.concatenate([bit_cost, jnp.where(banned, jnp.inf, 0)]),
        )
        return error[: len(llr)], solved


def solver_for(
    matrix: sparse.csr_array, prior: Float[np.ndarray, "qubits 2 2"], settings: OSD, *, careful: bool
) -> Solver | TiedSolver:
    """The solver for qubits with this prior, and any lone bits after them."""
    qubits, possible = len(prior), prior > 0
    equal, unequal = possible[:, [0, 1], [0, 1]], possible[:, [0, 1], [1, 0]]
    tied = np.flatnonzero((equal.all(1) & ~unequal.any(1)) | (unequal.all(1) & ~equal.any(1)))
    if not tied.size:
        return Solver(matrix, qubits, settings, careful=careful)
    sums = from_ones(
        np.tile(np.arange(tied.size), 2), np.append(tied, qubits + tied), (tied.size, matrix.shape[1])
    )
    wider = sparse.block_array([[matrix, None], [sums, sparse.eye_array(tied.size)]], format="csr")
    return TiedSolver(Solver(wider, qubits, settings, careful=careful), tied)
