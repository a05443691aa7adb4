"""Odds, ratios and plain weights, with their fast kernels, against the same iterations in logs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgraph import FactorGraph, ModularSum, Parity, Runner, Table, start, step

RNG = np.random.default_rng(0)


def checks(degrees, width):
    return np.array([RNG.permutation(width) < degree for degree in degrees])


def in_logs(graph, iterations, damping=0.0):
    state = start(graph)
    for _ in range(iterations):
        state = step(state, damping=damping)
    return state.marginals


def in_a_runner(graph, iterations, damping=0.0):
    def beliefs(lanes):
        """The marginal of state 1, passed off as an assignment."""
        weights = lanes.beliefs()
        return weights[1] / weights.sum(0), jnp.zeros(weights.shape[-1], bool)

    return Runner(graph, beliefs, max_iter=iterations, damping=damping)({}).assignment


@pytest.mark.parametrize("rule", ["sum_product", "min_sum"])
def test_layers_and_repeated_stages_send_what_plain_updates_do(rule):
    # Each of 8 bits is the parity of some of 12 others, and checks on the bits run in between.
    definitions = np.hstack([np.eye(8), checks([1, 2, 2, 3, 3, 5, 6, 9], 12)])
    on_bits = np.pad(checks([2, 3, 3, 3, 6], 8), [(0, 0), (0, 12)])
    flips = np.append(RNG.uniform(0.05, 0.3, 11), 0)
    groups = [
        Table(8 + np.arange(12)[:, None], np.stack([1 - flips, flips], axis=1)),
        Parity(definitions),
        Parity(on_bits, [1, 0, 1, 1, 0], rule=rule, scale=0.8),
    ]
    graph = FactorGraph([2] * 20, groups, stages=[[0], [1], [2], [2], [1]], layered=True)
    assert_allclose(in_a_runner(graph, 2), in_logs(graph, 2)[:, 1], atol=1e-5)


@pytest.mark.parametrize(("layered", "damping"), [(False, 0.3), (True, 0.0)])
def test_wider_alphabets_of_mixed_sizes_run_as_they_do_in_logs(layered, damping):
    pairs = RNG.random((3, 3, 4)) * (RNG.random((3, 3, 4)) > 0.2)
    groups = [
        Table([[0], [1], [2]], RNG.random((3, 3)) ** 4),
        Table([[0, 3], [1, 3], [2, 4]], pairs),
        Parity([[1, 0, 0, 1, 1, 1], [0, 1, 1, 0, 0, 1]], [1, 0], bits=[0, 1, 1, 0]),
        ModularSum([[1, 2, 1, 0, 0, 0]], [1], modulus=3),
    ]
    graph = FactorGraph([3, 3, 3, 4, 4, 2], groups, layered=layered)
    assert_allclose(in_a_runner(graph, 3, damping), in_logs(graph, 3, damping)[:, 1], atol=1e-5)


def test_tiny_doubts_survive_a_wide_check():
    flips = np.array([0.5, 1e-20, 3e-20, 1e-25, 1e-30, 2e-20, 0])
    prior = Table(np.arange(7)[:, None], np.stack([1 - flips, flips], axis=1))
    state = step(start(FactorGraph([2] * 7, [prior, Parity([[1] * 7])]), odds=True))
    assert_allclose(state.marginals[0, 1], flips[1:].sum(), rtol=1e-4)


def test_the_program_does_not_grow_with_the_layers_or_the_repeats():
    def lines(count, repeats):
        star = np.hstack([np.ones((count, 1)), np.eye(count), np.eye(count)])  # a layer for each check
        graph = FactorGraph([2] * star.shape[1], [Parity(star)], stages=[[0]] * repeats, layered=True)
        return len(jax.jit(step).lower(start(graph, odds=True)).as_text().splitlines())

    assert lines(300, 9) < 1.1 * lines(150, 2)
