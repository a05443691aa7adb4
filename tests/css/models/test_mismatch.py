"""Shots that do not belong to their model, in Python and in the command."""

import numpy as np
import pytest

import css
from css.__main__ import main

stim = pytest.importorskip("stim")


def memory(p):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=p
    )


@pytest.mark.parametrize("p", [0.0005, 0.05])
def test_events_that_fire_far_more_or_less_often_than_the_model_gives_are_warned_of(p):
    with pytest.warns(UserWarning, match="of the detectors fire, where the model gives"):
        css.compile_dem(memory(0.008), preset="fast").predict(
            memory(p).compile_detector_sampler(seed=0).sample(2000)
        )


def test_a_device_with_twice_its_nominal_noise_is_not():
    css.compile_dem(memory(0.004), preset="fast").predict(
        memory(0.008).compile_detector_sampler(seed=0).sample(9000)
    )


@pytest.mark.parametrize("distance", [3, 5])
def test_hardware_shots_pass_beside_their_nominal_model(data, distance, capsys, tmp_path):
    folder = data / f"circuits/sycamore_d{distance}"
    size = {3: 5, 5: 27}[distance]
    (tmp_path / "some.b8").write_bytes((folder / "detection_events.b8").read_bytes()[: 840 * size])
    assert (
        main(["decode", str(folder / "circuit_noisy.stim"), str(tmp_path / "some.b8"), "--preset", "fast"])
        == 0
    )
    assert "warning" not in capsys.readouterr().err


@pytest.fixture
def decode(tmp_path, capsys):
    def run(circuit, shots, *flags):
        circuit.to_file(tmp_path / "memory.stim")
        (tmp_path / "shots.b8").write_bytes(np.packbits(shots, axis=1, bitorder="little").tobytes())
        (tmp_path / "out.01").write_text("earlier")
        files = [str(tmp_path / name) for name in ("memory.stim", "shots.b8", "out.01")]
        status = main(["decode", *files[:2], "--out", files[2], "--preset", "fast", *flags])
        return status, capsys.readouterr().err, (tmp_path / "out.01").read_text()

    return run


def test_the_command_refuses_a_circuit_with_no_noise_and_leaves_the_output_whole(decode):
    status, said, out = decode(memory(0), np.zeros((5, 24), bool))
    assert (status, out) == (1, "earlier") and "memory.stim: the model has no noise" in said


@pytest.mark.filterwarnings("default")
def test_the_command_warns_of_appended_observables_whose_size_happens_to_divide(decode):
    shots = memory(0.005).compile_detector_sampler(seed=0).sample(3000, append_observables=True)
    assert "add --appended-observables" in decode(memory(0.005), shots)[1]
    assert "warning" not in decode(memory(0.005), shots, "--appended-observables")[1]
    assert "warning" not in decode(memory(0.005), shots[:, :24])[1]


def test_the_command_writes_each_shots_gap(decode, tmp_path):
    events = memory(0.005).compile_detector_sampler(seed=0).sample(50)
    decode(memory(0.005), events, "--gaps", str(tmp_path / "gaps.txt"))
    expected = css.compile_dem(memory(0.005), preset="fast", confidence=True).decode_batch(events).gap
    np.testing.assert_allclose(np.loadtxt(tmp_path / "gaps.txt"), expected, rtol=1e-5)
