"""Noisy syndromes and repeated rounds."""

import itertools

import jax
import numpy as np
import pytest

import css


@pytest.mark.parametrize("graph", ["joint", "four_state"])
def test_beliefs_over_rounds_match_enumeration_on_a_tree(graph, float64):
    code, prior = css.Code([[1, 1]], None), css.pauli([0.05, 0.1], [0.02, 0.2], [0.1, 0.03])
    flips = np.array([[0.1], [0.25], [0.0]])
    decoder = css.compile(code, prior, graph=graph, measurement_error=flips, rounds=3)
    x, z = np.array(list(itertools.product([0, 1], repeat=12))).reshape(-1, 2, 3, 2).swapaxes(0, 1)
    true = code.syndrome(x.cumsum(1) % 2, z.cumsum(1) % 2)
    for measured in np.reshape(list(itertools.product([0, 1], repeat=3)), (-1, 3, 1)):
        weights = prior[[0, 1], x, z].prod((1, 2)) * np.where(true == measured, 1 - flips, flips).prod((1, 2))
        expected = np.zeros((3, 2, 2, 2))
        np.add.at(expected, (*np.indices((3, 2)), x, z), weights[:, None, None] / weights.sum())
        np.testing.assert_allclose(decoder.beliefs(measured, iterations=4), expected, rtol=1e-9)


def test_a_lone_syndrome_bit_is_blamed_on_its_measurement():
    code = css.codes.get("bb72")
    decoder = css.compile(code, css.depolarizing(0.01), measurement_error=0.01)
    error, flipped = np.eye(code.n, dtype=np.uint8)[5], np.eye(72, dtype=np.uint8)[40]
    for x in 0 * error, error:
        out = decoder(code.syndrome(x, x) ^ flipped)
        np.testing.assert_array_equal((out.x, out.z, out.measurement_errors), (x, x, flipped))


def test_rounds_recover_the_total_error_and_the_measurement_errors():
    code, prior, shots = css.codes.get("bb72"), css.depolarizing(0.01), 40
    x, z = (bits.reshape(shots, 3, -1).cumsum(1) % 2 for bits in css.sample(prior, code.n, 3 * shots, seed=0))
    flips = np.broadcast_to([[0.01], [0.01], [0.0]], (3, 72))
    flipped = np.random.default_rng(1).random((shots, 3, 72)) < flips
    measured = code.syndrome(x, z) ^ flipped
    decoder = css.compile(code, prior, measurement_error=flips, rounds=3, osd=css.OSD())
    out = jax.tree.map(lambda *values: np.stack(values), *map(decoder, measured))
    assert out.converged.all()
    np.testing.assert_array_equal(code.syndrome(out.x, out.z), measured[:, -1])
    assert code.is_stabilizer(out.x ^ x[:, -1], out.z ^ z[:, -1]).all()
    assert (out.measurement_errors == flipped).all((1, 2)).mean() > 0.9


def test_a_batch_of_rounds_equals_the_loop():
    code = css.Code([[1, 1, 0], [0, 1, 1]], None)
    decoder = css.compile(code, css.depolarizing([0.1, 0.2, 0.15]), measurement_error=[0.05, 0.2], rounds=2)
    measured = np.reshape(list(itertools.product([0, 1], repeat=4)), (-1, 2, 2))
    alone = jax.tree.map(lambda *values: np.stack(values), *map(decoder, measured))
    assert alone.z.any() and alone.measurement_errors.any()
    jax.tree.map(np.testing.assert_array_equal, decoder.decode_batch(measured), alone)
    assert decoder.decode_batch([]).measurement_errors.shape == (0, 2, 2)
    with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
        decoder([0, 1])
