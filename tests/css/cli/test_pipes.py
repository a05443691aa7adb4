"""`css-bp decode` with a window answers each shot of a pipe as it ends."""

import gzip
import os
import threading
import warnings

import numpy as np
import pytest

import css
from css.__main__ import main

stim = pytest.importorskip("stim")
NOISE = {"after_clifford_depolarization": 0.02, "before_measure_flip_probability": 0.02}
CIRCUIT = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=8, **NOISE)
SHOTS = CIRCUIT.compile_detector_sampler(seed=0).sample(200, append_observables=True)


@pytest.fixture
def decode(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("circuit.stim")

    def run(shots, more=""):
        status = main(f"decode circuit.stim {shots} --preset fast --window 4 2 {more}".split())
        return status, *capsys.readouterr()

    return run


def written(folder, format, shots=SHOTS):
    path = folder / f"file.{format}"
    stim.write_shot_data_file(data=shots, path=path, format=format, num_detectors=18, num_observables=1)
    return path.read_bytes()


@pytest.mark.parametrize("format", ["b8", "01", "hits", "dets", "r8"])
def test_a_pipe_gives_what_the_file_gives(decode, piped, tmp_path, format):
    np.save("errors.npy", errors := np.random.default_rng(0).uniform(0, 0.8, (200, 19)) ** 4)
    more = "--appended-observables --readout-errors errors.npy --postselect 0 --discards discards"
    content, expected = written(tmp_path, format), decode(f"file.{format}", more)
    kept, decoder = ~SHOTS[:, 0], css.compile_dem(CIRCUIT, preset="fast", window=css.Window(4, 2))
    flips = decoder.predict(SHOTS[kept, :-1], readout_errors=errors[kept])
    assert expected[:2] == (0, "".join(f"{flip}\n" for (flip,) in flips))
    for name, given in (f"pipe.{format}", content), (f"pipe.{format}.gz", gzip.compress(content)):
        assert decode(piped(given, name), more) == expected
        np.testing.assert_array_equal(np.loadtxt("discards"), ~kept)


def test_a_shot_is_answered_before_the_next_is_sent(decode, tmp_path):
    lines, answers = written(tmp_path, "01", SHOTS[:3]).splitlines(keepends=True), []
    os.mkfifo("in.01")
    os.mkfifo("out.01")

    def converse():
        with open("in.01", "wb", buffering=0) as shots:
            shots.write(lines[0])
            with open("out.01", "rb") as out:
                for line in lines[1:]:
                    answers.append(out.readline())
                    shots.write(line[:5])
                    shots.write(line[5:])
                answers.append(out.readline())

    (thread := threading.Thread(target=converse, daemon=True)).start()
    assert decode("in.01", "--appended-observables --out out.01")[0] == 0
    thread.join()
    assert b"".join(answers).decode() == decode("file.01", "--appended-observables")[1]


@pytest.mark.parametrize(
    ("format", "ending", "cause"),
    [
        ("b8", b"\0", "ends after 8 of its 19 bits"),
        ("01", b"0101\n", "line 201 must have 19 bits"),
        ("01", b"0" * 20, "line 201 must have 19 bits"),
        ("hits", b"19\n", "line 201 holds '19'"),
    ],
)
def test_a_bad_shot_is_refused_after_the_answers_before_it(decode, piped, tmp_path, format, ending, cause):
    pipe = piped(written(tmp_path, format) + ending, f"pipe.{format}")
    status, out, error = decode(pipe, "--appended-observables")
    assert status != 0 and len(out.split()) == 200 and cause in error


@pytest.mark.parametrize(("shape", "cause"), [((199, 19), "199 rows"), ((200, 18), "each measurement")])
def test_readout_errors_of_another_shape_are_refused(decode, tmp_path, shape, cause):
    written(tmp_path, "b8")
    np.save("errors.npy", np.zeros(shape))
    status, out, error = decode("file.b8", "--appended-observables --readout-errors errors.npy")
    assert status != 0 and not out and cause in error


def test_a_pipe_of_other_bits_gets_the_warnings_that_a_file_gets(decode, piped):
    with warnings.catch_warnings(action="default"):
        text = decode(piped(np.random.default_rng(0).bytes(3 * 300), "pipe.b8"))[2]
    assert "bits are set past the 18" in text and "of the detectors fire" in text
