"""On a tree, belief propagation equals enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from fgraph import FactorGraph, Status, Table, max_product, sum_product


def random_tree(seed):
    """Each factor joins one old variable to none, one or two new ones. A structure costs a compilation."""
    rng, scopes, size = np.random.default_rng(seed), [], 1
    for new in rng.permutation([0, 1, 1, 1, 2]):
        scopes.append(rng.permutation([rng.integers(size), *range(size, size + new)]).tolist())
        size += new
    return rng.permutation([1 + seed % 2, 2, 2, 3, 3, 4]).tolist(), scopes


def drawn(data, seed, weights):
    states, scopes = random_tree(seed)
    shapes = [[states[v] for v in scope] for scope in scopes]
    tables = [data.draw(arrays(float, shape, elements=weights, fill=st.nothing())) for shape in shapes]
    factors = list(zip(scopes, tables, strict=True))
    return FactorGraph(states, [Table([scope], table) for scope, table in factors]), states, factors


@pytest.mark.parametrize(("tolerance", "seed"), [("float32", 0), ("float64", 1)], indirect=["tolerance"])
@settings(max_examples=40)
@given(data=st.data())
def test_sum_product_equals_enumeration(enumerated, tolerance, seed, data):
    graph, states, factors = drawn(
        data, seed, st.floats(-20, 100).map(lambda w: w if w > 1e-3 else 0) | st.just(1)
    )
    result, truth = sum_product(graph, tol=0), enumerated(states, factors)
    assert (result.status == Status.CONTRADICTION) == (not truth.joint.any())
    assert_allclose(result.log_z, truth.log_z, atol=tolerance, rtol=tolerance)
    assert_allclose(result.marginals, truth.marginals, atol=tolerance)
    assert np.array_equal(result.marginals == 0, truth.marginals == 0)
    for belief, expected in zip(result.factor_beliefs, truth.beliefs, strict=True):
        assert_allclose(belief[0], expected, atol=tolerance)


@pytest.mark.parametrize("seed", [0, 1])
@settings(max_examples=60)
@given(data=st.data())
def test_max_product_is_optimal_under_ties(enumerated, seed, data):
    graph, states, factors = drawn(data, seed, st.sampled_from([1, 2, 2, 0]))
    result, joint = max_product(graph), enumerated(states, factors).joint
    assert (result.status == Status.CONTRADICTION) == (not joint.any())
    assert joint[tuple(result.assignment.tolist())] == joint.max()
    assert_allclose(np.exp(result.log_weight), joint.max(), rtol=1e-5)


def test_max_product_colours_a_long_shuffled_path_in_which_every_belief_ties():
    path = np.random.default_rng(0).permutation(40)
    graph = FactorGraph([2] * 40, [Table(np.stack([path[:-1], path[1:]], 1), [[0, 1], [1, 0]])])
    assert np.diff(np.asarray(max_product(graph).assignment)[path]).all()
