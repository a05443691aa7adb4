"""Any number of shots through one compiled program: in chunks of one size, split among devices."""

import functools
import itertools
import math
import operator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from fgraph._batch.answers import Answers
from fgraph._batch.plan import Outcome, Plan
from fgraph._batch.queue import run_batch
from fgraph._numerics.programs import bounded_jit

# A device takes at most this many shots at a time, and about this many bytes of input and output.
_SHOTS, _BYTES = 4096, 2**26


def run_in_chunks(plan: Plan, varying: dict[int, np.ndarray], shared: dict[int, np.ndarray]) -> Outcome:
    total, devices = len(next(iter(varying.values()))), tuple(jax.local_devices())
    answer = plan.answer[1] - plan.answer[0] if plan.answer else plan.network.size
    each = answer // (8 if plan.network.binary else 1) + sum(
        math.prod(v.shape[1:]) * v.itemsize for v in varying.values()
    )
    capacity = int(np.clip(_BYTES // (each + 1), 4 * plan.lanes, max(_SHOTS, 8 * plan.lanes)))
    step, parts = capacity * len(devices), []
    for start in range(0, max(total, 1), step):
        cuts = np.linspace(start, min(total, start + step), len(devices) + 1).astype(int)
        lots = [slice(*ends) for ends in itertools.pairwise(cuts)]
        chunk = {group: _padded(values, lots, capacity) for group, values in varying.items()}
        answers = jax.tree.map(np.asarray, _run(plan, shared, chunk, np.diff(cuts).astype(np.int32), devices))
        for device, lot in enumerate(lots):
            rows = slice(device * capacity, device * capacity + lot.stop - lot.start)
            parts.append(jax.tree.map(operator.itemgetter(rows), answers))
    return jax.tree.map(lambda *values: np.concatenate(values), *parts).outcome()


def _padded(values: np.ndarray, lots: list[slice], capacity: int) -> np.ndarray:
    """Each device's lot of shots in turn, padded to `capacity`."""
    dtype = jax.dtypes.canonicalize_dtype(values.dtype)
    if len(lots) == 1 and len(values[lots[0]]) == capacity:
        return values[lots[0]].astype(dtype, copy=False)
    chunk = np.zeros((len(lots) * capacity, *values.shape[1:]), dtype)
    for lot, padded in zip(lots, np.split(chunk, len(lots)), strict=True):
        padded[: lot.stop - lot.start] = values[lot]
    return chunk


@functools.partial(bounded_jit, static=1)
def _run(
    plan: Plan,
    shared: dict[int, Array],
    chunk: dict[int, Array],
    counts: Int[Array, " devices"],
    devices: tuple[Any, ...],
) -> Answers:
    def run(
        plan: Plan, shared: dict[int, Array], chunk: dict[int, Array], counts: Int[Array, "1"]
    ) -> Answers:
        return run_batch(plan, chunk | {group: values[None] for group, values in shared.items()}, counts[0])

    if len(devices) == 1:
        return run(plan, shared, chunk, counts)
    mesh, same, split = Mesh(np.array(devices), ("shots",)), PartitionSpec(), PartitionSpec("shots")
    each = jax.shard_map(
        run, mesh=mesh, in_specs=(same, same, split, split), out_specs=split, check_vma=False
    )
    return each(plan, shared, chunk, counts)
