import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fgraph
from fgraph import FactorGraph, Table

COUPLING = [[2, 1], [1, 2]]


def assert_enumerates(result, states, weight):
    marginals = np.zeros((len(states), max(states)))
    for values in itertools.product(*map(range, states)):
        marginals[np.arange(len(states)), values] += weight(np.array(values))
    z = marginals[0].sum()
    assert_allclose(result.log_z, math.log(z) if z else -np.inf, rtol=0, atol=1e-12)
    assert_allclose(result.marginals, marginals / (z or 1), rtol=1e-11)


def grid(rows, columns, table=COUPLING):
    index = np.arange(rows * columns).reshape(rows, columns)
    pairs = [np.c_[a[:-1].ravel(), a[1:].ravel()] for a in (index, index.T)]
    return FactorGraph([2] * index.size, [Table(np.concatenate(pairs), table)])


@settings(max_examples=120)
@given(st.lists(st.integers(1, 3), min_size=1, max_size=7), st.integers(0, 9), st.integers(0, 2**32))
def test_random_graphs_with_zeros_and_evidence_equal_enumeration(states, count, seed):
    rng = np.random.default_rng(seed)

    def weights(*shape):
        return rng.random(shape) * (rng.random(shape) > 0.12)

    scopes = [rng.permutation(len(states))[: rng.integers(4)] for _ in range(count)]
    tables = [weights(*np.take(states, scope)) for scope in scopes]
    hard = {v: rng.integers(size) for v, size in enumerate(states) if rng.random() < 0.15}
    soft = {v: weights(size) for v, size in enumerate(states) if v not in hard and rng.random() < 0.3}
    graph = FactorGraph(states, [Table([scope], table) for scope, table in zip(scopes, tables, strict=True)])

    def weight(x):
        factors = [table[*x[scope]] for scope, table in zip(scopes, tables, strict=True)]
        return math.prod(factors + [x[v] == s for v, s in hard.items()] + [w[x[v]] for v, w in soft.items()])

    assert_enumerates(fgraph.exact(graph, hard | soft), states, weight)


def test_results_are_read_by_name():
    variables = fgraph.Variables(coin=2, dice=[3, 3])
    graph = FactorGraph(variables, [Table([[0, 1]], [[1, 2, 3], [4, 5, 6]])])
    result = fgraph.exact(graph, {"dice": [-1, 2]})
    assert_allclose(result["coin"], [6 / 21, 15 / 21])
    assert_allclose(result["dice"], [[5 / 21, 7 / 21, 9 / 21], [0, 0, 1]])


@pytest.mark.parametrize(
    "factors",
    [[Table([[0], [0]], [[1, 0], [0, 1]])], [Table([[0, 1], [1, 2], [2, 0]], [[0, 1], [1, 0]])]],
    ids=["on one variable", "around a cycle"],
)
def test_a_contradiction_has_no_marginals(factors):
    result = fgraph.exact(FactorGraph([2, 2, 2], factors))
    assert result.log_z == -np.inf
    assert not result.marginals.any()


def test_weights_far_beyond_float64_cancel():
    tilt = np.array([[5000, -np.inf], [-np.inf, -5000]])
    graph = FactorGraph([2] * 3, [Table([[0, 1], [1, 2]], log_weights=[tilt, tilt[::-1, ::-1] + 3000])])
    result = fgraph.exact(graph, {2: [1, 3]})
    assert_allclose(result.marginals, [[0.25, 0.75]] * 3)
    assert_allclose(result.log_z, 3000 + math.log(4), rtol=1e-14)


def test_two_thousand_factors_on_one_bit_do_not_underflow():
    result = fgraph.exact(FactorGraph([2], [Table([[0]] * 2000, [[0.4, 0.6], [0.6, 0.4]] * 1000)]))
    assert_allclose(result.marginals, [[0.5, 0.5]])
    assert_allclose(result.log_z, 1000 * math.log(0.24) + math.log(2))


def test_parity_reads_a_bit_for_each_edge():
    rng = np.random.default_rng(0)
    states, matrix = [4, 3, 4, 2], np.array([[1, 1, 1, 0], [0, 0, 0, 0], [0, 1, 1, 1], [1, 0, 0, 1]])
    bits = np.array([rng.permutation([0, 1, 1, 0]) for _ in range(8)])
    soft, syndrome = rng.random((4, 4)), [1, 0, 0, 1]
    rows, columns = matrix.nonzero()

    def weight(x):
        sums = np.bincount(rows, bits[np.arange(8), x[columns]]) % 2
        return (sums == syndrome).all() * soft[np.arange(4), x].prod()

    graph = FactorGraph(states, [fgraph.Parity(matrix, syndrome, bits=bits)])
    assert_enumerates(fgraph.exact(graph, soft), states, weight)


def test_sums_and_ors_equal_enumeration():
    states, matrix = [2, 2, 2, 3, 3], np.array([[1, 0, 0, 2, 1], [0, 2, 0, 1, 1]])
    graph = FactorGraph(states, [fgraph.ModularSum(matrix, [1, 2], modulus=3), fgraph.Or([[2, 0]], [1])])
    assert_enumerates(
        fgraph.exact(graph), states, lambda x: (matrix @ x % 3 == [1, 2]).all() and x[1] == x[0] | x[2]
    )


class Spring(fgraph.AbstractFactors):
    scopes: np.ndarray
    parameters: np.ndarray

    def log_weight(self, parameters, values):
        return -parameters * jnp.square(values[0] - 2 * values[1])


def test_a_users_kind_runs_in_float64_and_leaves_jax_as_it_was():
    before = jnp.ones(1).dtype
    graph = FactorGraph([3, 2, 3], [Spring(np.array([[0, 1], [1, 2], [2, 0]]), np.array([0.1, 0.2, 0.3]))])
    assert_enumerates(
        fgraph.exact(graph), [3, 2, 3], lambda x: np.exp(-((x - 2 * np.roll(x, -1)) ** 2) @ [0.1, 0.2, 0.3])
    )
    assert jnp.ones(1).dtype == before


def test_a_users_nan_is_refused():
    with pytest.raises(ValueError, match="factor 0 of a Spring has the log-weight nan"):
        fgraph.exact(FactorGraph([2, 2], [Spring(np.array([[0, 1]]), np.array([np.nan]))]))


def test_a_long_chain_has_its_closed_form():
    result = fgraph.exact(grid(1, 10_000), {0: 0}, limit=4)
    assert_allclose(result.log_z, 9_999 * math.log(3), rtol=1e-13)
    assert_allclose(result.marginals[:, 0], (1 + 3.0 ** -np.arange(10_000)) / 2)


def test_a_square_grid_is_eliminated_at_its_treewidth():
    graph = grid(12, 12, np.full((2, 2), 3))
    assert_allclose(fgraph.exact(graph, limit=2**13).log_z, 144 * math.log(2) + 264 * math.log(3))
    with pytest.raises(ValueError, match="8,192 entries, past the limit of 8,191"):
        fgraph.exact(graph, limit=2**13 - 1)


def test_a_huge_grid_is_refused():
    with pytest.raises(ValueError, match="a table of at least .* entries, past the limit of 33,554,432"):
        fgraph.exact(grid(300, 300))


def test_many_tables_within_the_limit_are_refused_if_they_would_fill_memory():
    with pytest.raises(ValueError, match="to keep a total of at least .* past the limit of 268,435,456"):
        fgraph.exact(FactorGraph([1024] * 900, [Spring(np.arange(900).reshape(-1, 2), np.ones(1))]))


def test_a_wide_check_is_refused_unless_evidence_narrows_it():
    graph = FactorGraph([2] * 240, [fgraph.Parity(np.ones((1, 240)))])
    with pytest.raises(ValueError, match=r"at least 2\^240 entries"):
        fgraph.exact(graph)
    result = fgraph.exact(graph, {0: [1, 3], 2: 1} | dict.fromkeys(range(3, 240), 0), limit=4)
    assert_allclose(result.marginals[:3], [[0.25, 0.75], [0.75, 0.25], [0, 1]])


@pytest.mark.parametrize("limit", [0, np.nan, np.inf, "8", None])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(ValueError, match="limit must be"):
        fgraph.exact(FactorGraph([2]), limit=limit)


def test_traced_input_is_refused():
    with pytest.raises(ValueError, match="evidence is traced"):
        jax.jit(lambda w: fgraph.exact(FactorGraph([2]), {0: w}))(np.ones(2))
    with pytest.raises(ValueError, match="graph is traced"):
        jax.jit(fgraph.exact)(FactorGraph([2]))
