"""Loops of tiny steps at the speed of C, by having XLA compile a whole call as one kernel."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

Tree = TypeVar("Tree")

# XLA does this unasked for its smallest loops. Asking is not documented, so only versions tried are asked.
_ASK = jax.__version_info__ < (0, 13)


def in_small_steps(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """Calls `function(serial, *arguments)`, where `serial` says that tiny steps are cheap, as on a CPU.

    It must then hold no scatter, sort or library call, such as a large sum of floats. On an accelerator
    each step is a launch, so there it should take large ones.
    """

    @jax.custom_batching.sequential_vmap
    def serial(*arguments: Any) -> Tree:
        return _as_one_kernel(function, arguments) if _ASK else function(True, *arguments)

    return lax.platform_dependent(*arguments, cpu=serial, default=lambda *given: function(False, *given))


def _as_one_kernel(function: Callable[..., Tree], arguments: tuple[Any, ...]) -> Tree:
    # XLA aborts on such a call if it has a parameter that nothing reads. So empty arrays are made inside,
    # and an entry of each other one goes into a second result.
    leaves, tree = jax.tree.flatten(arguments)

    @jax.jit
    def call(given: list[Array | None]) -> tuple[Tree, Array]:
        whole = [
            jnp.zeros(old.shape, old.dtype) if new is None else new
            for old, new in zip(leaves, given, strict=True)
        ]
        read = jnp.stack([leaf.ravel()[0] != 0 for leaf in whole if leaf.size] or [False])
        return function(True, *jax.tree.unflatten(tree, whole)), read

    results = call([leaf if leaf.size else None for leaf in leaves])
    return lax.optimization_barrier(set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false"))[
        0
    ]
