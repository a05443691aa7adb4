"""The parity of uncertain bits.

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

# So many slots are unrolled into one pass.
PEELED = 48

Join = Callable[[Array, Array], Array]
Slots = Float[Array, "slots checks"] | list[Float[Array, " checks"]]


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
    # A slot is taken from a total that still holds a larger one, so nothing cancels.
    total, without_first = (fence(fold(jnp.add, jnp.exp(terms))) for terms in (logs - first, rest - second))
    return jnp.where(alone, second, first) + jnp.log(
        jnp.where(alone, without_first, total - jnp.exp(logs - first))
    )


def _combine(doubts: Sequence[Array], exact: bool) -> tuple[Array, Array, Array]:
    """The weights of an even and an odd number of wrong guesses, and the parity of the guesses."""
    even, odd = jnp.ones_like(doubts[0]), jnp.abs(doubts[0])
    for doubt in map(jnp.abs, doubts[1:]):
        even, odd = (even + odd * doubt, odd + even * doubt) if exact else (even, larger(odd, doubt))
    return even, odd, functools.reduce(operator.xor, map(bits_of, doubts)) < 0


def _doubt(even: Array, odd: Array, flipped: Array) -> Array:
    return jnp.where(flipped, -odd, odd) / even


def all_but_one(doubts: Float[Array, "factors slots lanes"], exact: bool) -> tuple[Array, Array, Array]:
    """For each slot, `_combine` of the other slots of its factor, with the slots folded into two axes."""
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
        others.append(fence(_doubt(*all_but_one(totals, exact))).reshape(count, 1, -1, lanes))
    return _combine(others, exact)


def told(
    doubts: Float[Array, "factors slots lanes"], syndrome: Bool[Array, "factors 1 lanes"], exact: bool
) -> tuple[Array, Array, Array]:
    """What checks tell each slot: the weights of its likelier value and the other, and if that value is 1."""
    if not 4 < doubts.shape[1] <= PEELED:
        even, odd, flipped = all_but_one(doubts, exact)
        return even, odd, flipped ^ syndrome[:, None]
    slots, sizes = doubts.swapaxes(0, 1), jnp.abs(doubts)
    top, rest = peel(
        slots, larger, smaller, total_doubt if exact else functools.partial(functools.reduce, larger)
    )
    signed, rest = (
        fence(jnp.where(odd_signs(slots) ^ syndrome[:, 0], -top, top))[:, None],
        fence(rest)[:, None],
    )
    top, likelier = jnp.abs(signed), bits_of(signed) ^ bits_of(doubts) < 0
    if not exact:
        return jnp.ones_like(sizes), jnp.where(sizes == top, rest, top), likelier
    # Each slot is taken out of a total that leaves out the largest doubt, so nothing cancels.
    even, odd = 1 - rest * sizes, rest - sizes
    return (
        jnp.where(sizes == top, 1, even + odd * top),
        jnp.where(sizes == top, rest, odd + even * top),
        likelier,
    )


def total_doubt(doubts: Sequence[Array]) -> Array:
    """The doubt about the parity of a few bits, without its sign."""
    even, odd, _ = _combine(doubts, exact=True)
    return odd / even


def peel(
    slots: Slots, weaker: Join, stronger: Join, total: Callable[[list[Array]], Array]
) -> tuple[Float[Array, " checks"], Float[Array, " checks"]]:
    """The size of the weakest slot of each check, and the `total` of those of the others, at least one.

    With these two, what any one slot is told takes a few operations, whatever the width.
    """
    if len(slots) <= PEELED:
        # Taken after the rows are cut apart, the sizes are not stored.
        weakest, *sizes = map(jnp.abs, _rows(slots))
        for place, size in enumerate(sizes):
            weakest, sizes[place] = weaker(weakest, size), stronger(weakest, size)
        return weakest, total(sizes)
    slots, columns = jnp.asarray(slots), len(slots) // 8  # A wide check is peeled column by column.
    parts = peel(slots[: 8 * columns].reshape(8, -1), weaker, stronger, total)
    tops, rests = (fence(part).reshape(columns, -1) for part in parts)
    weakest, more = peel(fence(jnp.concatenate([tops, slots[8 * columns :]])), weaker, stronger, total)
    return weakest, total([fold(lambda a, b: total([a, b]), rests), more])


def odd_signs(slots: Slots) -> Bool[Array, " checks"]:
    """Whether an odd number of slots have their sign bit set."""
    if len(slots) > PEELED:
        return fold(operator.xor, bits_of(jnp.asarray(slots))) < 0
    return functools.reduce(operator.xor, map(bits_of, _rows(slots))) < 0


def _rows(slots: Slots) -> Sequence[Float[Array, " checks"]]:
    return slots if isinstance(slots, list) else jnp.unstack(slots)
