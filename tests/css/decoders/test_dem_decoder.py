import itertools
import pickle
import tracemalloc

import jax
import numpy as np
import pytest
import stim

import css
from css._decoders import batches

pytestmark = pytest.mark.optimized
Model = stim.DetectorErrorModel
# A repetition code on four bits: a tree, on which belief propagation is exact.
CHAIN = "error(0.1) D0 L0\nrepeat 2 {\nerror(0.2) D0 D1 L1\nshift_detectors 1\n}\nerror(0.3) D0 L1"
CHECKS = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])
OBSERVABLES = np.array([[1, 0, 0, 0], [0, 1, 1, 1]])
EVENTS = np.array(list(itertools.product([0, 1], repeat=3)))


@pytest.fixture(scope="module")
def chain():
    return css.compile_dem(Model(CHAIN), max_iter=8, early_stop=False)


def likeliest(events, p=(0.1, 0.2, 0.2, 0.3)):
    errors = np.array(list(itertools.product([0, 1], repeat=4)))
    weights = np.where(errors, p, 1 - np.array(p)).prod(axis=1)
    return errors[((errors @ CHECKS.T % 2 == events[:, None]).all(axis=2) * weights).argmax(axis=1)]


@pytest.mark.parametrize(
    ("text", "events", "flipped"),
    [
        ("error(0.04) D0\nerror(0.005) D0 L0", [1], []),
        ("error(0.005) D0\nerror(0.04) D0 L0", [1], [0]),
        ("error(1) D0 L0", [1], [0]),
        ("error(0.1) D0 D1 D2 L0", [1, 1, 1], [0]),
        ("error(0.1) D2 L1 ^ D0 L1\nerror(0.2) D0 ^ D2", [1, 0, 1], []),
        ("error(0.02) D0 L70", [1], [70]),
        ("error(0) D0\nerror(1e-30) D0 L0", [1], [0]),
        ("error(0.7) L0\nerror(0.3) L1", [], [0]),
    ],
)
def test_small_models_have_their_known_answers(text, events, flipped, tolerance):
    model = Model(text)
    out = css.compile_dem(model).decode_batch([events])
    assert out.observables.shape == (1, model.num_observables)
    assert np.flatnonzero(out.observables).tolist() == flipped
    assert out.converged.all()


def test_a_noiseless_circuit_predicts_zeros_and_explains_no_event():
    decoder = css.compile_dem(stim.Circuit.generated("repetition_code:memory", distance=2, rounds=1))
    with pytest.warns(UserWarning, match="no noise"):
        decoder.predict([[1, 0]])
    out = decoder.decode_batch([[0, 0], [1, 0]], prior=decoder.probabilities)
    assert out.observables.tolist() == [[0], [0]]
    assert out.converged.tolist() == [True, False]
    assert out.error.shape == (2, 0)
    assert decoder([0, 0]).observables.tolist() == [0]


def test_an_empty_model_predicts_nothing():
    assert css.compile_dem(Model()).predict(np.zeros((3, 0))).shape == (3, 0)


def test_the_matrices_say_what_a_column_is(chain):
    chain.check_matrix.data[:] = 0  # It is a copy.
    np.testing.assert_array_equal(chain.check_matrix.toarray(), CHECKS)
    np.testing.assert_array_equal(chain.observable_matrix.toarray(), OBSERVABLES)
    assert chain.probabilities.tolist() == [0.1, 0.2, 0.2, 0.3]
    assert len(chain.graph.states) == 4
    with pytest.raises(ValueError, match="read-only"):
        chain.probabilities[0] = 0.5


@pytest.mark.parametrize(
    "decode",
    [
        lambda decoder: decoder.decode_batch(EVENTS),
        lambda decoder: pickle.loads(pickle.dumps(decoder)).decode_batch(EVENTS),
        lambda decoder: jax.jit(lambda passed, events: jax.vmap(passed)(events))(decoder, EVENTS),
    ],
    ids=["batch", "pickled", "vmap"],
)
def test_a_tree_gives_the_likeliest_error_and_its_observables(chain, decode):
    out = decode(chain)
    np.testing.assert_array_equal(out.error, likeliest(EVENTS))
    np.testing.assert_array_equal(out.observables, likeliest(EVENTS) @ OBSERVABLES.T % 2)
    assert out.converged.all()
    assert out.iterations.tolist() == [8] * 8


def test_each_shot_keeps_its_own_prior_across_slices(chain, monkeypatch):
    monkeypatch.setattr(batches, "_SLICE_BYTES", 12)
    priors = np.random.default_rng(0).uniform(size=(8, 4))
    errors = np.concatenate([likeliest(e[None], p) for e, p in zip(EVENTS, priors, strict=True)])
    np.testing.assert_array_equal(chain.predict(EVENTS, prior=priors), errors @ OBSERVABLES.T % 2)
    with pytest.raises(ValueError, match=r"prior must .* \(4, 4\)"):
        chain.predict(EVENTS[:4], prior=priors)


def test_predict_does_not_hold_the_errors_of_all_shots(chain, monkeypatch):
    monkeypatch.setattr(batches, "_SLICE_BYTES", 2**14)
    events = np.tile(EVENTS.astype(bool), (25_000, 1))
    chain.predict(EVENTS)
    tracemalloc.start()
    predicted = chain.predict(events)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - predicted.nbytes < 4 * len(events)
    np.testing.assert_array_equal(predicted, np.tile(likeliest(EVENTS) @ OBSERVABLES.T % 2, (25_000, 1)))


def test_no_shots_give_no_predictions(chain):
    assert chain.predict([]).shape == chain.decode_batch(EVENTS[:0]).observables.shape == (0, 2)


@pytest.mark.parametrize(
    ("events", "cause"), [([[0, 1]], "3 bits"), ([[0, 2, 0]], "only 0 and 1"), ([0, 1, 0], r"\(shots, 3\)")]
)
def test_bad_events_are_refused(chain, events, cause):
    with pytest.raises(ValueError, match=cause):
        chain.predict(events)


def test_hardware_shots_fail_a_tenth_less_often_than_with_matching(data):
    folder = data / "circuits/sycamore_d3"
    model = Model.from_file(folder / "circuit_detector_error_model.dem")
    events = stim.read_shot_data_file(path=folder / "detection_events.b8", format="b8", num_detectors=40)
    actual = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)
    predicted = css.compile_dem(model, max_iter=10, osd=css.OSD(order=10)).predict(events[:10_000])
    assert np.count_nonzero(predicted != actual[:10_000]) <= 0.9 * 1533  # PyMatching on these shots
