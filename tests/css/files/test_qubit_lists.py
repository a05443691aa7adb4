"""Matrices as a list of qubits for each check: read, or refused with a way to choose."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import css
from css._files.loading import load_bits

HAMMING = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]
LISTS = "3 4 5 6\n1 2 5 6\n0 2 4 6\n"


def listed(matrix, base=0, sizes=""):
    lines = [" ".join(map(str, np.flatnonzero(row) + base)) for row in matrix]
    return "\n".join([sizes.format(m=len(matrix), n=len(matrix[0])), *lines])


@pytest.mark.parametrize("name", ["gross", "toric:3"])
@pytest.mark.parametrize("sizes", ["", "{m} {n}", "{n} {m}"])
@pytest.mark.parametrize("base", [0, 1])
def test_a_code_is_read_from_either_base_with_or_without_sizes(save, name, sizes, base):
    code = css.codes.get(name)
    hx, hz = (listed(matrix.toarray(), base, sizes) for matrix in (code.hx, code.hz))
    assert css.load(save(hx, "hx.txt"), save(hz, "hz.txt")) == code


@pytest.mark.parametrize(
    "text",
    [
        LISTS.replace(" ", ",").replace("\n", ",,\r\n") + ",,,\r\n",
        "Hamming code 7\n;;;\n3;7;;\n" + LISTS.replace(" ", ";"),
        "a,b,c,d\n" + LISTS.replace(" ", ".0, "),
        "# checks\n" + LISTS.replace("\n", " # one\n\n"),
    ],
)
def test_lists_are_read_however_they_were_saved(save, text):
    assert css.load_matrix(save(text)).toarray().tolist() == HAMMING


def test_a_lone_matrix_with_no_qubit_0_is_pointed_out(save):
    with pytest.warns(UserWarning, match="count from 1; to confirm, put a line"):
        assert css.load_matrix(save(listed(HAMMING, 1))).toarray().tolist() == HAMMING


def test_a_first_line_that_may_be_sizes_or_a_check_can_be_made_either(save):
    text, chain = "3 4\n2 3\n1 2\n0 1\n", np.eye(4, 5, dtype=int) + np.eye(4, 5, 1, dtype=int)
    for orientation in None, "columns":
        with pytest.raises(css.FileError, match="if sizes, choose the orientation 'rows'; if a check, put"):
            css.load_matrix(save(text), orientation=orientation)
    assert np.array_equal(css.load_matrix(save(text), orientation="rows").toarray(), chain[2::-1, :4])
    assert np.array_equal(css.load_matrix(save("4 5\n" + text), orientation="rows").toarray(), chain[::-1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 7\n1 2 3\n4 5 6\n", "may count from 0 or from 1; save it as JSON"),
        ("0 1 2\n2 4 5\n", "leave out some qubits"),
        ("3 6\n" + LISTS, "from 0 to 6, but declares only 6"),
        ("4 7\n" + LISTS, "line 1 may be sizes .* the 3 checks below"),
        ("7\n" + LISTS, "line 1 may be sizes"),
        ("3 7 12\n" + LISTS, "line 1 may be sizes"),
        ("3 99999999999\n" + LISTS, "limit"),
        (LISTS.replace("1 2", "2 2"), "line 2 .* has one twice"),
        (LISTS.replace("3", "B"), "line 1 must list qubits"),
        (LISTS.replace("1", "-1"), "line 2 must list qubits"),
        (LISTS.replace("\n1", "\n,,,\n1"), "line 2 must list qubits"),
        ("0,1,2\n2,,3\n", "line 2 must list qubits"),
        (",0,1\n0,3,4\n1,2,5\n", "line 1 must list qubits"),
        ("1 2 3\n3 4 0\n", "padding"),
        ("3 0 1 2\n3 4 5 6\n", "number of qubits"),
        ("0 3 4\n1 0 2\n2 1 5\n", "may number the checks"),
        (",a,b\n0,3,4\n1,2,5\n2,6,7\n", "may number the checks"),
    ],
)
def test_what_could_mean_something_else_is_refused(save, text, message):
    with pytest.raises(css.FileError, match=message):
        css.load_matrix(save(text))


def test_a_narrow_table_with_named_rows_is_still_dense(save):
    assert css.load_matrix(save("x1,1,0\nx2,0,1\n")).toarray().tolist() == [[1, 0], [0, 1]]


def test_shots_are_never_lists(save):
    with pytest.raises(css.FileError, match="not 0 or 1"):
        load_bits(save(LISTS), "syndromes", 7)


@given(draws=st.data())
def test_damaged_lists_raise_only_file_errors(tmp_path_factory, damaged, draws):
    (path := tmp_path_factory.mktemp("lists") / "h.txt").write_bytes(draws.draw(damaged(LISTS.encode())))
    try:
        css.load(path, path)
    except css.FileError as error:
        assert "content is damaged" not in str(error)
