"""A circuit's joint graph: the same posterior as its mechanisms have, and decoders on it."""

import itertools
import pickle

import jax
import numpy as np
import pytest
from scipy import sparse

import css
import fgraph
from css._decoders.calls import described
from css._decoders.compiling import problem_and_settings
from css._models.stim_models import mechanisms
from css._settings.settings import Settings

stim = pytest.importorskip("stim")

# D0 to D2 and L0 are one family, D3 to D5 and L1 the other.
ODD = stim.DetectorErrorModel("""
    error(0.02) D0 L0
    error(0.03) D0 D1
    error(0.7) D1 D2
    error(0.01) D2
    error(0.04) D3 L1
    error(0.02) D3 D4
    error(0) D4
    error(1) D4 D5
    error(0.015) D0 D3 L0 L1
    error(0.025) D0 D1 D3 D4
    error(0.011) D2 D4
    error(0.012) D1 D3 D4
    error(0.6) D2 D3 D4
    detector D6
""")
LIKELY = stim.DetectorErrorModel("error(1) L0\nerror(0.9) D0 L0\nerror(0.9) D0")
SURFACE = stim.Circuit.generated(
    "surface_code:rotated_memory_z",
    distance=3,
    rounds=3,
    after_clifford_depolarization=0.01,
    before_measure_flip_probability=0.01,
)
EVENTS, FLIPS = SURFACE.compile_detector_sampler(seed=0).sample(300, separate_observables=True)


def every_vector(size):
    return np.arange(2**size)[:, None] >> np.arange(size) & 1


def probabilities_of(errors, p):
    return np.where(errors, p, 1 - p).prod(-1)


def random_model(seed):
    """Up to four parts, some of their sums, and sometimes a mechanism that is no such sum."""
    rng = np.random.default_rng(seed)
    halves = [
        [" ".join(rng.choice(targets, rng.integers(1, 3), replace=False)) for _ in range(2)]
        for targets in (["D0", "D1", "L0"], ["D2", "D3", "L1"][: 2 + seed % 2])
    ]
    effects = [*halves[0], *halves[1], *map(" ".join, itertools.product(*halves)), "D0 D1 D3"]
    rates = rng.choice([0, 1, 0.8, *rng.uniform(0.01, 0.3, 9)], len(effects))
    lines = [f"error({p}) {effect}" for p, effect in zip(rates, effects, strict=True) if rng.random() < 0.85]
    return stim.DetectorErrorModel("\n".join([*lines, "detector D3"]))


@pytest.mark.parametrize("given", [None, [0, 0, 1, 1], [0, 1, 1, 0]])
def test_the_posterior_over_mechanisms_is_unchanged(given):
    mixed = 0
    for seed in range(24):
        decoder = css.compile_dem(random_model(seed), graph="joint", families=given)
        count, size = len(decoder.probabilities), len(decoder.graph.states)
        mixed += 2 * count - size
        values, errors = every_vector(size), every_vector(count)
        weights = np.exp(decoder.graph.factors[0].parameters)[np.arange(count), values[:, -count:]].prod(1)
        sums = {
            position: values
            @ sparse.csr_array((0 * g.variables + 1, g.variables, g.starts), (len(g.parameters), size)).T
            % 2
            for position, g in enumerate(decoder.graph.factors)
            if isinstance(g, fgraph.Parity)
        }
        for events in every_vector(4):
            shot = described(decoder._compiled)[1].values(events)
            allowed = np.all([(sums[g] == shot.get(g, 0)).all(1) for g in sums], axis=0)
            fits = (errors @ decoder.check_matrix.T % 2 == events).all(1)
            np.testing.assert_allclose(
                (weights * allowed).reshape(len(errors), -1).sum(1),
                fits * probabilities_of(errors, decoder.probabilities),
            )
    assert mixed > 5 or given == [0, 1, 1, 0]


def families_of(model):
    return problem_and_settings(mechanisms(model), Settings(graph="joint"))[0].families


def test_the_families_of_a_surface_code_are_its_x_and_z_detectors():
    places = np.array(list(SURFACE.get_detector_coordinates().values()))
    colour = (places[:, 0] + places[:, 1]) % 4
    assert families_of(SURFACE).tolist() == (colour == colour[0]).tolist()  # the first is a Z detector


def test_observables_in_both_families_are_told_apart():
    sides = families_of(stim.DetectorErrorModel("error(.1) D0 L0\nerror(.1) D1 L1\nerror(.1) D0 D1 L0 L1"))
    assert sides[0] != sides[1]


@pytest.mark.parametrize("schedule", ["local", "layered"])
def test_a_family_is_not_skipped_if_its_faults_flip_an_observable(schedule):
    model = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D1 L0\nerror(0.1) D0 D1")
    out = css.compile_dem(model, preset="fast", families=[0, 1], schedule=schedule).decode_batch(
        [[0, 1], [1, 0]]
    )
    assert out.observables.tolist() == [[1], [1]] and out.converged.all()


def test_one_odd_mechanism_does_not_undo_the_families():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=5, rounds=5, after_clifford_depolarization=0.005
    )
    model, sides = circuit.detector_error_model().flattened(), families_of(circuit)
    odd = stim.DetectorErrorModel(f"error(1e-9) D{np.flatnonzero(sides)[30]} D{np.flatnonzero(~sides)[20]}")
    assert (
        sides.sum() == 72
        and (families_of(model + odd) == sides).all() | (families_of(model + odd) != sides).all()
    )


def test_a_fitted_model_has_the_families_of_the_circuits_own(data):
    folder = data / "circuits/sycamore_d5"
    own, fitted = (
        families_of(stim.DetectorErrorModel.from_file(folder / f"{name}.dem"))
        for name in ("circuit_detector_error_model", "pij_from_even_for_odd")
    )
    assert own.sum() == 120 and len(set(own ^ fitted)) == 1


def test_marks_that_split_off_lone_detectors_do_not_move_the_families_of_heavy_hexagons(data):
    circuit = stim.Circuit.from_file(data / "circuits/others/heavy_hex7.stim")
    whole, marked = (
        families_of(circuit.detector_error_model(decompose_errors=marks, approximate_disjoint_errors=True))
        for marks in (False, True)
    )
    assert len(set(whole ^ marked)) == 1


@pytest.mark.parametrize("model", [ODD, LIKELY], ids=["odd", "likely"])
def test_without_the_class_sum_accurate_finds_the_likeliest_error_of_every_syndrome(model):
    decoder = css.compile_dem(model, preset="accurate", class_sum=None)
    errors, events = every_vector(len(decoder.probabilities)), every_vector(model.num_detectors)
    best = np.zeros(len(events))
    caused = errors @ decoder.check_matrix.T % 2 @ 2 ** np.arange(model.num_detectors)
    np.maximum.at(best, caused, probabilities_of(errors, decoder.probabilities))
    out = decoder.decode_batch(events)
    assert out.converged[best > 0].all()
    np.testing.assert_array_equal(out.converged, (out.error @ decoder.check_matrix.T % 2 == events).all(1))
    np.testing.assert_allclose(probabilities_of(out.error, decoder.probabilities)[best > 0], best[best > 0])


@pytest.mark.parametrize("text", ["", "error(0.1) D0\nlogical_observable L0"])
def test_fast_takes_a_model_in_which_nothing_flips_an_observable(text):
    model = stim.DetectorErrorModel(text)
    out = css.compile_dem(model, preset="fast")([1] * model.num_detectors)
    assert out.converged and out.observables.tolist() == [0] * model.num_observables


@pytest.fixture(scope="module")
def fast():
    return css.compile_dem(SURFACE, preset="fast")


def test_fast_reproduces_the_observed_family_and_need_not_reproduce_the_other(fast):
    out, observed = fast.decode_batch(EVENTS), families_of(SURFACE)
    right = out.error @ fast.check_matrix.T % 2 == EVENTS
    assert out.converged.all() and right[:, observed].all() and not right.all()
    np.testing.assert_array_equal(out.observables, out.error @ fast.observable_matrix.T % 2)
    assert (out.observables != FLIPS).sum() < FLIPS.sum() / 3


def test_fast_corrects_every_single_fault_after_pickling(fast):
    out = pickle.loads(pickle.dumps(fast)).decode_batch(fast.check_matrix.T)
    np.testing.assert_array_equal(out.observables, fast.observable_matrix.T.toarray())


def test_predict_and_vmap_agree_with_a_batch_on_heralded_erasures(fast):
    rng = np.random.default_rng(0)
    erased = rng.random((40, len(fast.probabilities))) < 0.02
    errors = erased & (rng.random(erased.shape) < 0.5)
    events, flips = errors @ fast.check_matrix.T % 2, errors @ fast.observable_matrix.T % 2
    priors = np.where(erased, 0.5, fast.probabilities)
    out = jax.vmap(lambda shot, prior: fast(shot, prior=prior))(events, priors)
    np.testing.assert_array_equal(fast.predict(events, erased=erased), out.observables)
    assert out.converged.all()
    assert (out.observables != flips).sum() < (fast.decode_batch(events).observables != flips).sum()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"preset": "fast", "max_iter": 0}, "at least 1"),
        ({"stop": "observed"}, "add graph='joint'"),
        ({"families": [0] * 24}, "add graph='joint'"),
        ({"families": [0, 1], "graph": "joint"}, "24 bits"),
        ({"graph": "four_state"}, "'mechanisms' or 'joint'"),
    ],
)
def test_settings_that_do_not_fit_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        css.compile_dem(SURFACE, **keywords)
