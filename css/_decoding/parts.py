"""Decoding a large batch part by part, so that what is held for each shot along the way stays bounded."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")

_PART_BYTES = 2**28


def in_parts(decode: Callable[[slice], Tree], shots: int, bytes_of_shot: int) -> Tree:
    """`decode` on at least one slice of the shots, with the arrays that it returns joined."""
    step = max(64, _PART_BYTES // max(bytes_of_shot, 1))
    parts = [decode(slice(start, start + step)) for start in range(0, shots or 1, step)]
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
