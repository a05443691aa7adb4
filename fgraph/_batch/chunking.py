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
_REPORT_ROOM = 2**21


def run_in_chunks(
    plan: Plan, per_shot: dict[int, np.ndarray], shared: dict[int, np.ndarray]
) -> Iterator[tuple[slice, Reported]]:
    """Ranges that cover the shots, at least one and in no fixed order, each with its results."""
    total, devices = len(next(iter(per_shot.values()))), tuple(jax.local_devices())
    answer = plan.answer[1] - plan.answer[0] if plan.answer else plan.network.size
    inputs = sum(math.prod(v.shape[1:]) * v.itemsize for v in per_shot.values())
    each = inputs + answer // (8 if plan.network.binary else 1)
    capacity = int(np.clip(_BYTES // (each + 1), 4 * plan.lanes, max(_SHOTS, 8 * plan.lanes)))
    # The shots that each device has left.
    bounds = np.linspace(0, total, len(devices) + 1).astype(int)
    remaining = list(itertools.starmap(range, itertools.pairwise(bounds)))
    shared = {group: _padded(values[None], [slice(0, 1)], 1) for group, values in shared.items()}
    run = bounded_jit(_run, static=1, compiler_options=plan.compiler_options)
    while True:
        slices = [slice(left.start, min(left.stop, left.start + capacity)) for left in remaining]
        chunk = {group: _padded(values, slices, capacity) for group, values in per_shot.items()}
        counts = np.array([rows.stop - rows.start for rows in slices], np.int32)
        with jax.set_mesh(None):  # `_run` makes its own mesh, so a caller's must not apply.
            batches = jax.tree.map(np.asarray, run(plan, shared, chunk, counts, devices))
        for device, left in enumerate(remaining):
            batch = jax.tree.map(lambda values, d=device: np.split(values, len(devices))[d], batches)
            count = min(counts[device], batch.completed[0])
            yield slice(left.start, left.start + count), _first(batch, count)
            remaining[device] = left[count:]
        if not any(remaining):
            return


def _first(batch: Batch, count: int) -> Reported:
    """The results of the first `count` shots."""
    outcome = jax.tree.map(operator.itemgetter(slice(count)), batch.answers).outcome()
    if batch.reports is None:
        return Reported(outcome, np.zeros(count, bool), np.zeros((0, 0)))
    rows = batch.reports.row_of[:count]
    return Reported(outcome, rows >= 0, batch.reports.rows[rows[rows >= 0]])


def _padded(values: np.ndarray, slices: list[slice], capacity: int) -> np.ndarray:
    """Each device's slice of the shots in turn, padded to `capacity`, in memory aligned to 64 bytes.

    XLA takes such an array as it is. Any other it copies in a thread pool that a callback may hold.
    """
    shape, dtype = (len(slices) * capacity, *values.shape[1:]), jax.dtypes.canonicalize_dtype(values.dtype)
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    chunk = memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
    for rows, padded in zip(slices, np.split(chunk, len(slices)), strict=True):
        padded[: rows.stop - rows.start] = values[rows]
    return chunk


def _run(
    plan: Plan,
    shared: dict[int, Array],
    chunk: dict[int, Array],
    counts: Int[Array, " devices"],
    devices: tuple[Any, ...],
) -> Batch:
    def run(plan: Plan, shared: dict[int, Array], chunk: dict[int, Array], counts: Int[Array, "1"]) -> Batch:
        return run_batch(plan, chunk | shared, counts[0], _REPORT_ROOM)

    if len(devices) == 1:
        return run(plan, shared, chunk, counts)
    mesh, same, split = Mesh(np.array(devices), ("shots",)), PartitionSpec(), PartitionSpec("shots")
    specs = same, same, split, split
    each = jax.shard_map(run, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return each(plan, shared, chunk, counts)
