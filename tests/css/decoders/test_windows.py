"""Windows, against a plain twin that enumerates each one."""

import json
import pickle

import jax
import numpy as np
import pytest
from scipy import sparse

import css
from css._problem.cuts import merged
from css._settings.names import keywords
from css._settings.settings import Settings

stim = pytest.importorskip("stim")

ROUNDS, WINDOW = 7, css.Window(3, 2)
# Each detector has a mechanism of its own and one that it shares with the next. The last has no next, so
# its two differ in the observable. It is a tree, whose rates differ from round to round.
RATES = np.random.default_rng(0).uniform(0.01, 0.2, 2 * ROUNDS)
CHAIN = stim.DetectorErrorModel(
    "\n".join(
        f"error({own}) D{t} L0\nerror({shared}) D{t} {f'D{t + 1}' * (t + 1 < ROUNDS)}"
        for t, (own, shared) in enumerate(RATES.reshape(-1, 2))
    )
)
EVENTS = np.arange(2**ROUNDS)[:, None] >> np.arange(ROUNDS) & 1


def surface(rounds):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=rounds, after_clifford_depolarization=0.004
    )


def twin(checks, events, rates):
    """Each window gives each of its mechanisms its likelier value. Also says whether the result fits."""
    left, error = events.copy(), np.zeros(2 * ROUNDS, int)
    for start in 0, 2, 4:
        rows, columns, last = slice(start, start + 3), slice(2 * start, 2 * start + 6), start == 4
        part, p = checks[rows, columns], rates[columns]
        if not last:  # It cannot tell the two of its last round apart.
            part, p = part[:, :5], np.append(p[:4], p[4] * (1 - p[5]) + p[5] * (1 - p[4]))
        errors = np.arange(2 ** len(p))[:, None] >> np.arange(len(p)) & 1
        weights = np.where(errors, p, 1 - p).prod(1) * (errors @ part.T % 2 == left[rows]).all(1)
        found = (weights @ errors > weights.sum() / 2)[: None if last else 4]
        error[2 * start :][: len(found)] = found
        left = (events + checks @ error) % 2
    return error, not left.any()


@pytest.fixture(scope="module")
def chain():
    return css.compile_dem(CHAIN, window=WINDOW, max_iter=6, early_stop=False)


def check(decoder, out, rates):
    checks = decoder.check_matrix.toarray()
    expected = [twin(checks, *shot) for shot in zip(EVENTS, np.broadcast_to(rates, (128, 14)), strict=True)]
    errors, fits = map(np.array, zip(*expected, strict=True))
    np.testing.assert_array_equal(out.error, errors)
    np.testing.assert_array_equal(out.converged, fits)
    np.testing.assert_array_equal(out.observables, errors @ decoder.observable_matrix.T % 2)
    assert (out.iterations == 3 * 6).all() and fits.any()


def test_each_window_commits_its_first_rounds_and_hands_on_their_events(chain):
    out = pickle.loads(pickle.dumps(chain)).decode_batch(EVENTS)
    check(chain, out, RATES)
    np.testing.assert_array_equal(chain.predict(EVENTS), out.observables)
    assert chain.predict([]).shape == (0, 1) and out.confidence is None


def test_a_prior_and_erasures_reach_each_window_in_a_batch_and_under_vmap(chain):
    rng = np.random.default_rng(1)
    priors, erased = rng.uniform(0.01, 0.2, (128, 14)), np.zeros((128, 14), int)
    erased[np.arange(128), rng.integers(14, size=128)] = 1
    rates = np.where(erased, 0.5, priors)
    check(chain, chain.decode_batch(EVENTS, prior=rates), rates)
    call = jax.vmap(lambda events, prior, erased: chain(events, prior=prior, erased=erased))
    check(chain, call(EVENTS, priors, erased), rates)
    for bad in (2 * EVENTS + 2, priors, erased), (EVENTS, -priors, erased), (EVENTS, priors, 2 * erased):
        assert not call(*bad).converged.any()


def test_merged_mechanisms_flip_if_an_odd_number_do():
    p = np.array([1e-30, 2e-30, 0.9, 0.3, 1, 1, 0.5, 0.1])
    pairs = sparse.csr_array(np.kron(np.eye(4), [1, 1]))
    np.testing.assert_allclose(merged(pairs, p), [3e-30, 0.9 * 0.7 + 0.1 * 0.3, 0, 0.5], rtol=1e-10)


def test_a_longer_experiment_has_the_same_few_kinds_of_window():
    def kinds(rounds):
        model = surface(rounds).detector_error_model().flattened()
        windows = css.compile_dem(model, preset="fast", window=css.Window(4, 2))._compiled.decoder
        return [kind.cut.checks.shape for kind in windows.kinds]

    assert len(few := kinds(21)) <= 6 and kinds(61) == few


def test_on_the_joint_graph_the_observed_family_is_reproduced_and_single_faults_are_corrected():
    settings = {"graph": "joint", "stop": "observed", "max_iter": 20}
    decoder = css.compile_dem(surface(4), window=css.Window(3, 2), **settings)
    faults = decoder.check_matrix.T.toarray()
    events, actual = surface(4).compile_detector_sampler(seed=0).sample(1000, separate_observables=True)
    events = np.vstack([faults, events])
    out = decoder.decode_batch(events)
    np.testing.assert_array_equal(out.observables[: len(faults)], decoder.observable_matrix.T.toarray())
    np.testing.assert_array_equal(out.observables, out.error @ decoder.observable_matrix.T % 2)
    colour = np.array(list(surface(4).get_detector_coordinates().values()))[:, :2].sum(1) % 4
    right = out.error @ decoder.check_matrix.T % 2 == events
    np.testing.assert_array_equal(out.converged, right[:, colour == colour[0]].all(1))
    assert out.converged.mean() > 0.95
    assert (out.observables[len(faults) :] != actual).sum() < actual.sum() / 4


def test_a_window_that_ends_inside_its_committed_mechanisms_is_warned_of():
    with pytest.warns(UserWarning, match="give it more overlap"):
        css.compile_dem(CHAIN, window=css.Window(2, 2))


def test_a_window_is_named_stored_and_read_back():
    for given, name in [({}, "window=3:2"), ({"preset": "fast"}, "fast+window=3:2")]:
        settings = Settings.of("circuit", keywords(name, {}))
        assert settings == Settings(window=WINDOW, **given) and settings.name == name
        assert Settings(**keywords(json.loads(json.dumps(settings.stored())), {})) == settings
    assert not {"window", "confidence"} & Settings().stored().keys()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: css.Window(0, 1), "size must be an integer of at least 1"),
        (lambda: css.Window(3, 1.5), "commit must be an integer"),
        (lambda: css.Window(2, 6), "cannot commit 6"),
        (lambda: css.compile_dem(CHAIN, window=(3, 2)), "css.Window"),
        (lambda: css.SinterDecoder(window=3), "css.Window"),
        (lambda: keywords("fast+window=6", {}), "as in window=6:3"),
        (lambda: css.compile_dem(CHAIN, window=WINDOW).beliefs(EVENTS[0]), "without window"),
        (
            lambda: css.compile(css.codes.get("five_qubit"), css.depolarizing(0.1), window=WINDOW),
            "window is not",
        ),
    ],
)
def test_what_does_not_fit_is_refused(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()
