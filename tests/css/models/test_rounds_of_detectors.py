import numpy as np
import pytest

import css
from css._models.rounds import find_rounds
from css._models.stim_models import as_model, mechanisms

stim = pytest.importorskip("stim")

CIRCUIT = stim.Circuit.generated(
    "surface_code:unrotated_memory_z", distance=3, rounds=6, after_clifford_depolarization=0.01
)
MODEL = CIRCUIT.detector_error_model().flattened()
PLACES = np.array(list(MODEL.get_detector_coordinates().values()))
X, Y, TIME = PLACES.T
ERRORS = [line for line in str(MODEL).splitlines() if line.startswith("error")]


def rounds_of(model):
    return find_rounds(model, mechanisms(model).checks).tolist()


@pytest.mark.parametrize(
    "axes",
    [
        [X, Y, TIME],
        [7 * TIME + 0.5, X],
        [X, Y, TIME, X % 2],
        [X, X, Y, TIME],
        [X, Y],
        [np.arange(len(X))],
        [],
    ],
    ids=["stim", "first", "third", "fourth", "space only", "a counter", "none"],
)
def test_rounds_are_found_with_or_without_a_coordinate_of_time(axes):
    lines = [
        f"detector({', '.join(map(str, place))}) D{d}" for d, place in enumerate(zip(*axes, strict=True))
    ]
    assert rounds_of(stim.DetectorErrorModel("\n".join(ERRORS + lines))) == TIME.tolist()


def test_detectors_in_no_order_get_their_third_coordinate():
    new = np.random.default_rng(0).permutation(len(TIME))
    words = [
        [f"D{new[int(w[1:])]}" if w[0] == "D" else w for w in line.split(" ")]
        for line in str(MODEL).split("\n")
    ]
    found = rounds_of(stim.DetectorErrorModel("\n".join(map(" ".join, words))))
    assert np.array(found)[new].tolist() == TIME.tolist()


def test_a_published_circuit_with_no_time_has_its_six_rounds_and_a_readout(data):
    model = as_model(stim.Circuit.from_file(data / "circuits/bb72/memz_p0.003.stim"))
    assert np.bincount(rounds_of(model)).tolist() == [36, 72, 72, 72, 72, 72, 36]


def test_the_users_rounds_replace_those_found():
    model, window = stim.DetectorErrorModel("error(0.1) D0 D1\nerror(0.1) D2"), css.Window(2, 1)
    assert css.compile_dem(model, window=window, detector_rounds=[9, 9, 4.5]).detector_rounds.tolist() == [
        1,
        1,
        0,
    ]
    assert css.compile_dem(model).detector_rounds is None
    for wrong in [0, 1], [0, 1, np.nan], list("abc"), [0, [1], 2], 3:
        with pytest.raises(ValueError, match="each of the 3 detectors"):
            css.compile_dem(model, window=window, detector_rounds=wrong)
    with pytest.raises(ValueError, match="add window="):
        css.compile_dem(model, detector_rounds=[0, 1, 2])
