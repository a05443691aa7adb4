"""Soft readout, against the enumeration of a small circuit's errors and against stim's own models."""

import itertools
import pickle

import jax
import numpy as np
import pytest

import css

stim = pytest.importorskip("stim")

# The second round's results steer a gate, the last measurement is read by nothing, and measurements 6 and 7
# have one effect.
TEMPLATE = """
X_ERROR(0.08) 0 1 2
CX 0 3 1 3 1 4 2 4
X_ERROR(0.03) 3
MR({}) 3
MR({}) 4
DETECTOR rec[-2]
DETECTOR rec[-1]
X_ERROR(0.05) 0 1 2
CX 0 3 1 3 1 4 2 4
M({}) 3
M({}) 4
CX rec[-2] 3
XCZ 4 rec[-1]
DETECTOR rec[-2] rec[-4]
DETECTOR rec[-1] rec[-3]
CX 0 3 1 3
M({}) 3
M({}) 0
M({}) 1
M({}) 5
M({}) 2
M({}) 6
DETECTOR rec[-6] rec[-8]
DETECTOR rec[-5] rec[-4] rec[-3] rec[-6]
DETECTOR rec[-4] rec[-3] rec[-2] rec[-7]
OBSERVABLE_INCLUDE(0) rec[-5]
"""
SMALL = stim.Circuit(TEMPLATE.format(0, 0.1, 0.04, 0.04, 0.04, 0.01, 0.02, 0.3, 0.02, 0))


def chance_of_a_flip(errors, events):
    """By adding up the errors of the circuit that has these chances in its measurements."""
    weights = {0: 1.0}
    for error in stim.Circuit(TEMPLATE.format(*errors)).detector_error_model():
        if error.type == "error":
            (p,), bits = (
                error.args_copy(),
                [t.val if t.is_relative_detector_id() else 7 for t in error.targets_copy()],
            )
            mask, before = sum(1 << bit for bit in bits), weights
            weights = {
                key: (1 - p) * before.get(key, 0) + p * before.get(key ^ mask, 0) for key in range(256)
            }
    key = sum(int(bit) << place for place, bit in enumerate(events))
    return weights[key | 128] / (weights[key] + weights[key | 128])


def memory(rounds):
    noise = {"after_clifford_depolarization": 0.006, "before_measure_flip_probability": 0.002}
    text = str(stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=rounds, **noise))
    return stim.Circuit(text.replace("MR ", "MR(0.02) "))


def test_the_answer_and_its_probability_are_those_of_brute_force():
    events = np.array(list(itertools.product([0, 1], repeat=7)), bool)
    errors = np.random.default_rng(0).uniform(0, 0.9, (128, 10)) ** 3
    errors[::7, 1], errors[::5, 3], errors[::11, 8] = 0, 1e-25, 1
    expected = np.array([chance_of_a_flip(*shot) for shot in zip(errors, events, strict=True)])
    decoder = pickle.loads(pickle.dumps(css.compile_dem(SMALL, preset="accurate", confidence=True)))
    before, out = decoder.predict(events), decoder.decode_batch(events, readout_errors=errors)
    np.testing.assert_array_equal(out.observables[:, 0], expected > 0.5)
    np.testing.assert_allclose(out.probability, np.maximum(expected, 1 - expected), atol=1e-5)
    assert (before != out.observables).any() and (decoder.predict(events) == before).all()


@pytest.mark.parametrize("settings", [{"preset": "fast"}, {"max_iter": 4}])
def test_a_shot_has_one_answer_in_every_kind_of_call(settings):
    decoder, rng = css.compile_dem(circuit := memory(3), **settings), np.random.default_rng(1)
    events = circuit.compile_detector_sampler(seed=1).sample(64)
    errors = (rng.uniform(0, 0.9, (64, circuit.num_measurements)) ** 6).astype(np.float32)
    out = decoder.decode_batch(events, readout_errors=errors)
    assert (out.error != decoder.decode_batch(events).error).any()
    np.testing.assert_array_equal(
        decoder.predict(events[::-1], readout_errors=errors[::-1])[::-1], out.observables
    )
    np.testing.assert_array_equal(decoder(events[9], readout_errors=errors[9]).error, out.error[9])
    mapped = jax.vmap(lambda shot, own: decoder(shot, readout_errors=own))(events, errors)
    np.testing.assert_array_equal(mapped.error, out.error)


@pytest.mark.parametrize("window", [None, css.Window(4, 2)])
def test_knowing_which_results_are_wrong_is_as_good_as_having_none_wrong(window):
    circuit, rng = memory(60), np.random.default_rng(2)
    clean = stim.Circuit(str(circuit).replace("MR(0.02)", "MR"))
    records = clean.compile_sampler(seed=2).sample(400)
    is_wrong = rng.random(records.shape) < 0.1
    read = circuit.compile_m2d_converter().convert
    (events, actual), (noisy, seen) = (
        read(measurements=each, separate_observables=True) for each in (records, records ^ is_wrong)
    )
    decoder = css.compile_dem(circuit, preset="fast", window=window)
    assert (decoder._period.times > 0) == (window is not None)
    soft = decoder.predict(noisy, readout_errors=is_wrong) ^ seen
    # The events come in another order, so `fast` may break a tie otherwise.
    assert (soft == decoder.predict(events, readout_errors=0 * is_wrong) ^ actual).mean() > 0.97
    assert soft.sum() < (decoder.predict(noisy) ^ seen).sum() / 2


NOISELESS_END = stim.Circuit("M(0.1) 0\nM 0\nM 0\nDETECTOR rec[-2] rec[-3]\nDETECTOR rec[-1] rec[-2]")


@pytest.mark.parametrize(
    ("source", "keywords", "cause"),
    [
        (SMALL.detector_error_model(), {}, "compile the decoder from the circuit"),
        (SMALL, {"readout_errors": np.zeros((2, 7))}, r"shape \(2, 10\).*each measurement"),
        (SMALL, {"readout_errors": np.zeros((3, 10))}, r"shape \(2, 10\)"),
        (
            SMALL,
            {"readout_errors": np.full((2, 10), np.nan)},
            r"readout_errors\[0, 0\] must be between 0 and 1",
        ),
        (SMALL, {"prior": 0.1}, "leave out prior"),
        (NOISELESS_END, {"readout_errors": [0.1, 0, 0.1]}, r"measurement 2 .* as in M\(0.001\), or give 0"),
        (stim.Circuit("M(0.5) 0\nDETECTOR rec[-1]"), {}, "a smaller p"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cure(source, keywords, cause):
    decoder, events = css.compile_dem(source, preset="fast"), np.zeros((2, source.num_detectors), bool)
    with pytest.raises(ValueError, match=cause):
        decoder.predict(events, **{"readout_errors": np.zeros(10)} | keywords)
