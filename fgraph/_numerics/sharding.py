"""Helpers for traced code on several devices, where a value's type includes its sharding."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, PyTree

Tree = TypeVar("Tree")


def varying(carry: Tree, *inputs: PyTree[Array]) -> Tree:
    """A loop's initial carry, with the type that `jax.shard_map` will give its final one.

    There a type records the mesh axes along which a value varies. The result has the values of `carry`, and
    varies along each axis that any of `carry` and `inputs` does.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return carry
    flags = [jnp.zeros_like(leaf, bool, shape=()) for leaf in jax.tree.leaves((carry, inputs))]
    flag = jnp.stack(flags).any()
    return jax.tree.map(lambda leaf: jnp.where(flag, leaf, leaf), carry)


def cond_or_select(chosen: Bool[Array, ""], this: Callable[[], Array], other: Callable[[], Array]) -> Array:
    """`lax.cond`, which JAX cannot vmap inside `jax.shard_map`. There it computes both, as vmap would."""
    if jax.sharding.get_abstract_mesh().manual_axes:
        return jnp.where(chosen, this(), other())
    return jax.lax.cond(chosen, this, other)


def on_each_device(function: Callable[..., Tree], *inputs: PyTree[Array]) -> Tree:
    """Call a function under `jit`, so that a `vmap` over an explicitly sharded axis is split among devices.

    Each device then loops over its own instances, and JAX need not infer a sharding for every operation.
    """
    meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(inputs)]
    if (mesh := next((mesh for mesh in meshes if mesh.explicit_axes), None)) is None:
        return function(*inputs)

    def split(size: int, batched: PyTree[bool], *inputs: PyTree[Array]) -> tuple[Tree, PyTree[bool]]:
        leaves = zip(jax.tree.leaves(inputs), jax.tree.leaves(batched), strict=True)
        firsts = [jax.typeof(leaf).sharding.spec[0] for leaf, is_batched in leaves if is_batched]
        axis = PartitionSpec(next(filter(None, firsts), None))
        specs = jax.tree.map(lambda is_batched: axis if is_batched else PartitionSpec(), tuple(batched))
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        vmapped = jax.vmap(function, axes)
        each = jax.shard_map(vmapped, mesh=mesh, in_specs=specs, out_specs=axis, check_vma=False)
        with jax.sharding.use_abstract_mesh(mesh):
            outputs = each(*jax.sharding.reshard(inputs, specs))
        return outputs, jax.tree.map(lambda _: True, outputs)

    routed = jax.custom_batching.custom_vmap(function)
    routed.def_vmap(split)
    # A function with its own vmap rule has no reverse mode, so derivatives take the plain route.
    differentiable = jax.custom_jvp(lambda *inputs: routed(*inputs))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    with jax.sharding.use_abstract_mesh(mesh):
        return differentiable(*jax.sharding.reshard(inputs, PartitionSpec()))
