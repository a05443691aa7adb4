"""Checks on a weighted sum, at a cost linear in their degree: in any arithmetic, and modulo q."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from fgraph._factors.base import BySlot
from fgraph._factors.matrix_rows import AbstractRows, all_but_one, as_rows, as_targets, not_residues
from fgraph._numerics.semiring import ZERO, Plus, normalized
from fgraph._numerics.validation import whole_number
from fgraph._numerics.wide import for_each_state
from fgraph._wiring.blocks import Block

MAX_MODULUS = 1024


class Sums(NamedTuple):
    targets: Int[Array, "factors _"]
    coefficients: Int[Array, "slots factors 1"]


class AbstractWeightedSum(AbstractRows[Sums]):
    """A check for each row: the sum of coefficient * value is the row's target, its `parameters`."""

    starts: Int[ArrayLike, " _"]
    variables: Int[ArrayLike, " edges"]
    coefficients: Int[ArrayLike, " edges"]
    parameters: Int[ArrayLike, " factors"]
    _size: int = eqx.field(static=True, repr=False)  # how many values a sum can take

    def __init__(self, matrix: Any, targets: Any, size: int) -> None:
        matrix, self._size = as_rows(matrix, size), size
        self.starts, self.variables, self.coefficients = matrix.indptr, matrix.indices, matrix.data
        self.parameters = as_targets(targets, matrix.shape[0], size, "targets").astype(np.int32)

    @abc.abstractmethod
    def _terms(
        self, coefficients: Int[Array, "slots _ 1"], values: Int[Array, "..."]
    ) -> Int[Array, "..."]: ...

    @abc.abstractmethod
    def _total(self, terms: Int[Array, "slots _ _"]) -> Int[Array, "_ _"]: ...

    @abc.abstractmethod
    def _minus(self, a: Any, b: Any) -> Any: ...

    def log_weight(self, parameters: Sums, values: Int[Array, "slots _ _"]) -> Float[Array, "_ _"]:
        targets, coefficients = parameters
        return jnp.where(self._total(self._terms(coefficients, values)) == targets, 0.0, -jnp.inf)

    def messages(self, parameters: Sums, incoming: BySlot, plus: Plus) -> BySlot:
        targets, coefficients = parameters
        residues = np.arange(self._size)

        def convolve(a: Array, b: Array) -> Array:
            return for_each_state(lambda total: plus(a + b[self._minus(total, residues)]), self._size)

        terms = self._terms(coefficients, jnp.arange(len(incoming))[:, None, None, None])
        scaled = normalized(incoming, plus)
        by_term = for_each_state(lambda term: plus(jnp.where(terms == term, scaled, ZERO)), self._size)
        others = all_but_one(convolve, by_term)
        return jnp.take_along_axis(others, self._minus(targets, terms), axis=0)

    def _faults(self, values: Shaped[Array, "*shape"]) -> Bool[Array, "*shape"]:
        # A narrow integer type may not hold the size.
        return not_residues(values.astype(float), self._size)

    def _convert(self, values: Shaped[Array, "*shape"]) -> Int[Array, "*shape"]:
        return values.astype(np.int32)

    def _arrange(self, parameters: Int[Array, "_ lanes"], block: Block) -> Sums:
        # The extra entry gives a matrix of zeros something to gather.
        coefficients = jnp.pad(jnp.asarray(self.coefficients), (0, 1))[:, None]
        return Sums(block.select(parameters), block.split(block.edges(coefficients, 0)))


class ModularSum(AbstractWeightedSum):
    """A check for each row of `matrix`: the sum of coefficient * value is `targets[row]` modulo `modulus`.

    The matrix is dense or sparse, with a column for each variable; the targets default to zeros. Both hold
    whole numbers below the modulus, which is at most 1,024 and need not be prime. A variable may have any
    number of states. Each edge costs about `modulus` squared.
    """

    modulus: int = eqx.field(static=True)

    def __init__(self, matrix: Any, targets: Any = None, *, modulus: int) -> None:
        self.modulus = modulus = whole_number(modulus, "modulus", 2)
        if modulus > MAX_MODULUS:
            raise ValueError(f"a modulus of {modulus:,} is past the limit of {MAX_MODULUS:,}")
        super().__init__(matrix, targets, modulus)

    def _terms(self, coefficients: Int[Array, "slots _ 1"], values: Int[Array, "..."]) -> Int[Array, "..."]:
        return coefficients * (values % self.modulus) % self.modulus

    def _total(self, terms: Int[Array, "slots _ _"]) -> Int[Array, "_ _"]:
        return terms.sum(0) % self.modulus

    def _minus(self, a: Any, b: Any) -> Any:
        return (a - b) % self.modulus
