"""Checks over GF(2^m), against their tables."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgraph
from fgraph import FactorGraph, FieldSum, Status


def times(a, b, polynomial):
    """Multiply as polynomials, then take the remainder."""
    product = functools.reduce(int.__xor__, [a << i for i in range(8) if b >> i & 1], 0)
    while (excess := product.bit_length() - polynomial.bit_length()) >= 0:
        product ^= polynomial << excess
    return product


def tables(matrix, targets, states, polynomial):
    for row, target in zip(matrix, targets, strict=True):
        scope = np.flatnonzero(row)
        terms = [[times(row[v], x, polynomial) for x in range(states[v])] for v in scope]
        yield scope, functools.reduce(np.bitwise_xor, np.ix_(*terms)) == target


def test_products_are_those_of_the_published_fields():
    assert FieldSum([[1]], order=256, polynomial=0x11B).products[0x57, 0x83] == 0xC1  # FIPS 197
    for order in 2 ** np.arange(1, 9):
        field = FieldSum([[1]], order=order)
        powers = [1]
        for _ in range(order - 2):
            powers.append(field.products[powers[-1], 2])
        assert sorted(powers) == list(range(1, order))
        assert field.products[-1].tolist() == [
            times(int(order) - 1, x, field.polynomial) for x in range(order)
        ]


def test_the_transform_gives_the_messages_of_the_table_in_the_largest_field():
    rng, row = np.random.default_rng(0), [0x53, 0xCA, 7]
    evidence = rng.random((3, 256)) ** 20
    evidence /= evidence.sum(1, keepdims=True)
    ((_, table),) = tables([row], [0x9E], [256] * 3, 0x11D)
    allowed = np.array(np.nonzero(table))
    weights = np.take_along_axis(evidence, allowed, 1).prod(0)
    state = fgraph.start(FactorGraph([256] * 3, [FieldSum([row], [0x9E], order=256)]), evidence)
    expected = [np.bincount(values, weights / weights.sum()) for values in allowed]
    assert_allclose(fgraph.step(state).marginals, expected, atol=1e-6)


def test_queries_keep_zeros_and_tiny_weights(enumerated):
    matrix, targets, states = [[3, 5, 1, 0], [0, 0, 6, 7]], [4, 2], [8, 8, 8, 5]
    graph = FactorGraph(states, [FieldSum([*matrix, [0] * 4], [*targets, 0], order=8)])
    empty_row_unmet = graph.with_values({0: [*targets, 1]})
    assert fgraph.sum_product(empty_row_unmet, np.ones((4, 8))).status == Status.CONTRADICTION
    rng, possible = np.random.default_rng(0), 0
    for seed in range(30):
        evidence = rng.choice([[1, 2, 3], [1e-20, 1e-12, 1e-12, 1e-12, 1], [0, 0, 0, 1]][seed % 3], (4, 8))
        unary = [([v], evidence[v, :size]) for v, size in enumerate(states)]
        truth = enumerated(states, [*tables(matrix, targets, states, 0xB), *unary])
        result = fgraph.sum_product(graph, evidence)
        assert result.status == (Status.CONVERGED if truth.joint.any() else Status.CONTRADICTION)
        assert_allclose(result.marginals, truth.marginals, rtol=1e-4, atol=1e-30)
        assert_allclose(result.log_z, truth.log_z, atol=1e-4)
        assert_allclose(np.exp(fgraph.exact_map(graph, evidence).log_weight), truth.joint.max())
        possible += truth.joint.any()
    assert 20 < possible < 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 512}, "a power of 2 up to 256"),
        ({"order": 5}, "use ModularSum"),
        ({"order": 4, "polynomial": 0b101}, "irreducible and of degree 2"),
        ({"order": 4, "polynomial": 0b1011}, "irreducible and of degree 2"),
        ({"order": 2}, "3 in row 0, column 1"),
        ({"order": 4, "targets": [4]}, "targets has 4"),
        ({"order": 4}, r"variable 1, which has 5 states: GF\(4\)"),
    ],
)
def test_bad_checks_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        FactorGraph([4, 5], [FieldSum([[1, 3]], **options)])
