"""Two passes on a forest, against enumeration and the forward-backward algorithm."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from fgraph import FactorGraph, Parity, Status, Table, max_product, sum_product

STATES = [2, 3, 2, 2, 2, 2, 2, 2, 3, 2]
# Tables of four shapes, which run flat, and checks of two degrees. Variable 9 is in no factor.
SCOPES, CHECKS = [[0, 1], [2, 1, 3], [8, 3], [7, 6]], [[0, 4, 5, 6], [2]]
STEPS = 100_000


def forest(tables):
    matrix = [np.isin(np.arange(len(STATES)), scope) for scope in CHECKS]
    groups = [Table([scope], table) for scope, table in zip(SCOPES, tables, strict=True)]
    return FactorGraph(STATES, [*groups, Parity(matrix, [1, 1])])


def drawn(seed, weights):
    """Tables and evidence, from these weights."""
    rng = np.random.default_rng(seed)
    tables = [rng.choice(weights, np.take(STATES, scope)) for scope in SCOPES]
    evidence = rng.choice(weights, (len(STATES), 3))
    return tables, evidence


def listed(tables, evidence):
    checks = [(scope, np.indices([2] * len(scope)).sum(0) % 2) for scope in CHECKS]
    unary = [([v], evidence[v, :size]) for v, size in enumerate(STATES)]
    return [*zip(SCOPES, tables, strict=True), *checks, *unary]


def test_two_passes_equal_enumeration_under_jit_and_vmap(enumerated):
    query = jax.jit(jax.vmap(lambda graph, e: sum_product(graph, e, schedule="tree"), (None, 0)))
    possible = 0
    for seed in range(0, 30, 2):
        tables, one = drawn(seed, [0, 1e-3, 0.2, 0.5, 1, 1, 3, 40])
        batch = np.stack([one, drawn(seed + 1, [0, *range(1, 20)])[1]])
        results = jax.device_get(query(forest(tables), batch))
        for i, evidence in enumerate(batch):
            truth = enumerated(STATES, listed(tables, evidence))
            assert results.status[i] == (Status.CONVERGED if truth.joint.any() else Status.CONTRADICTION)
            assert_allclose(results.log_z[i], truth.log_z, atol=2e-5)
            assert_allclose(results.marginals[i], truth.marginals, atol=2e-5)
            assert np.array_equal(results.marginals[i] == 0, truth.marginals == 0)
            for position in range(len(SCOPES)):
                assert_allclose(results.factor_beliefs[position][i, 0], truth.beliefs[position], atol=2e-5)
            possible += truth.joint.any()
    assert 10 < possible < 30


def test_max_product_is_optimal_under_ties(enumerated):
    for seed in range(30):
        tables, evidence = drawn(seed, [0, 1, 1, 2, 2, 2, 2, 2, 2, 2])
        result = max_product(forest(tables), evidence, schedule="tree")
        joint = enumerated(STATES, listed(tables, evidence)).joint
        assert joint[tuple(result.assignment.tolist())] == joint.max()
        assert_allclose(np.exp(result.log_weight), joint.max(), rtol=1e-5)


def test_gradients_equal_finite_differences_of_an_enumeration_beside_zeros(enumerated):
    rng, scopes = np.random.default_rng(0), [[0, 1], [2, 1], [1, 3], [3, 4]]
    tables, evidence, probe = rng.random((4, 2, 2)), rng.random((5, 2)), rng.normal(size=(5, 2))
    tables[1, 0, 1] = evidence[4, 0] = 0

    def score(result):
        return (result.marginals * probe).sum() + result.log_z

    def by_passes(tables, evidence):
        return score(sum_product(FactorGraph([2] * 5, [Table(scopes, tables)]), evidence, schedule="tree"))

    def by_enumeration(tables, evidence):
        return score(
            enumerated([2] * 5, [*zip(scopes, tables, strict=True), *(([v], evidence[v]) for v in range(5))])
        )

    along = [weights * rng.normal(size=weights.shape) for weights in (tables, evidence)]
    above, below = (by_enumeration(tables + h * along[0], evidence + h * along[1]) for h in (1e-6, -1e-6))
    gradients = jax.jit(jax.grad(by_passes, (0, 1)))(tables, evidence)
    assert_allclose(sum(map(np.vdot, gradients, along)), (above - below) / 2e-6, rtol=1e-4)
    assert gradients[0][1, 0, 1] == gradients[1][4, 0] == 0


def chain(link):
    sites = np.arange(STEPS)
    return FactorGraph([2] * STEPS, [Table(np.c_[sites[:-1], sites[1:]], link)])


def filtered(ratios, flip):
    """At each step of a symmetric chain, the odds of a 1 given the steps before."""
    odds = [1.0]
    for ratio in ratios[:-1].tolist():
        seen = odds[-1] * ratio
        odds.append((flip + (1 - flip) * seen) / (1 - flip + flip * seen))
    return np.array(odds)


def test_a_slowly_mixing_chain_equals_forward_backward(tolerance):
    rng, flip = np.random.default_rng(0), 1e-4
    bits = np.cumsum(rng.random(STEPS) < flip) % 2
    ratios = np.where(bits ^ (rng.random(STEPS) < 0.45), 0.55 / 0.45, 0.45 / 0.55)
    odds = filtered(ratios, flip) * ratios * filtered(ratios[::-1], flip)[::-1]
    graph = chain([[1 - flip, flip], [flip, 1 - flip]])
    result = sum_product(graph, np.c_[np.ones(STEPS), ratios], schedule="tree")
    assert result.converged
    assert_allclose(np.asarray(result.marginals)[:, 1], odds / (1 + odds), atol=tolerance)


def test_changes_below_the_tolerance_still_add_up_under_the_default_schedule():
    graph = chain(np.eye(2))
    result, failed = (
        sum_product(graph, np.tile([1, np.exp(x)], (STEPS, 1)), max_iter=3) for x in (3e-6, 1e-3)
    )
    assert result.converged
    assert_allclose(np.asarray(result.marginals)[:, 1], expit(0.3), atol=2e-4)
    assert failed.status == Status.MAX_ITER and 'schedule="tree"' in failed.advice
    assert "damping" not in failed.advice


def test_a_short_tree_is_crossed_whatever_the_tolerance():
    graph = FactorGraph([2] * 20, [Table(np.c_[:19, 1:20], np.eye(2))])
    result = sum_product(graph, np.tile([1, np.exp(0.01)], (20, 1)), tol=0.1)
    assert result.converged
    assert_allclose(np.asarray(result.marginals)[:, 1], expit(0.2), atol=1e-5)


@pytest.mark.parametrize("query", [sum_product, max_product])
@pytest.mark.parametrize(
    ("scopes", "options", "message"),
    [
        (["ab", "bc", "cd", "db"], {}, "no cycle, and this one has one through the variables b, ., .:"),
        (["ab", "cd", "dc"], {}, "through the variables c, d:"),
        (["ab"], {"damping": 0.5}, "takes no damping"),
        (["ab"], {"history": True}, "takes no damping, messages or history"),
        (["ab"], {"schedule": "Tree"}, "'iterative' or 'tree', not 'Tree'"),
    ],
)
def test_what_two_passes_cannot_do_is_refused(query, scopes, options, message):
    graph = FactorGraph(dict.fromkeys("abcd", 2), [Table(list(map(list, scopes)), np.ones((2, 2)))])
    with pytest.raises(ValueError, match=message):
        query(graph, **{"schedule": "tree"} | options)
