"""A posterior, compiled: the part that decoders of codes and of bare matrices share."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped, UInt32

import fgraph
from css._binary.arrays import as_bits
from css._decoding.graphs import GRAPHS, check_rows, flip_weights, weights
from css._decoding.posterior import Posterior
from css._decoding.settings import Settings
from css._decoding.stop_rules import Decision, Rescue
from css._decoding.trust import trust_for
from css._osd.ties import solver_for
from css._support.tracing import is_traced

Relay = fgraph.Relay


class Weights(eqx.Module):
    """The weights of factors[0] in both precisions, since the one in force can change after compiling."""

    single: Float[Array, "factors ..."]
    # Each float64 as two words, which JAX does not round.
    double: UInt32[Array, "factors ... 2"] | None

    def __init__(self, weights: Float[Any, "factors ..."]) -> None:
        if is_traced(weights):
            self.single, self.double = weights, None
            return
        weights = np.ascontiguousarray(weights, np.float64)
        with jax.enable_x64(False):
            self.single = jax.device_put(fgraph.rounded(weights, weights.ndim - 1))
        self.double = jax.device_put(weights[..., None].view(np.uint32))

    def rounded(self) -> Float[Array, "factors ..."]:
        if self.double is None or jnp.result_type(float) == jnp.float32:
            return self.single
        return jax.lax.bitcast_convert_type(self.double, jnp.float64)


class Core(eqx.Module):
    """A runner, and how to put a syndrome into its graph."""

    runner: fgraph.Runner
    # It goes in with each shot, so that passing it again changes no rounding.
    prior: Weights
    # For each group of checks by position, its rows of the syndrome, or None if it has them all.
    rows: dict[int, Any]
    damping: tuple[float, ...] = eqx.field(static=True)
    max_iter: int = eqx.field(static=True)

    def shot(self, syndrome: Shaped[Any, "*shots checks"], weights: Any = None) -> dict[int, Any]:
        xp = syndrome.__array_namespace__()
        checks = {
            g: syndrome if rows is None else syndrome[..., xp.asarray(rows)] for g, rows in self.rows.items()
        }
        return {0: self.prior.rounded() if weights is None else weights} | checks

    def run(self, shot: Mapping[int, Any], erased: Any, part: int | None = None) -> fgraph.Outcome:
        """Run a batch, or one shot, which ignores `part`."""
        if shot[max(self.rows)].ndim == 2:
            return self.runner.run(shot, erased=erased, part=part)
        return self.runner(shot, erased=erased)

    def belief(self, graph: fgraph.FactorGraph, shot: dict[int, Any], iterations: int) -> Float[Array, "..."]:
        """The beliefs of factors[0] after some iterations, by a path that can be differentiated."""

        @jax.checkpoint
        def advance(state: fgraph.State, _: None) -> tuple[fgraph.State, None]:
            return fgraph.step(state, damping=self.damping), None

        state = fgraph.start(graph.with_values(shot))
        belief = jax.lax.scan(advance, state, length=iterations)[0].factor_beliefs(0)
        # A traced syndrome could not be refused. If it is not bits, nothing is believed.
        valid = jnp.stack([((shot[g] == 0) | (shot[g] == 1)).all() for g in self.rows]).all()
        return jnp.where(valid, belief, 0)


def compile_graph(
    graph: fgraph.FactorGraph,
    settings: Settings,
    prior: Float[Any, "factors ..."],
    rows: dict[int, Int[np.ndarray, " _"]],
    stop: Any,
    **more: Any,
) -> Core:
    """The core of a graph whose factors[0] has the weights `prior`. `more` is for its runner."""
    # Only the checks are damped: in the four-state graph the prior sends nothing that changes.
    shares = tuple(settings.damping * (group in rows) for group in range(len(graph.factors)))
    runner = fgraph.Runner(
        graph,
        stop,
        max_iter=settings.max_iter,
        early_stop=settings.early_stop,
        damping=shares,
        relay=settings.relay,
        **more,
    )
    return Core(
        runner, Weights(prior), rows if len(rows) > 1 else dict.fromkeys(rows), shares, settings.max_iter
    )


def compile_posterior(posterior: Posterior, settings: Settings) -> tuple[fgraph.FactorGraph, Core, Decision]:
    name, qubits = str(settings.graph) if posterior.qubits else "separate", posterior.qubits
    graph = GRAPHS[name](
        posterior, layered=settings.layered, sweeps=settings.sweeps, **settings.approximations
    )
    groups = check_rows(posterior, settings.layered)
    priors = range(len(graph.factors) - len(groups))
    rows = dict(enumerate(groups, len(priors)))
    decision = Decision(name, settings.decision, qubits, posterior.lone, tuple(rows))
    rescue = None
    if settings.osd is not None:
        known = name != "separate" and not is_traced(posterior.prior)
        table = np.broadcast_to(np.asarray(posterior.prior if known else 1), (qubits, 2, 2))
        solver = solver_for(posterior.checks, table, settings.osd, careful=settings.trust != "all")
        rescue = Rescue(decision, solver, np.argsort(np.concatenate(groups)))
    tanners = [
        (group, np.flatnonzero(inside), posterior.checks[own[inside]])
        for group, own in rows.items()
        for family in posterior.families or [own]
        if (inside := np.isin(own, family)).any()
    ]
    trust = trust_for(settings, tanners, qubits * (name == "four_state"))
    prior = weights(name, posterior.prior, qubits) if qubits else flip_weights(posterior.flips)
    return (
        graph,
        compile_graph(graph, settings, prior, rows, decision, rescue=rescue, trust=trust, priors=priors),
        decision,
    )


def as_erased(erased: Any, width: int, shots: int | None = None) -> Any:
    """Checked bits, one row of them or a row for each of `shots`. Of a tracer, only the shape is checked."""
    erased = erased if is_traced(erased) else as_bits(erased, "erased", width)
    shapes = [(width,)] + ([] if shots is None else [(shots, width)])
    if erased.shape not in shapes:
        raise ValueError(
            f"erased must have shape {' or '.join(map(str, shapes))}, but has shape {erased.shape}"
        )
    return erased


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
