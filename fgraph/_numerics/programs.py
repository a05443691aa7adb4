"""A `jax.jit` that keeps a bounded number of programs in memory, and can store them on disk."""

import functools
import os
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from fgraph._numerics import program_cache
from fgraph._numerics.sharding import on_each_device

# A program holds tens of megabytes and hundreds of memory maps, of which Linux allows a process 65,530.
KEPT = 24
# XLA's older code generator for CPUs compiles in half the time.
QUICK_TO_COMPILE: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
ON_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def bounded_jit(
    function: Callable[..., Any],
    *,
    static: int = 0,
    compiler_options: Mapping[str, Any] | None = None,
    per_device: bool = False,
) -> Callable[..., Any]:
    """`jax.jit` for positional arguments, of which the last `static` are static.

    All such functions together keep only their 24 most recently used programs. No other cache is touched.
    The `compiler_options` are left out inside another `jit`, as is any that this version of XLA lacks.
    With `per_device`, a `vmap` over an explicitly sharded axis has each device run its own instances.
    """

    wanted = tuple((compiler_options or {}).items())

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        refuse_a_forked_child()
        cut = len(arguments) - static
        leaves, tree = jax.tree.flatten(arguments[:cut])
        shapes = tuple([getattr(leaf, "shape", ()) for leaf in leaves])
        options, folder = wanted, program_cache.folder()
        if (options or folder) and _is_tracing(leaves):
            options, folder = (), None
        known = tuple(filter(_is_known, options))
        return _program(function, tree, arguments[cut:], shapes, known, per_device, folder)(*leaves)

    return call


@functools.cache
def _first_process() -> int:
    return os.getpid()


def refuse_a_forked_child() -> None:
    """A fork copies none of XLA's threads, so the child would wait for them for ever."""
    if _first_process() != os.getpid():
        raise RuntimeError(
            "this process was forked from one that had already used JAX, and would hang; start workers with "
            "multiprocessing.get_context('spawn'), or let css.simulate start them"
        )


def _is_tracing(leaves: list[Any]) -> bool:
    """Whether a trace is under way. A new constant reveals a `jit` even if no argument is traced."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in [*leaves, jax.device_put(np.False_)])


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    """Whether XLA takes an option. A newer release that has dropped one then only makes us slower."""
    try:
        jax.jit(lambda value: value).lower(np.False_).compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.lru_cache(maxsize=KEPT)
def _program(
    function: Callable[..., Any],
    tree: PyTreeDef,
    static: tuple[Hashable, ...],
    shapes: Hashable,
    options: tuple[tuple[str, Any], ...],
    per_device: bool,
    folder: str | None,
) -> Callable[..., Any]:
    """Wrap `function` anew for each shape: JAX frees a program only when its function is freed."""

    def flat(*leaves: Any) -> Any:
        if per_device:
            return on_each_device(lambda *inputs: function(*inputs, *static), *tree.unflatten(leaves))
        return function(*tree.unflatten(leaves), *static)

    flat.__name__ = function.__name__
    jitted = jax.jit(flat, compiler_options=dict(options) or None)
    if folder is None or not program_cache.is_ours(function, tree):
        return jitted
    description = function.__module__, function.__name__, tree, static, options, per_device
    return program_cache.stored(jitted, folder, description)
