"""Factors given by a weight for each configuration, with their fast kernels for a batch."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from fgraph._factors.base import MAX_TABLE, AbstractFactors, BySlot, as_scopes, contract, spread, stacked
from fgraph._factors.kernels import MEMORY_SPAN, OddsKernel, Rows, WeightsKernel, WideRows, divided
from fgraph._numerics.floats import quick_exp2, quick_log2
from fgraph._numerics.odds import as_weights, clipped_odds, least_doubt, no_nan
from fgraph._numerics.semiring import Plus, finite, maximum
from fgraph._numerics.sharding import cond_or_select
from fgraph._numerics.validation import first, logarithm, numeric, traced
from fgraph._numerics.weights import Weights, from_logs, peaked
from fgraph._numerics.wide import pair_sums
from fgraph._numerics.xla import fence, fold, larger, smaller
from fgraph._wiring.blocks import Block

# From this many entries on, it pays to compile a second kernel that needs no exp for each entry.
_LARGE = 25
# That kernel is used if no table's log-weights differ by this much: then no sum can underflow.
_MAX_LOG_RANGE = 60.0
# It is unrolled if a message sums at most this many terms. Past that, pairs use matrix products.
_MOST_TERMS = 32

Tables = Float[Array, "... _ _"]
Pairs = Float[Array, "2 2 _ _"]


class AbstractTables(AbstractFactors[Array]):
    """A kind whose `parameters` are tables of log-weights, and for which a shot supplies plain weights."""

    def _faults(self, values: Shaped[Array, "*shape"]) -> Bool[Array, "*shape"]:
        return ~((values >= 0) & (values < np.inf))

    def _convert(self, values: Shaped[Array, "*shape"]) -> Float[Array, "*shape"]:
        return logarithm(values)


class Table(AbstractTables):
    """Factors of one arity, given by their weights or their log-weights.

    `scopes` has a row of variables (indices or names) for each factor. The weights have an axis for
    each slot: one table that all factors share, or one for each factor on an extra first axis.
    Zeros are exact. `parameters` holds the log-weights, always with that first axis.
    """

    scopes: Int[ArrayLike, "factors slots"]
    parameters: Float[ArrayLike, "_ ..."]

    def __init__(self, scopes: Any, weights: Any = None, *, log_weights: Any = None) -> None:
        if (weights is None) == (log_weights is None):
            raise ValueError("a Table takes either weights or log_weights")
        self.scopes = scopes = as_scopes(scopes)
        count, arity = scopes.shape
        name = "log-weight" if weights is None else "weight"
        given = numeric(log_weights if weights is None else weights, f"{name}s")
        given = given[None] if given.ndim == arity else given
        if given.ndim != arity + 1 or len(given) not in (1, count):
            example = f" (factor 0 is on {scopes[0].tolist()})" if count else ""
            raise ValueError(
                f"a Table of {count} factors on {arity} variables each{example} needs {name}s with {arity}"
                f" axes, or {arity + 1} of which the first has length {count}; got shape {given.shape}"
            )
        self.parameters = logs = given.astype(float) if weights is None else logarithm(given)
        if not traced(given) and count and (faults := ~np.less(logs, np.inf)).any():
            factor, *entry = first(faults)
            raise ValueError(
                f"factor {factor} of a Table, on variables {scopes[factor].tolist()}, has the {name}"
                f" {given[factor, *entry]} at {entry}: weights must be finite and not negative"
            )

    @classmethod
    def from_function(
        cls, scopes: Any, states: Sequence[int], function: Callable[..., Any], *, log: bool = False
    ) -> "Table":
        """Tabulate `function(*values)`, a weight or with `log` a log-weight, over these alphabet sizes."""
        if math.prod(states) > MAX_TABLE:
            raise ValueError(f"a table of shape {tuple(states)} is past the limit of {MAX_TABLE:,} entries")
        entries = [function(*values) for values in itertools.product(*map(range, states))]
        table = numeric(entries, "the function's values").reshape(tuple(states))
        return cls(scopes, log_weights=table) if log else cls(scopes, table)

    @property
    def shape(self) -> tuple[int, ...]:
        """The alphabet size of each slot."""
        return np.shape(self.parameters)[1:]

    def log_weight(self, parameters: Tables, values: Int[Array, "slots _ _"]) -> Float[Array, "_ _"]:
        flat = _listed(parameters)
        entry = jnp.zeros(values.shape[1:], int)
        for size, value in zip(self.shape, values, strict=False):
            entry = entry * size + value
        if len(flat) <= 4:  # Selecting is vectorized over lanes, and gathering is not.
            return sum((jnp.where(entry == i, logs, 0) for i, logs in enumerate(flat)), jnp.zeros(()))
        return jnp.take_along_axis(flat, entry[None], axis=0)[0]

    def messages(self, parameters: Tables, incoming: BySlot, plus: Plus) -> BySlot:
        table = finite(parameters)
        entries = math.prod(self.shape)
        unrolled = len(self.shape) > 1 and entries <= _MOST_TERMS * min(self.shape)
        if plus is maximum or not (unrolled or len(self.shape) == 2) or entries < _LARGE:
            return contract(table if self.shape else table[None], incoming, plus)
        flat = _listed(lax.stop_gradient(table))
        peak = flat.max(0)
        weights = jnp.exp(table - peak)  # Outside the conditional, XLA computes this once for all iterations.
        if unrolled:
            sums = functools.partial(_unrolled_sums, weights)
        else:
            sums = functools.partial(_matrix_sums, jnp.moveaxis(weights, (0, 1), (2, 3)))
        return cond_or_select(
            (peak - flat.min(0)).max() < _MAX_LOG_RANGE,
            lambda: peak + _contract_weights(sums, incoming),
            lambda: contract(table, incoming, plus),
        )

    def validate(self, states: Int[np.ndarray, " variables"]) -> None:
        scopes = np.asarray(self.scopes)
        if (faults := states[scopes] != self.shape).any():
            factor = first(faults)[0]
            raise ValueError(
                f"factor {factor}, on variables {scopes[factor].tolist()}, needs a table of shape"
                f" {tuple(states[scopes[factor]].tolist())}, and has one of shape {self.shape}"
            )

    def _in_odds(self) -> OddsKernel:
        return {1: UnaryOdds, 2: PairOdds}.get(len(self.shape), OddsKernel)(self)

    def _in_weights(self) -> WeightsKernel:
        return TableWeights(self) if self.shape else WeightsKernel(self)

    def _table(self, parameters: Tables, shape: tuple[int, ...]) -> Tables:
        return finite(parameters)


# The kernels hold a table as weights, none of which underflows to zero.
class UnaryOdds(OddsKernel):
    """A table on one bit, held as odds."""

    def load(self, parameters: Float[Array, "2 _ _"]) -> Rows:
        return self.load_values(_weights(parameters))

    def load_values(self, values: Float[Array, "2 _ _"]) -> Rows:
        return no_nan(values[1] / values[0])

    def unload(self, parameters: Rows) -> Float[Array, "2 _ _"]:
        return jnp.stack([-jnp.log(larger(parameters, 1.0)), jnp.log(smaller(parameters, 1.0))])

    def send(self, parameters: Rows, product: Rows, own: Rows | None, block: Block) -> Rows:
        return jnp.broadcast_to(parameters, divided(product, own).shape)

    def belief(self, parameters: Rows, incoming: Rows, block: Block) -> Float[Array, "2 factors lanes"]:
        return as_weights(no_nan(parameters * incoming))

    def remember(self, prior: Rows, belief: Float[Array, "2 rows lanes"], strength: Rows) -> Rows:
        low, high = smaller(prior, 1.0) * math.exp(-MEMORY_SPAN), larger(prior, 1.0) * math.exp(MEMORY_SPAN)
        return _blend(prior, smaller(larger(belief[1] / belief[0], low), high), strength)


class TableWeights(WeightsKernel):
    """A table of any shape."""

    def load(self, parameters: Tables) -> Tables:
        return self.load_values(_weights(parameters))

    def load_values(self, values: Tables) -> Tables:
        peak = maximum(_listed(values.astype(float)))
        return values / jnp.where(peak > 0, peak, 1)

    def unload(self, parameters: Tables) -> Tables:
        return jnp.log(parameters)

    def send(self, parameters: Tables, product: Weights, own: Weights | None, block: Block) -> Weights:
        incoming = fence(block.split(peaked(fence(divided(product, own)))))
        sums = contract(parameters, incoming, functools.partial(fold, jnp.add), jnp.multiply, 0)
        return block.flatten(sums)

    def send_wide(self, parameters: Tables, incoming: WideRows, block: Block) -> WideRows:
        if block.width > 2:
            return super().send_wide(parameters, incoming, block)
        tables = jnp.moveaxis(parameters[..., 0], -1, 0)
        if block.width == 1:
            sums = [jnp.broadcast_to(tables, (block.count, tables.shape[1]))]
        else:
            sums = pair_sums(tables, block.split(peaked(incoming, -1)))
        padded = [jnp.pad(each, [(0, 0), (0, incoming.shape[1] - each.shape[1])]) for each in sums]
        return jnp.concatenate(padded)

    def belief(self, parameters: Tables, incoming: Weights, block: Block) -> Tables:
        shape, slots = parameters.shape[:-2], block.split(peaked(incoming))
        return math.prod((spread(slots, slot, shape) for slot in range(len(shape))), start=parameters)

    def remember(self, prior: Tables, belief: Tables, strength: Rows) -> Tables:
        belief, strength = fence(belief), fence(strength)
        belief = belief * fence(1 / maximum(_listed(belief)))
        return _blend(prior, larger(belief, prior * math.exp(-MEMORY_SPAN)), strength)


class PairOdds(TableWeights):
    """A table on two bits, whose incoming and outgoing messages are odds."""

    def send(self, parameters: Pairs, product: Rows, own: Rows | None, block: Block) -> Rows:
        w = parameters
        # Relay's memory can make a weight exceed one, so the odds are kept well below overflow.
        left, right = clipped_odds(block.split(divided(product, own)), 16 * least_doubt(product.dtype))
        outgoing = [
            (w[1, 0] + w[1, 1] * right) / (w[0, 0] + w[0, 1] * right),
            (w[0, 1] + w[1, 1] * left) / (w[0, 0] + w[1, 0] * left),
        ]
        return jnp.concatenate([no_nan(odds) for odds in outgoing])

    def belief(self, parameters: Pairs, incoming: Rows, block: Block) -> Pairs:
        left, right = map(as_weights, block.split(incoming))
        return parameters * left[:, None] * right


def _listed(tables: Tables) -> Float[Array, "entries _ _"]:
    return tables.reshape(-1, *tables.shape[-2:])


def _weights(logs: Tables) -> Tables:
    return from_logs(_listed(logs)).reshape(logs.shape)


def _blend(prior: Tables, belief: Tables, strength: Rows) -> Tables:
    """prior^(1 - strength) * belief^strength, except that a zero or infinite prior stays so."""
    logs = quick_log2(prior)
    blend = quick_exp2(logs + strength * (quick_log2(belief) - logs))
    return jnp.where((prior > 0) & (prior < jnp.inf), blend, prior)


def _contract_weights(sums: Callable[[Array], list[Array]], incoming: BySlot) -> BySlot:
    """What `contract` gives for sum-product, from a function that does its `sums` in plain weights."""
    peaks = lax.stop_gradient(maximum(incoming))
    outgoing = []
    for slot, total in enumerate(sums(fence(jnp.exp(incoming - peaks)))):
        logs = jnp.log(larger(total, jnp.finfo(total.dtype).tiny))
        outgoing.append(logs + sum(peak for i, peak in enumerate(peaks) if i != slot))
    return stacked(outgoing, incoming.shape)


def _unrolled_sums(weights: Tables, incoming: BySlot) -> list[Float[Array, "_ factors lanes"]]:
    """The outgoing weights, summed term by term so that no product as large as the table is stored."""
    shape, sums = weights.shape[:-2], []
    for slot in range(len(shape)):
        others = [i for i in range(len(shape)) if i != slot]
        terms = (
            math.prod(
                (incoming[value, i] for value, i in zip(values, others, strict=True)),
                start=weights[*values[:slot], :, *values[slot:]],
            )
            for values in np.ndindex(*(shape[i] for i in others))
        )
        sums.append(functools.reduce(jnp.add, terms))
    return sums


def _matrix_sums(
    matrices: Float[Array, "_ _ x y"], incoming: Float[Array, "states 2 factors lanes"]
) -> list[Float[Array, "_ factors lanes"]]:
    return [jnp.moveaxis(each, -1, 0) for each in pair_sums(matrices, jnp.moveaxis(incoming, 0, -1))]
