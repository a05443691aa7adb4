"""Decoding a large batch in slices, to bound the memory of the intermediate arrays."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")

_PART_BYTES = 2**28


def in_parts(decode: Callable[[slice], Tree], shots: int, bytes_per_shot: int) -> Tree:
    """Call `decode` on slices of the shots, at least once, and concatenate the arrays that it returns."""
    step = max(64, _PART_BYTES // max(bytes_per_shot, 1))
    parts = [decode(slice(start, start + step)) for start in range(0, shots or 1, step)]
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
