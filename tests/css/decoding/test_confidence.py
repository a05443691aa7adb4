import jax
import numpy as np
import pytest

import css

# Two qubits and the check ZZ. Its syndrome has two explanations, which differ by the logical XX.
PAIR = css.Code(None, [[1, 1]])


def test_a_rival_wins_just_where_it_is_within_a_factor_of_four_and_vmap_agrees():
    decoder, odds = (
        css.compile(PAIR, css.depolarizing(0.1), confidence=True),
        np.array([1.5, 3.5, 4.5, 50, 50]),
    )
    priors = np.stack([css.independent([0.1, 1 / (1 + 9 * ratio)], 0.01) for ratio in odds])
    erased, syndromes = np.array([[0, 0]] * 4 + [[0, 1]]), np.ones((5, 1), int)
    out = decoder.decode_batch(syndromes, prior=priors, erased=erased)
    assert (out.confidence > 0).tolist() == [False, False, True, True, True]  # The erased one wins by 9.
    assert out.x.tolist() == [[1, 0]] * 4 + [[0, 1]]
    call = jax.vmap(lambda syndrome, prior, erased: decoder(syndrome, prior=prior, erased=erased))
    np.testing.assert_array_equal(call(syndromes, priors, erased).confidence, out.confidence, strict=False)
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
