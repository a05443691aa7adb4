"""One shot on a wide alphabet, with the states as the vector axis, against the same iterations in logs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgraph import FactorGraph, FieldSum, Parity, Relay, Runner, Table, exact, start, step, sum_product


def loopy_graph(layered=False):
    """Checks of several degrees, pairs with a table each and with one for all, and mixed alphabets."""
    rng = np.random.default_rng(0)
    matrix = np.array([rng.permutation(15) < degree for degree in [2, 3, 3, 4, 14, 3]])
    groups = [
        Table(np.arange(15)[:, None], rng.random((15, 64)) ** 30),
        FieldSum(matrix * rng.integers(1, 64, matrix.shape), rng.integers(64, size=6), order=64),
        Table([[0, 15], [1, 15]], rng.random((2, 64, 40)) ** 4 * (rng.random((2, 64, 40)) > 0.2)),
        Table([[2, 3], [3, 4]], rng.random((64, 64)) ** 4),
        Parity([[0] * 14 + [1, 1, 1]], [1], bits=rng.integers(2, size=64)),
    ]
    return FactorGraph([64] * 15 + [40, 2], groups, layered=layered)


@pytest.mark.parametrize(("layered", "damping"), [(False, 0.3), (True, 0.0)])
def test_wide_messages_are_those_in_logs(layered, damping, monkeypatch):
    monkeypatch.setattr("fgraph._numerics.wide._CACHED", 4 * 14 * 64)  # The last chunk overlaps the first.
    fast, in_logs = (start(loopy_graph(layered), fast=fast) for fast in (True, False))
    for _ in range(2):
        fast, in_logs = step(fast, damping=damping), step(in_logs, damping=damping)
    assert_allclose(fast.marginals, in_logs.marginals, atol=1e-4)
    assert_allclose(fast.to_variables(1), in_logs.to_variables(1), atol=1e-4)


def test_checks_that_are_updated_in_chunks_send_what_each_sends_alone():
    rng, count = np.random.default_rng(0), 50
    matrix = np.kron(np.eye(count, dtype=int), [1, 1, 1]) * rng.integers(1, 256, 3 * count)
    checks = FieldSum(matrix, targets := rng.integers(256, size=count), order=256)
    known = rng.integers(256, size=(count, 3))
    evidence = np.eye(256)[known.ravel()]
    evidence[2::3] = 1
    found = step(start(FactorGraph([256] * 3 * count, [checks]), evidence, fast=True)).marginals.argmax(1)
    assert np.array_equal(np.bitwise_xor.reduce(checks.products[matrix, found], axis=1), targets)


def test_a_runner_with_relay_and_a_rescue_gives_the_same_in_one_lane_as_in_several():
    def peaks(lanes):
        weights = lanes.beliefs()
        return weights.max(0) / weights.sum(0), jnp.zeros(weights.shape[-1], bool)

    shots = {1: np.random.default_rng(0).integers(64, size=(3, 6))}
    options = {"max_iter": 2, "relay": Relay(legs=1, leg_iter=2), "rescue": peaks}
    one, two = (Runner(loopy_graph(), peaks, lanes=lanes, **options).run(shots) for lanes in (None, 2))
    assert np.ptp(one.assignment, axis=0).max() > 0.1
    assert_allclose(one.assignment, two.assignment, atol=1e-3)


def test_a_contradiction_gives_zeros_and_no_nan():
    graph = FactorGraph([32] * 2, [FieldSum([[1, 1]], order=32)])
    state = step(start(graph, [[0] * 32, [1] * 32], fast=True))
    assert not np.asarray(state.marginals[0]).any() and np.isfinite(state.marginals).all()


@pytest.mark.parametrize("span", [5, 500])
def test_queries_on_wide_pairs_are_exact_and_store_no_array_of_all_pairs(span):
    rng, count = np.random.default_rng(0), 40
    pairs = Table(np.arange(2 * count).reshape(-1, 2), log_weights=-span * rng.random((100, 100)))
    graph, evidence = FactorGraph([100] * 2 * count, [pairs]), rng.random((2 * count, 100)) ** 8
    program = jax.jit(lambda given: sum_product(graph, given).marginals).lower(evidence).compile()
    assert_allclose(program(evidence), exact(graph, evidence).marginals, atol=1e-5)
    assert program.memory_analysis().temp_size_in_bytes < 4 * count * 100 * 100
