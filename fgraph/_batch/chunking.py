"""Any number of shots through one compiled program: in chunks of one size, split among devices."""

import itertools
import math
import operator
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from fgraph._batch.plan import Plan, Reported
from fgraph._batch.queue import Batch, run_batch
from fgraph._numerics.programs import bounded_jit

# A device takes at most this many shots at a time, and about this many bytes of input and output.
_SHOTS, _BYTES = 4096, 2**26
# The reports of a chunk have room for this many values. If they fill it, the chunk ends early.
_REPORTED = 2**21


def run_in_chunks(
    plan: Plan, varying: dict[int, np.ndarray], shared: dict[int, np.ndarray]
) -> Iterator[tuple[slice, Reported]]:
    """Ranges that cover the shots, at least one and in no fixed order, each with its results."""
    total, devices = len(next(iter(varying.values()))), tuple(jax.local_devices())
    answer = plan.answer[1] - plan.answer[0] if plan.answer else plan.network.size
    each = answer // (8 if plan.network.binary else 1) + sum(
        math.prod(v.shape[1:]) * v.itemsize for v in varying.values()
    )
    capacity = int(np.clip(_BYTES // (each + 1), 4 * plan.lanes, max(_SHOTS, 8 * plan.lanes)))
    # The shots that each device has left.
    shares = [
        range(*ends) for ends in itertools.pairwise(np.linspace(0, total, len(devices) + 1).astype(int))
    ]
    run = bounded_jit(_run, static=1, compiler_options=plan.compiler_options)
    while True:
        lots = [slice(share.start, min(share.stop, share.start + capacity)) for share in shares]
        chunk = {group: _padded(values, lots, capacity) for group, values in varying.items()}
        counts = np.array([lot.stop - lot.start for lot in lots], np.int32)
        with jax.set_mesh(None):  # It has a mesh of its own.
            batches = jax.tree.map(np.asarray, run(plan, shared, chunk, counts, devices))
        for device, share in enumerate(shares):
            batch = jax.tree.map(lambda values, d=device: np.split(values, len(devices))[d], batches)
            count = min(counts[device], batch.completed[0])
            yield slice(share.start, share.start + count), _first(batch, count)
            shares[device] = share[count:]
        if not any(shares):
            return


def _first(batch: Batch, count: int) -> Reported:
    outcome = jax.tree.map(operator.itemgetter(slice(count)), batch.answers).outcome()
    if batch.reports is None:
        return Reported(outcome, np.zeros(count, bool), np.zeros((0, 0)))
    rows = batch.reports.row_of[:count]
    return Reported(outcome, rows >= 0, batch.reports.rows[rows[rows >= 0]])


def _padded(values: np.ndarray, lots: list[slice], capacity: int) -> np.ndarray:
    """Each device's lot of shots in turn, padded to `capacity`."""
    dtype = jax.dtypes.canonicalize_dtype(values.dtype)
    if len(lots) == 1 and len(values[lots[0]]) == capacity:
        return values[lots[0]].astype(dtype, copy=False)
    chunk = np.zeros((len(lots) * capacity, *values.shape[1:]), dtype)
    for lot, padded in zip(lots, np.split(chunk, len(lots)), strict=True):
        padded[: lot.stop - lot.start] = values[lot]
    return chunk


def _run(
    plan: Plan,
    shared: dict[int, Array],
    chunk: dict[int, Array],
    counts: Int[Array, " devices"],
    devices: tuple[Any, ...],
) -> Batch:
    def run(plan: Plan, shared: dict[int, Array], chunk: dict[int, Array], counts: Int[Array, "1"]) -> Batch:
        values = chunk | {group: values[None] for group, values in shared.items()}
        return run_batch(plan, values, counts[0], _REPORTED)

    if len(devices) == 1:
        return run(plan, shared, chunk, counts)
    mesh, same, split = Mesh(np.array(devices), ("shots",)), PartitionSpec(), PartitionSpec("shots")
    each = jax.shard_map(
        run, mesh=mesh, in_specs=(same, same, split, split), out_specs=split, check_vma=False
    )
    return each(plan, shared, chunk, counts)
