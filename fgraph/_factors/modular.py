"""Sums modulo q, at a cost linear in their degree."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from fgraph._factors.leave_one_out import all_but_one
from fgraph._factors.rows import AbstractRows, as_residues, as_rows, not_residues
from fgraph._numerics.semiring import ZERO, Plus, normalized
from fgraph._numerics.validation import whole_number
from fgraph._wiring.blocks import Block

MAX_MODULUS = 1024


class Sums(NamedTuple):
    targets: Int[Array, "factors _"]
    coefficients: Int[Array, "slots factors 1"]


class ModularSum(AbstractRows[Sums]):
    """A check for each row of `matrix`: the sum of coefficient * value is `targets[row]` modulo `modulus`.

    The matrix is dense or sparse, with a column for each variable; the targets default to zeros. Both hold
    whole numbers below the modulus, which is at most 1,024 and need not be prime. A variable may have any
    number of states. Each edge costs about `modulus` squared.
    """

    starts: Int[ArrayLike, " _"]
    variables: Int[ArrayLike, " edges"]
    coefficients: Int[ArrayLike, " edges"]
    parameters: Int[ArrayLike, " factors"]
    modulus: int = eqx.field(static=True)

    def __init__(self, matrix: Any, targets: Any = None, *, modulus: int) -> None:
        self.modulus = modulus = whole_number(modulus, "modulus", 2)
        if modulus > MAX_MODULUS:
            raise ValueError(f"a modulus of {modulus:,} is past the limit of {MAX_MODULUS:,}")
        matrix = as_rows(matrix, modulus)
        self.starts, self.variables, self.coefficients = matrix.indptr, matrix.indices, matrix.data
        targets = np.zeros(matrix.shape[0]) if targets is None else targets
        self.parameters = as_residues(targets, modulus, "targets").astype(np.int32)
        if np.shape(self.parameters) != matrix.shape[:1]:
            raise ValueError(
                f"targets needs a number for each of the matrix's {matrix.shape[0]} rows,"
                f" and has shape {np.shape(self.parameters)}"
            )

    def log_weight(self, parameters: Sums, values: Int[Array, "slots _ _"]) -> Float[Array, "_ _"]:
        targets, coefficients = parameters
        return jnp.where(self._terms(coefficients, values).sum(0) % self.modulus == targets, 0.0, -jnp.inf)

    def messages(
        self, parameters: Sums, incoming: Float[Array, "states slots factors lanes"], plus: Plus
    ) -> Float[Array, "states slots factors lanes"]:
        targets, coefficients = parameters
        residues = np.arange(self.modulus)

        def convolve(a: Array, b: Array) -> Array:
            return plus(a[:, None] + b[(residues - residues[:, None]) % self.modulus])

        terms = self._terms(coefficients, jnp.arange(len(incoming))[:, None, None, None])
        lands = terms[:, None] == residues[:, None, None, None]
        others = all_but_one(convolve, plus(jnp.where(lands, normalized(incoming, plus)[:, None], ZERO)))
        return jnp.take_along_axis(others, (targets - terms) % self.modulus, axis=0)

    def _terms(self, coefficients: Int[Array, "slots _ 1"], values: Int[Array, "..."]) -> Int[Array, "..."]:
        return coefficients * (values % self.modulus) % self.modulus

    def _faults(self, values: Shaped[Array, "*shape"]) -> Bool[Array, "*shape"]:
        # A narrow integer type may not hold the modulus.
        return not_residues(values.astype(float), self.modulus)

    def _convert(self, values: Shaped[Array, "*shape"]) -> Int[Array, "*shape"]:
        return values.astype(np.int32)

    def _arrange(self, parameters: Int[Array, "_ lanes"], block: Block) -> Sums:
        # The spare entry gives a matrix of zeros something to gather.
        coefficients = jnp.pad(jnp.asarray(self.coefficients), (0, 1))[:, None]
        return Sums(block.select(parameters), block.split(block.edges(coefficients, 0)))
