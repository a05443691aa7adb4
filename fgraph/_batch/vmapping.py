"""One shot as a function that `jax.vmap` turns into a batch, with lanes that refill."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from fgraph._batch.plan import Outcome, Plan, Reported
from fgraph._batch.queue import run_batch
from fgraph._numerics.programs import bounded_jit
from fgraph._numerics.sharding import on_each_device


def run_one(plan: Plan, shot: dict[int, Array]) -> Reported:
    return bounded_jit(_run_one, compiler_options=plan.compiler_options)(plan, shot)


def _run_one(plan: Plan, shot: dict[int, Array]) -> Reported:
    plan, shots = jax.lax.stop_gradient((plan, {group: values[None] for group, values in shot.items()}))
    return jax.tree.map(lambda values: values[0], on_each_device(_run_all, plan, shots))


@jax.custom_batching.custom_vmap
def _run_all(plan: Plan, shots: dict[int, Array]) -> Reported:
    """Run all the shots. Each gets a row of `reports`, which is valid only where `needs_more` is true."""
    answers, reports, _ = run_batch(plan, shots)
    outcome = answers.outcome()
    if reports is None:
        return Reported(outcome, jnp.zeros_like(outcome.solved), jnp.zeros((len(outcome.solved), 0)))
    return Reported(outcome, reports.row_of >= 0, reports.rows[reports.row_of])


@_run_all.def_vmap
def _run_all_vmapped(
    size: int, batched: list[Any], plan: Plan, shots: dict[int, Array]
) -> tuple[Reported, Reported]:
    """Merge the vmapped axis into the axis of shots, so that `vmap` runs one batch loop."""
    vmapped = Reported(Outcome(True, True, True), True, True)
    if not size or any(jax.tree.leaves(batched[0])):  # Different graphs cannot share lanes.
        mapped, fixed = eqx.partition([plan, shots], batched)
        return jax.lax.map(lambda part: _run_all(*eqx.combine(part, fixed)), mapped), vmapped
    inner = max(values.shape[batched[1][group]] for group, values in shots.items())

    def joined(values: Array, is_batched: bool) -> Array:
        if not is_batched and len(values) == 1:
            return values
        rest = values.shape[1 + is_batched :]
        return jnp.broadcast_to(values, (size, inner, *rest)).reshape(size * inner, *rest)

    result = _run_all(plan, jax.tree.map(joined, shots, batched[1]))
    return jax.tree.map(lambda values: values.reshape(size, inner, *values.shape[1:]), result), vmapped
