"""Sum-product and max-product on one graph, from start to result."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fgraph._messages import readout
from fgraph._messages.flow import Flow
from fgraph._messages.iteration import Damping, begin
from fgraph._messages.logs import Logs
from fgraph._model.evidence import evidence_logs
from fgraph._model.graph import FactorGraph
from fgraph._model.network import Network
from fgraph._numerics.semiring import infinite, is_zero, log_sum_exp, maximum
from fgraph._numerics.sharding import on_each_device
from fgraph._numerics.validation import fraction, traced, whole_number
from fgraph._queries.assignment import consistent_assignment
from fgraph._queries.convergence import settle
from fgraph._queries.results import MaxProductResult, Messages, Status, SumProductResult
from fgraph._queries.stepping import as_damping

_DEFAULT_TOL = 1e-6
# A zero in an earlier run's messages may be no zero under new evidence, so it resumes as this log-weight.
_SOFT_ZERO = -1000.0


def sum_product(
    graph: FactorGraph,
    evidence: Any = None,
    *,
    max_iter: int = 100,
    tol: float | None = _DEFAULT_TOL,
    damping: Any = 0.0,
    messages: Messages | None = None,
    history: bool = False,
) -> SumProductResult:
    """Marginals, factor beliefs and log Z by belief propagation: exact on a tree, estimates elsewhere.

    `evidence` maps an index or a name to a state (hard) or to a weight for each state (soft).
    The run stops once no message changes by more than `tol`; with `tol=None` it never stops early.
    `damping` is the share of each old log-message that is kept. `messages` resumes from an earlier
    result's, and `history` records the residual of each iteration.
    """
    arguments = _arguments(graph, evidence, max_iter, tol, damping, messages)
    ending, *answers = _sum_product(*arguments, bool(history))
    return SumProductResult(*ending, graph.variables, *answers, graph._places)  # type: ignore[call-arg]


def max_product(
    graph: FactorGraph,
    evidence: Any = None,
    *,
    max_iter: int = 100,
    tol: float | None = _DEFAULT_TOL,
    damping: Any = 0.0,
    messages: Messages | None = None,
    history: bool = False,
) -> MaxProductResult:
    """An assignment of high weight: the highest on a tree, even under ties. Keywords as in `sum_product`."""
    arguments = _arguments(graph, evidence, max_iter, tol, damping, messages)
    ending, *answers = _max_product(*arguments, bool(history))
    return MaxProductResult(*ending, graph.variables, *answers)  # type: ignore[call-arg]


def _arguments(
    graph: Any, evidence: Any, max_iter: Any, tol: Any, damping: Any, messages: Any
) -> tuple[Any, ...]:
    if not isinstance(graph, FactorGraph):
        raise ValueError(f"expected a FactorGraph, not {type(graph).__name__}")
    if tol is not None and not traced(tol):
        tol = fraction(tol, "tol")
    network = graph._network()
    if messages is not None:
        shapes = [(wiring.states, wiring.rows, 1) for wiring in network.wirings]
        if not isinstance(messages, Messages) or [logs.shape for logs in messages._logs] != shapes:
            raise ValueError("messages must be the `messages` of a result for a graph with the same scopes")
    settings = as_damping(damping, graph._places), -1.0 if tol is None else tol * 1.0, messages
    return network, evidence_logs(graph, evidence), *settings, whole_number(max_iter, "max_iter")


def _run(
    algebra: Logs,
    network: Network,
    evidence: Float[Array, "variables widest"] | None,
    damping: Damping,
    tol: Float[Array, ""],
    messages: Messages | None,
    max_iter: int,
    history: bool,
) -> tuple[Flow, Array, Any]:
    """The last flow, its log Z, and the fields that every result has."""
    weights = [w for w in (*network.parameters(), evidence) if w is not None and w.dtype.kind == "f"]
    invalid = functools.reduce(jnp.logical_or, [(~(w < jnp.inf)).any() for w in weights], jnp.array(False))
    parameters, evidence = jax.tree.map(
        lambda w: jnp.where(w < jnp.inf, w, 0) if w.dtype.kind == "f" else w, (network.parameters(), evidence)
    )
    flow = begin(network, algebra, parameters, readout.evidence_product(network, algebra, evidence), 1)
    for group, logs in enumerate(messages._logs if messages else ()):
        if not network.wirings[group].unary:
            flow = flow.put(group, jnp.where(is_zero(logs), _SOFT_ZERO, logs))
    flow, run = settle(flow, damping, tol, max_iter, history)
    log_z = readout.bethe_log_z(flow)
    status = jnp.select(
        [invalid, log_z == -jnp.inf, run.residual <= jnp.where(tol < 0, _DEFAULT_TOL, tol)],
        [Status.INVALID_WEIGHTS.value, Status.CONTRADICTION.value, Status.CONVERGED.value],
        Status.MAX_ITER.value,
    )
    ending = status, run.iterations, run.residual, run.residuals if history else None, Messages(flow.messages)
    return flow, jnp.where(invalid, -jnp.inf, log_z), ending


def _compiled(query: Callable[..., Any]) -> Callable[..., Any]:
    """Jit a query, whose last two arguments are static."""

    @functools.wraps(query)
    def run(*arguments: Any) -> Any:
        return on_each_device(lambda *arrays: query(*arrays, *arguments[5:]), *arguments[:5])

    return jax.jit(run, static_argnums=(5, 6))


@_compiled
def _sum_product(*arguments: Any) -> Any:
    flow, log_z, ending = _run(Logs(log_sum_exp), *arguments)
    beliefs = tuple(
        readout.factor_beliefs(flow, group) if readout.has_beliefs(flow.network, group) else None
        for group in range(len(flow.messages))
    )
    marginals, beliefs = jax.tree.map(
        lambda belief: jnp.where(log_z > -jnp.inf, belief, 0), (readout.marginals(flow), beliefs)
    )
    return ending, marginals, log_z, beliefs


@_compiled
def _max_product(*arguments: Any) -> Any:
    flow, log_z, ending = _run(Logs(maximum), *arguments)
    assignment = consistent_assignment(jax.lax.stop_gradient(flow))
    log_weight = flow.network.log_weight(assignment)
    if flow.evidence is not None:
        evidence = infinite(flow.algebra.divide(flow.evidence, None))[..., 0]
        log_weight += jnp.take_along_axis(evidence, assignment[None], 0).sum()
    return ending, assignment, jnp.where(log_z > -jnp.inf, log_weight, -jnp.inf)
