"""A sparse binary matrix as a pytree. It multiplies one shot in JAX, or a batch in NumPy."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int, UInt8
from scipy import sparse

from css._binary.gf2 import parities
from css._support.modules import QuickModule


class BinaryMatrix(QuickModule):
    """The row and the column of each entry that is 1."""

    rows: Int[Any, " ones"]
    columns: Int[Any, " ones"]
    shape: tuple[int, int] = eqx.field(static=True)

    def __init__(self, matrix: sparse.sparray) -> None:
        self.rows, self.columns = matrix.nonzero()
        self.shape = matrix.shape

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.rows), np.uint8), (self.rows, self.columns)), self.shape)

    def parities(self, bits: Bool[Any, "*shots columns"]) -> UInt8[Any, "*shots rows"]:
        if not isinstance(bits, np.ndarray):
            return jnp.zeros(self.shape[0], jnp.uint8).at[self.rows].add(bits[self.columns]) % 2
        return parities(self.matrix(), bits) if self.shape[0] else np.zeros((len(bits), 0), np.uint8)
