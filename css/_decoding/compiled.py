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
from css._decoding.code_osd import CodeOSD
from css._decoding.graphs import GRAPHS, check_rows, flip_weights, weights
from css._decoding.posterior import Posterior
from css._decoding.settings import Settings
from css._decoding.stages import AbstractPostProcessor, Shots, Stages
from css._decoding.stop_rules import BitOdds, Decision
from css._decoding.trust import trust_for
from css._postprocessing.osd import Solver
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
    # What follows BP, if anything does, and the weights of the other priors, which that needs too.
    stages: Stages | None
    other_priors: dict[int, Weights]

    def shot(self, syndrome: Shaped[Any, "*shots checks"], weights: Any = None) -> dict[int, Any]:
        xp = syndrome.__array_namespace__()
        checks = {
            g: syndrome if rows is None else syndrome[..., xp.asarray(rows)] for g, rows in self.rows.items()
        }
        return {0: self.prior.rounded() if weights is None else weights} | checks

    def run(self, shot: Mapping[int, Any], erased: Any, part: int | None = None) -> fgraph.Outcome:
        """Decode a batch in NumPy, or one shot in JAX."""
        is_batch = shot[max(self.rows)].ndim == 2
        if self.stages is not None:
            priors = {group: weights.rounded() for group, weights in self.other_priors.items()}
            axes = {0: self.prior.single.ndim} | dict.fromkeys(priors, 2) | dict.fromkeys(self.rows, 1)
            shots = Shots.of(priors | dict(shot), erased or {}, axes)
            return (self.stages.decode_batch if is_batch else self.stages.decode_one)(
                self.runner, shots, part
            )
        if is_batch:
            return self.runner.run(shot, erased=erased, part=part)
        return self.runner.one_report(shot, erased=erased, part=part).outcome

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
    post_processor: AbstractPostProcessor | None,
    other_priors: Mapping[int, Float[Any, "factors 2"]],
    **more: Any,
) -> Core:
    """The core of a graph whose factors[0] has the weights `prior`. `more` is for its runner."""
    # Only the checks are damped: in the four-state graph the prior sends nothing that changes.
    shares = tuple(settings.damping * (group in rows) for group in range(len(graph.factors)))
    stages, relay = None, settings.relay
    if post_processor is not None:
        stages, relay = Stages.sharing_relay(post_processor, relay)
    runner = fgraph.Runner(
        graph,
        stop,
        max_iter=settings.max_iter,
        early_stop=settings.early_stop,
        damping=shares,
        relay=relay,
        **more,
    )
    others = {group: Weights(weights) for group, weights in other_priors.items() if stages}
    rows = rows if len(rows) > 1 else dict.fromkeys(rows)
    return Core(runner, Weights(prior), rows, shares, settings.max_iter, stages, others)


def compile_posterior(posterior: Posterior, settings: Settings) -> tuple[fgraph.FactorGraph, Core, Decision]:
    name, qubits = str(settings.graph) if posterior.qubits else "separate", posterior.qubits
    graph = GRAPHS[name](
        posterior, layered=settings.layered, sweeps=settings.sweeps, **settings.approximations
    )
    groups = check_rows(posterior, settings.layered)
    priors = range(len(graph.factors) - len(groups))
    rows = dict(enumerate(groups, len(priors)))
    decision = Decision(name, settings.decision, qubits, posterior.lone, tuple(rows))
    osd = None
    if settings.osd is not None:
        known = qubits and name != "separate" and not is_traced(posterior.prior)
        table = np.broadcast_to(np.asarray(posterior.prior), (qubits, 2, 2)) if known else None
        solver = Solver(posterior.checks, settings.osd, qubits, table)
        osd = CodeOSD(decision, solver, posterior, np.concatenate(groups), cautious=settings.trust != "all")
    tanners = [
        (group, np.flatnonzero(inside), posterior.checks[own[inside]])
        for group, own in rows.items()
        for family in posterior.families or [own]
        if (inside := np.isin(own, family)).any()
    ]
    trust = trust_for(settings, tanners, qubits * (name == "four_state"))
    prior = weights(name, posterior.prior, qubits) if qubits else flip_weights(posterior.flips)
    others = {decision.lone_prior: flip_weights(posterior.flips)} if qubits and posterior.lone else {}
    report = osd and BitOdds(decision)
    core = compile_graph(
        graph, settings, prior, rows, decision, osd, others, report=report, trust=trust, priors=priors
    )
    return graph, core, decision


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
