import itertools
import pickle

import jax
import numpy as np
import pytest
from scipy import sparse

import css

R = [[1, 1, 0], [0, 1, 1]]
T = [*R, [1, 0, 1]]
SYNDROMES = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
LIGHTEST = [[0, 0, 0], [1, 0, 0], [0, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("matrix", "prior", "syndrome", "error"),
    [
        (R, [0, 0.1, 0.1], [1, 0], [0, 1, 1]),
        (R, [1, 0.1, 0.1], [0, 0], [1, 1, 1]),
        ([[1, 1]], [1e-9, 1e-12], [1], [1, 0]),
        ([[1, 0], [1, 1]], 0.1, [1, 1], [1, 0]),
    ],
)
def test_small_matrices_have_their_known_answers(matrix, prior, syndrome, error):
    out = css.compile_matrix(matrix, prior).decode_batch([syndrome])
    assert out.error.tolist() == [error]
    assert out.converged.all()


def test_an_empty_row_cannot_be_satisfied_and_an_empty_column_follows_its_prior():
    out = css.compile_matrix([[1, 0, 0], [0, 0, 0]], [0.1, 0.9, 0.1]).decode_batch([[1, 0], [1, 1]])
    assert out.error[0].tolist() == [1, 1, 0]
    assert out.converged.tolist() == [True, False]


def test_osd_solves_every_syndrome_that_an_error_can_give():
    decoder = css.compile_matrix(T, 0.1, max_iter=0, osd=css.OSD(order=10))
    out = decoder.decode_batch([[1, 0, 1], [1, 0, 0]])
    assert out.error[0].tolist() == [1, 0, 0]
    assert out.converged.tolist() == [True, False]


def test_relay_breaks_a_tie_that_stalls_plain_bp():
    assert not css.compile_matrix([[1, 1]], 0.1).decode_batch([[1]]).converged[0]
    out = css.compile_matrix([[1, 1]], 0.1, relay=css.Relay()).decode_batch([[1]])
    assert out.converged[0] and out.error.sum() == 1


@pytest.mark.parametrize("form", [list, np.float32, np.bool_, sparse.csr_matrix, sparse.lil_array])
def test_a_matrix_may_be_dense_or_sparse(form):
    assert css.compile_matrix(form(R), 0.1).decode_batch(SYNDROMES).error.tolist() == LIGHTEST


@pytest.mark.parametrize("shots", [0, 1, 65])
def test_a_batch_of_any_size_is_decoded_after_pickling(shots):
    picks = np.arange(shots) % 4
    out = pickle.loads(pickle.dumps(css.compile_matrix(R, 0.1))).decode_batch(SYNDROMES[picks])
    np.testing.assert_array_equal(out.error, np.array(LIGHTEST)[picks])
    assert out.error.dtype == np.uint8


def test_each_shot_may_have_its_own_prior():
    decoder = css.compile_matrix(R, 0.1)
    syndromes, priors = SYNDROMES[[1, 1]], np.array([[0.1, 0.1, 0.1], [0, 0.1, 0.1]])
    for out in decoder.decode_batch(syndromes, prior=priors), jax.vmap(decoder)(syndromes, prior=priors):
        assert out.error.tolist() == [[1, 0, 0], [0, 1, 1]]


def test_beliefs_on_a_tree_are_the_posterior(tolerance):
    p = np.array([0.1, 0.2, 0.3])
    errors = np.array(list(itertools.product([0, 1], repeat=3)))
    weights = np.where(errors, p, 1 - p).prod(axis=1) * (errors @ np.transpose(R) % 2 == [1, 0]).all(axis=1)
    beliefs = css.compile_matrix(R, p).beliefs([1, 0], iterations=3)
    np.testing.assert_allclose(beliefs[:, 1], weights @ errors / weights.sum(), atol=tolerance)


def test_min_sum_sends_the_least_ratio_times_the_scale():
    decoder = css.compile_matrix([[1, 1, 1]], [0.1, 0.2, 0.3], rule="min_sum", scale=0.5)
    zero, one = decoder.beliefs([1], iterations=1)[0]
    assert zero / one == pytest.approx(9 * (3 / 7) ** 0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("matrix", "prior", "cause"),
    [
        ([[1, 2]], 0.1, "row 0, column 1 is 2"),
        ([1, 1], 0.1, "must be a matrix"),
        (np.zeros((2, 0)), 0.1, "at least one column"),
        (R, [0.1, 0.1], r"prior must .* \(3,\)"),
        (R, [0.1, 1.5, 0.1], r"prior\[1\] must be between 0 and 1"),
        (R, np.nan, "prior"),
    ],
)
def test_a_bad_matrix_or_prior_is_refused(matrix, prior, cause):
    with pytest.raises(ValueError, match=cause):
        css.compile_matrix(matrix, prior)


@pytest.mark.parametrize(
    ("syndrome", "cause"), [([1, 0, 0], "2 bits"), ([0.5, 0], "only 0 and 1"), (SYNDROMES, "decode_batch")]
)
def test_a_bad_syndrome_is_refused(syndrome, cause):
    with pytest.raises(ValueError, match=cause):
        css.compile_matrix(R, 0.1)(syndrome)


def test_beliefs_about_a_traced_syndrome_that_is_not_bits_are_zeros():
    believe = jax.jit(css.compile_matrix([[1, 1]], 0.1, max_iter=1).beliefs)
    np.testing.assert_allclose(believe(np.array([1])), 0.5, rtol=1e-5)
    assert not believe(np.array([2])).any()


def test_a_decoder_built_in_float32_has_its_prior_as_given_in_float64():
    decoder = css.compile_matrix([[1, 1]], 0.1)
    with jax.enable_x64():
        np.testing.assert_allclose(decoder.beliefs([0], iterations=0)[:, 1], 0.1, rtol=1e-14)
