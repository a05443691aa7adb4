"""Parity checks, at a cost linear in their degree, with their fast kernels for a batch."""

import copy
import functools
import math
import numbers
import operator
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from fgraph._factors import parity_rule
from fgraph._factors.base import AbstractFactors, BySlot
from fgraph._factors.kernels import OddsKernel, Rows, WeightsKernel, divided
from fgraph._factors.matrix_rows import AbstractRows, as_residues, as_rows, as_targets, not_residues
from fgraph._numerics.floats import bits_of
from fgraph._numerics.odds import clipped, is_certain, largest_llr, least_doubt, no_nan
from fgraph._numerics.semiring import ZERO, Plus, is_zero, maximum
from fgraph._numerics.validation import numeric, traced
from fgraph._numerics.weights import Weights
from fgraph._numerics.xla import fence, fold, larger, smaller
from fgraph._wiring.blocks import Block

# Doubts whose logs are below this combine by simple addition, which is done in logs to avoid underflow.
_LOG_TINY = -40.0


class Checks(NamedTuple):
    """The syndrome of a block's checks, and any map from states to bits of each slot, and array of scales."""

    syndrome: Bool[Array, "factors _"]
    bits: Bool[Array, "states slots factors 1"] | None
    scales: Float[Array, "_ 1"] | None


class Parity(AbstractRows[Checks]):
    """A check for each row of `matrix`: the bits of the row's variables sum to `syndrome[row]` modulo 2.

    The matrix is dense or sparse, with a column for each variable; the syndrome defaults to zeros.
    A check can read a larger alphabet through `bits`, which maps each state to 0 or 1: one map for all
    edges, or one for each nonzero of the matrix, row by row.

    The other keywords approximate the messages, as log-likelihood ratios of the bit that is read:
    `rule="min_sum"` replaces the exact rule, `scale` multiplies them, and `clip` then bounds their size.
    `scale` may be an array, of one value or one for each check, and is then kept as `scales`. That can be
    traced, and so trained. A traced value that is not positive and finite counts as 0.
    """

    starts: Int[ArrayLike, " _"]
    variables: Int[ArrayLike, " edges"]
    parameters: Bool[ArrayLike, " factors"]
    bits: Bool[ArrayLike, "_ states"] | None
    scales: Float[ArrayLike, " _"] | None
    rule: str = eqx.field(static=True)
    scale: float = eqx.field(static=True)
    clip: float | None = eqx.field(static=True)

    _by_factor: ClassVar[bool] = True

    def __init__(
        self,
        matrix: Any,
        syndrome: Any = None,
        *,
        bits: Any = None,
        rule: str = "sum_product",
        scale: float | Float[ArrayLike, "*factors"] = 1.0,
        clip: float | None = None,
    ) -> None:
        matrix = as_rows(matrix, 2)
        self.starts, self.variables = matrix.indptr, matrix.indices
        self.parameters = as_targets(syndrome, matrix.shape[0], 2, "the syndrome").astype(bool)
        if bits is not None:
            bits = as_residues(bits, 2, "bits").astype(bool)
            bits = bits[None] if bits.ndim == 1 else bits
            if bits.ndim != 2 or len(bits) not in (1, matrix.nnz):
                expected = f"(states,) or ({matrix.nnz}, states)"
                raise ValueError(f"bits must have shape {expected}, not {bits.shape}")
        self.bits = bits
        if rule not in ("sum_product", "min_sum"):
            raise ValueError(f"rule must be 'sum_product' or 'min_sum', not {rule!r}")
        # A plain number is compiled in, so that the usual 1 costs nothing.
        self.scales = None if np.isscalar(scale) else _as_scales(scale, matrix.shape[0])
        plain: Any = scale if self.scales is None else 1.0
        for name, value in ("scale", plain), ("clip", 1 if clip is None else clip):
            if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
                raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
        self.rule, self.scale, self.clip = rule, float(plain), clip and float(clip)

    def validate(self, states: Int[np.ndarray, " variables"]) -> None:
        most = 2 if self.bits is None else np.shape(self.bits)[1]
        self._refuse_alphabets(states, states > most, "pass bits= with a bit for each state")

    def log_weight(self, parameters: Checks, values: Int[Array, "slots _ _"]) -> Float[Array, "_ _"]:
        return jnp.where(self._allows(parameters, values), 0.0, -jnp.inf)

    def messages(self, parameters: Checks, incoming: BySlot, plus: Plus) -> BySlot:
        syndrome, bits, scales = parameters
        scale = self.scale if scales is None or self.scales is None else scales  # `_exact` drops its own.
        bits = (jnp.arange(2)[:, None, None, None] == 1 if bits is None else bits)[: len(incoming)]
        exact = self.rule == "sum_product" and plus is not maximum

        zero, one = plus(jnp.where(bits, ZERO, incoming)), plus(jnp.where(bits, incoming, ZERO))
        log_doubts = fence(jnp.where(one > zero, zero - one, one - zero))
        doubts = fence((jnp.where(one > zero, -1, 1) * jnp.exp(log_doubts)).swapaxes(0, 1))

        even, odd, flipped = parity_rule.parity_of_others(doubts, exact)
        parts = jnp.log(larger(odd, math.exp(2 * _LOG_TINY)) / even), flipped ^ syndrome[:, None, None]
        from_doubts, likelier = (fence(part).reshape(*doubts.shape[:2], -1).swapaxes(0, 1) for part in parts)
        # The log of the outgoing doubt once more, in a way that is accurate where that doubt is tiny.
        from_logs = parity_rule.sum_of_others(log_doubts, exact)
        is_sure = is_zero(from_logs)
        outgoing = jnp.where(is_sure, ZERO, scale * jnp.where(from_logs < _LOG_TINY, from_logs, from_doubts))
        outgoing = fence(outgoing if self.clip is None else larger(outgoing, -self.clip))
        total = plus(jnp.stack([jnp.zeros_like(outgoing), outgoing]))
        return jnp.where(bits == likelier, 0, outgoing) - total

    def _in_odds(self) -> OddsKernel:
        return ParityOdds(self) if self.bits is None else OddsKernel(self)

    def _in_weights(self) -> WeightsKernel:
        return ParityWeights(self)

    def _faults(self, values: Shaped[Array, "*shape"]) -> Bool[Array, "*shape"]:
        return not_residues(values, 2)

    def _convert(self, values: Shaped[Array, "*shape"]) -> Bool[Array, "*shape"]:
        return values.astype(bool)

    def _arrange(self, parameters: Bool[Array, "_ lanes"], block: Block) -> Checks:
        scales = None if self.scales is None else block.select(jnp.asarray(self.scales)[:, None])
        if self.bits is None:
            return Checks(block.select(parameters), None, scales)
        bits = jnp.asarray(self.bits).T[..., None]
        if not bits.shape[1]:
            bits = jnp.zeros((len(bits), 1, 1), bool)
        bits = block.edges(bits) if bits.shape[1] > 1 else bits.repeat(block.stop - block.start, axis=1)
        return Checks(block.select(parameters), block.split(block.edges.pad(bits, False)), scales)

    def _allows(self, parameters: Checks, values: Shaped[Array, "slots _ _"]) -> Bool[Array, "_ _"]:
        syndrome, bits, _ = parameters
        if bits is not None:
            ones = [bit & (values == state) for state, bit in enumerate(bits)]
            values = functools.reduce(operator.or_, ones)
        return fold(operator.xor, values.astype(bool).swapaxes(0, 1), 1) == syndrome

    def _exact(self) -> "Parity":
        exact = copy.copy(self)
        for name, value in ("rule", "sum_product"), ("scale", 1.0), ("scales", None), ("clip", None):
            object.__setattr__(exact, name, value)
        return exact


class ParityOdds(OddsKernel):
    """The check update on bits, by way of doubts (see `parity_rule.py`)."""

    kind: Parity
    saturates: ClassVar[bool] = True

    def send(self, parameters: Checks, product: Rows, own: Rows | None, block: Block) -> Rows:
        kind, lanes = self.kind, product.shape[-1]
        doubts = block.variables.pad(_doubts(product, 1.0 if own is None else own), 0)
        doubts = fence(doubts.reshape(block.tiles, block.width, -1))

        syndrome = _syndrome(parameters, block, lanes).reshape(block.tiles, 1, -1)
        even, odd, likelier = parity_rule.check_messages(doubts, syndrome, kind.rule == "sum_product")
        least = least_doubt(odd.dtype)
        scale = self._scale(parameters, block, lanes, (block.tiles, *[1] * (odd.ndim - 2), -1))
        if scale is not None:
            doubt = odd / even
            even, odd = jnp.ones_like(odd), jnp.where(is_certain(doubt), 0, jnp.exp(scale * jnp.log(doubt)))
        odd = larger(odd, least if kind.clip is None else even * max(least, math.exp(-kind.clip)))
        # Reshaping inside the fence would put a division of indices into the innermost loop.
        return fence(jnp.where(likelier, even, odd) / jnp.where(likelier, odd, even)).reshape(-1, lanes)

    def send_llrs(self, parameters: Checks, incoming: Rows, block: Block) -> Rows:
        """Min-sum from and to LLRs. The results are clipped to `largest_llr`."""
        kind, lanes, largest = self.kind, incoming.shape[-1], largest_llr(incoming.dtype)
        if block.width == 1:
            return clipped(jnp.log(no_nan(self.send(parameters, jnp.exp(incoming), None, block))), largest)
        scale = self._scale(parameters, block, lanes, (-1,))

        def approximate(size: Array) -> Array:
            size = size if scale is None else jnp.where(size > 0.8 * largest, largest, scale * size)
            return smaller(size, min(largest, kind.clip or largest))

        llrs = incoming.reshape(block.width, -1)
        smallest = functools.partial(functools.reduce, smaller)
        least, second = parity_rule.weakest_and_rest(llrs, smaller, larger, smallest)
        # An LLR is negative if 0 is likelier. `least` is made negative if the likelier values fail the check.
        odd_ones = parity_rule.odd_signs(llrs) ^ (block.width % 2 == 1)
        unsatisfied = odd_ones ^ _syndrome(parameters, block, lanes).ravel()
        least, second = fence(jnp.where(unsatisfied, -least, least)), fence(approximate(second))
        size = jnp.where(jnp.abs(llrs) == jnp.abs(least), second, approximate(jnp.abs(least)))
        return fence(jnp.where(bits_of(llrs) ^ bits_of(least) < 0, -size, size)).reshape(-1, lanes)

    def _scale(self, parameters: Checks, block: Block, lanes: int, shape: tuple[int, ...]) -> Any:
        """The scale: None for 1, a number, or an array of this shape over the checks and lanes."""
        if parameters.scales is None:
            return None if self.kind.scale == 1 else self.kind.scale
        return jnp.broadcast_to(parameters.scales, (block.count, lanes)).reshape(shape)


class ParityWeights(WeightsKernel):
    """The check update on any alphabet: sum each message into the odds of the bit read, then `ParityOdds`."""

    kind: Parity
    saturates: ClassVar[bool] = True

    def send(self, parameters: Checks, product: Weights, own: Weights | None, block: Block) -> Weights:
        incoming = divided(product, own)
        given = parameters.bits
        bits = np.arange(2)[:, None, None] == 1 if given is None else fence(block.flatten(given))
        bits = bits[: len(incoming)]
        one, zero = (fold(jnp.add, jnp.where(bits == bit, incoming, 0)) for bit in (True, False))
        odds = ParityOdds(self.kind).send(parameters, one, jnp.where(one + zero > 0, zero, 1), block)
        return larger(jnp.where(bits, odds, 1 / odds), 1.0)


def runs_in_llrs(kind: AbstractFactors) -> bool:
    """Whether a layered group on a binary graph holds LLRs in place of odds, and calls `send_llrs`."""
    return isinstance(kind, Parity) and kind.bits is None and kind.rule == "min_sum"


def _doubts(above: Rows, below: Float[ArrayLike, "..."]) -> Rows:
    """The doubts of the odds `above / below`."""
    likelier = jnp.greater(above, below)
    return jnp.where(likelier, jnp.negative(below), above) / jnp.where(likelier, above, below)


def _syndrome(parameters: Checks, block: Block, lanes: int) -> Bool[Array, "factors _"]:
    return jnp.broadcast_to(parameters.syndrome, (block.count, lanes))


def _as_scales(scale: Any, checks: int) -> Float[ArrayLike, " _"]:
    scales = numeric(scale, "scale")
    if scales.shape not in ((), (1,), (checks,)):
        raise ValueError(f"scale must be one number or one for each of {checks} checks, not {scales.shape}")
    valid = (scales > 0) & (scales < math.inf)
    if not traced(scales) and not valid.all():
        raise ValueError(f"scale must hold positive, finite numbers, not {scale!r:.60}")
    # Traced scales cannot be refused, so an invalid one silences its check in place of spreading NaN.
    return (jnp if traced(scales) else np).where(valid, scales, 0).reshape(-1).astype(float)
