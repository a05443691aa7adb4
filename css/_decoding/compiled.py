"""The `Core` that decoders of codes, matrices and circuits share: a BP runner and the stages after it.

A `shot` here is what `fgraph.Runner` takes: a dictionary from a group's position in the graph's `factors` to
its values. Group 0 is always the prior, and a group of checks takes its part of the syndrome.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped, UInt32
from scipy import sparse

import fgraph
from css._binary.arrays import as_bits
from css._decoding.code_osd import CodeOSD
from css._decoding.graphs import GRAPHS, check_rows, flip_weights, weights
from css._decoding.likeliest_class import BYTES_PER_FAULT, LikeliestClass
from css._decoding.likeliest_error import LikeliestError
from css._decoding.parts import in_parts
from css._decoding.post_processor import AbstractPostProcessor, Inputs
from css._decoding.posterior import Posterior
from css._decoding.settings import Settings
from css._decoding.stages import Findings, Stages
from css._decoding.stop_rules import BitOdds, Decision
from css._decoding.trust import trust_for
from css._postprocessing.class_sum import ClassSum
from css._postprocessing.osd import Solver
from css._support.tracing import is_traced

Relay = fgraph.Relay


class Weights(eqx.Module):
    """A prior's weights in both float32 and float64, since JAX's precision can change after compiling."""

    single: Float[Array, "factors ..."]
    # Each float64 as two uint32, which JAX does not round to float32. None if the weights are traced.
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
        """The weights in JAX's current precision."""
        if self.double is None or jnp.result_type(float) == jnp.float32:
            return self.single
        return jax.lax.bitcast_convert_type(self.double, jnp.float64)


class Core(eqx.Module):
    """Decodes syndromes on one graph: BP by the runner, then any stages."""

    runner: fgraph.Runner
    # The default prior. It is passed with each shot just as a caller's prior is, so both round alike.
    prior: Weights
    # For each group of checks by position, its rows of the syndrome, or None if it has them all.
    rows: dict[int, Any]
    damping: tuple[float, ...] = eqx.field(static=True)
    max_iter: int = eqx.field(static=True)
    # What follows BP, if anything does; and the weights of the priors other than group 0, which OSD needs.
    stages: Stages | None
    other_priors: dict[int, Weights]

    def shot(self, syndrome: Shaped[Any, "*shots checks"], weights: Any = None) -> dict[int, Any]:
        """The runner's inputs for a syndrome, with these prior `weights` or else the default ones."""
        xp = syndrome.__array_namespace__()
        checks = {
            g: syndrome if rows is None else syndrome[..., xp.asarray(rows)] for g, rows in self.rows.items()
        }
        return {0: self.prior.rounded() if weights is None else weights} | checks

    def run(self, shot: Mapping[int, Any], erased: Any, part: int | None = None) -> fgraph.Outcome:
        """Decode a batch in NumPy, or one shot in JAX. `part` picks a slice of the variables to return."""
        if self.stages is None and self._is_batch(shot):
            return self.runner.run(shot, erased=erased, part=part)
        if self.stages is None:
            return self.runner.one_report(shot, erased=erased, part=part).outcome
        stages, inputs = self.stages, self.inputs(shot, erased)
        if not self._is_batch(shot) or not isinstance(stages.search, LikeliestClass):
            return fgraph.Outcome(*self.search(shot, erased, part)[:3])
        # The sum over classes keeps arrays over all faults for each shot, so the batch is cut up.
        return in_parts(
            lambda rows: fgraph.Outcome(*stages.decode_batch(self.runner, inputs.take(rows), part)[:3]),
            len(shot[max(self.rows)]),
            BYTES_PER_FAULT * len(stages.search.class_sum.sites),
        )

    def search(self, shot: Mapping[int, Any], erased: Any, part: int | None = None) -> Findings:
        """As `run`, but returns all that the search has found, which can be many times larger."""
        assert self.stages is not None
        decode = self.stages.decode_batch if self._is_batch(shot) else self.stages.decode_one
        return decode(self.runner, self.inputs(shot, erased), part)

    def inputs(self, shot: Mapping[int, Any], erased: Any) -> Inputs:
        priors = {group: weights.rounded() for group, weights in self.other_priors.items()}
        axes = {0: self.prior.single.ndim} | dict.fromkeys(priors, 2) | dict.fromkeys(self.rows, 1)
        return Inputs.of(priors | dict(shot), erased or {}, axes)

    def _is_batch(self, shot: Mapping[int, Any]) -> bool:
        return bool(shot[max(self.rows)].ndim == 2)

    def belief(self, graph: fgraph.FactorGraph, shot: dict[int, Any], iterations: int) -> Float[Array, "..."]:
        """The beliefs of factors[0] after some iterations, by a path that can be differentiated."""

        @jax.checkpoint
        def advance(state: fgraph.State, _: None) -> tuple[fgraph.State, None]:
            return fgraph.step(state, damping=self.damping), None

        state = fgraph.start(graph.with_values(shot))
        belief = jax.lax.scan(advance, state, length=iterations)[0].factor_beliefs(0)
        # A traced syndrome cannot be validated, so one that is not all 0 or 1 gets beliefs of zero.
        valid = jnp.stack([((shot[g] == 0) | (shot[g] == 1)).all() for g in self.rows]).all()
        return jnp.where(valid, belief, 0)


def compile_graph(
    graph: fgraph.FactorGraph,
    settings: Settings,
    prior: Float[Any, "factors ..."],
    rows: dict[int, Int[np.ndarray, " _"]],
    stop: Any,
    post_processor: AbstractPostProcessor | None,
    class_sum: ClassSum | None,
    other_priors: Mapping[int, Float[Any, "factors 2"]],
    **more: Any,
) -> Core:
    """Build the core of a graph whose group 0 has the weights `prior`.

    `rows` has the rows of the syndrome for each group of checks. The stop test `stop` and the keywords `more`
    go to `fgraph.Runner`.
    """
    # Only the checks are damped: in the four-state graph the prior sends nothing that changes.
    damping = tuple(settings.damping * (group in rows) for group in range(len(graph.factors)))
    stages, relay = None, settings.relay
    if post_processor is not None:
        stages, relay = _stages(post_processor, class_sum, rows, settings)
    runner = fgraph.Runner(
        graph,
        stop,
        max_iter=settings.max_iter,
        early_stop=settings.early_stop,
        damping=damping,
        relay=relay,
        **more,
    )
    others = {group: Weights(weights) for group, weights in other_priors.items() if stages}
    places: dict[int, Any] = rows if len(rows) > 1 else dict.fromkeys(rows)
    return Core(runner, Weights(prior), places, damping, settings.max_iter, stages, others)


def _stages(
    post_processor: AbstractPostProcessor,
    class_sum: ClassSum | None,
    rows: dict[int, Int[np.ndarray, " _"]],
    settings: Settings,
) -> tuple[Stages, Relay | None]:
    """The stages, and the relay for the runner. A relay's restarts become the stages' attempts."""
    relay, attempts, legs, confirmations = settings.relay, 1, 0, 1
    if relay is not None and relay.restart:
        attempts, legs = relay.solutions, relay.legs + 1
        confirmations = relay.solutions if relay.confirmations is None else relay.confirmations
        relay = dataclasses.replace(relay, solutions=1, restart=False, confirmations=None)
    if class_sum is None or settings.class_sum is None:
        return Stages(LikeliestError(post_processor, confirmations), attempts, legs), relay
    row_positions = np.argsort(np.concatenate(list(rows.values()))).astype(np.int32)
    search = LikeliestClass(post_processor, class_sum, row_positions, settings.class_sum, attempts)
    return Stages(search, attempts, legs), relay


def compile_posterior(
    posterior: Posterior, settings: Settings, observables: sparse.sparray | None = None
) -> tuple[fgraph.FactorGraph, Core, Decision]:
    """Build the graph of a code or a bare matrix, its core, and its stop test.

    Only the sum over classes needs `observables`: a matrix over the error's bits, whose parities give its
    class.
    """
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
        osd = CodeOSD(
            decision, solver, posterior, np.concatenate(groups), marginal_first=settings.trust != "all"
        )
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
    class_sum = ClassSum(posterior.checks, observables, qubits) if settings.class_sum else None
    core = compile_graph(
        graph,
        settings,
        prior,
        rows,
        decision,
        osd,
        class_sum,
        others,
        report=report,
        trust=trust,
        priors=priors,
    )
    return graph, core, decision


def as_erased(erased: Any, width: int, shots: int | None = None) -> Any:
    """Validate erasure bits: one row, or a row for each of `shots`. A tracer's values go unchecked."""
    erased = erased if is_traced(erased) else as_bits(erased, "erased", width)
    shapes = [(width,)] + ([] if shots is None else [(shots, width)])
    if erased.shape not in shapes:
        raise ValueError(
            f"erased must have shape {' or '.join(map(str, shapes))}, but has shape {erased.shape}"
        )
    return erased


def as_syndromes(syndromes: Any, shape: tuple[int, ...], *, batched: bool) -> Any:
    """Validate bits of this shape, after an axis of shots if `batched`. A tracer's values go unchecked."""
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
