"""The sum over classes and its probabilities: against enumeration, and on larger problems formulas."""

import numpy as np
import pytest
from scipy import sparse

import css

stim = pytest.importorskip("stim")


def every_vector(size):
    return np.arange(2**size)[:, None] >> np.arange(size) & 1


def accurate(checks, prior, observables, **settings):
    return css.compile_matrix(
        checks, prior, observables=observables, preset="accurate", confidence=True, **settings
    )


@pytest.mark.parametrize("observables", [1, 3, 70])
@pytest.mark.parametrize("graph", ["mechanisms", "joint"])
def test_on_a_small_problem_the_class_its_probability_and_its_gap_are_exact(observables, graph):
    for seed in range(8):
        rng, errors = np.random.default_rng(seed), every_vector(11)
        checks, effects = rng.random((5, 11)) < 0.3, rng.random((observables, 11)) < 0.4
        p = rng.choice([0, 1, 0.8, *rng.uniform(0.01, 0.4, 12)], 11)
        weights, flips = np.where(errors, p, 1 - p).prod(1), errors @ effects.T % 2
        classes = np.unique(flips, axis=0, return_inverse=True)[1].ravel()
        out = accurate(checks, p, effects, graph=graph).decode_batch(every_vector(5))
        for shot, events in enumerate(every_vector(5)):
            sums = np.bincount(classes, weights * (errors @ checks.T % 2 == events).all(1), 2)
            assert out.converged[shot] == sums.any()
            if not sums.any():
                assert (out.probability[shot], out.gap[shot], out.confidence[shot]) == (0, -np.inf, -np.inf)
                continue
            number = out.error[shot] @ 2 ** np.arange(11)
            assert weights[number] > 0 and (checks @ errors[number] % 2 == events).all()
            assert (out.observables[shot] == flips[number]).all() and sums[
                classes[number]
            ] > 0.998 * sums.max()
            assert out.probability[shot] == pytest.approx(sums[classes[number]] / sums.sum(), rel=1e-4)
            with np.errstate(divide="ignore"):
                gap = np.log(sums[classes[number]] / np.delete(sums, classes[number]).max())
            assert out.gap[shot] == pytest.approx(gap, abs=1e-4)


@pytest.mark.parametrize("preset", ["fast", "accurate"])
def test_the_probability_of_separate_codes_is_the_product_of_theirs(preset):
    each = sparse.eye_array(100)
    checks, observables = sparse.kron(each, [[1, 1, 0], [0, 1, 1]]), sparse.kron(each, [[1, 0, 0]])
    events = (np.random.default_rng(0).random((20, 300)) < 0.1) @ checks.T % 2
    decoder = css.compile_matrix(checks, 0.1, observables=observables, preset=preset, confidence=True)
    out, fired = decoder.decode_batch(events), events.reshape(20, 100, 2).any(2).sum(1)
    np.testing.assert_allclose(out.probability, 0.9**fired * (729 / 730) ** (100 - fired), rtol=1e-4)
    np.testing.assert_allclose(out.gap, np.log(9), rtol=1e-5)


def test_a_rival_is_found_however_far_away_it_is():
    # A repetition code on a ring has two errors for each syndrome, one in each class.
    checks = np.eye(200) + np.roll(np.eye(200), 1, axis=1)
    errors = np.array([np.zeros(200), np.arange(200) % 9 == 0])
    out = accurate(checks, 0.45, np.eye(1, 200), class_sum=1).decode_batch(errors @ checks.T % 2)
    np.testing.assert_array_equal(out.error, errors)
    assert out.gap[0] > out.gap[1] > 0 and np.isfinite(out.gap).all()


def test_more_checks_can_be_open_at_once_than_a_word_has_bits():
    # One fault fires all 90 checks and the observable, and each check has a fault of its own.
    out = accurate(np.hstack([np.ones((90, 1)), np.eye(90)]), 0.1, np.eye(1, 91))(np.arange(90) < 50)
    assert out.observables.tolist() == [1] and out.gap == pytest.approx((50 - 41) * np.log(9), rel=1e-5)


def surface(distance, rounds, p):
    noise = "after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability"
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, **dict.fromkeys(noise, p)
    )


def test_a_doubt_in_one_round_brings_no_more_work_to_the_others():
    """Events far from the doubtful ones are solved as they would be alone, whatever the doubt leads to."""
    circuit = surface(5, 60, 0.006)
    events = circuit.compile_detector_sampler(seed=0).sample(60)
    early, late = (
        events * ((start < np.arange(events.shape[1])) & (np.arange(events.shape[1]) < start + 400))
        for start in (0, 900)
    )
    decoder = css.compile_dem(circuit, preset="accurate", confidence=True)
    one, other, both = map(decoder.decode_batch, [early, late, early | late])
    assert (both.observables == one.observables ^ other.observables).mean() > 0.95
    right = one.probability * other.probability + (1 - one.probability) * (1 - other.probability)
    assert (right < 0.9).sum() > 3 and np.abs(both.probability - right).mean() < 0.01


def test_discarding_by_confidence_leaves_few_failures_of_fast_on_a_colour_code():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=2, after_clifford_depolarization=0.007
    )
    events, actual = circuit.compile_detector_sampler(seed=0).sample(3000, separate_observables=True)
    out = css.compile_dem(circuit, preset="fast", confidence=True).decode_batch(events)
    failed = (out.observables != actual).any(axis=1)
    assert failed.sum() > 20 and failed[np.argsort(out.confidence)[300:]].sum() < failed.sum() / 5
    assert abs((1 - out.probability).sum() - failed.sum()) < 3 * failed.sum() ** 0.5


def test_the_gap_ranks_even_the_easy_shots_of_cultivation(data):
    circuit = stim.Circuit.from_file(data / "circuits/others/cultivation.stim")
    events = circuit.compile_detector_sampler(seed=0).sample(200)
    gap = css.compile_dem(circuit, preset="accurate", confidence=True).decode_batch(events).gap
    assert np.isfinite(gap).all() and len(np.unique(gap)) > 150


@pytest.mark.parametrize("settings", [{"preset": "fast"}, {"preset": "accurate"}, {"osd": css.OSD()}, {}])
def test_events_that_only_an_impossible_error_explains_are_not_converged(settings):
    erased = stim.Circuit("HERALDED_ERASE(1) 0\nM 0\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    never = stim.DetectorErrorModel("error(0) D0 L0\nerror(0.1) D1")
    for model, events in (erased, [[1], [0]]), (never, [[0, 1], [1, 0]]):
        out = css.compile_dem(model, confidence=True, **settings).decode_batch(events)
        assert out.converged.tolist() == [True, False] and out.probability[0] > 0 == out.probability[1]
