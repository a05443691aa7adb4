"""Sum-product and max-product on one graph, from start to result."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from fgraph._factors.flat_tables import FlatTables
from fgraph._messages import readout
from fgraph._messages.flow import Flow
from fgraph._messages.iteration import begin
from fgraph._messages.logs import Logs
from fgraph._model.graph import FactorGraph
from fgraph._numerics.programs import QUICK_TO_COMPILE, bounded_jit
from fgraph._numerics.semiring import is_zero, log_sum_exp, maximum
from fgraph._queries.assignment import consistent_assignment
from fgraph._queries.convergence import Run, settle
from fgraph._queries.results import MaxProductResult, Messages, Status, SumProductResult, Tried
from fgraph._queries.schedules import Method, QueryInputs, QuerySettings, prepared
from fgraph._queries.tree import two_passes
from fgraph._queries.tree_visits import incoming_to

_DEFAULT_TOL = 1e-6
# A state that an earlier run ruled out may be possible under new evidence, so it resumes at this log-weight.
_SOFT_ZERO = -1000.0
# A graph runs in milliseconds if its messages and tables, flat tables aside, hold at most this many numbers.
_SMALL = 20_000

# Some fields of a result, by name.
Fields = dict[str, Any]


def sum_product(
    graph: FactorGraph,
    evidence: Any = None,
    *,
    schedule: str = "iterative",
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
    On a graph with no cycle, `schedule="tree"` replaces the iterations with two exact passes.
    """
    query = prepared(graph, evidence, schedule, max_iter, tol, damping, messages, history)
    fields = _call(_sum_product, *query)
    return SumProductResult(**fields, _variables=graph.variables, _places=graph._query_skeleton.places)


def max_product(
    graph: FactorGraph,
    evidence: Any = None,
    *,
    schedule: str = "iterative",
    max_iter: int = 100,
    tol: float | None = _DEFAULT_TOL,
    damping: Any = 0.0,
    messages: Messages | None = None,
    history: bool = False,
) -> MaxProductResult:
    """An assignment of high weight: the highest on a tree, even under ties. Keywords as in `sum_product`."""
    query = prepared(graph, evidence, schedule, max_iter, tol, damping, messages, history)
    return MaxProductResult(**_call(_max_product, *query), _variables=graph.variables)


def _call(query: Callable[..., Fields], inputs: QueryInputs, settings: QuerySettings) -> Fields:
    """Compiled for speed if the graph is large, and for an early first answer if it is small."""
    groups = zip(inputs.network.groups, inputs.network.wirings, strict=True)
    dense = [(kind, wiring) for kind, wiring in groups if not isinstance(kind, FlatTables)]
    numbers = sum(wiring.rows * wiring.states + np.size(kind._parameters()) for kind, wiring in dense)
    # The code that is quick to compile runs a query up to a third slower.
    options = QUICK_TO_COMPILE if numbers <= _SMALL else None
    return bounded_jit(query, static=1, compiler_options=options, per_device=True)(inputs, settings)


def _run(algebra: Logs, inputs: QueryInputs, settings: QuerySettings) -> tuple[Flow, Array, Fields]:
    """The last flow, its log Z, and the fields that every result has."""
    network, given = inputs.network, (inputs.network.parameters(), inputs.evidence)
    weights = [w for w in jax.tree.leaves(given) if w.dtype.kind == "f"]
    invalid = functools.reduce(jnp.logical_or, [(~(w < jnp.inf)).any() for w in weights], jnp.array(False))
    valid = jax.tree.map(lambda w: jnp.where(w < jnp.inf, w, 0) if w.dtype.kind == "f" else w, given)
    parameters, evidence = valid
    flow = begin(network, algebra, parameters, readout.evidence_product(network, algebra, evidence), 1)
    flow, run, settled = _propagate(flow, inputs, settings)
    log_z = readout.bethe_log_z(flow)
    statuses = [Status.INVALID_WEIGHTS.value, Status.CONTRADICTION.value, Status.CONVERGED.value]
    status = jnp.select([invalid, log_z == -jnp.inf, settled], statuses, Status.MAX_ITER.value)
    shares = [jnp.max(share) for share in inputs.damping if share is not None]
    most = functools.reduce(jnp.maximum, shares, jnp.zeros(()))
    ending = {
        "status": status,
        "iterations": run.iterations,
        "residual": run.residual,
        "residuals": run.residuals if settings.history else None,
        "messages": Messages(flow.messages),
        "_tried": Tried(most, jnp.array(inputs.tree_order is not None)),
    }
    return flow, jnp.where(invalid, -jnp.inf, log_z), ending


def _propagate(
    first: Flow, inputs: QueryInputs, settings: QuerySettings
) -> tuple[Flow, Run, Bool[Array, ""]]:
    """The last flow, how the run went, and whether the messages settled."""
    method, tree_order, tol = settings.method, inputs.tree_order, jnp.asarray(inputs.tol)
    if method is Method.PASSES and tree_order is not None:
        flow = two_passes(first, tree_order)
        return flow, Run(flow.sent, jnp.int32(2), jnp.zeros(()), jnp.zeros(0)), jnp.array(True)
    flow = first
    for group, logs in enumerate(inputs.messages._logs if inputs.messages else ()):
        if not flow.network.wirings[group].unary:
            flow = flow.put(group, jnp.where(is_zero(logs), _SOFT_ZERO, logs))
    stop = jnp.minimum(tol, 0) if method is Method.CROSS else tol
    run = settle(settings.max_iter, settings.history, flow, inputs.damping, stop)
    sent, settled = run.sent, run.residual <= jnp.where(tol < 0, _DEFAULT_TOL, tol)
    if method is Method.FINISH and tree_order is not None:
        sent = jax.tree.map(functools.partial(jnp.where, settled), two_passes(first, tree_order).sent, sent)
    return flow.resumed(sent), run, settled


def _sum_product(inputs: QueryInputs, settings: QuerySettings) -> Fields:
    flow, log_z, ending = _run(Logs(log_sum_exp), inputs, settings)
    beliefs = tuple(_factor_beliefs(flow, group) for group in range(len(flow.messages)))
    found = readout.marginals(flow), beliefs
    marginals, beliefs = jax.tree.map(lambda belief: jnp.where(log_z > -jnp.inf, belief, 0), found)
    return dict(ending, marginals=marginals, log_z=log_z, _beliefs=beliefs)


def _factor_beliefs(flow: Flow, group: int) -> Float[Array, "..."] | None:
    if isinstance(kind := flow.network.groups[group], FlatTables):
        (block,) = flow.network.wirings[group].blocks
        return kind.beliefs(flow.parameters[group], incoming_to(flow, group, block))
    return readout.factor_beliefs(flow, group) if readout.has_beliefs(flow.network, group) else None


def _max_product(inputs: QueryInputs, settings: QuerySettings) -> Fields:
    flow, log_z, ending = _run(Logs(maximum), inputs, settings)
    assignment = consistent_assignment(jax.lax.stop_gradient(flow), inputs.tree_order)
    log_weight = flow.network.log_weight(assignment)
    if flow.evidence is not None:
        evidence = jnp.where(flow.evidence.zeros > 0.5, -jnp.inf, flow.evidence.logs)[..., 0]
        log_weight += jnp.take_along_axis(evidence, assignment[None], 0).sum()
    return dict(ending, assignment=assignment, log_weight=jnp.where(log_z > -jnp.inf, log_weight, -jnp.inf))
