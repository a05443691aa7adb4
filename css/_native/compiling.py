"""How the loops are compiled, and how their machine code is kept on disk without ever going stale."""

import contextlib
import functools
import hashlib
import inspect
import os
import sys
import threading
from pathlib import Path
from typing import Any

import numba
from numba.extending import intrinsic

from css._support.arguments import Function

_njit: Any = functools.partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
_COMPILING = threading.Lock()


def helper(function: Function, **options: Any) -> Function:
    """Decorates a function that only compiled code calls."""
    dispatcher = _njit(no_cpython_wrapper=True, **options)(function)
    typed = dispatcher.get_call_template

    def plain(kind: Any) -> Any:
        return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)

    # Numba would compile it anew for each constant argument, and for each width of integer.
    dispatcher.get_call_template = lambda kinds, named: typed(tuple(map(plain, kinds)), named)
    return dispatcher


def inlined(function: Function) -> Function:
    """A `helper` of a few lines in an inner loop. Ruling out NaN lets LLVM vectorize a minimum."""
    return helper(function, forceinline=True, fastmath={"nnan", "nsz"})


def compiled(function: Any, *arguments: Any) -> Any:
    """The machine code of a function for arguments like these: from the disk, or else compiled and stored.

    It releases the GIL. An array among the arguments is read-only if the function is to take any such array.
    """
    with _COMPILING:
        return _compiled(function, tuple(map(numba.typeof, arguments)))


@functools.cache
def _compiled(function: Any, signature: tuple[Any, ...]) -> Any:
    # Numba names its files after the function, and notices a change only in the function's own file.
    digest = _digest_of_sources(Path(inspect.getfile(function)).parent)
    function.__qualname__ = name = f"{function.__name__}_{digest}"
    try:
        dispatcher = _njit(cache=True)(function)
        folder = Path(dispatcher.stats.cache_path)
    except RuntimeError:  # Neither the installation nor the user's cache folder can be written to.
        _announce()
        return _njit(signature)(function)
    seal, files = folder / f"{name}.sha256", f"*.{name}-*.nb?"
    is_whole = False
    with contextlib.suppress(OSError):
        is_whole = seal.read_bytes() == _digest(folder, files).encode()
    if not is_whole:  # Missing or damaged. The entries of other versions go too.
        _announce()
        for path in folder.glob(f"*{function.__name__}_*"):
            with contextlib.suppress(OSError):
                path.unlink()
    try:
        dispatcher.compile(signature)
        if not is_whole or dispatcher.stats.cache_misses:
            seal.write_text(_digest(folder, files))
    except Exception:  # A full disk, or a damaged entry that could not be removed. Other errors recur here.
        if not dispatcher.signatures:
            return _njit(signature)(function)
    dispatcher.disable_compile()
    return dispatcher


@functools.cache
def _digest_of_sources(folder: Path) -> str:
    """A hash of all that decides the machine code of a function in this folder.

    Compiled code calls only what is in its own folder, in this one and in `_bp`.
    """
    folders = folder, Path(__file__).parent, Path(__file__).parents[1] / "_bp"
    sources = [_digest(each, "*.py") for each in folders]
    more = sources, sys.version, numba.__version__, os.environ.get("NUMBA_BOUNDSCHECK")
    return hashlib.sha256(repr(more).encode()).hexdigest()[:16]


def _digest(folder: Path, pattern: str) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sorted(folder.glob(pattern)))).hexdigest()


@functools.cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("css: compiling the decoder's loops, once for this machine (20 to 40 s)", file=sys.stderr)


def _lowest_one(typing_context: Any, word: Any) -> Any:
    """The position of the lowest one in a 64-bit word that is not zero. It is one instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.int64(numba.int64), generate


lowest_one: Any = intrinsic(_lowest_one)


def stage(function: Any, struct: Any) -> int:
    """Compile `function(struct, number)` apart from its callers, and give its address for `call`.

    Numba optimizes a helper again inside each function above it, which for a deep program takes minutes.
    """
    (result,) = compiled(function, struct, 0).overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def _call(typing_context: Any, address: Any, struct: Any, number: Any) -> Any:
    """Call a `stage`, and pass on any exception."""
    taken = struct, numba.int64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        pointer = convention.get_function_type(numba.none, taken).as_pointer()
        function = builder.inttoptr(arguments[0], pointer)
        status, _ = convention.call_function(builder, function, numba.none, taken, arguments[1:])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return numba.none(numba.int64, *taken), generate


call: Any = intrinsic(_call)
