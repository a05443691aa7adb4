"""Tables that are a product over bits, against the same tables written out."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgraph
from fgraph import BitwiseTable, FactorGraph, Table

PAIRS = [[0, 1], [2, 1], [3, 2]]


def written_out(weights, labels):
    tables = np.array([functools.reduce(np.kron, bits[::-1]) for bits in weights])
    return tables[:, *np.ix_(*labels)]


def chains(bits, shape, labelled):
    """A chain of pairs with zeros and a unary factor, as bitwise tables and as plain ones."""
    rng, states = np.random.default_rng(bits), 2**bits
    weights, unary = rng.random((*shape, 2, 2)), rng.random((1, bits, 2))
    weights[..., 0, 1] *= rng.random(shape) > 0.3
    labels = [rng.permutation(states) if labelled else np.arange(states) for _ in range(2)]
    bitwise = [
        BitwiseTable(PAIRS, weights, bits=bits, labels=labels if labelled else None),
        BitwiseTable([[1]], unary, bits=bits, labels=labels[:1]),
    ]
    plain = [
        Table(PAIRS, written_out(np.broadcast_to(weights, (3, bits, 2, 2)), labels)),
        Table([[1]], written_out(unary, labels[:1])),
    ]
    return [FactorGraph([states] * 4, groups) for groups in (bitwise, plain)], rng.random((4, states)) ** 8


def test_queries_equal_those_of_the_table():
    (graph, plain), evidence = chains(3, (3, 3), labelled=True)
    truth, result = fgraph.exact(plain, evidence), fgraph.sum_product(graph, evidence)
    assert_allclose(result.marginals, truth.marginals, atol=1e-5)
    assert_allclose(result.log_z, truth.log_z, atol=1e-4)
    assert_allclose(fgraph.exact(graph, evidence).marginals, truth.marginals, atol=1e-5)
    best = fgraph.exact_map(plain, evidence).log_weight
    assert_allclose(fgraph.max_product(graph, evidence).log_weight, best, atol=1e-4)


@pytest.mark.parametrize(("bits", "shape", "labelled"), [(8, (), True), (5, (3, 5), False), (2, (2,), True)])
def test_fast_messages_equal_those_of_the_table(bits, shape, labelled):
    (graph, plain), evidence = chains(bits, shape, labelled)
    state = fgraph.start(graph, evidence, fast=True)
    for _ in range(3):
        state = fgraph.step(state)
    assert_allclose(state.marginals, fgraph.exact(plain, evidence).marginals, atol=1e-5)


def test_a_product_of_small_weights_does_not_round_to_an_impossible_state():
    graph = FactorGraph([256] * 2, [BitwiseTable([[0, 1]], [[1, 1e-6], [1e-6, 0]], bits=8)])
    state = fgraph.step(fgraph.start(graph, {0: 255}, fast=True))
    assert np.asarray(state.marginals).tolist() == np.eye(256)[[255, 0]].tolist()


def test_relay_ranks_its_solutions_by_a_bitwise_prior():
    def stop(lanes):
        symbols = lanes.beliefs().argmax(0)
        return symbols, lanes.satisfies(1, symbols)

    checks = fgraph.FieldSum([[1, 1, 0], [0, 1, 1]], [4, 4], order=32)
    graph = FactorGraph([32] * 3, [BitwiseTable([[0], [1], [2]], [0.9, 0.1], bits=5), checks])
    runner = fgraph.Runner(graph, stop, relay=fgraph.Relay(solutions=2), recall=[1])
    assert runner({}).assignment.tolist() == [0, 4, 0]


def test_the_gradient_of_log_z_is_the_expected_count_of_each_pair_of_bits():
    def log_z(logs):
        graph = FactorGraph([4, 4], [BitwiseTable([[0, 1]], jax.numpy.exp(logs), bits=2)])
        return fgraph.sum_product(graph, max_iter=2).log_z

    weights = np.array([[0.5, 0.1], [0.15, 0.25]])
    assert_allclose(jax.jit(jax.grad(log_z))(np.log(weights)), 2 * weights, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scopes": [[0, 1, 2]]}, "one or two variables, not 3"),
        ({"weights": np.ones((3, 2, 2))}, r"\(2, 2\), \(2, 2, 2\) or \(1, 2, 2, 2\), not \(3, 2, 2\)"),
        ({"weights": [[1, -1], [1, 1]]}, r"got -1 at \[0, 1\]"),
        ({"weights": [[1, 1], [np.nan, 1]]}, "finite"),
        ({"bits": 17}, "past the limit of 16"),
        ({"labels": [[0, 1, 2, 3], [0, 1, 1, 3]]}, "each number from 0 to 3 once"),
        ({"scopes": [[0, 2]]}, "variable 2, which has 3 states: 2 bits make 4"),
    ],
)
def test_bad_tables_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        table = BitwiseTable(**{"scopes": [[0, 1]], "weights": np.ones((2, 2)), "bits": 2} | options)
        FactorGraph([4, 4, 3], [table])
