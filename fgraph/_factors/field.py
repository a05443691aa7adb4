"""Checks over GF(2^m), by the Walsh-Hadamard transform."""

import copy
import functools
import operator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from fgraph._factors.leave_one_out import all_but_one
from fgraph._factors.weighted_sums import AbstractWeightedSum, Sums, weighted_rows
from fgraph._numerics.semiring import ZERO, Plus, is_zero, maximum
from fgraph._numerics.sharding import either
from fgraph._numerics.validation import first, whole_number
from fgraph._numerics.xla import fence, fold, larger

# A primitive polynomial for each order. Bit i is the coefficient of x^i.
POLYNOMIALS = {2: 0x3, 4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x43, 128: 0x89, 256: 0x11D}
# The transform subtracts, so it rounds every weight of a message by about an epsilon of the largest.
# A weight of at least this share of that one still has all but two of its digits.
_TRUSTED = 0.01


class FieldSum(AbstractWeightedSum):
    """A check for each row of `matrix`: the sum of coefficient * value is `targets[row]` in GF(`order`).

    The order is a power of 2 up to 256. An element is a number below it, whose bit i is the coefficient of
    x^i, and so is `polynomial`, by which products are reduced. The matrix is dense or sparse, with a column
    for each variable; the targets default to zeros. A variable has at most `order` states.
    """

    starts: Int[ArrayLike, " _"]
    variables: Int[ArrayLike, " edges"]
    coefficients: Int[ArrayLike, " edges"]
    parameters: Int[ArrayLike, " factors"]
    order: int = eqx.field(static=True)
    polynomial: int = eqx.field(static=True)
    _guarded: bool = eqx.field(static=True, repr=False)

    def __init__(
        self, matrix: Any, targets: Any = None, *, order: int, polynomial: int | None = None
    ) -> None:
        self.order = order = whole_number(order, "order", 2)
        if order not in POLYNOMIALS:
            raise ValueError(
                f"order must be a power of 2 up to 256, not {order}; for a prime, use ModularSum"
            )
        self.polynomial = POLYNOMIALS[order] if polynomial is None else whole_number(polynomial, "polynomial")
        if self.polynomial // order != 1 or not _products(order, self.polynomial)[1:, 1:].all():
            raise ValueError(
                f"polynomial must be irreducible and of degree {order.bit_length() - 1}, such as"
                f" {POLYNOMIALS[order]:#b}; got {self.polynomial:#b}"
            )
        self.starts, self.variables, self.coefficients, self.parameters = weighted_rows(
            matrix, targets, order
        )
        self._guarded = False

    @property
    def products(self) -> Int[np.ndarray, "order order"]:
        """The field's multiplication table. Its addition is exclusive or."""
        return _products(self.order, self.polynomial)

    def validate(self, states: Int[np.ndarray, " variables"]) -> None:
        starts, variables = self._edges()
        if (faults := states[variables] > self.order).any():
            (edge,) = first(faults)
            raise ValueError(
                f"factor {np.searchsorted(starts, edge, 'right') - 1} is on variable {variables[edge]},"
                f" which has {states[variables[edge]]} states: GF({self.order}) has only {self.order}"
            )

    def messages(
        self, parameters: Sums, incoming: Float[Array, "states slots factors lanes"], plus: Plus
    ) -> Float[Array, "states slots factors lanes"]:
        term_by_term = functools.partial(AbstractWeightedSum.messages, self, parameters, incoming, plus)
        if plus is maximum:  # A maximum has no transform.
            return term_by_term()
        weights = self._by_transform(parameters, incoming)
        peaks = lax.stop_gradient(maximum(weights))
        logs = jnp.log(larger(weights, jnp.finfo(weights.dtype).eps * peaks))[: len(incoming)]
        if not self._guarded:
            return logs
        # Of what a spare slot is sent only state 0 counts: it is the check's total, which log Z reads.
        unheard = (parameters.coefficients == 0) & (np.arange(self.order) > 0)[:, None, None, None]
        precise = (weights >= _TRUSTED * peaks) | unheard
        return either(precise.all() & ~is_zero(maximum(incoming)).any(), lambda: logs, term_by_term)

    def _by_transform(
        self, parameters: Sums, incoming: Float[Array, "states slots factors lanes"]
    ) -> Float[Array, "order slots factors lanes"]:
        """For each value of each slot, the probability that the other slots complete the sum."""
        elements = np.arange(self.order, dtype=np.int32)
        coefficients = jnp.maximum(parameters.coefficients, 1)  # A spare slot holds 0, whatever scales it.
        inverses = jnp.asarray((self.products == 1).argmax(1))[coefficients]

        def scaled(weights: Array, scales: Array) -> Array:
            index = self._terms(scales, elements[:, None, None, None])  # type: ignore[arg-type]
            return jnp.take_along_axis(
                weights, index, 0, mode="promise_in_bounds", wrap_negative_indices=False
            )

        logs = jnp.pad(incoming, [(0, self.order - len(incoming))] + [(0, 0)] * 3, constant_values=ZERO)
        spectra = _transformed(scaled(fence(jnp.exp(logs - lax.stop_gradient(maximum(logs)))), inverses))
        others = all_but_one(operator.mul, spectra / spectra[0], neutral=1.0)
        # Adding the target to a value flips the sign of the terms that share an odd number of its bits.
        odd = lax.population_count(elements[:, None, None, None] & parameters.targets) & 1
        return scaled(_transformed(others * (1 - 2 * odd) / self.order), coefficients)

    @property
    def _size(self) -> int:
        return self.order

    def _terms(self, coefficients: Int[Array, "slots _ 1"], values: Int[Array, "..."]) -> Int[Array, "..."]:
        return jnp.asarray(self.products)[coefficients, values]

    def _total(self, terms: Int[Array, "slots _ _"]) -> Int[Array, "_ _"]:
        return fold(operator.xor, terms)

    def _minus(self, a: Any, b: Any) -> Any:
        return a ^ b

    def _careful(self) -> "FieldSum":
        guarded = copy.copy(self)
        object.__setattr__(guarded, "_guarded", True)
        return guarded


def _transformed(weights: Float[Array, " order *rest"]) -> Float[Array, " order *rest"]:
    """The Walsh-Hadamard transform. Each round also rotates the bits of the index, so all share a kernel."""

    def butterflies(weights: Array, _: None) -> tuple[Array, None]:
        low, high = jnp.split(weights, 2)
        return jnp.stack([low + high, low - high], 1).reshape(weights.shape), None

    return lax.scan(butterflies, weights, length=len(weights).bit_length() - 1)[0]


@functools.cache
def _products(order: int, polynomial: int) -> Int[np.ndarray, "order order"]:
    elements = shifted = np.arange(order, dtype=np.int32)
    table = np.zeros((order, order), np.int32)
    for bit in range(order.bit_length() - 1):
        table ^= shifted[:, None] * (elements >> bit & 1)
        shifted = shifted << 1 ^ polynomial * (shifted >= order // 2).astype(np.int32)
    table.flags.writeable = False
    return table
