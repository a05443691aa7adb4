"""The likeliest class and its probability, through the public calls."""

import jax
import numpy as np
import pytest

import css

stim = pytest.importorskip("stim")
pytestmark = pytest.mark.optimized

# For an event on D0 alone, the likeliest error flips L0, but the three that do not outweigh it together.
MODEL = stim.DetectorErrorModel("""
    error(0.05) D0 L0
    error(0.15) D0 D1
    error(0.15) D1
    error(0.15) D0 D2
    error(0.15) D2
    error(0.02) D0
    error(0.7) D3 L1
    error(0.2) D3
    error(0.03) D1 D3 L1
    error(0) D2 L1
""")
EVENTS = np.arange(16)[:, None] >> np.arange(4) & 1


def class_probabilities(decoder, probabilities):
    """By the number of the events and the number of the observables, from every error."""
    errors = np.arange(2**10)[:, None] >> np.arange(10) & 1
    events, flips = (
        errors @ m.T % 2 @ 2 ** np.arange(m.shape[0])
        for m in (decoder.check_matrix, decoder.observable_matrix)
    )
    table = np.zeros((16, 4))
    np.add.at(table, (events, flips), np.where(errors, probabilities, 1 - probabilities).prod(1))
    return table / table.sum(1, keepdims=True)


def check(decoder, out, probabilities):
    table = class_probabilities(decoder, probabilities)
    np.testing.assert_array_equal(out.observables @ np.array([1, 2]), table.argmax(1))
    np.testing.assert_allclose(out.probability, table.max(1), rtol=1e-5)
    np.testing.assert_array_equal(np.asarray(out.error) @ decoder.check_matrix.T % 2, EVENTS)
    np.testing.assert_array_equal(np.asarray(out.error) @ decoder.observable_matrix.T % 2, out.observables)


def test_on_a_small_model_accurate_is_the_maximum_likelihood_decoder():
    decoder = css.compile_dem(MODEL, preset="accurate", confidence=True)
    out = decoder.decode_batch(EVENTS)
    check(decoder, out, decoder.probabilities)
    assert out.observables[1, 0] == 0
    priors = np.tile(np.linspace(0.4, 0.02, 10), (16, 1))
    check(decoder, decoder.decode_batch(EVENTS, prior=priors), priors[0])


def test_a_matrix_with_observables_is_decoded_to_its_likeliest_class_under_vmap():
    model = css.compile_dem(MODEL)
    matrices = {"matrix": model.check_matrix, "observables": model.observable_matrix}
    decoder = css.compile_matrix(
        **matrices, prior=model.probabilities, osd=css.OSD(), class_sum=64, confidence=True
    )
    check(decoder, jax.vmap(decoder)(EVENTS), model.probabilities)


def test_a_decoder_that_sums_no_classes_gets_the_probability_of_its_own_answer():
    decoder = css.compile_dem(MODEL, max_iter=0, osd=css.OSD(order=10), confidence=True)
    out, table = decoder.decode_batch(EVENTS), class_probabilities(decoder, decoder.probabilities)
    np.testing.assert_allclose(out.probability, table[np.arange(16), out.observables @ [1, 2]], rtol=1e-5)
    assert out.observables[1, 0] == 1 and out.probability[1] < 0.5
    assert css.compile_dem(MODEL, max_iter=0).decode_batch(EVENTS).probability is None


def test_with_windows_the_failures_that_the_probability_expects_are_those_seen():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=11, after_clifford_depolarization=0.012
    )
    events, actual = circuit.compile_detector_sampler(seed=0).sample(1000, separate_observables=True)
    decoder = css.compile_dem(circuit, preset="accurate", window=css.Window(6, 3), confidence=True)
    out = decoder.decode_batch(events)
    np.testing.assert_array_equal(out.error @ decoder.check_matrix.T % 2, events)
    failed, expected = (out.observables != actual).any(axis=1), (1 - out.probability).sum()
    assert failed.sum() > 40 and abs(failed.sum() - expected) < 3 * expected**0.5
    assert failed[out.probability > 0.99].mean() < 0.01


def test_one_improbable_hyperedge_changes_no_preset():
    model = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
    ).detector_error_model()
    more = model + stim.DetectorErrorModel("error(1e-12) D0 D1 D2 D3")
    for preset in "fast", "accurate":
        assert css.compile_dem(more, preset=preset).settings == css.compile_dem(model, preset=preset).settings


def test_a_presets_scale_goes_with_its_rule_and_its_class_sum_with_what_that_needs():
    def settings(**given):
        return css.compile_dem(MODEL, preset="accurate", **given).settings

    assert settings()["scale"] < 1 == settings(rule="sum_product")["scale"]
    assert settings(rule="sum_product", scale=0.5)["scale"] == 0.5
    assert settings()["class_sum"] and not (
        settings(osd=None)["class_sum"] or settings(stop="observed")["class_sum"]
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: css.compile_dem(MODEL, class_sum=8), "needs OSD"),
        (lambda: css.compile_dem(MODEL, preset="accurate", class_sum=8, stop="observed"), "every detector"),
        (lambda: css.compile_dem(MODEL, preset="accurate", class_sum=0), "whole number from 1"),
        (lambda: css.compile_matrix([[1, 1]], 0.1, class_sum=8), "give it observables"),
        (lambda: css.compile_matrix([[1, 1]], 0.1, observables=[[1]]), "the 2 columns"),
    ],
)
def test_what_does_not_fit_is_refused(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


def test_relay_that_stops_at_the_observed_family_is_finished_before_the_sum():
    circuit = css.memory_circuit(css.codes.get("surface:3"), 0.004, rounds=3)
    events, actual = circuit.compile_detector_sampler(seed=0).sample(2000, separate_observables=True)
    relay = css.Relay(legs=2, leg_iter=2, solutions=2, restart=True)
    decoder = css.compile_dem(circuit, preset="accurate", relay=relay)
    out = decoder.decode_batch(events)
    # The likeliest class fails about as often as its probabilities say, and no decoder does better.
    least = (
        1 - css.compile_dem(circuit, preset="accurate", confidence=True).decode_batch(events).probability
    ).sum()
    assert (
        out.converged.all() and (out.observables != actual).sum() < least + 2 * least**0.5 < actual.sum() / 4
    )
    np.testing.assert_array_equal(out.error @ decoder.check_matrix.T % 2, events)
