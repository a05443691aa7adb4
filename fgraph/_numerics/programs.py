"""A `jax.jit` that forgets, for a process that meets ever new shapes."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
from jax.tree_util import PyTreeDef

# A program holds tens of megabytes and hundreds of memory maps, of which Linux allows a process 65,530.
KEPT = 24


def bounded_jit(
    function: Callable[..., Any], *, static: int = 0, compiler_options: Mapping[str, Any] | None = None
) -> Callable[..., Any]:
    """`jax.jit` for positional arguments, of which the last `static` are static.

    All such functions together keep only their 24 most recently used programs. No other cache is touched.
    """

    options = tuple((compiler_options or {}).items())

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        cut = len(arguments) - static
        leaves, tree = jax.tree.flatten(arguments[:cut])
        shapes = tuple([getattr(leaf, "shape", ()) for leaf in leaves])
        return _program(function, tree, arguments[cut:], shapes, options)(*leaves)

    return call


@functools.lru_cache(maxsize=KEPT)
def _program(
    function: Callable[..., Any],
    tree: PyTreeDef,
    static: tuple[Hashable, ...],
    shapes: Hashable,
    options: tuple[tuple[str, Any], ...],
) -> Callable[..., Any]:
    """JAX holds what it compiles for as long as the function lives, so each has a function of its own."""

    def flat(*leaves: Any) -> Any:
        return function(*tree.unflatten(leaves), *static)

    flat.__name__ = function.__name__
    return jax.jit(flat, compiler_options=dict(options) or None)
