"""How the kernels are compiled, and an instruction that they share."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic, register_jitable


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep the machine code on disk."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder can be written to.
        return numba.njit(nogil=True, error_model="numpy")(function)


# For a function that only kernels call. It needs no wrapper for Python, which halves its time to compile.
helper = register_jitable(error_model="numpy")
# For a few lines in an inner loop, where a call's reference counting of arrays would take longer than the
# work. The fastmath flags rule out NaN, which lets LLVM vectorize a minimum.
inlined = register_jitable(error_model="numpy", forceinline=True, fastmath={"nnan", "nsz"})


def _lowest_one(typing_context: Any, word: Any) -> Any:
    """The position of the lowest one in a 64-bit word that is not zero. It is one instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.int64(numba.int64), generate


lowest_one: Any = intrinsic(_lowest_one)
