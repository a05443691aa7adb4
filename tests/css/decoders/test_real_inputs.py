"""Long circuits, the way back from columns to errors, and inputs that used to go wrong in silence."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import css

stim = pytest.importorskip("stim")


def surface(rounds):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=rounds, after_clifford_depolarization=0.004
    )


def test_each_error_of_the_flattened_model_has_the_column_with_its_effect():
    model = surface(10).detector_error_model()
    decoder, errors = css.compile_dem(model), [each for each in model.flattened() if each.type == "error"]
    assert len(errors) == len(decoder.columns) > len(decoder.probabilities)
    checks, left = decoder.check_matrix.toarray(), np.ones(len(decoder.probabilities))
    for error, column in zip(errors, decoder.columns, strict=True):
        fired = [target.val for target in error.targets_copy() if target.is_relative_detector_id()]
        assert np.flatnonzero(checks[:, column]).tolist() == fired
        left[column] *= 1 - 2 * error.args_copy()[0]
    np.testing.assert_allclose((1 - left) / 2, decoder.probabilities)


def test_a_repeat_block_that_is_read_once_gives_what_it_gives_written_out():
    model, settings = surface(61).detector_error_model(), {"window": css.Window(4, 2), "max_iter": 8}
    folded, flat = css.compile_dem(model, **settings), css.compile_dem(model.flattened(), **settings)
    assert folded._period.times > 1 and flat._period.times == 0
    for name in "probabilities", "detector_rounds", "columns":
        np.testing.assert_array_equal(getattr(folded, name), getattr(flat, name))
    for name in "check_matrix", "observable_matrix":
        assert not (getattr(folded, name) != getattr(flat, name)).nnz
    events, prior = model.compile_sampler(seed=0).sample(20)[0], flat.probabilities[::-1]
    expected = flat.decode_batch(events, prior=prior)
    jax.tree.map(np.testing.assert_array_equal, folded.decode_batch(events, prior=prior), expected)
    np.testing.assert_array_equal(folded(events[0], prior=prior).error, expected.error[0])


def test_in_windows_a_model_may_be_too_long_to_write_out():
    model = stim.DetectorErrorModel(
        "repeat 900000 {\n" + "error(0.01) D0 D1 L0\n" * 8 + "shift_detectors 1\n}"
    )
    assert css.compile_dem(model, window=css.Window(4, 2)).detector_rounds.max() == 900_000
    with pytest.raises(ValueError, match="or in windows"):
        css.compile_dem(model)


def test_a_block_whose_turns_merge_into_one_mechanism_is_written_out():
    model = stim.DetectorErrorModel("repeat 99 {\nerror(0.001) L0\nerror(0.1) D0 D1\nshift_detectors 1\n}")
    assert css.compile_dem(model, window=css.Window(4, 2)).probabilities[0] == pytest.approx(
        (1 - 0.998**99) / 2
    )


def test_a_coordinate_that_does_not_behave_like_time_is_warned_of():
    colours = np.random.default_rng(0).integers(10, size=30)
    lines = [
        f"detector({d % 5}, {d // 5 % 2}, {colour}) D{d}\nerror(0.1) D{d} D{(d + 13) % 30}"
        for d, colour in enumerate(colours)
    ]
    with pytest.warns(UserWarning, match="taken for time|more overlap") as caught:
        css.compile_dem(stim.DetectorErrorModel("\n".join(lines)), window=css.Window(20, 5))
    assert "coordinate 2" in str(caught[0].message)


@pytest.mark.parametrize("order", [1, -1])
def test_probabilities_too_small_for_float32_are_told_apart_or_refused(order):
    tiny, settings = [1e-45, 1e-40][::order], {"osd": css.OSD(), "max_iter": 2}
    decoder = css.compile_dem(
        stim.DetectorErrorModel(f"error({tiny[0]}) D0 L0\nerror({tiny[1]}) D0"), **settings
    )
    assert decoder.predict([[1]]).tolist() == [[order < 0]]
    assert jax.vmap(decoder)(np.ones((1, 1), bool)).observables.tolist() == [[order < 0]]
    with pytest.raises(
        ValueError, match="float64"
    ):  # Plain BP is traced, and so cannot change its precision.
        jax.vmap(css.compile_matrix([[1, 1]], tiny))(np.ones((1, 1), bool))
    expected = [[order < 0, order > 0]]
    assert (
        css.compile_matrix([[1, 1]], 0.1, **settings).decode_batch([[1]], prior=tiny).error.tolist()
        == expected
    )
    pair = css.compile(css.Code(None, [[1, 1]]), css.independent(tiny, 0), **settings)
    assert pair.decode_batch([[1]]).x.tolist() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_is_told_to_use_spawn():
    script = """
import multiprocessing, css
decoder = css.compile_matrix([[1, 1]], [0.1, 0.2], max_iter=1)
decoder.decode_batch([[1]])
def old(shot): return decoder.decode_batch([shot]).error
def new(shot): return css.compile_matrix([[1, 1, 1]], 0.1).decode_batch([shot]).error
with multiprocessing.get_context("fork").Pool(1) as pool:
    for work in old, new:
        try:
            pool.map(work, [[1]])
        except RuntimeError as error:
            print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=100, check=True
    )
    assert done.stdout.count("spawn") == 2
