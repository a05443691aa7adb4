"""Sums modulo q, at a cost linear in their degree."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Int

from fgraph._factors.weighted_sums import AbstractWeightedSum
from fgraph._numerics.validation import whole_number

MAX_MODULUS = 1024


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
