"""From models, circuits and their files to matrices. Nothing here compiles."""

import gzip
import sys

import numpy as np
import pytest
import stim

import css
from css._models.stim_models import as_model, checked_source, mechanisms

Model = stim.DetectorErrorModel
MODEL = "# two errors\nerror(0.125) D0 L0\nrepeat 2 {\n    error(0.25) D0 D1\n    shift_detectors 1\n}\n"
CIRCUIT = "X_ERROR(0.25) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]\n"


def read_model(path):
    return as_model(checked_source(path))


def columns(source):
    """The detectors, observables and probability of each mechanism."""
    checks, observables, probabilities, *_ = mechanisms(source)
    return [
        (np.flatnonzero(d).tolist(), np.flatnonzero(o).tolist(), pytest.approx(p, rel=1e-12, abs=0))
        for d, o, p in zip(checks.T.toarray(), observables.T.toarray(), probabilities, strict=True)
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("error(0.1) D2 L1 ^ D0 L1\nerror(0.2) D0 ^ D2", [([0, 2], [], 0.26)]),
        ("error(0.04) D0\nerror(0.005) D0 L0", [([0], [], 0.04), ([0], [0], 0.005)]),
        ("error(0.1) D1\nerror(0.3) D0\nerror(0.1) D1", [([1], [], 0.18), ([0], [], 0.3)]),
        ("error(0.1) D0 D1 ^ D1 D2 D3 D3", [([0, 2], [], 0.1)]),
        ("error(1) D0\nerror(1) D0\nerror(0) D1", [([0], [], 0), ([1], [], 0)]),
        ("error(1e-30) D0\nerror(1e-30) D0", [([0], [], 2e-30)]),
        ("error(0.7) L1\nerror(0.1)", [([], [1], 0.7), ([], [], 0.1)]),
        ("error[D5 L1](0.1) D0", [([0], [], 0.1)]),
        ("repeat 0 {\nerror(0.1) D0\n}", []),
        (MODEL, [([0], [0], 0.125), ([0, 1], [], 0.25), ([1, 2], [], 0.25)]),
    ],
)
def test_a_mechanism_is_a_distinct_effect_in_order_of_first_appearance(text, expected):
    assert columns(Model(text)) == expected


def test_nested_blocks_shift_detectors_but_not_observables():
    text = "repeat 2 {\nrepeat 2 {\nerror(0.1) D0 L0\nshift_detectors 1\n}\nshift_detectors(0, 1) 10\n}"
    assert columns(Model(text)) == [([d], [0], 0.1) for d in (0, 1, 12, 13)]


def test_declared_detectors_and_observables_have_rows():
    checks, observables, *_ = mechanisms(Model("error(0.1) D0\ndetector(1, 2) D4\nlogical_observable L2"))
    assert (checks.shape, observables.shape) == ((5, 1), (3, 1))


def test_the_matrices_reproduce_what_stim_samples():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=3, rounds=3, after_clifford_depolarization=0.02
    )
    model = circuit.detector_error_model(flatten_loops=True)
    events, flips, errors = model.compile_sampler(seed=1).sample(100, return_errors=True)
    checks, observables, *_ = mechanisms(model)
    assert events.any() and flips.any()
    np.testing.assert_array_equal(errors @ checks.T % 2, events)
    np.testing.assert_array_equal(errors @ observables.T % 2, flips)


def test_circuits_may_have_disjoint_errors():
    noise = "PAULI_CHANNEL_2(0.125,0,0,0.25,0,0,0,0,0,0,0,0,0,0,0) 0 1"
    circuit = stim.Circuit(f"{noise}\nM 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]")
    assert columns(circuit) == [([0], [], 0.25), ([1], [], 0.125)]


@pytest.mark.parametrize(
    ("language", "text", "cause"),
    [
        (Model, "repeat 1000000000 {\n" * 3 + "error(0.1) D0\n" + "}\n" * 3, "20,000,000 instructions"),
        (Model, "repeat 4294967296 {\n" * 2 + "}\n" * 2, "20,000,000 instructions"),
        (Model, "repeat 32 {\nshift_detectors 576460752303423488\n}\nerror(0.1) D0", "20,000,000"),
        (Model, "repeat 1 {\n" * 101 + "error(0.1) D0\n" + "}\n" * 101, "100 levels"),
        (Model, "error(0.1) D99999999999", "100,000,000,000 detectors"),
        (Model, "error(0.1) L4294967295", "4,294,967,296 observables"),
        (stim.Circuit, "REPEAT 1000000000000 {\nM(0.1) 0\nDETECTOR rec[-1]\n}", "circuit is past the limit"),
        (stim.Circuit, "M 0\nOBSERVABLE_INCLUDE(1000000000) rec[-1]", "1,000,000,001 observables"),
        (stim.Circuit, "M 16000000", "16,000,001 qubits"),
    ],
)
def test_a_huge_model_is_refused_before_it_is_flattened(language, text, cause):
    with pytest.raises(ValueError, match=cause):
        css.compile_dem(language(text))


def test_text_in_place_of_a_model_is_refused():
    with pytest.raises(ValueError, match="stim.Circuit, but got str.*from_file"):
        css.compile_dem("model.dem")


def test_missing_stim_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "stim", None)
    for function in css.compile_dem, read_model:
        with pytest.raises(ImportError, match="pip install stim"):
            function("model.dem")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_are_read_however_they_were_saved(tmp_path, encoding, newline):
    path = tmp_path / "saved.txt"
    for text, expected in (MODEL, Model(MODEL)), (CIRCUIT, Model("error(0.25) D0 L0")):
        path.write_text(f"# modèle {{\n\n{text}", encoding, newline=newline)
        assert read_model(path) == expected


def test_a_leading_detector_tells_a_model_from_a_circuit(tmp_path):
    path = tmp_path / "either"
    path.write_text("detector(0, 0) D0\nerror(0.5) D0")
    assert columns(read_model(path)) == [([0], [], 0.5)]
    path.write_text("DETECTOR\n" + CIRCUIT)
    assert columns(read_model(path)) == [([1], [0], 0.25)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no instructions"),
        (b"error(0.1) D0\n\nerror(2) D1", r"line 3, 'error\(2\) D1'.*probability"),
        (b"H 0\nFOO 1", "stim.Circuit: line 2"),
        ("error(0.1) D0 é".encode(), "line 1"),
        (b"error(0.1) D0\nerror[cut", "line 2"),
        (b"repeat 2 {\nerror(0.1) D0", "Unterminated block"),
        (b"H 0\nM 0\nDETECTOR rec[-1]", "non-deterministic"),
        pytest.param(
            b"repeat 1 {\n" * 100_000 + b"error(0.1) D0\n" + b"}\n" * 100_000, "100 levels", id="deep"
        ),
        (b"repeat 1000000000 {\nerror(0.1) D0\n}", "past the limit"),
        pytest.param(gzip.compress(MODEL.encode())[:-9], "cut short", id="gzip"),
        pytest.param(b"PK\3\4\0\0" + MODEL.encode(), "unpack it", id="zip"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, content, cause):
    (tmp_path / "bad.dem").write_bytes(content)
    with pytest.raises(css.FileError, match=f"bad.dem: .*{cause}"):
        read_model(tmp_path / "bad.dem")


def test_a_missing_or_huge_file_is_refused(tmp_path):
    with pytest.raises(css.FileError, match="big.dem: No such file"):
        read_model(tmp_path / "big.dem")
    with (tmp_path / "big.dem").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(css.FileError, match="past the limit of 1,073,741,824 bytes"):
        read_model(tmp_path / "big.dem")


def test_the_gross_codes_circuit_has_its_published_size(data):
    checks, observables, *_ = mechanisms(read_model(data / "circuits/bb144/memz_p0.003.stim"))
    assert (checks.shape, observables.shape) == ((1728, 67752), (12, 67752))


def test_a_random_detector_is_refused_with_a_cure_that_works():
    circuit = stim.Circuit("R 0 1\nX_ERROR(0.1) 0\nH 1\nM 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]")
    with pytest.raises(ValueError, match=r"\(D1\).*allow_gauge_detectors=True"):
        css.compile_dem(circuit)
    model = circuit.detector_error_model(allow_gauge_detectors=True, approximate_disjoint_errors=True)
    assert sorted(columns(model)) == [([0], [], pytest.approx(0.1)), ([1], [], 0.5)]
