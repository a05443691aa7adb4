"""Erasures as bits mean what a prior for each shot does."""

import jax
import numpy as np
import pytest

import css

CODE, PRIOR = css.codes.get("kasai24"), css.depolarizing(0.03)
ERASED = np.random.default_rng(0).random((60, CODE.n)) < 0.2  # More shots than lanes.
PRIORS = css.erasure(ERASED, PRIOR)
SYNDROMES = CODE.syndrome(*css.sample(PRIORS, CODE.n, len(ERASED), seed=0))


@pytest.mark.parametrize("graph", ["joint", "four_state", "separate"])
def test_erased_bits_give_the_answers_of_their_priors(graph):
    decoder = css.compile(CODE, PRIOR, graph=graph, max_iter=4)
    out = jax.vmap(lambda s, e: decoder(s, erased=e))(SYNDROMES, ERASED)
    for shot, (syndrome, prior) in enumerate(zip(SYNDROMES, PRIORS, strict=True)):
        expected = decoder(syndrome, prior=prior)
        np.testing.assert_array_equal((out.x[shot], out.z[shot]), (expected.x, expected.z))
        assert out.iterations[shot] == expected.iterations
    assert (out.x | out.z)[ERASED].any()


@pytest.mark.parametrize(
    ("erased", "cause"),
    [(ERASED[:3], r"\(60, 24\)"), (ERASED[:, 1:], "24 bits"), (2 * ERASED, "only 0 and 1")],
)
def test_bad_erasures_are_refused(erased, cause):
    with pytest.raises(ValueError, match=cause):
        css.compile(CODE, PRIOR).decode_batch(SYNDROMES, erased=erased)
