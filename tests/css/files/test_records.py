"""Large files of shots, read a slice at a time."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from css._files.loading import load_bits
from css._files.records import packed_records, records

BITS = np.random.default_rng(0).integers(2, size=(60, 9))


@pytest.fixture(autouse=True, scope="module")
def small_slices():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("css._files.records._HEAD", 100)
        patch.setattr("css._files.records._SLICE", 100)
        yield


def text(**keywords):
    np.savetxt(file := io.BytesIO(), BITS, **{"fmt": "%d"} | keywords)
    return file.getvalue()


CSV = text(delimiter=",", header=",".join("abcdefghi"), comments="")


@pytest.mark.parametrize(
    "content",
    [
        text(delimiter=""),
        CSV,
        CSV.rstrip(),
        CSV + b"\n\n",
        b"\xef\xbb\xbf" + text(newline="\r\n"),
        text(fmt="%.2e"),
    ],
    ids=["bare", "csv", "no_last_newline", "blank_lines_last", "windows", "floats"],
)
def test_any_slice_of_a_text_file_has_its_rows(content, save):
    rows = records(save(content), 9)
    assert len(rows) == len(BITS)
    for part in slice(0, 100), slice(2, 30), slice(41, 43), slice(59, 60), slice(60, 70):
        np.testing.assert_array_equal(rows[part], BITS[part])


def test_arrays_and_packed_bits_are_read_in_slices_too(tmp_path, save):
    np.save(tmp_path / "s.npy", BITS)
    packed = save(np.packbits(BITS, axis=1, bitorder="little").tobytes())
    for rows in records(tmp_path / "s.npy", 9), packed_records(packed, 9):
        np.testing.assert_array_equal(rows[5:70], BITS[5:])


@given(data=st.data())
def test_a_damaged_file_is_left_to_the_reader_of_whole_files_or_read_as_that_does(
    data, damaged, tmp_path_factory
):
    (path := tmp_path_factory.mktemp("records") / "s.csv").write_bytes(data.draw(damaged(CSV)))
    if (rows := records(path, 9)) is not None:
        np.testing.assert_array_equal(rows[0:1000], load_bits(path, "shots", 9))


@pytest.mark.parametrize("row", [b",,,,,,,,", b"0,0,0,0,2,0,0,0,0", b""])
def test_an_odd_line_far_down_is_noticed_before_any_row_is_given(row, save):
    lines = CSV.split(b"\n")
    assert records(save(b"\n".join([*lines[:50], row, *lines[50:]])), 9) is None
