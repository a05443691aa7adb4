"""Bits packed into words, so that moving a shot between a batch and a lane moves little memory."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt8


def pack(bits: Bool[Array, "..."], axis: int) -> UInt8[Array, "..."]:
    """Bit b of word w is element `b * words + w`: a layout in which packing is elementwise."""
    words = -(-bits.shape[axis] // 8)
    before = (slice(None),) * axis
    planes = [bits[*before, b * words : (b + 1) * words].astype(jnp.uint8) for b in range(8)]
    planes = [jnp.pad(p, [(0, (words - n) * (i == axis)) for i, n in enumerate(p.shape)]) for p in planes]
    return functools.reduce(jnp.bitwise_or, [plane << b for b, plane in enumerate(planes)])


def unpack(words: UInt8[Array, "..."], size: int, axis: int) -> Bool[Array, "..."]:
    """The inverse of `pack`. The result is a NumPy array if `words` is one."""
    xp = words.__array_namespace__()
    masks = (1 << np.arange(8, dtype=np.uint8)).reshape(8, *[1] * (words.ndim - axis))
    planes = xp.expand_dims(words, axis) & masks
    planes = np.not_equal(planes, 0, out=planes.view(bool)) if xp is np else planes != 0
    flat = planes.reshape(*words.shape[:axis], 8 * words.shape[axis], *words.shape[axis + 1 :])
    return flat[*[slice(None)] * axis, :size]
