import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgraph

# A tree, whose checks differ in degree.
CHECKS = np.array([[1, 1, 0, 0, 0, 0, 0], [0, 1, 1, 1, 1, 1, 0], [0, 0, 0, 0, 0, 1, 1]])
FLIPS = np.linspace(0.05, 0.35, 7)
SYNDROMES = np.array(list(itertools.product([0, 1], repeat=3)))
SCALES = np.array([0.5, 0.9, 0.7])


def graph_of(layered=False, **checks):
    prior = fgraph.Table(np.arange(7)[:, None], np.stack([1 - FLIPS, FLIPS], axis=1))
    return fgraph.FactorGraph([2] * 7, [prior, fgraph.Parity(CHECKS, **checks)], layered=layered)


def posterior(syndrome):
    errors = np.array(list(itertools.product([0, 1], repeat=7)))
    weights = np.where(errors, FLIPS, 1 - FLIPS).prod(axis=1) * (errors @ CHECKS.T % 2 == syndrome).all(
        axis=1
    )
    return weights @ errors / weights.sum()


def min_sum(syndrome, scales, iterations=6):
    """P(1) for each bit. On a tree every schedule ends at the same messages."""
    prior, sent = np.log((1 - FLIPS) / FLIPS), np.zeros(CHECKS.shape)
    for _ in range(iterations):
        heard = prior + sent.sum(axis=0) - sent
        for check, bit in np.argwhere(CHECKS):
            others = heard[check, (CHECKS[check] == 1) & (np.arange(7) != bit)]
            sent[check, bit] = (
                scales[check] * (-1) ** syndrome[check] * np.sign(others).prod() * min(abs(others))
            )
    return 1 / (1 + np.exp(prior + sent.sum(axis=0)))


def test_marginals_on_a_tree_are_exact_for_more_shots_than_a_chunk():
    runner = fgraph.Runner(graph_of(), max_iter=4, parts=[slice(2, 6)])
    beliefs = runner.marginals({1: np.tile(SYNDROMES, (600, 1))}, part=0)
    ones = np.tile([posterior(syndrome)[2:6] for syndrome in SYNDROMES], (600, 1))
    assert_allclose(beliefs, np.stack([1 - ones, ones], axis=-1), atol=1e-5)
    assert runner.marginals({1: SYNDROMES[:0]}, part=0).shape == (0, 4, 2)


def test_a_shot_that_passes_at_once_has_the_marginals_of_one_iteration():
    def always(lanes):
        zero, one = lanes.beliefs()
        return one > zero, jnp.ones(one.shape[-1], bool)

    beliefs = fgraph.Runner(graph_of(rule="min_sum"), always, lanes=4).marginals({1: SYNDROMES})
    assert_allclose(beliefs[..., 1], [min_sum(s, [1] * 3, iterations=1) for s in SYNDROMES], atol=1e-5)


def test_marginals_of_mixed_alphabets_are_padded_with_zeros():
    tables = np.random.default_rng(0).random((5, 1, 3, 2))
    graph = fgraph.FactorGraph([3, 2], [fgraph.Table([[0, 1]], tables[0])])
    joint = tables[:, 0] / tables.sum(axis=(1, 2, 3))[:, None, None]
    expected = np.stack([joint.sum(axis=2), np.pad(joint.sum(axis=1), [(0, 0), (0, 1)])], axis=1)
    assert_allclose(fgraph.Runner(graph, max_iter=1).marginals({0: tables}), expected, atol=1e-5)


@pytest.mark.parametrize(("layered", "scale"), [(False, SCALES), (True, SCALES), (True, np.array(0.7))])
def test_a_runner_scales_each_check(layered, scale):
    runner = fgraph.Runner(graph_of(layered, rule="min_sum", scale=scale), max_iter=6)
    expected = [min_sum(syndrome, np.broadcast_to(scale, 3)) for syndrome in SYNDROMES]
    assert_allclose(runner.marginals({1: SYNDROMES})[..., 1], expected, atol=1e-5)


def test_the_gradient_of_a_scale_is_the_finite_difference_and_a_bad_scale_silences_its_check():
    def belief(scale):
        graph = graph_of(syndrome=[1, 0, 1], rule="min_sum", scale=scale)
        return fgraph.sum_product(graph, max_iter=6).marginals[1, 1]

    def plain(scale):
        return min_sum([1, 0, 1], scale)[1]

    both = jax.jit(jax.value_and_grad(belief))
    slopes = [(plain(SCALES + step) - plain(SCALES - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(both(SCALES)[1], slopes, atol=1e-4)
    value, gradient = both(np.array([0.5, np.nan, -1]))
    assert value == pytest.approx(plain([0.5, 0, 0]), abs=1e-5) and np.isfinite(gradient).all()


@pytest.mark.parametrize("scale", [[1, 1], [[1, 1, 1]], [1, 0, 1], [1, np.nan, 1], None, "1"])
def test_a_bad_scale_is_refused(scale):
    with pytest.raises(ValueError, match="scale must"):
        fgraph.Parity(CHECKS, scale=scale)
