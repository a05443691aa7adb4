"""Files that hold the generators of a code, which need not be CSS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import css

FIVE = css.StabilizerCode(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
TEXT = "XZZXI\nIXZZX\nXIXZZ\nZXIXZ\n"
# Both hold XYI and IYZ.
SMALL = css.StabilizerCode(["XYI", "IYZ"])
MARKET = (
    "%%MatrixMarket matrix coordinate complex general\n2 3 5\n1 1 1 0\n1 2 -1 1\n1 3 2 0\n2 2 1 1\n2 3 0 -1\n"
)
ALIST = "3 2\n2 2\n1 2 1\n2 2\n1 0\n1 2\n2 0\n1 2\n2 3\n1 3\n3 2\n1 0\n3 3\n2 0\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "# [[5,1,3]]\r\n+XZZX_  # first\r\n\r\n\u2212_XZZX\r\n+ X_XZZ\r\n-ZX_XZ",
        'The five-qubit code,\n,\n"XZZXI",\n"IXZZX",\n"XIXZZ",\n"ZXIXZ",\n,\n',
        "Q0;Q1;Q2;Q3;Q4\n" + "\n".join(map(";".join, TEXT.split())),
    ],
)
def test_pauli_strings_load_however_they_were_typed(save, text, encoding):
    assert css.load(save(text.encode(encoding))) == FIVE


@pytest.mark.parametrize(("name", "text"), [("c.mtx", MARKET), ("c.alist", ALIST), ("c", ALIST)])
def test_complex_and_valued_matrices_are_generators(save, name, text):
    assert css.load(save(text, name)) == SMALL


def test_generators_that_are_all_x_or_all_z_give_a_css_code(save):
    assert css.load(save("ZZII\nXXXX\nIIZZ")) == css.Code([[1] * 4], [[1, 1, 0, 0], [0, 0, 1, 1]])
    assert css.load(save("XX\nII\nZZ\nII")) == css.Code([[1, 1], [0, 0]], [[1, 1], [0, 0]])
    assert css.load(save("ZZ")) == css.Code(None, [[1, 1]])


@pytest.mark.parametrize("code", [FIVE, css.StabilizerCode(["XX", "ZZ"]), css.StabilizerCode(["Y"])])
def test_a_stabilizer_code_is_saved_as_version_2(tmp_path, code):
    css.save(code, path := tmp_path / "code.npz")
    assert css.load(path) == code
    assert np.array_equal(css.load_matrix(path, name="z_part").toarray(), code.z_part.toarray())
    with np.load(path) as arrays:
        assert arrays["css_format_version"] == 2
    with pytest.raises(ValueError, match="one .npz file"):
        css.save(code, tmp_path / "x.mtx", tmp_path / "z.mtx")
    with pytest.raises(css.FileError, match="not CSS"):
        css.load(path, path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("XZZXI", "XZZQI"), "line 1 holds 'Q' at qubit 3"),
        (TEXT.replace("XZZXI", "xzzxi"), "line 1 holds 'x'"),
        (TEXT.replace("XZZXI", "#NAME?"), "line 1 holds '#'"),
        (TEXT.replace("XZZXI", "XZZXI is the first of them"), "line 1 must hold one Pauli string"),
        (TEXT.replace("XIXZZ", "XIXZ"), "line 3 is on 4 qubits, but line 1 is on 5"),
        (TEXT.replace("IXZZX", ",,"), "line 2 must hold one Pauli string, but has 0"),
        ("XX ZZ", "line 1 must hold one Pauli string, but has 2"),
        ("q1,q0\nX,Z\nZ,X", "out of order"),
        ("XY\nZY", "do not commute"),
        (MARKET.replace("-1 1", "0.5 1"), "row 1, column 2 .* whole numbers"),
        (MARKET.replace("general", "general\n% Field: GF(5)"), r"over GF\(5\)"),
        (MARKET.replace("general", "general\n% Ring: Z(4)"), r"over Z\(4\)"),
        (MARKET.replace("complex", "quaternion"), "quaternion"),
        (ALIST.replace("3 3\n", "3 1\n"), "row 2 and of column 2 disagree"),
        (ALIST.replace("3 3\n", "3 4\n"), "value 4"),
        (ALIST[:-4], "as many again"),
    ],
)
def test_a_fault_in_the_generators_is_named(save, text, message):
    with pytest.raises(css.FileError, match=message):
        css.load(save(text))


@pytest.mark.parametrize("text", [TEXT, MARKET, ALIST], ids=["paulis", "complex", "values"])
@settings(max_examples=100)
@given(draws=st.data())
def test_damaged_generators_raise_only_file_errors_that_give_a_cause(save, damaged, text, draws):
    path = save(draws.draw(damaged(text.encode())))
    try:
        code = css.load(path)
    except css.FileError as error:
        assert str(error).startswith(str(path)) and error.__cause__ is None
    else:
        assert code.n > 0


@pytest.mark.parametrize(
    ("folder", "kind", "n", "k"),
    [("five_complex_mtx", css.StabilizerCode, 5, 1), ("gb46_gf4_alist", css.Code, 46, 2)],
)
def test_real_generators_give_their_published_parameters(data, folder, kind, n, k):
    code = css.load(*(data / "codes" / folder).iterdir())
    assert (type(code), code.n, code.k) == (kind, n, k)
