"""Tables of many shapes run as one flat group, on a graph with cycles."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgraph import FactorGraph, Status, Table, sum_product

STATES = [2, 3, 4, 2]
SCOPES = [[0, 1], [1, 2], [2, 3, 0], [3, 1]]
TABLES = [np.random.default_rng(0).uniform(0.1, 1, np.take(STATES, scope)) for scope in SCOPES]
GRAPH = FactorGraph(STATES, [Table([scope], table) for scope, table in zip(SCOPES, TABLES, strict=True)])


def textbook(iterations, damping):
    sent = {(f, v): np.ones(STATES[v]) for f, scope in enumerate(SCOPES) for v in scope}

    def product(v, without=None):
        weights = np.prod([sent[f, u] for f, u in sent if u == v and f != without] + [np.ones(STATES[v])], 0)
        return weights / weights.sum()

    def update(f, v):
        heard = [part for u in SCOPES[f] if u != v for part in (product(u, f), [u])]
        return sent[f, v] ** damping[f] * np.einsum(TABLES[f], SCOPES[f], *heard, [v]) ** (1 - damping[f])

    for _ in range(iterations):
        sent = {edge: update(*edge) for edge in sent}
    return [np.pad(product(v), (0, 4 - size)) for v, size in enumerate(STATES)]


@pytest.mark.parametrize(
    ("damping", "advised", "not_advised"),
    [
        ([0, 0.1, 0.3, 0.2], "damping=0.5", "tree"),
        ([0.6, 0, 0, 0.1], "damping=0.9", "0.5"),
        ([0.99, 0, 0.99, 0], "fgraph.exact", "damping="),
    ],
)
def test_each_group_keeps_its_damping_and_the_advice_fits_it(damping, advised, not_advised):
    result = sum_product(GRAPH, max_iter=3, damping=damping)
    assert_allclose(result.marginals, textbook(3, damping), atol=1e-6)
    assert result.status == Status.MAX_ITER and advised in result.advice and not_advised not in result.advice


def test_the_program_does_not_grow_with_the_number_of_shapes():
    def size(states):
        ring = np.c_[np.arange(60), np.roll(np.arange(60), 1)]
        graph = FactorGraph(states, [Table([scope], np.ones(states[scope])) for scope in ring])
        return str(jax.make_jaxpr(lambda: sum_product(graph).log_z)()).count(" = ")

    three_shapes, dozens = np.tile([2, 3, 9], 20), np.random.default_rng(0).integers(2, 10, 60)
    assert size(dozens) <= size(three_shapes)
