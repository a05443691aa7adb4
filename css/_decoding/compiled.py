"""A posterior, compiled: the part that decoders of codes and of bare matrices share."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped

import fgraph
from css._binary.arrays import as_bits
from css._decoding.graphs import GRAPHS, check_rows, flip_weights, weights
from css._decoding.posterior import Posterior
from css._decoding.settings import Settings
from css._decoding.stop_rules import Decision, Rescue
from css._osd.solver import Solver
from css._support.tracing import is_traced

Relay = fgraph.Relay


class Core(eqx.Module):
    """A runner, and how to put a syndrome into its graph."""

    runner: fgraph.Runner
    decision: Decision
    # The weights of factors[0]. They go in with each shot, so that passing them again changes no rounding.
    prior: Float[Array, "factors ..."]
    # The rows of each group of checks, or None if one group has them all.
    rows: tuple[Any, ...] | None
    damping: tuple[float, ...] = eqx.field(static=True)
    max_iter: int = eqx.field(static=True)

    def shot(self, syndrome: Shaped[Any, "*shots checks"], weights: Any = None) -> dict[int, Any]:
        shot = {0: self.prior if weights is None else weights}
        if self.rows is None:
            return shot | {self.decision.checks[0]: syndrome}
        xp = syndrome.__array_namespace__()
        return shot | {
            g: syndrome[..., xp.asarray(rows)]
            for g, rows in zip(self.decision.checks, self.rows, strict=True)
        }

    def belief(self, graph: fgraph.FactorGraph, shot: dict[int, Any], iterations: int) -> Float[Array, "..."]:
        """The beliefs of factors[0] after some iterations, by a path that can be differentiated."""

        @jax.checkpoint
        def advance(state: fgraph.State, _: None) -> tuple[fgraph.State, None]:
            return fgraph.step(state, damping=self.damping), None

        state = fgraph.start(graph.with_values(shot))
        return jax.lax.scan(advance, state, length=iterations)[0].factor_beliefs(0)


def compile_posterior(posterior: Posterior, settings: Settings) -> tuple[fgraph.FactorGraph, Core]:
    graph, layered = settings.graph or "separate", settings.schedule == "layered"
    built = GRAPHS[graph](
        posterior, layered=layered, rule=settings.rule, scale=settings.scale, clip=settings.clip
    )
    rows = check_rows(posterior, layered)
    priors = range(len(built.factors) - len(rows))
    checks = tuple(range(len(priors), len(built.factors)))
    reader = Decision(graph, settings.decision, posterior.qubits, posterior.lone, checks)
    rescue = None
    if settings.osd is not None:
        solver = Solver(posterior.checks, posterior.qubits, settings.osd)
        rescue = Rescue(reader, solver, jnp.asarray(np.argsort(np.concatenate(rows))))
    # Only the checks are damped: in the four-state graph the prior sends nothing that changes.
    shares = (0.0,) * len(priors) + (settings.damping,) * len(checks)
    runner = fgraph.Runner(
        built,
        reader,
        max_iter=settings.max_iter,
        early_stop=settings.early_stop,
        damping=shares,
        relay=settings.relay,
        priors=priors,
        rescue=rescue,
    )
    first = (
        weights(graph, posterior.prior, posterior.qubits)
        if posterior.qubits
        else flip_weights(posterior.flips)
    )
    prior = jnp.asarray(fgraph.rounded(first, first.ndim - 1))
    return built, Core(runner, reader, prior, rows if len(rows) > 1 else None, shares, settings.max_iter)


def as_syndromes(syndromes: Any, shape: tuple[int, ...], *, batched: bool) -> Any:
    """Checked bits of this shape, after an axis of shots if `batched`. Of a tracer, only the shape is."""
    name = "syndromes" if batched else "syndrome"
    if is_traced(syndromes):
        if batched:
            raise ValueError("decode_batch takes concrete arrays: under jit or vmap, use jax.vmap(decoder)")
    elif batched and isinstance(syndromes, list | tuple) and not syndromes:
        return np.zeros((0, *shape), bool)
    else:
        syndromes = as_bits(syndromes, name, shape[-1])
    if syndromes.shape[batched:] != shape:
        wanted = f"(shots, {', '.join(map(str, shape))})" if batched else shape
        hint = (
            "; for many shots use decode_batch or jax.vmap"
            if not batched and syndromes.ndim > len(shape)
            else ""
        )
        raise ValueError(f"{name} must have shape {wanted}, but has shape {syndromes.shape}{hint}")
    return syndromes
