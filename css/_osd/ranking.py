"""A stable argsort. On a CPU it is a radix sort, since XLA's own takes longer than the rest of OSD."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int32

from css._osd.words import entry, with_entry

Pair = tuple[Array, Array]


def ranking(serial: bool, values: Float[Array, " size"]) -> Int32[Array, " size"]:
    """The places of the values in rising order."""
    if not serial:
        return jnp.argsort(values).astype(jnp.int32)
    size, width = len(values), values.itemsize
    bits = lax.bitcast_convert_type(jnp.abs(values), f"uint{8 * width}")
    keys = jnp.where(values < 0, ~bits, bits) ^ (jnp.ones_like(bits) << (8 * width - 1))

    def sort_by_byte(byte: Int32[Array, ""], order: Int32[Array, " size"]) -> Int32[Array, " size"]:
        digits = ((keys >> (8 * byte).astype(keys.dtype)) & 255).astype(jnp.int32)

        def count(counts: Array, digit: Array) -> tuple[Array, None]:
            return with_entry(counts, digit, entry(counts, digit) + 1), None

        def place(state: Pair, index: Array) -> tuple[Pair, None]:
            starts, placed = state
            digit = entry(digits, index)
            starts = count(starts, digit)[0]
            return (starts, with_entry(placed, entry(starts, digit) - 1, index)), None

        counts = lax.scan(count, jnp.zeros_like(digits, shape=256), digits)[0]
        starts = lax.scan(lambda total, more: (total + more, total), jnp.zeros_like(counts[0]), counts)[1]
        return lax.scan(place, (starts, digits), order)[0][1]

    first = jnp.arange(size, dtype=jnp.int32) + jnp.zeros_like(values, jnp.int32)
    return lax.fori_loop(0, width, sort_by_byte, first)
