"""The check-node update, on doubts.

A doubt is the odds against the likelier value of a bit: a number from 0 to 1, with a minus sign if that
value is 1. Doubts combine with no subtraction, so tiny ones keep their precision.
"""

import functools
import operator
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from fgraph._numerics.floats import bits_of
from fgraph._numerics.semiring import ZERO, maximum
from fgraph._numerics.xla import fence, fold, larger, smaller
from fgraph._wiring.blocks import radix

# Checks of up to this many slots are unrolled into one pass.
_UNROLLED_WIDTH = 48

Join = Callable[[Array, Array], Array]
Slots = Float[Array, "slots checks"]


def sum_of_others(
    logs: Float[Array, "slots factors lanes"], exact: bool
) -> Float[Array, "slots factors lanes"]:
    """For each slot, the log of the sum of the other slots, or if not `exact` their maximum."""
    first = fence(maximum(lax.stop_gradient(logs) if exact else logs))
    alone = (logs == first) & (fence(fold(jnp.add, (logs == first).astype(logs.dtype))) == 1)
    rest = jnp.where(alone, ZERO, logs)
    second = fence(maximum(lax.stop_gradient(rest) if exact else rest))
    if not exact:
        return jnp.where(alone, second, first)
    # A term is subtracted only from a total that holds one at least as large, so no precision is lost.
    total, without_first = (fence(fold(jnp.add, jnp.exp(terms))) for terms in (logs - first, rest - second))
    others = jnp.where(alone, without_first, total - jnp.exp(logs - first))
    return jnp.where(alone, second, first) + jnp.log(others)


def _combine(doubts: Sequence[Array], exact: bool) -> tuple[Array, Array, Array]:
    """The weights of an even and an odd number of bits being wrong, and the parity of the likelier values."""
    even, odd = jnp.ones_like(doubts[0]), jnp.abs(doubts[0])
    for doubt in map(jnp.abs, doubts[1:]):
        # If not `exact`, these are the weights of min-sum.
        even, odd = (even + odd * doubt, odd + even * doubt) if exact else (even, larger(odd, doubt))
    return even, odd, functools.reduce(operator.xor, map(bits_of, doubts)) < 0


def _doubt(even: Array, odd: Array, flipped: Array) -> Array:
    return jnp.where(flipped, -odd, odd) / even


def parity_of_others(doubts: Float[Array, "factors slots lanes"], exact: bool) -> tuple[Array, Array, Array]:
    """For each slot, `_combine` of the other slots of its factor. The results have two axes of slots."""
    count, width, lanes = doubts.shape
    if width == 1:
        return _combine([jnp.zeros_like(doubts)[:, None]], exact)
    # A wide check is cut into columns of a few slots. The columns' totals are a narrower check.
    size = radix(width) or width
    slots = jnp.split(doubts.reshape(count, size, -1, lanes), size, axis=1)
    # Choosing each slot's partners by its index keeps the whole update in one fused loop.
    index = np.arange(size).reshape(1, size, 1, 1)
    others = [jnp.where(index > i, slots[i], slots[i + 1]) for i in range(size - 1)]
    if size < width:
        totals = fence(_doubt(*_combine(slots, exact))[:, 0])
        others.append(fence(_doubt(*parity_of_others(totals, exact))).reshape(count, 1, -1, lanes))
    return _combine(others, exact)


def check_messages(
    doubts: Float[Array, "factors slots lanes"], syndrome: Bool[Array, "factors 1 lanes"], exact: bool
) -> tuple[Array, Array, Array]:
    """The message to each slot: the weights of its likelier value and the other, and whether it favours 1."""
    if not 4 < doubts.shape[1] <= _UNROLLED_WIDTH:
        even, odd, flipped = parity_of_others(doubts, exact)
        return even, odd, flipped ^ syndrome[:, None]
    slots, sizes = doubts.swapaxes(0, 1), jnp.abs(doubts)
    total = _total_doubt if exact else functools.partial(functools.reduce, larger)
    top, rest = weakest_and_rest(slots, larger, smaller, total)
    signed = fence(jnp.where(odd_signs(slots) ^ syndrome[:, 0], -top, top))[:, None]
    rest = fence(rest)[:, None]
    top, likelier = jnp.abs(signed), bits_of(signed) ^ bits_of(doubts) < 0
    if not exact:
        return jnp.ones_like(sizes), jnp.where(sizes == top, rest, top), likelier
    # Subtracting the largest doubt from a total would lose precision. So each other slot is taken out of
    # `rest`, the total without the largest, and the largest is then put back.
    even, odd = 1 - rest * sizes, rest - sizes
    is_top = sizes == top
    return jnp.where(is_top, 1, even + odd * top), jnp.where(is_top, rest, odd + even * top), likelier


def _total_doubt(doubts: Sequence[Array]) -> Array:
    """The doubt about the parity of a few bits, without its sign."""
    even, odd, _ = _combine(doubts, exact=True)
    return odd / even


def weakest_and_rest(
    slots: Slots, weaker: Join, stronger: Join, total: Callable[[list[Array]], Array]
) -> tuple[Float[Array, " checks"], Float[Array, " checks"]]:
    """For each check, the size of its least reliable slot, and the `total` of the sizes of the others.

    From these two, the message to any slot takes a few operations, whatever the width. `weaker` picks the
    less reliable of two sizes, and `stronger` the other. There must be at least two slots.
    """
    if len(slots) <= _UNROLLED_WIDTH:
        # With `abs` applied to each row, and not to the whole array, XLA does not store the sizes.
        weakest, *sizes = map(jnp.abs, jnp.unstack(slots))
        for place, size in enumerate(sizes):
            weakest, sizes[place] = weaker(weakest, size), stronger(weakest, size)
        return weakest, total(sizes)
    # A wide check is first reduced in columns of 8 slots.
    columns = len(slots) // 8
    parts = weakest_and_rest(slots[: 8 * columns].reshape(8, -1), weaker, stronger, total)
    tops, rests = (fence(part).reshape(columns, -1) for part in parts)
    remaining = fence(jnp.concatenate([tops, slots[8 * columns :]]))
    weakest, more = weakest_and_rest(remaining, weaker, stronger, total)
    return weakest, total([fold(lambda a, b: total([a, b]), rests), more])


def odd_signs(slots: Slots) -> Bool[Array, " checks"]:
    """Whether an odd number of slots have their sign bit set."""
    if len(slots) > _UNROLLED_WIDTH:
        return fold(operator.xor, bits_of(slots)) < 0
    return functools.reduce(operator.xor, map(bits_of, jnp.unstack(slots))) < 0
