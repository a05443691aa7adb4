"""Variable elimination on a graph with evidence: the first half of every exact query."""

import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from fgraph._exact.junction import Buckets, Term, eliminate
from fgraph._exact.ordering import find_order
from fgraph._exact.tabulate import all_states, size_text, table_bits, tabulate
from fgraph._factors.base import AbstractFactors
from fgraph._model.evidence import evidence_logs
from fgraph._model.graph import FactorGraph
from fgraph._model.layout import edges_of
from fgraph._numerics.validation import traced

LIMIT = 2**25
_TABLES_KEPT = 8


class Eliminated(NamedTuple):
    """Log Z or the best log-weight, and a bucket for each variable of `order`, over its `allowed` states."""

    log_total: float
    buckets: Buckets
    order: Int[np.ndarray, " free"]  # The other variables have one state left.
    allowed: Bool[np.ndarray, "variables widest"]


def eliminated(graph: FactorGraph, evidence: Any, limit: Any, *, maximize: bool = False) -> Eliminated:
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not 1 <= float(limit) <= 2**40:
        raise ValueError(f"limit must be a number of table entries from 1 to 2**40, not {limit!r}")
    unary, groups = _fold_unary(graph, evidence)
    allowed = unary > -np.inf
    if not (sizes := allowed.sum(1)).all():
        return Eliminated(-np.inf, [], np.zeros(0, int), allowed)
    order = _order(groups, sizes, int(float(limit)))
    terms = _terms(groups, unary, order)
    return Eliminated(*eliminate(terms, sizes[order].tolist(), maximize=maximize), order, allowed)


def _fold_unary(
    graph: FactorGraph, evidence: Any
) -> tuple[Float[np.ndarray, "variables widest"], list[AbstractFactors]]:
    """The log-weight of each state under the evidence and the unary groups, and the other groups."""
    states = all_states(graph)
    if traced(observed := evidence_logs(graph, evidence)):
        cure = "call it outside jit, vmap and grad"
        raise ValueError(f"the evidence is traced, but exact runs in NumPy: {cure}")
    unary, others = np.where(states, 0.0 if observed is None else observed, -np.inf), []
    for group in graph.factors:
        if (np.diff(group._edges()[0]) == 1).all():
            for _, scopes, logs in tabulate(group, states):
                np.add.at(unary[:, : logs.shape[1]], scopes[:, 0], logs)
        else:
            others.append(group)
    return unary, others


def _order(
    groups: Sequence[AbstractFactors], sizes: Int[np.ndarray, " variables"], limit: int
) -> Int[np.ndarray, " free"]:
    """The variables with more than one state left, in an order that keeps within the limit."""

    def check(bits: float, most: int, what: str) -> None:
        if bits > math.log2(most) + 1e-12:
            raise ValueError(
                f"exact inference would need {what} of at least {size_text(bits)} entries, past the limit of"
                f" {most:,}: raise the limit (an entry takes 8 bytes), or use belief propagation"
            )

    starts, variables = edges_of(groups)
    bits = np.append(0, table_bits(starts, sizes[variables]))
    check(bits.max(), limit, "a table")
    free = np.flatnonzero(sizes > 1)
    entries = np.ones(len(variables), bool), variables, starts
    incidence = scipy.sparse.csr_array(entries, shape=(len(starts) - 1, len(sizes)))[:, free]
    best = find_order((incidence.T @ incidence).tocsr(), sizes[free], limit)
    check(math.log2(best.largest), limit, "a table")
    check(math.log2(best.stored + (2**bits).sum()), _TABLES_KEPT * max(limit, LIMIT), "to keep a total")
    return free[best.order]


def _terms(
    groups: Sequence[AbstractFactors],
    unary: Float[np.ndarray, "variables widest"],
    order: Int[np.ndarray, " free"],
) -> Iterator[Term]:
    """Every factor over the states that are left, with variables numbered by their place in the order."""
    allowed: Bool[np.ndarray, "variables widest"] = unary > -np.inf
    sizes, rank = allowed.sum(1), np.full(len(unary), -1)
    rank[order] = np.arange(len(order))
    yield (), unary[rank < 0].max(1).sum()
    for place, variable in enumerate(order):
        yield (place,), unary[variable, allowed[variable]]
    for group in groups:
        for _, scopes, tables in tabulate(group, allowed):
            for scope, logs in zip(scopes, tables, strict=True):
                free = scope[rank[scope] >= 0]
                axes = np.argsort(rank[free])
                yield tuple(rank[free[axes]].tolist()), logs.reshape(sizes[free]).transpose(axes)
