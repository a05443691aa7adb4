import itertools

import numpy as np
import pytest
import stim
from numpy.testing import assert_allclose

import css
from css.__main__ import main
from css._fitting import misfits
from css._fitting.pooling import find_copies
from css._models.stim_models import mechanisms

pytestmark = pytest.mark.optimized
ROUNDS = 6


def ladder(left=0.02, middle=0.02, right=0.02, readout=0.02):
    """A repetition code of three bits. Its graph has short cycles, on which BP is biased."""
    space = f"error({left}) D0 L0\nerror({middle}) D0 D1\nerror({right}) D1\n"
    space += "detector(1, 0) D0\ndetector(3, 0) D1\n"
    time = f"error({readout}) D0 D2\nerror({readout}) D1 D3\nerror({readout}) D0 D3\n"
    return stim.DetectorErrorModel(
        f"repeat {ROUNDS - 1} {{\n{space}{time}shift_detectors(0, 1) 2\n}}\n{space}"
    )


def shots_of(model, shots):
    found = mechanisms(model)
    flips = np.random.default_rng(1).random((shots, len(found.probabilities))) < found.probabilities
    return flips.astype(int) @ found.checks.T % 2 == 1


def ratios(model, true):
    return mechanisms(model).probabilities / mechanisms(true).probabilities


def test_the_true_rates_are_found_without_the_bias_of_bp():
    true = ladder(0.01, 0.08, 0.04, 0.06)
    found = ratios(css.fit_noise(ladder(), shots_of(true, 60_000)), true)
    copies = find_copies(true, mechanisms(true).checks)
    assert_allclose(found, 1, atol=0.15)
    # Pooled over the rounds, the sampling error is 6% for the first and rarest mechanism, and else under 2%.
    assert_allclose(np.delete(np.bincount(copies, found) / np.bincount(copies), copies[0]), 1, atol=0.05)


def test_few_shots_leave_a_right_model_nearly_as_it_is():
    # Each mechanism occurs about 10 times, so its own count would be off by 30%.
    assert np.std(ratios(css.fit_noise(ladder(), shots_of(ladder(), 500)), ladder())) < 0.1


def test_a_mechanism_leaves_its_copies_if_the_shots_say_so():
    true = ladder().flattened() + stim.DetectorErrorModel("error(0.08) D4 D5")
    assert_allclose(ratios(css.fit_noise(ladder(), shots_of(true, 30_000)), true), 1, atol=0.2)


@pytest.mark.parametrize("value", [0, 1])
def test_shots_that_are_all_alike_give_valid_rates(value, recwarn):
    rates = mechanisms(css.fit_noise(ladder(), np.full((3, 2 * ROUNDS), value))).probabilities
    assert ((rates > 0) & (rates < 0.5)).all()
    assert ["nearly random" in str(each.message) for each in recwarn] == [True] * value


@pytest.mark.parametrize("coordinates", [True, False])
def test_copies_are_the_same_line_of_each_round(coordinates):
    lines = [line for line in str(ladder().flattened()).splitlines() if coordinates or "error" in line]
    model = stim.DetectorErrorModel("\n".join(lines))
    copies = find_copies(model, mechanisms(model).checks).tolist()
    assert len(set(copies)) == 6 and copies == (copies[:6] * ROUNDS)[:-3]


def test_only_the_probabilities_of_noise_change():
    text = """
        error[gate](0.01) D0 ^ D1 L0
        error(0.02) D0 D1 L0
        error(0.5) D2
        error(0) D3
        error(0.125) L1
        error(1) D4
        detector(1, 2) D0
        detector D5
        logical_observable L2
    """
    nominal = stim.DetectorErrorModel(text)
    events = shots_of(stim.DetectorErrorModel(text.replace("0.02", "0.2")), 4000)
    fitted = css.fit_noise(nominal, events)
    assert fitted[2:] == nominal[2:]
    assert [(e.tag, e.targets_copy()) for e in fitted[:2]] == [(e.tag, e.targets_copy()) for e in nominal[:2]]
    first, second = (np.log1p(-2 * error.args_copy()[0]) for error in fitted[:2])
    assert first / second == pytest.approx(np.log(0.98) / np.log(0.96))
    assert -np.expm1(first + second) / 2 == pytest.approx(events[:, 0].mean(), rel=0.03)


def test_a_pair_that_the_model_lacks_is_reported_first_and_a_picture_is_drawn(capsys, tmp_path):
    true = ladder().flattened() + stim.DetectorErrorModel("error(0.02) D1 D7")
    css.fit_noise(ladder(), shots_of(true, 5000), report=True, plot=tmp_path / "rates.png")
    assert capsys.readouterr().out.splitlines()[6].startswith("D1 D7 ")
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")


def test_the_rates_of_pairs_match_enumeration(monkeypatch):
    monkeypatch.setattr(misfits, "_PAIRED", 4)
    text = "error(0.1) D0 D1 D4\nerror(0.7) D1 D2\nerror(0.5) D3 D4\nerror(0.2) D0 D2\nerror(0.3) D2 D3"
    checks, _, rates, *_ = mechanisms(stim.DetectorErrorModel(text))
    flips = np.array(list(itertools.product([0, 1], repeat=5)))
    counts = np.rint(1e5 * np.where(flips, rates, 1 - rates).prod(axis=1)).astype(int)
    events = np.repeat(flips @ checks.T % 2 == 1, counts, axis=0)
    both = [(events[:, i] & events[:, j]).mean() for i, j in itertools.combinations(range(4), 2)]
    observed = misfits.Observed(np.array_split(events, 3), checks)
    assert_allclose(observed.rates, [*events.mean(axis=0), *both])
    assert_allclose(observed.expected(rates), observed.rates, atol=1e-9)


HERALDED = stim.Circuit("HERALDED_ERASE(0.1) 0\nDETECTOR rec[-1]\nM 0\nDETECTOR rec[-1]")


@pytest.mark.parametrize(
    ("source", "events", "cause"),
    [
        (ladder(), np.zeros((5, 13)), r"shape \(shots, 12\)"),
        (ladder(), np.zeros((0, 12)), "at least one shot"),
        (ladder(), np.zeros(12), r"shape \(shots, 12\)"),
        (ladder(), np.full((5, 12), np.nan), "only 0 and 1"),
        (HERALDED, np.zeros((5, 2)), "D0 is a herald"),
        (stim.Circuit("M 0\nDETECTOR rec[-1]"), np.zeros((5, 1)), "no noise to fit"),
        ("circuit.stim", np.zeros((5, 1)), "expected a stim"),
    ],
)
def test_bad_input_is_refused_by_its_cause(source, events, cause):
    with pytest.raises(ValueError, match=cause):
        css.fit_noise(source, events)


def test_a_circuit_gives_a_model_that_matching_takes():
    noise = {"distance": 3, "rounds": 2, "after_clifford_depolarization": 0.01}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", **noise)
    fitted = css.fit_noise(circuit, shots_of(circuit, 500))
    assert fitted.approx_equals(circuit.detector_error_model(decompose_errors=True).flattened(), atol=0.02)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ladder().to_file("nominal.dem")
    (tmp_path / "out.dem").write_text("old")
    return shots_of(ladder(middle=0.1), 640)


@pytest.mark.parametrize("form", ["01", "b8", "r8", "ptb64", "hits", "dets"])
def test_the_command_reads_each_format_and_skips_the_observables(form, files):
    data, counts = np.pad(files, [(0, 0), (0, 1)], constant_values=1), {"num_observables": 1}
    stim.write_shot_data_file(data=data, path=f"shots.{form}", format=form, num_detectors=12, **counts)
    assert main(["fit", "nominal.dem", f"shots.{form}", "--appended-observables", "-o", "out.dem"]) == 0
    assert stim.DetectorErrorModel.from_file("out.dem") == css.fit_noise(ladder(), files)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("shots.txt", "give --in-format"),
        ("shots.txt --in-format 01 --appended-observables", "13 bits"),
        ("shots.txt --in-format 01 --plot rates.bmp", ".png"),
        ("shots.txt --in-format 01 --plot out.dem", "two files"),
        ("shots.txt --in-format 01 -o nominal.dem", "is an input"),
    ],
)
def test_a_refusal_leaves_the_output_whole(arguments, cause, files, tmp_path, capsys):
    np.savetxt("shots.txt", files, "%d", delimiter="")
    assert main(["fit", "nominal.dem", "-o", "out.dem", *arguments.split()]) == 1
    assert cause in capsys.readouterr().err and (tmp_path / "out.dem").read_text() == "old"
