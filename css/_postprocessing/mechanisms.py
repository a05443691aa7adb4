"""Choosing a circuit's error mechanisms, once the bits of its joint graph are decided.

`_circuits/joint_graph.py` defines the bits, and pure and mixed mechanisms.
"""

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int, Int32, Shaped, UInt8
from scipy import sparse

from css._binary.arrays import from_ones
from css._binary.gf2 import parities
from css._postprocessing.matrix import SparseMatrix, for_kernel


class MechanismChooser(eqx.Module):
    """Each bit is the parity of its one `pure` mechanism and of the `mixed` ones that have it as a part."""

    # (bits, mechanisms), with ones only in the columns of the mixed mechanisms.
    definitions: SparseMatrix
    pure: Int32[np.ndarray, " bits"]

    def __init__(
        self,
        pure: Int[np.ndarray, " bits"],
        mixed: Int[np.ndarray, " mixed"],
        parts: Int[np.ndarray, "2 mixed"],
    ) -> None:
        shape = len(pure), len(pure) + len(mixed)
        self.definitions = SparseMatrix.of(from_ones(parts.ravel(), np.tile(mixed, 2), shape))
        self.pure = pure.astype(np.int32)

    def flips(self) -> sparse.csr_array:
        """The bits that each mechanism flips, as (bits, mechanisms)."""
        own = from_ones(np.arange(len(self.pure)), self.pure, self.definitions.shape)
        return sparse.csr_array(self.definitions.to_scipy() + own)

    def bits(self, errors: Shaped[np.ndarray, "shots mechanisms"]) -> UInt8[np.ndarray, "shots bits"]:
        """The bits that each error gives."""
        return parities(self.flips(), errors)

    def __call__(
        self, bits: Shaped[np.ndarray, "shots bits"], costs: Float[np.ndarray, "#shots mechanisms"]
    ) -> UInt8[np.ndarray, "shots mechanisms"]:
        """A likely error with these bits, and a possible one if there is any. A cost is log((1 - p) / p)."""
        from css._postprocessing.kernels.mechanisms import NONE, choose_mechanisms

        definitions = self.definitions.for_kernel()
        likely = np.flatnonzero((costs < 0).any(0) & (np.diff(definitions.column_starts) > 0))
        errors = np.zeros((len(bits), costs.shape[1]), np.uint8)
        choose_mechanisms(
            definitions,
            for_kernel(self.pure, np.int32),
            for_kernel(bits, np.uint8),
            for_kernel(costs, np.float64),
            for_kernel(likely, np.int32),
            np.full((2, len(self.pure)), NONE, np.int64),
            errors,
        )
        return errors
