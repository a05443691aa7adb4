"""Calling NumPy code on one traced shot, so that `jax.vmap` makes one call for the whole batch."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from css._decoding.post_processor import Inputs, for_each_shot

Tree = TypeVar("Tree")


def on_host(function: Callable[[Any, Any], Tree], tables: Any, shot: Any, like: Tree) -> Tree:
    """Call `function(tables, shots)` through `jax.pure_callback`. The result is shaped and typed as `like`.

    `tables` is the decoder's constant data, and `shot` the data of one shot. The function works on batches:
    each array in `shots` has a first axis of shots, of length 1 if they all share the array, and each array
    that it returns has an axis of shots too.
    """
    leaves, structure = jax.tree.flatten(jax.lax.stop_gradient((tables, shot)))
    leaves, table_count = list(map(jnp.asarray, leaves)), len(jax.tree.leaves(tables))
    # The callback's thread does not see `jax.enable_x64`, and would round 64-bit numbers. So each is sent as
    # two uint32.
    sent = [jax.lax.bitcast_convert_type(v, jnp.uint32) if v.itemsize == 8 else v for v in leaves]
    types, unmapped_ndim = [(leaf.dtype, leaf.shape) for leaf in leaves], sent[0].ndim

    def callback(*arrays: Any) -> Any:
        # Each vmap has put one axis in front of every array. It has length 1 where the array is not mapped.
        added = arrays[0].ndim - unmapped_ndim
        batch = np.broadcast_shapes(*(array.shape[:added] for array in arrays))
        if not math.prod(batch):
            return jax.tree.map(lambda leaf: np.zeros((*batch, *leaf.shape), leaf.dtype), shapes)
        rows = [_by_shot(np.asarray(a), batch, *kind) for a, kind in zip(arrays, types, strict=True)]

        def call(table: int, shots: slice) -> Tree:
            own = [row[min(table, len(row) - 1)] for row in rows[:table_count]]
            return function(
                *jax.tree.unflatten(
                    structure, own + [r[shots] if len(r) > 1 else r for r in rows[table_count:]]
                )
            )

        if all(len(row) == 1 for row in rows[:table_count]):
            results = [call(0, slice(None))]
        else:  # The vmap is over decoders too, so each shot has tables of its own.
            results = [call(shot, slice(shot, shot + 1)) for shot in range(math.prod(batch))]
        return jax.tree.map(
            lambda leaf, *parts: np.concatenate(parts).astype(leaf.dtype).reshape(batch + leaf.shape),
            shapes,
            *results,
        )

    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), like)
    return varying(jax.pure_callback(callback, shapes, *sent, vmap_method="expand_dims"), shot)


def on_host_or_directly(
    function: Callable[..., Tree], tables: Any, inputs: Inputs, more: Any, like: Tree
) -> Tree:
    """`function(tables, inputs, more)`: directly if `more` is a batch in NumPy, or else through `on_host`."""
    if isinstance(jax.tree.leaves(more)[0], np.ndarray):
        return function(tables, *jax.tree.map(np.asarray, (inputs, more)))

    def of_batch(tables: Any, given: Any) -> Tree:
        shots = max(map(len, jax.tree.leaves(given)))
        return function(tables, given[0], jax.tree.map(lambda array: for_each_shot(array, shots), given[1]))

    return on_host(of_batch, tables, (jax.tree.map(lambda array: array[0], inputs), more), like)


def varying(tree: Tree, inputs: Any) -> Tree:
    """Mark `tree` as varying over the same devices as `inputs`, which `jax.shard_map` requires."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    flag = jnp.stack([jnp.zeros_like(leaf, bool, shape=()) for leaf in jax.tree.leaves(inputs)]).any()
    return jax.tree.map(lambda leaf: jnp.where(flag, leaf, leaf), tree)


def _by_shot(array: np.ndarray, batch: tuple[int, ...], dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The array with one axis in place of those of `batch`, and with its own type again."""
    array = np.ascontiguousarray(array).view(dtype).reshape(array.shape[: len(batch)] + shape)
    if math.prod(array.shape[: len(batch)]) == 1:
        return array.reshape(1, *shape)
    return np.broadcast_to(array, (*batch, *shape)).reshape(math.prod(batch), *shape)
