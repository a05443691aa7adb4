"""The fast kernels of tables on one bit and on two. No weight underflows to zero in them."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._factors.odds_kernel import OddsKernel, Rows, divided
from fgraph._numerics.floats import quick_exp2, quick_log2
from fgraph._numerics.odds import as_weights, least_doubt, no_nan, within
from fgraph._numerics.semiring import finite, is_zero, maximum, normalized
from fgraph._numerics.xla import fence, larger, smaller
from fgraph._wiring.blocks import Block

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

    def belief(self, parameters: Rows, heard: Rows, block: Block) -> Float[Array, "2 factors lanes"]:
        return as_weights(no_nan(parameters * heard))

    def remember(
        self, prior: Rows, belief: Float[Array, "2 rows lanes"], strength: Rows, span: float
    ) -> Rows:
        low, high = smaller(prior, 1.0) * math.exp(-span), larger(prior, 1.0) * math.exp(span)
        return _blend(prior, smaller(larger(belief[1] / belief[0], low), high), strength)


class PairOdds(OddsKernel):
    """A table on two bits, held as weights."""

    def load(self, parameters: Pairs) -> Pairs:
        return self.load_values(_weights(parameters))

    def load_values(self, values: Pairs) -> Pairs:
        peak = maximum(values.astype(float).reshape(-1, *values.shape[-2:]))
        return values / jnp.where(peak > 0, peak, 1)

    def unload(self, parameters: Pairs) -> Pairs:
        return jnp.log(parameters)

    def send(self, parameters: Pairs, product: Rows, own: Rows | None, block: Block) -> Rows:
        w = parameters
        # Remembered weights can exceed one, so the odds leave them some room below overflow.
        first, second = within(block.split(divided(product, own)), 16 * least_doubt(product.dtype))
        ratios = [
            (w[1, 0] + w[1, 1] * second) / (w[0, 0] + w[0, 1] * second),
            (w[0, 1] + w[1, 1] * first) / (w[0, 0] + w[1, 0] * first),
        ]
        return jnp.concatenate([no_nan(ratio) for ratio in ratios])

    def belief(self, parameters: Pairs, heard: Rows, block: Block) -> Pairs:
        first, second = map(as_weights, block.split(heard))
        return parameters * first[:, None] * second

    def remember(self, prior: Pairs, belief: Pairs, strength: Rows, span: float) -> Pairs:
        belief, strength = fence(belief), fence(strength)
        belief = belief * fence(1 / maximum(belief.reshape(4, *strength.shape)))
        return _blend(prior, larger(belief, prior * math.exp(-span)), strength)


def _weights(logs: Float[Array, "... _ _"]) -> Float[Array, "... _ _"]:
    logs = normalized(finite(logs).reshape(-1, *logs.shape[-2:])).reshape(logs.shape)
    return jnp.where(is_zero(logs), 0, larger(jnp.exp(logs), 4 * jnp.finfo(logs.dtype).tiny))


def _blend(
    prior: Float[Array, "... _ _"], belief: Float[Array, "... rows lanes"], strength: Rows
) -> Float[Array, "... rows lanes"]:
    logs = quick_log2(prior)
    blend = quick_exp2(logs + strength * (quick_log2(belief) - logs))
    return jnp.where((prior > 0) & (prior < jnp.inf), blend, prior)
