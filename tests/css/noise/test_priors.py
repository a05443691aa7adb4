import jax
import jax.numpy as jnp
import numpy as np
import pytest

import css
from css._noise.priors import as_prior


@pytest.mark.parametrize(
    ("channel", "arguments", "table"),
    [
        (css.depolarizing, [0.3], [[0.7, 0.1], [0.1, 0.1]]),
        (css.depolarizing, [1], [[0, 1 / 3], [1 / 3, 1 / 3]]),
        (css.pauli, [0.1, 0.2, 0.3], [[0.4, 0.3], [0.1, 0.2]]),
        (css.biased, [0.3, 0.5], [[0.7, 0.1], [0.1, 0.1]]),
        (css.biased, [0.5, 4], [[0.5, 0.4], [0.05, 0.05]]),
        (css.biased, [0.3, np.inf], [[0.7, 0.3], [0, 0]]),
        (css.independent, [0.1, 0.2], np.outer([0.9, 0.1], [0.8, 0.2])),
    ],
)
def test_channels_follow_their_formulas_in_numpy_and_under_jit(channel, arguments, table):
    first, *rest = arguments
    assert channel(*arguments).dtype == np.float64
    np.testing.assert_allclose(channel(*arguments), table, rtol=1e-14)
    np.testing.assert_allclose(channel([first] * 3, *rest), [table] * 3, rtol=1e-14)
    np.testing.assert_allclose(jax.jit(lambda p: as_prior(channel(p, *rest), 5))(first), table, rtol=1e-6)


@pytest.mark.parametrize(("eta", "slope"), [(4.0, 0.8), (np.inf, 1.0)])
def test_priors_are_differentiable(eta, slope):
    assert jax.grad(lambda p: css.biased(p, eta)[0, 1])(0.1) == pytest.approx(slope)


def test_rates_that_sum_to_one_but_for_rounding_are_a_prior():
    assert as_prior(css.pauli(*np.float32([0.1, 0.3, 0.6])), 1)[0, 0] == 0


def test_erased_qubits_are_uniform_and_the_rest_follow_the_prior():
    erased, prior = np.array([[1, 0], [0, 0], [0, 1]]), css.depolarizing([0.1, 0.2])
    uniform = np.full((2, 2), 0.25)
    expected = [[uniform, prior[1]], prior, [prior[0], uniform]]
    assert np.array_equal(css.erasure(erased, prior), expected)
    np.testing.assert_allclose(jax.vmap(lambda e: css.erasure(e, prior))(erased), expected, rtol=1e-6)
    assert np.array_equal(css.erasure(jnp.array([False])), [[[1, 0], [0, 0]]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: css.depolarizing(6), "p must be between 0 and 1, but is 6"),
        (lambda: css.depolarizing(jnp.array([0.1, np.nan])), "nan for qubit 1"),
        (lambda: css.depolarizing("0.1"), "real number"),
        (lambda: css.pauli(0.5, 0.5, 0.5), r"px \+ py \+ pz"),
        (lambda: css.biased(0.1, -1), "eta"),
        (lambda: css.independent([0.1] * 2, [0.1] * 3), r"pz has shape \(3,\)"),
        (lambda: css.erasure([0, 2]), r"erased\[1\] is 2"),
        (lambda: as_prior(0.1, 3), "css.depolarizing"),
        (lambda: as_prior(css.depolarizing([0.1] * 2), 3), r"\(3, 2, 2\)"),
        (lambda: as_prior([np.eye(2) / 2, np.eye(2)], 2), "qubit 1 must sum to 1"),
        (lambda: as_prior([[1.5, -0.5], [0, 0]], 2), "negative"),
        (lambda: as_prior([[1, np.nan], [0, 0]], 2), "NaN"),
        (lambda: jax.jit(lambda prior: as_prior(prior, 3))(jnp.ones(4)), "shape"),
        (lambda: css.sample(np.ones((1, 2, 2, 2)), 2, 1, seed=0), "qubit 0 in shot 0"),
        (lambda: css.sample(css.depolarizing(0.1), 2, -1, seed=0), "shots"),
    ],
)
def test_bad_priors_are_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        build()


MIXED = css.pauli([0.1, 0, 0, 0.5, 0], [0.2, 0, 0.01, 0.5, 0], [0.3, 1, 0, 0, 0])
SHOTS = 20_000


@pytest.mark.parametrize("prior", [*MIXED, MIXED, MIXED[[0, 2, 4, 4, 0]], np.tile(MIXED, (SHOTS, 1, 1, 1))])
def test_samples_follow_the_prior_and_its_exact_zeros(prior):
    x, z = css.sample(prior, 5, SHOTS, seed=1)
    assert x.dtype == z.dtype == np.uint8
    expected = np.broadcast_to(prior, (SHOTS, 5, 2, 2))[0].reshape(5, 4)
    seen = np.eye(4)[2 * x + z].mean(axis=0)
    assert (np.abs(seen - expected) <= 4 * np.sqrt(expected * (1 - expected) / SHOTS)).all()


def test_the_weight_of_a_shot_is_binomial_even_in_a_batch_of_one():
    rng = np.random.default_rng(0)
    prior = css.pauli(0.5, 0, 0)
    weights = [css.sample(prior, 3, 1, seed=rng)[0].sum() for _ in range(2000)]
    np.testing.assert_allclose(np.bincount(weights) / 2000, np.array([1, 3, 3, 1]) / 8, atol=0.035)


def test_each_shot_follows_its_own_prior():
    pattern = np.random.default_rng(0).integers(2, size=(700, 30))
    x, z = css.sample(css.pauli(pattern, 0, 1 - pattern), 30, 700, seed=0)
    assert np.array_equal(x, pattern) and np.array_equal(z, 1 - pattern)


@pytest.mark.parametrize(("p", "least", "most"), [(1e-5, 60, 140), (1e-30, 0, 0), (1e-320, 0, 0)])
def test_tiny_rates_are_not_rounded(p, least, most):
    assert least <= np.count_nonzero(css.sample(css.pauli(p, 0, 0), 1000, 10_000, seed=0)[0]) <= most


def test_a_seed_fixes_the_sample():
    seeds = [5, np.random.SeedSequence(5), np.random.default_rng(5), 6]
    first, *others = (css.sample(css.depolarizing(0.3), 10, 10, seed=seed) for seed in seeds)
    assert [np.array_equal(first, other) for other in others] == [True, True, False]
    assert css.sample(css.depolarizing(0.3), 10, 0, seed=0)[0].shape == (0, 10)
