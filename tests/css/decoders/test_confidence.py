import jax
import numpy as np
import pytest

import css

# Two qubits and the check ZZ. Its syndrome has two explanations, which differ by the logical XX.
PAIR = css.Code(None, [[1, 1]])


def test_confidence_is_negative_just_where_a_rival_is_within_a_factor_of_twenty_and_vmap_agrees():
    decoder, odds = css.compile(PAIR, css.depolarizing(0.1), confidence=True), np.array([1.5, 19, 21, 50, 50])
    priors = np.stack([css.independent([0.1, 1 / (1 + 9 * ratio)], 0.01) for ratio in odds])
    erased, syndromes = np.array([[0, 0]] * 4 + [[0, 1]]), np.ones((5, 1), int)
    out = decoder.decode_batch(syndromes, prior=priors, erased=erased)
    # A Z error is logical too, at odds of 99. On an erased qubit it is as likely as not.
    np.testing.assert_allclose(out.gap[:3], np.log(odds[:3]), rtol=1e-4)
    assert (out.confidence > 0).tolist() == [False, False, True, True, False] and abs(out.gap[4]) < 1e-6
    assert out.x.tolist() == [[1, 0]] * 4 + [[0, 1]]
    call = jax.vmap(lambda syndrome, prior, erased: decoder(syndrome, prior=prior, erased=erased))
    np.testing.assert_allclose(call(syndromes, priors, erased).confidence, out.confidence, atol=1e-5)
    assert (call(2 * syndromes, priors, erased).confidence == -np.inf).all()


def test_a_wrong_measurement_can_be_a_rival_and_a_stabilizer_cannot():
    # The first Z check fires for X on qubit 0 or 1, which differ by the X check. The second may be wrong.
    code, prior = css.Code([[1, 1, 0]], [[1, 1, 0], [0, 0, 1]]), css.independent([0.1, 0.08, 0.1], 0.01)
    flips = [0.001, 0.001, 0.12]
    decoder = css.compile(code, prior, measurement_error=flips, graph="separate", confidence=True)
    assert (decoder.decode_batch([[0, 1, 0], [0, 0, 1]]).confidence > 0).tolist() == [True, False]


def test_what_cannot_report_confidence_refuses_it():
    with pytest.raises(TypeError, match="confidence is not a setting"):
        css.compile_matrix([[1]], 0.1, confidence=True)
    with pytest.raises(ValueError, match="do not report confidence"):
        css.simulate("five_qubit", 0.1, shots=10, confidence=True)


@pytest.mark.parametrize("name", ["five_qubit", "surface:3"])
def test_on_a_small_code_accurate_finds_the_likeliest_class_and_its_probability(name):
    code, prior = css.codes.get(name), css.pauli(0.1, 0.03, 0.15)
    labels = np.arange(4**code.n)[:, None] >> 2 * np.arange(code.n) & 3
    x, z = (labels & 1).astype(np.uint8), (labels >> 1).astype(np.uint8)
    weights, syndromes = prior[x, z].prod(1), code.syndrome(x, z)
    numbers = syndromes @ 2 ** np.arange(syndromes.shape[1])
    shots = np.unique(numbers, return_index=True)[1]
    out = css.compile(code, prior, preset="accurate", confidence=True).decode_batch(syndromes[shots])
    right = code.is_stabilizer(x ^ out.x[numbers], z ^ out.z[numbers])
    np.testing.assert_allclose(
        out.probability, np.bincount(numbers, weights * right) / np.bincount(numbers, weights), 1e-5
    )
    # With one logical qubit, two errors are in one class if they commute alike with two logical operators.
    logicals = np.flatnonzero((numbers == 0) & ~code.is_stabilizer(x, z))
    classes = sum(
        2**k * ((x @ z[op] + z @ x[op]) % 2) for k, op in enumerate(two_that_anticommute(x, z, logicals))
    )
    best = np.bincount(4 * numbers + classes, weights).reshape(-1, 4).max(1)
    np.testing.assert_allclose(np.bincount(numbers, weights * right), best, 2e-3)


def two_that_anticommute(x, z, logicals):
    first = logicals[0]
    return first, logicals[((x[logicals] @ z[first] + z[logicals] @ x[first]) % 2).argmax()]


def test_an_empty_batch_of_noisy_rounds_has_no_probabilities():
    settings = {
        "rounds": 2,
        "measurement_error": 0.01,
        "preset": "accurate",
        "relay": None,
        "confidence": True,
    }
    decoder = css.compile(PAIR, css.depolarizing(0.1), **settings)
    for more in {}, {"erased": np.zeros((0, 2), bool)}:
        assert decoder.decode_batch(np.zeros((0, 2, 1), bool), **more).probability.shape == (0,)
