"""The fast kernels of tables in a batch. They hold a table as weights, none of which underflows to zero."""

import functools
import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._factors.base import contract, spread
from fgraph._factors.kernels import MEMORY_SPAN, OddsKernel, Rows, WeightsKernel, divided
from fgraph._numerics.floats import quick_exp2, quick_log2
from fgraph._numerics.odds import as_weights, clipped_odds, least_doubt, no_nan
from fgraph._numerics.semiring import maximum
from fgraph._numerics.weights import Weights, from_logs, peaked
from fgraph._numerics.wide import pair_sums
from fgraph._numerics.xla import fence, fold, larger, smaller
from fgraph._wiring.blocks import Block

Tables = Float[Array, "... _ _"]
Pairs = Float[Array, "2 2 _ _"]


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

    def send_wide(
        self, parameters: Tables, incoming: Float[Array, "rows states"], block: Block
    ) -> Float[Array, "rows states"]:
        if block.width > 2:
            return super().send_wide(parameters, incoming, block)
        tables = jnp.moveaxis(parameters[..., 0], -1, 0)
        if block.width == 1:
            sums = [jnp.broadcast_to(tables, (block.count, tables.shape[1]))]
        else:
            sums = pair_sums(tables, block.split(peaked(incoming, -1)))
        return jnp.concatenate(
            [jnp.pad(each, [(0, 0), (0, incoming.shape[1] - each.shape[1])]) for each in sums]
        )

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
        first, second = clipped_odds(block.split(divided(product, own)), 16 * least_doubt(product.dtype))
        outgoing = [
            (w[1, 0] + w[1, 1] * second) / (w[0, 0] + w[0, 1] * second),
            (w[0, 1] + w[1, 1] * first) / (w[0, 0] + w[1, 0] * first),
        ]
        return jnp.concatenate([no_nan(odds) for odds in outgoing])

    def belief(self, parameters: Pairs, incoming: Rows, block: Block) -> Pairs:
        first, second = map(as_weights, block.split(incoming))
        return parameters * first[:, None] * second


def _listed(tables: Tables) -> Float[Array, "entries _ _"]:
    return tables.reshape(-1, *tables.shape[-2:])


def _weights(logs: Tables) -> Tables:
    return from_logs(_listed(logs)).reshape(logs.shape)


def _blend(
    prior: Float[Array, "... _ _"], belief: Float[Array, "... rows lanes"], strength: Rows
) -> Float[Array, "... rows lanes"]:
    """prior^(1 - strength) * belief^strength, except that a zero or infinite prior stays so."""
    logs = quick_log2(prior)
    blend = quick_exp2(logs + strength * (quick_log2(belief) - logs))
    return jnp.where((prior > 0) & (prior < jnp.inf), blend, prior)
