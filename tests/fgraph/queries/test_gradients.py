import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgraph import FactorGraph, Table, sum_product

SCOPES = [[0, 1], [1, 2], [2, 0], [2, 3]]


def outputs(tables, evidence, tol):
    result = sum_product(FactorGraph([3] * 4, [Table(SCOPES, tables)]), evidence, tol=tol, max_iter=60)
    return result.marginals, result.log_z


jacobians = jax.jit(jax.jacrev(outputs, (0, 1)))


def with_zeros():
    rng = np.random.default_rng(0)
    tables, evidence = rng.uniform(0.5, 2, (4, 3, 3)), rng.uniform(0.5, 2, (4, 3))
    tables[0, 1] = tables[1, 0, 2] = evidence[3, 0] = 0
    return tables, evidence


def uniform():
    """The messages never move, so the values stop after one iteration, before derivatives have spread."""
    return np.ones((4, 3, 3)) + 2 * np.eye(3), np.ones((4, 3))


@pytest.mark.parametrize("point", [with_zeros, uniform])
def test_gradients_equal_finite_differences(float64, point):
    weights = point()
    found = jacobians(*weights, 1e-8)
    for argument, values in enumerate(weights):
        for entry in np.ndindex(values.shape):
            nudge = [np.zeros_like(w) for w in weights]
            nudge[argument][entry] = 1e-5 * (values[entry] > 0)
            above, below = (
                outputs(*(w + sign * n for w, n in zip(weights, nudge, strict=True)), None)
                for sign in (1, -1)
            )
            for jacobian, high, low in zip(found, above, below, strict=True):
                slope = np.subtract(high, low) / 2e-5
                assert_allclose(np.asarray(jacobian[argument])[..., *entry], slope, atol=1e-7)


def test_gradients_in_float32_are_close_to_those_in_float64():
    single = jacobians(*with_zeros(), 1e-8)
    with jax.enable_x64():
        double = jacobians(*with_zeros(), 1e-8)
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=2e-5, equal_nan=False), single, double)


def test_gradients_are_zero_after_a_contradiction():
    tables, evidence = with_zeros()
    evidence[0] = 0, 1, 0
    assert not any(np.any(leaf) for leaf in jax.tree.leaves(jacobians(tables, evidence, 1e-8)))


def test_the_gradient_of_log_z_in_log_weights_is_the_factor_belief(enumerated):
    def log_z(logs):
        graph = FactorGraph([3] * 3, [Table(SCOPES[:2], log_weights=logs)])
        return sum_product(graph, damping=0.3, tol=None).log_z

    tables = with_zeros()[0][:2]
    logs = np.log(tables, where=tables > 0, out=np.full_like(tables, -np.inf))
    truth = enumerated([3] * 3, list(zip(SCOPES, tables, strict=False)))
    assert_allclose(jax.grad(log_z)(logs), truth.beliefs, atol=1e-5)
