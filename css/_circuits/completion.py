"""From the bits of a circuit's joint graph to a likely error that gives them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

# Stands in for an infinite cost, in sums that must stay finite.
_IMPOSSIBLE = 1e4


def choose_mixed(
    bits: Bool[Array, " bits"],
    parts: Int[Array, "2 mixed"],
    pure_cost: Float[Array, " bits"],
    mixed_cost: Float[Array, " mixed"],
) -> Bool[Array, " mixed"]:
    """Which mixed mechanisms to flip. The pure ones then make up the difference to `bits`.

    A cost is log((1 - p) / p). The search flips a mechanism whenever that is the best gain for both its
    bits. It first gets rid of impossible pure mechanisms, by moving them down a slope to possible ones.
    """
    count, free = len(mixed_cost), jnp.isfinite(mixed_cost)
    height, forced = _heights(parts, jnp.isinf(pure_cost), free), pure_cost == -jnp.inf
    pure_cost, index = jnp.where(jnp.isinf(pure_cost), 0, pure_cost), jnp.arange(count)

    def gains(mixed: Array) -> Array:
        pure = bits ^ (jnp.zeros(len(bits), int).at[parts].add(mixed.astype(int)) % 2 == 1)
        fall = jnp.where(pure != forced, height, -height)[parts].sum(0)
        gain = jnp.where(pure, pure_cost, -pure_cost)[parts].sum(0) + jnp.where(
            mixed, mixed_cost, -mixed_cost
        )
        return jnp.where(free, jnp.where(fall == 0, gain, _IMPOSSIBLE * jnp.sign(fall)), 0)

    def improve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        mixed, gain = state
        best = (gain > 1e-3) & (gain == jnp.zeros(len(bits), gain.dtype).at[parts].max(gain)[parts]).all(0)
        first = jnp.full(len(bits), count).at[parts].min(jnp.where(best, index, count))
        mixed ^= (first[parts] == index).all(0)
        return mixed, gains(mixed)

    start = (mixed_cost < 0) | jnp.zeros_like(bits, shape=())  # Under `jax.shard_map`, it varies as bits do.
    return lax.while_loop(lambda state: (state[1] > 1e-3).any(), improve, (start, gains(start)))[0]


def _heights(
    parts: Int[Array, "2 mixed"], fixed: Bool[Array, " bits"], free: Bool[Array, " mixed"]
) -> Int[Array, " bits"]:
    """The steps from each bit to one whose pure mechanism is free; or if there is none, to a common root."""
    top = 2**29
    start = jnp.where(fixed, (jnp.arange(len(fixed)) + 1) * (top // (len(fixed) + 1)), 0)

    def relax(state: tuple[Array, Array]) -> tuple[Array, Array]:
        lower = state[0].at[parts].min(jnp.where(free, state[0][parts[::-1]] + 1, top))
        return lower, (lower < state[0]).any()

    return lax.while_loop(lambda state: state[1], relax, (start, fixed.any()))[0]
