"""How the kernels are compiled, and the operations on bits and heaps that they share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from jaxtyping import Int64
from numba.extending import intrinsic, register_jitable


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep the machine code on disk."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder can be written to.
        return numba.njit(nogil=True, error_model="numpy")(function)


# For a function that only kernels call. It needs no wrapper for Python, which halves its time to compile.
helper = register_jitable(error_model="numpy")


@intrinsic
def lowest_one(typing_context: Any, word: Any) -> Any:
    """The position of the lowest one in a 64-bit word that is not zero. It is one instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.int64(numba.int64), generate


@helper
def push(heap: Int64[np.ndarray, " capacity"], size: int, key: int) -> None:
    """Add a key to a binary heap that has `size` of them."""
    while size > 0 and key < heap[(size - 1) >> 1]:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = key


@helper
def pop(heap: Int64[np.ndarray, " capacity"], size: int) -> int:
    """Remove the least key from a binary heap that has `size` of them."""
    least, last, place = heap[0], heap[size - 1], 0
    while 2 * place + 2 < size:
        child = 2 * place + 1 + (heap[2 * place + 2] < heap[2 * place + 1])
        if last <= heap[child]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = last
    return least
