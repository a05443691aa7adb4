"""Small graphs whose answers can be worked out by hand."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgraph import FactorGraph, Status, Table, max_product, sum_product

pytestmark = pytest.mark.as_users


def check(graph, marginals, z, tolerance):
    result = sum_product(graph)
    assert result.converged
    assert_allclose(result.marginals, marginals, atol=tolerance)
    assert_allclose(result.log_z, np.log(z), atol=tolerance)
    return result


ZERO_PRIOR, LINK = np.array([0.0, 1]), np.array([[1.0, 2], [2, 1]])


def chain(prior, link):
    return FactorGraph([2, 2, 2], [Table([[0]], prior), Table([[0, 1], [1, 2]], link)])


def test_a_zero_weight_is_exact(tolerance):
    result = check(chain(ZERO_PRIOR, LINK), [[0, 1], [2 / 3, 1 / 3], [4 / 9, 5 / 9]], 9, tolerance)
    assert result.marginals[0, 0] == 0


# test_gradients.py has zeros in float64.
@pytest.mark.parametrize("tolerance", ["float32"], indirect=True)
def test_a_zero_weight_has_a_gradient_of_zero(tolerance):
    prior, link = jax.jit(jax.grad(lambda w: sum_product(chain(*w)).log_z))((ZERO_PRIOR, LINK))
    assert_allclose(prior, [0, 1], atol=tolerance)
    # Z = t10 (t00 + t01) + t11 (t10 + t11)
    assert_allclose(link, np.array([[2, 2], [4, 4]]) / 9, atol=tolerance)


def test_contradicting_factors_give_a_status_and_no_beliefs(tolerance):
    result = sum_product(FactorGraph([2], [Table([[0], [0]], [[1, 0], [0, 1]])]))
    assert result.status == Status.CONTRADICTION and not result.converged
    assert result.log_z == -np.inf
    assert not result.marginals.any() and not result.factor_beliefs[0].any()


def test_the_belief_of_a_lone_factor_is_its_table(tolerance):
    graph = FactorGraph([2, 2], [Table([[0, 1]], [[1, 2], [3, 4]])])
    result = check(graph, [[0.3, 0.7], [0.4, 0.6]], 10, tolerance)
    assert_allclose(result.factor_beliefs[0], [[[0.1, 0.2], [0.3, 0.4]]], atol=tolerance)


def test_unconnected_parts_multiply_and_a_free_variable_is_uniform(tolerance):
    graph = FactorGraph([2, 2, 2, 3], [Table([[0, 1]], [[1, 2], [3, 4]]), Table([[2]], [1, 3])])
    check(graph, [[0.3, 0.7, 0], [0.4, 0.6, 0], [0.25, 0.75, 0], [1 / 3] * 3], 120, tolerance)


def test_a_repeated_factor_counts_twice(tolerance):
    check(FactorGraph([2], [Table([[0], [0]], [[1, 2], [1, 2]])]), [[0.2, 0.8]], 5, tolerance)


def test_two_thousand_factors_on_one_bit_do_not_underflow(tolerance):
    scopes = np.zeros((1000, 1), int)
    result = sum_product(FactorGraph([2], [Table(scopes, [0.4, 0.6]), Table(scopes, [0.6, 0.4])]))
    assert_allclose(result.marginals, [[0.5, 0.5]], atol=tolerance)
    assert_allclose(result.log_z, np.log(2) + 1000 * np.log(0.24), rtol=tolerance)


def test_a_chain_of_mixed_alphabets_has_the_known_last_marginal():
    factors = [
        Table([[0]], [0.436, 0.564]),
        Table([[0, 1]], [[0.128, 0.872], [0.92, 0.08]]),
        Table([[1, 2]], [[0.21, 0.333, 0.457], [0.811, 0.0, 0.189]]),
    ]
    result = sum_product(FactorGraph([2, 2, 3], factors))
    assert_allclose(result.marginals[2], [0.465613, 0.191371, 0.343016], atol=1e-6)


def test_max_product_is_not_the_argmax_of_the_marginals(tolerance):
    graph = FactorGraph([2, 2], [Table([[0, 1]], [[0, 3], [2, 2]])])
    best = max_product(graph)
    assert best.assignment.tolist() == [0, 1]
    assert_allclose(best.log_weight, np.log(3), atol=tolerance)
    assert sum_product(graph).marginals.argmax(1).tolist() == [1, 1]


def test_max_product_breaks_a_tie_consistently(tolerance):
    graph = FactorGraph([2, 2], [Table([[0, 1]], [[0, 1], [1, 0]])])
    assert max_product(graph).assignment.tolist() in ([0, 1], [1, 0])


def test_a_variable_may_have_one_state(tolerance):
    check(FactorGraph([1, 2], [Table([[0, 1]], [[1, 3]])]), [[1, 0], [0.25, 0.75]], 4, tolerance)


def test_a_graph_may_have_no_factors(tolerance):
    graph = FactorGraph([2, 3])
    check(graph, [[0.5, 0.5, 0], [1 / 3] * 3], 6, tolerance)
    assert max_product(graph, {0: 1, 1: 2}).assignment.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("scopes", "weights", "message"),
    [
        ([[0, 1], [1, 1]], np.ones((2, 2)), "factor 1 has variable 1 twice"),
        ([[0], [1]], [[1, 1], [1, -2]], r"factor 1 .* weight -2"),
        ([[0], [1]], [[1, 1], [np.nan, 1]], r"factor 1 .* weight nan"),
        ([[0], [1]], [[1, 1], [np.inf, 1]], r"factor 1 .* weight inf"),
        ([[0], [3]], [1, 1], "factor 1 is on variable 3, out of the range"),
        ([[0], [-1]], [1, 1], "factor 1 is on variable -1, out of the range"),
        ([[0, 1], [1, 2]], np.ones((2, 2)), r"factor 1, .* shape \(2, 3\)"),
        ([[0, 1]], [1, 1], "factor 0 .* 2 axes"),
    ],
)
def test_a_bad_factor_is_refused_by_name(scopes, weights, message):
    with pytest.raises(ValueError, match=message):
        FactorGraph([2, 2, 3], [Table(scopes, weights)])
