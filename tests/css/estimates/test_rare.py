import numpy as np
import pytest
import stim

import css
from css.__main__ import main

pytestmark = pytest.mark.optimized
CODE = css.codes.get("surface:3")
MAJORITY = "error(0.001) D0 L0\nerror(0.001) D0 D1\nerror(0.001) D1"
QUICK = {"chains": 200, "steps": 3, "seed": 1, "max_iter": 5}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("css.__main__._prefer_wide_vectors", lambda: None)
    (tmp_path / "model.dem").write_text(MAJORITY)
    return lambda command: (main(command.split()), *capsys.readouterr())


def test_a_code_agrees_with_enumeration_and_the_command_with_the_function(run):
    prior, labels = css.biased(1e-5, 3), np.arange(4**9)[:, None] >> 2 * np.arange(9) & 3
    labels = labels[np.count_nonzero(labels, axis=1) <= 4]  # The rest have a probability of 1e-23.
    x, z = labels & 1, labels >> 1
    out = css.compile(CODE, prior, max_iter=5).decode_batch(CODE.syndrome(x, z))
    rate = prior[x, z].prod(axis=1)[~CODE.is_stabilizer(x ^ out.x, z ^ out.z)].sum()
    found = css.rare_failures(CODE, prior, **QUICK)
    assert found.trusted and found.method == "splitting"
    assert rate / 2 < found.interval[0] < rate < found.interval[1] < 2 * rate
    flags = "--p 1e-5 --channel biased:3 --chains 200 --steps 3 --seed 1 --max-iter 5"
    assert run(f"rare surface:3 {flags}") == (0, f"{found}\n", "")


def test_a_model_fails_as_a_majority_vote_does():
    found = css.rare_failures(stim.DetectorErrorModel(MAJORITY), **QUICK)
    assert found.trusted and 2e-6 < found.interval[0] < 3e-6 - 2e-9 < found.interval[1] < 4e-6


def test_the_circuit_channel_stands_for_the_memory_circuit(run):
    css.memory_circuit(css.codes.get("surface:2"), 0.01, rounds=1, basis="X").to_file("memory.stim")
    flags = "--chains 100 --seed 1 --max-iter 5"
    built = run(f"rare surface:2 --channel circuit:X --rounds 1 --p 0.01 {flags}")
    assert built[0] == 0 and built == run(f"rare memory.stim {flags}")


def test_an_untrusted_estimate_warns_and_fails_the_command(run):
    with pytest.warns(RuntimeWarning, match="cannot be trusted"):
        assert not css.rare_failures(stim.DetectorErrorModel(MAJORITY), **QUICK | {"chains": 10}).trusted
    status, text, error = run("rare model.dem --chains 10 --seed 1 --max-iter 5")
    assert (status, error) == (1, "") and "this estimate cannot be trusted: " in text


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ([CODE], {}, "give a prior"),
        ([CODE, 0.01], {}, "css.depolarizing"),
        ([144, css.depolarizing(0.01)], {}, "stim circuit.*css.codes.get"),
        ([CODE, css.depolarizing(0.01)], {"rounds": 3}, "no rounds"),
        ([CODE, css.depolarizing(0.01)], {"chains": 10**9}, "chains is limited"),
        ([CODE, css.depolarizing(0.01)], {"confidence": True}, "none discarded"),
        ([CODE, css.depolarizing(0.01)], {"steps": 0}, "steps must be"),
        ([stim.DetectorErrorModel(MAJORITY), css.depolarizing(0.01)], {}, "its own noise"),
        ([stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]")], {}, "no observable"),
    ],
)
def test_bad_arguments_are_refused(arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        css.rare_failures(*arguments, **keywords)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("rare gross", "--p 0.01"),
        ("rare gross bb72 --p 0.01", "expected one code"),
        ("rare gross --p 0.01 --channel erasure", "one of the channels"),
        ("rare gross --p 0.01 --stop observed", "stop is not a setting"),
        ("rare model.dem --p 0.01", "--p does not apply"),
        ("rare gross model.dem", "alone"),
        ("info gross --trials 5", "add --distance"),
    ],
)
def test_a_bad_command_is_refused(run, command, message):
    status, text, error = run(command)
    assert (status, text) == (1, "") and message in error


def test_info_prints_a_bound_and_an_operator_that_proves_it(run, tmp_path):
    *_, bound, operator = run("info five_qubit --distance --trials 9")[1].splitlines()
    assert bound == "distance: at most 3 (an upper bound, from 9 random trials)"
    x, z = (stim.PauliString(5) * stim.PauliString(operator.removeprefix("logical operator: "))).to_numpy()
    code = css.codes.five_qubit()
    assert (x | z).sum() == 3 and not code.syndrome(x, z).any() and not code.is_stabilizer(x, z)
    (tmp_path / "bell.txt").write_text("XX\nZZ\n")
    assert "there is no logical operator" in run("info bell.txt --distance --trials 2")[1]
