"""Iterating one instance until its messages settle."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from fgraph._messages.flow import Flow, Sent
from fgraph._messages.iteration import Damping, iterate
from fgraph._messages.readout import belief_logs
from fgraph._numerics.semiring import maximum, normalized
from fgraph._numerics.sharding import cond_or_select, varying
from fgraph._numerics.xla import fence
from fgraph._wiring.tree_order import CYCLIC

# On a cycle of hard constraints a log-weight can fall for ever. Below this, a fall counts as no change.
_NEGLIGIBLE = -100.0


class Run(NamedTuple):
    sent: tuple[Sent, ...]
    iterations: Int[Array, ""]
    residual: Float[Array, ""]
    residuals: Float[Array, " _"]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def settle(max_iter: int, history: bool, flow: Flow, damping: Damping, tol: Float[Array, ""]) -> Run:
    """Iterate until the residual is within `tol`, a variable has no state left, or `max_iter` is reached."""

    def going(run: Run) -> Array:
        alive = ~(flow.resumed(run.sent).total().zeros > 0.5).all(0).any()
        return (run.iterations < max_iter) & (run.residual > tol) & alive

    def advance(run: Run) -> Run:
        old = flow.resumed(run.sent)
        new = iterate(old, damping)
        wanted = (tol >= 0) | history | (run.iterations == max_iter - 1)
        residual = cond_or_select(wanted, lambda: _residual(old, new, damping), lambda: run.residual)
        if all(share is None for share in damping):
            # Once messages have crossed a tree they are exact, and any further change is rounding.
            residual = jnp.where(run.iterations >= flow.network.longest_path, 0, residual)
        residuals = run.residuals.at[run.iterations].set(residual) if history else run.residuals
        return Run(new.sent, run.iterations + 1, residual, residuals)

    first = Run(flow.sent, jnp.int32(0), jnp.array(jnp.inf, float), jnp.zeros(max_iter * history))
    return lax.while_loop(going, advance, varying(first, flow, damping, tol)) if max_iter else first


@settle.defjvp
def _settle_jvp(max_iter: int, history: bool, primals: Any, tangents: Any) -> tuple[Run, Run]:
    # Derivatives can converge later than the messages, so they get all `max_iter` iterations.
    def every_iteration(flow: Flow, damping: Damping) -> Any:
        @jax.checkpoint
        def advance(state: tuple[Sent, ...], _: None) -> tuple[tuple[Sent, ...], None]:
            return iterate(flow.resumed(state), damping).sent, None

        return lax.scan(advance, varying(flow.sent, flow, damping), length=max_iter)[0]

    run = settle(max_iter, history, *primals)
    sent = jax.jvp(every_iteration, primals[:2], tangents[:2])[1]
    still = jnp.zeros_like(run.residual), jnp.zeros_like(run.residuals)
    return run, Run(sent, jax.custom_derivatives.zero_from_primal(run.iterations), *still)


def _residual(old: Flow, new: Flow, damping: Damping) -> Float[Array, ""]:
    """The largest change of a log-message or log-belief, relative to its size.

    Near uniform that is the change in probability. Unlike that, it also sees a tiny probability move.
    """

    def change(before: Array, after: Array) -> Array:
        fading = (old.network.longest_path == CYCLIC) & (before < _NEGLIGIBLE) & (after < before)
        return maximum(jnp.where(fading, 0, jnp.abs(after - before) / (4 - 2 * (before + after))))

    # A belief sums the rounding errors of many messages, so only a large change of it counts.
    moved = change(*(normalized(fence(belief_logs(flow))) for flow in (old, new)))
    changes = [
        change(before, after) / (1 - (0 if share is None else share))
        for before, after, share in zip(old.messages, new.messages, damping, strict=True)
    ]
    return fence(jnp.concatenate([jnp.where(moved > 0.01, moved, 0), *changes])).max()
