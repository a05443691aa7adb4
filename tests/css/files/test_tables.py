"""Tables of bits as text: no row is lost, and what Python prints is read."""

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import css
from css._files.loading import load_bits

H = np.random.default_rng(0).integers(2, size=(3, 90))  # wide enough for NumPy to wrap its rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0,1\n,,\n0,1,1\n", "line 2 is a row with no entries"),
        ("1\t0\t1\n\t\t\n0\t1\t1\n", "line 2 is a row with no entries"),
        ('101\n""\n011\n', "line 2 is a row with no entries"),
        ("1,0,1\n,, # lost\n0,1,1\n", "line 2 is a row with no entries"),
        (";;\n1;0;1\n0;1;1\n", "line 1 is a row with no entries"),
        ("a,b,c\n,,\n0,1,1\n", "line 2 is a row with no entries"),
        ("1\n\n0\n", "line 2 is a row with no entries"),
        ("NA,NA,NA\n0,1,1\n", "line 1, entry 1 is 'NA'"),
        ("#N/A,#N/A,#N/A\n0,1,1\n", "line 1, entry 1 is '#N/A'"),
        ("1,0,1\n###,###,###\n0,1,1\n", "line 2, entry 1 is '###'"),
        ("1O10101\n0110011\n0001111\n", "line 1, entry 2 is 'O'"),
        ("0110011\n1O10101\n", "line 2, entry 2 is 'O'"),
        ("1O10101", "line 1, entry 2 is 'O'"),
        (str(np.eye(50, dtype=int)), r"NumPy left part .* '\.\.\.'"),
        ("[[1 0 1]\n [0 2 1]]", "line 2 holds '2'"),
        ("[[1 0 1]\n [0 1]]", "line 2 has 2 entries"),
        ("[[1 0 1]\n [0 1 1]", "each row in its brackets"),
        ("[[1 0 1]\n 0 1 1\n [0 1 1]]", "each row in its brackets"),
        (str(np.ones((2, 2, 3), int)), "one printed matrix"),
    ],
)
def test_a_row_that_is_not_bits_is_refused_by_its_line(save, text, message):
    with pytest.raises(css.FileError, match=message):
        css.load_matrix(save(text))
    with pytest.raises(css.FileError, match=message):
        load_bits(save(text), "syndromes", 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [("1,0,1\n0,1,1\n,,\n,,\n", "line 3 has only empty cells"), ("101\n\n011\n", "line 2 is blank")],
)
def test_a_line_that_may_have_been_a_shot_is_pointed_out(save, text, message):
    with pytest.warns(UserWarning, match=message):
        assert load_bits(save(text), "syndromes", 3).tolist() == [[1, 0, 1], [0, 1, 1]]


def test_white_space_is_no_row_unless_it_divides_cells(save):
    assert css.load_matrix(save("1 0\n\t\n0 1\n")).shape == (2, 2)
    assert load_bits(save("# 2 shots of 1 bit\n\n1\n# next\n0\n\n"), "syndromes", 1).tolist() == [[1], [0]]


def test_doubled_carriage_returns_are_one_line_end(save):
    assert load_bits(save("1\r\r\n0\r\r\n"), "syndromes", 1).tolist() == [[1], [0]]


@pytest.mark.parametrize("dtype", [int, np.uint8, float, bool])
@pytest.mark.parametrize(
    "show",
    [str, repr, lambda h: f"# checks\nH = {h.tolist()}", lambda h: "\n".join(map(str, h))],
    ids=["print", "repr", "list", "rows"],
)
def test_a_printed_matrix_loads(save, show, dtype):
    assert np.array_equal(css.load_matrix(save(show(H.astype(dtype)))).toarray(), H)


def test_the_unsigned_integers_that_scipy_writes_load(tmp_path):
    scipy.io.mmwrite(path := tmp_path / "h.mtx", sparse.coo_array(H.astype(np.uint32)))
    assert "unsigned-integer" in path.read_text()
    assert np.array_equal(css.load_matrix(path).toarray(), H)


@pytest.mark.filterwarnings("ignore:line .* empty cells")
@pytest.mark.parametrize("text", [str(H[:, :4]), repr(H[:, :4] * 1.0), "a,b,c\n1,0,1\n0,1,1\n"])
@settings(max_examples=100)
@given(draws=st.data())
def test_damaged_tables_raise_only_file_errors(save, damaged, text, draws):
    path = save(draws.draw(damaged(text.encode())))
    try:
        assert css.load_matrix(path).shape[0] <= 6
    except css.FileError as error:
        assert str(error).startswith(str(path))
