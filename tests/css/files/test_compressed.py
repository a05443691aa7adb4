"""Compressed files are known by their content, wherever a file is read."""

import bz2
import gzip
import lzma
import tempfile
import tracemalloc

import numpy as np
import pytest
import stim

import css
from css._experiments.named_codes import named_codes
from css._files import errors
from css._files.loading import load_bits
from css._models.events import event_rows

COMPRESS = {".gz": gzip.compress, ".bz2": bz2.compress, ".XZ": lzma.compress}
CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory", distance=3, rounds=2, before_round_data_depolarization=0.1
)
SHOTS = np.random.default_rng(0).random((128, 16)) < 0.3
each_kind = pytest.mark.parametrize("suffix", COMPRESS)


def shot_bytes(folder, format):
    stim.write_shot_data_file(data=SHOTS, path=str(folder / "shots"), format=format, num_detectors=16)
    return (folder / "shots").read_bytes()


@each_kind
@pytest.mark.parametrize("format", ["01", "b8", "r8", "ptb64", "hits", "dets"])
def test_events_are_unpacked_under_any_name_and_from_a_pipe(tmp_path, save, piped, format, suffix):
    content = COMPRESS[suffix](shot_bytes(tmp_path, format))
    for path in save(content, f"e.{format}{suffix}"), save(content, f"e.{format}"), piped(content, "pipe"):
        assert np.array_equal(event_rows(path, format, 16, 0), SHOTS)


@pytest.mark.parametrize("format", ["01", "b8"])
def test_many_events_are_sliced_from_a_copy_that_goes_with_them(tmp_path, save, monkeypatch, format):
    monkeypatch.setattr("css._files.records._HEAD", 100)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    rows = event_rows(save(gzip.compress(shot_bytes(tmp_path, format))), format, 16, 0)
    assert np.array_equal(rows[3:200], SHOTS[3:]) and any(scratch.iterdir())
    del rows
    assert not any(scratch.iterdir())


@pytest.mark.parametrize("start", [b"\x1f\x8b", b"\x1f\x8b\x08\0", b"BZh9"])
@pytest.mark.parametrize("rest", [b"", bytes(200), np.packbits(SHOTS).tobytes()], ids=["", "zeros", "random"])
def test_shots_that_start_as_compressed_data_does_are_shots(save, piped, start, rest):
    content = start + rest
    expected = np.unpackbits(np.frombuffer(content, np.uint8), bitorder="little").reshape(-1, 16)
    for path in save(content, "e.b8"), piped(content, "pipe"), save(gzip.compress(content), "e.b8.gz"):
        assert np.array_equal(event_rows(path, "b8", 16, 0), expected)


@each_kind
def test_damaged_data_is_not_taken_for_shots(tmp_path, save, suffix):
    whole = COMPRESS[suffix](shot_bytes(tmp_path, "b8"))
    for content, name in [
        (whole[:100], "e.b8"),
        (whole[:-30] + bytes(4) + whole[-26:], "e.b8"),
        (whole[:10], f"e.b8{suffix}"),
    ]:
        with pytest.raises(css.FileError, match="damaged or cut short"):
            event_rows(save(content, name), "b8", 16, 0)


def test_an_archive_is_not_taken_for_shots(save):
    with pytest.raises(css.FileError, match="Zstandard.*unpack it"):
        event_rows(save(b"\x28\xb5\x2f\xfd" + bytes(20)), "b8", 16, 0)


@pytest.mark.parametrize("suffix", [".gz", ".bz2"])  # xz takes a dictionary of 8 MiB whatever it holds
def test_content_past_the_limit_is_refused_without_being_held(save, monkeypatch, suffix):
    monkeypatch.setattr(errors, "MAX_BYTES", 2**24)
    path = save(COMPRESS[suffix](bytes(2**20)) * 4000)
    for read in css.load_matrix, lambda path: event_rows(path, "b8", 16, 0):
        tracemalloc.start()
        with pytest.raises(css.FileError, match="once unpacked, .* limit of 16,777,216"):
            read(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2**24


@each_kind
def test_circuits_and_models_keep_their_kind_and_their_name(save, suffix):
    for name, source in ("memory.stim", CIRCUIT), ("memory.dem", CIRCUIT.detector_error_model()):
        content = COMPRESS[suffix](str(source).encode())
        for path in save(content, name + suffix), save(content, name):
            ((label, given),) = named_codes(path)
            assert (label, given.source) == ("memory", source)


@each_kind
def test_codes_and_syndromes_are_unpacked(tmp_path, save, piped, suffix):
    css.save(code := css.codes.get("toric:2"), tmp_path / "toric.npz")
    path = save(COMPRESS[suffix]((tmp_path / "toric.npz").read_bytes()), f"toric.npz{suffix}")
    assert named_codes(path) == [("toric", code)]
    content = COMPRESS[suffix](shot_bytes(tmp_path, "01"))
    for path in save(content), piped(content, "pipe"):
        assert np.array_equal(load_bits(path, "syndromes", 16), SHOTS)
