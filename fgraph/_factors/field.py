"""Checks over GF(2^m), by the Walsh-Hadamard transform."""

import copy
import functools
import math
import operator
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import lax
from jaxtyping import Array, Float, Int

from fgraph._factors.base import BySlot
from fgraph._factors.kernels import WeightsKernel, WideRows, divided
from fgraph._factors.matrix_rows import all_but_one
from fgraph._factors.weighted_sums import AbstractWeightedSum, Sums
from fgraph._numerics.semiring import Plus, is_zero, maximum
from fgraph._numerics.sharding import cond_or_select
from fgraph._numerics.validation import whole_number
from fgraph._numerics.weights import Weights, peaked
from fgraph._numerics.wide import in_chunks, permuted, summing_to_one, times_kronecker
from fgraph._numerics.xla import fence, fold, larger, rows
from fgraph._wiring.blocks import Block

# A primitive polynomial for each order. Bit i is the coefficient of x^i.
POLYNOMIALS = {2: 0x3, 4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x43, 128: 0x89, 256: 0x11D}
# The transform subtracts, so every weight of a message has an error of about epsilon times the largest. A
# weight of at least this share of the largest loses at most two digits to that.
_PRECISE_SHARE = 0.01
# Up to this degree, one pass that multiplies every pair of slots beats a pass from each end.
_UNROLLED_SLOTS = 12


class FieldSum(AbstractWeightedSum):
    """A check for each row of `matrix`: the sum of coefficient * value is `targets[row]` in GF(`order`).

    The order is a power of 2 up to 256. An element is a number below it, whose bit i is the coefficient of
    x^i, and so is `polynomial`, by which products are reduced. The matrix is dense or sparse, with a column
    for each variable; the targets default to zeros. A variable has at most `order` states.
    """

    order: int = eqx.field(static=True)
    polynomial: int = eqx.field(static=True)
    _checks_precision: bool = eqx.field(static=True, repr=False)

    def __init__(
        self, matrix: Any, targets: Any = None, *, order: int, polynomial: int | None = None
    ) -> None:
        self.order = order = whole_number(order, "order", 2)
        if order not in POLYNOMIALS:
            cure = "for a prime, use ModularSum"
            raise ValueError(f"order must be a power of 2 up to 256, not {order}; {cure}")
        self.polynomial = POLYNOMIALS[order] if polynomial is None else whole_number(polynomial, "polynomial")
        if self.polynomial // order != 1 or not _products(order, self.polynomial)[1:, 1:].all():
            expected = f"irreducible and of degree {order.bit_length() - 1}, such as {POLYNOMIALS[order]:#b}"
            raise ValueError(f"polynomial must be {expected}; got {self.polynomial:#b}")
        super().__init__(matrix, targets, order)
        self._checks_precision = False

    @property
    def products(self) -> Int[np.ndarray, "order order"]:
        """The field's multiplication table. Its addition is exclusive or."""
        return _products(self.order, self.polynomial)

    def validate(self, states: Int[np.ndarray, " variables"]) -> None:
        self._refuse_alphabets(states, states > self.order, f"GF({self.order}) has only {self.order}")

    def messages(self, parameters: Sums, incoming: BySlot, plus: Plus) -> BySlot:
        term_by_term = functools.partial(AbstractWeightedSum.messages, self, parameters, incoming, plus)
        if plus is maximum:  # A maximum has no transform.
            return term_by_term()
        scaled = jnp.exp(incoming - lax.stop_gradient(maximum(incoming)))
        weights = jnp.moveaxis(self._by_transform(parameters, jnp.moveaxis(scaled, 0, -1)), -1, 0)
        peaks = lax.stop_gradient(maximum(weights))
        logs = jnp.log(larger(weights, jnp.finfo(weights.dtype).eps * peaks))[: len(incoming)]
        if not self._checks_precision:
            return logs
        # In the message to a padding slot only state 0 is used: it is the check's total, for log Z.
        unused = (parameters.coefficients == 0) & (np.arange(self.order) > 0)[:, None, None, None]
        precise = (weights >= _PRECISE_SHARE * peaks) | unused
        return cond_or_select(precise.all() & ~is_zero(maximum(incoming)).any(), lambda: logs, term_by_term)

    def _by_transform(
        self,
        parameters: Sums,
        incoming: Float[Array, "slots factors lanes states"],
        finish: Callable[[Array], Array] = lambda probabilities: probabilities,
    ) -> Float[Array, "slots factors lanes order"]:
        """For each value of each slot, the probability that the other slots complete the sum.

        `finish` is applied to those while they are still in the cache.
        """
        products, elements = jnp.asarray(self.products), np.arange(self.order, dtype=np.int32)
        inverses = jnp.asarray((self.products == 1).argmax(1))

        def update(incoming: Array, coefficients: Array, targets: Array) -> Array:
            terms = permuted(summing_to_one(incoming), rows(products, inverses[coefficients]))
            spectra = _walsh_hadamard(terms)
            # Adding the target to a value flips the sign of the terms that share an odd number of its bits.
            signs = (1 - 2 * (lax.population_count(elements & targets[..., None]) & 1)) / self.order
            others = _walsh_hadamard(_products_of_others(spectra, fence(signs[0])))
            return finish(permuted(others, rows(products, coefficients)))

        incoming = jnp.pad(incoming, [(0, 0)] * 3 + [(0, self.order - incoming.shape[-1])])
        # A padding slot has the value 0, so any nonzero coefficient will do.
        coefficients = jnp.maximum(parameters.coefficients, 1)
        return in_chunks(update, incoming, coefficients, parameters.targets[None])

    def _terms(self, coefficients: Int[Array, "slots _ 1"], values: Int[Array, "..."]) -> Int[Array, "..."]:
        return jnp.asarray(self.products)[coefficients, values]

    def _total(self, terms: Int[Array, "slots _ _"]) -> Int[Array, "_ _"]:
        return fold(operator.xor, terms)

    def _minus(self, a: Any, b: Any) -> Any:
        return a ^ b

    def _in_weights(self) -> WeightsKernel:
        return FieldWeights(self)

    def _for_queries(self) -> "FieldSum":
        checking = copy.copy(self)
        object.__setattr__(checking, "_checks_precision", True)
        return checking


class FieldWeights(WeightsKernel):
    """The transform applied to messages that are already weights, so with no exp or log."""

    kind: FieldSum
    saturates: ClassVar[bool] = True

    def send(self, parameters: Sums, product: Weights, own: Weights | None, block: Block) -> Weights:
        state_zero = np.arange(len(product))[:, None, None] == 0
        incoming = block.split(block.variables.pad(divided(product, own), state_zero))
        return block.flatten(jnp.moveaxis(self._outgoing(parameters, jnp.moveaxis(incoming, 0, -1)), -1, 0))

    def send_wide(self, parameters: Sums, incoming: WideRows, block: Block) -> WideRows:
        incoming = block.split(block.variables.pad(incoming, np.arange(incoming.shape[-1]) == 0))
        return block.flatten(self._outgoing(parameters, incoming[:, :, None])[:, :, 0])

    def _outgoing(
        self, parameters: Sums, incoming: Float[Array, "slots factors lanes states"]
    ) -> Float[Array, "slots factors lanes states"]:
        def in_epsilons(weights: Array) -> Array:
            """In units of epsilon times the largest weight, and at least 1: less is rounding error."""
            return larger(peaked(fence(weights), -1) / jnp.finfo(weights.dtype).eps, 1.0)

        return self.kind._by_transform(parameters, incoming, in_epsilons)[..., : incoming.shape[-1]]


def _products_of_others(
    spectra: Float[Array, " slots *rest"], start: Float[Array, "..."]
) -> Float[Array, " slots *rest"]:
    """For each slot, `start` times the spectra of all the other slots."""
    if len(spectra) > _UNROLLED_SLOTS:
        return start * all_but_one(operator.mul, spectra[None], neutral=1.0)[0]
    slots = np.arange(len(spectra)).reshape(-1, *[1] * (spectra.ndim - 1))
    return math.prod((jnp.where(slots == slot, 1, each) for slot, each in enumerate(spectra)), start=start)


def _walsh_hadamard(weights: Float[Array, "*messages order"]) -> Float[Array, "*messages order"]:
    low = min(weights.shape[-1], 16)
    matrices = (scipy.linalg.hadamard(size) for size in (weights.shape[-1] // low, low))
    return times_kronecker(weights, *(jnp.asarray(matrix, weights.dtype) for matrix in matrices))


@functools.cache
def _products(order: int, polynomial: int) -> Int[np.ndarray, "order order"]:
    elements = shifted = np.arange(order, dtype=np.int32)
    table = np.zeros((order, order), np.int32)
    for bit in range(order.bit_length() - 1):
        table ^= shifted[:, None] * (elements >> bit & 1)
        shifted = shifted << 1 ^ polynomial * (shifted >= order // 2).astype(np.int32)
    table.flags.writeable = False
    return table
