import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import jax
import numpy as np
import pytest
import sinter
import stim

import css

# Eleven detectors, each with an observable of its own: neither count fills its last byte.
MODEL = stim.DetectorErrorModel("\n".join(f"error(0.1) D{i} L{10 - i}" for i in range(11)))


def packed(bits):
    return np.packbits(bits, axis=1, bitorder="little")


def python(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def test_every_batch_size_is_decoded_with_no_further_compilation(caplog):
    with jax.log_compiles():
        # No other test has this setting, so the log must show its compilation.
        decoder = css.SinterDecoder(scale=0.99).compile_decoder_for_dem(dem=MODEL)
        assert caplog.text.count("Finished XLA compilation") >= 1
        caplog.clear()
        for shots in 0, *2 ** np.arange(11), 777:
            events = np.random.default_rng(0).random((shots, 11)) < 0.5
            data = packed(events)
            data[:, 1] |= 0b11111000  # Padding is ignored on the way in, and zero on the way out.
            predicted = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=data)
            np.testing.assert_array_equal(predicted, packed(events[:, ::-1]), strict=True)
            assert type(predicted) is np.ndarray
    assert "Finished XLA compilation" not in caplog.text


def test_packed_events_of_the_wrong_width_are_refused():
    decoder = css.SinterDecoder(max_iter=0).compile_decoder_for_dem(dem=MODEL)
    with pytest.raises(ValueError, match=r"shape \(shots, 2\)"):
        decoder.decode_shots_bit_packed(bit_packed_detection_event_data=np.zeros((3, 1), np.uint8))


def test_relay_with_osd_works_through_sinters_files():
    events = np.tri(11, dtype=bool)
    predicted = sinter.predict_observables(
        dem=MODEL, dets=events, decoder="css-relay-osd", custom_decoders=css.sinter_decoders()
    )
    np.testing.assert_array_equal(predicted, events[:, ::-1])


def test_settings_reach_the_decoder():
    decoder = css.SinterDecoder(max_iter=0).compile_decoder_for_dem(dem=MODEL)
    events = packed(np.ones((1, 11), bool))
    assert not decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events).any()


@pytest.mark.parametrize(
    "setting",
    [
        {"osd_order": 3},
        {"max_iter": -1},
        {"max_iter": 0, "relay": css.Relay()},
        {"early_stop": "no"},
        {"rule": "ms"},
        {"scale": 0},
        {"clip": -1},
        {"damping": 1},
        {"schedule": "serial"},
        {"relay": True},
        {"osd": 10},
    ],
)
def test_a_bad_setting_is_refused_at_once(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        css.SinterDecoder(**setting)


def test_making_and_pickling_decoders_starts_no_backend():
    # JAX refuses a new number of devices once a backend has started.
    result = python(
        "import css, jax, pickle; print(pickle.loads(pickle.dumps(css.sinter_decoders()))['css-bposd']);"
        "jax.config.update('jax_num_cpu_devices', 3); print(jax.device_count('cpu'))"
    )
    assert result.stdout.splitlines() == [repr(css.sinter_decoders()["css-bposd"]), "3"], result.stderr


def test_missing_sinter_gives_the_command_that_installs_it():
    result = python(
        "import sys; sys.modules['sinter'] = sys.modules['stim'] = None;"
        "from css import SinterDecoder; print('imported'); SinterDecoder()"
    )
    assert result.stdout == "imported\n"
    assert result.stderr.endswith("pip install sinter\n")


def test_sinter_collects_with_two_workers(tmp_path):
    # Majority vote on five bits that flip with probability 0.2 fails 5.792% of the time.
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=5, rounds=1, before_round_data_depolarization=0.3
    )
    circuit.to_file(tmp_path / "vote.stim")
    options = shlex.split(
        "--circuits vote.stim --decoders css-bp --custom_decoders_module_function css:sinter_decoders "
        "--processes 2 --max_shots 20000 --max_errors 20000 --save_resume_filepath stats.csv --quiet"
    )
    if hasattr(os, "sched_getaffinity"):
        options += ["--allowed_cpu_affinity_ids", *map(str, os.sched_getaffinity(0))]
    command = Path(sysconfig.get_path("scripts")) / "sinter"
    subprocess.run([command, "collect", *options], cwd=tmp_path, check=True, timeout=600)
    (stats,) = sinter.read_stats_from_csv_files(tmp_path / "stats.csv")
    assert (stats.decoder, stats.shots, stats.discards) == ("css-bp", 20000, 0)
    assert stats.errors / stats.shots == pytest.approx(0.05792, abs=0.01)  # six standard deviations


def test_the_sampler_decodes_with_the_tasks_own_model():
    circuit = stim.Circuit("X_ERROR(0.3) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    wrong = stim.DetectorErrorModel("error(0.3) D0\nerror(0.01) D0 L0")
    sampler = css.SinterDecoder(preset="fast").sampler()
    tasks = sinter.Task(circuit=circuit), sinter.Task(circuit=circuit, detector_error_model=wrong)
    right, misled = (sampler.compiled_sampler_for_task(task).sample(1000).errors for task in tasks)
    assert right == 0 and 220 < misled < 380
