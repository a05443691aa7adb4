import io
import json
import struct
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

import css
from css._files import errors
from css._files.loading import load_bits, load_checks

CODE = css.codes.hypergraph_product([[1, 1, 0], [0, 1, 1]], [[1, 1]])
HX, HZ = CODE.hx.toarray(), CODE.hz.toarray()
ALIST = "3 2\n2 2\n1 2 1\n2 2\n1 0\n1 2\n2 0\n1 2\n2 3\n"
MARKET = "%%MatrixMarket matrix coordinate integer general\n2 3 4\n1 1 1\n1 2 1\n2 2 1\n2 3 1\n"
R = [[1, 1, 0], [0, 1, 1]]
matrices = arrays(np.uint8, array_shapes(min_dims=2, max_dims=2, min_side=0), elements=st.integers(0, 1))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def written(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def dumped(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def csr_parts(name, dense):
    matrix = sparse.csr_array(dense)
    return {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}


def supports(matrix):
    return [np.flatnonzero(row).tolist() for row in matrix]


def as_json(matrix):
    return json.dumps({"n": matrix.shape[1], "H": supports(matrix)})


OTHER_WRITERS = {
    "h.npy": lambda m: dumped(np.save, np.asfortranarray(m, ">f8")),
    "dense.npz": lambda m: dumped(np.savez, m),
    **{
        f"{kind}.npz": lambda m, kind=kind: dumped(sparse.save_npz, sparse.coo_matrix(m).asformat(kind))
        for kind in ("csr", "csc", "coo", "bsr", "dia")
    },
    "dense.mat": lambda m: dumped(scipy.io.savemat, {"H": m, "note": "text"}),
    "sparse.mat": lambda m: dumped(scipy.io.savemat, {"H": sparse.csc_array(m * 1.0)}, do_compression=True),
    "dense.mtx": lambda m: dumped(scipy.io.mmwrite, m * 1.0),
    "pattern.mtx": lambda m: dumped(scipy.io.mmwrite, sparse.coo_array(m * 1.0), field="pattern"),
    "h.txt": lambda m: dumped(np.savetxt, m),
    "h.CSV": lambda m: dumped(np.savetxt, m, fmt="%d", delimiter=","),
    "h.01": lambda m: dumped(np.savetxt, m, fmt="%d", delimiter=""),
    "h.json": lambda m: as_json(m).encode(),
}
BUNDLES = {
    "dense.npz": dumped(np.savez, Hx=HX, H_Z=HZ, Lx=HX, d=3, notes={"pickled": True}),
    "parts.npz": dumped(np.savez_compressed, **csr_parts("HX", HX), **csr_parts("HZ", HZ)),
    "code.mat": dumped(scipy.io.savemat, {"Hx": HX, "Hz": sparse.csc_array(HZ * 1.0), "n": 8, "s": {"a": 1}}),
    "checks.json": json.dumps({"n": 8, "checks": {"X": supports(HX), "Z": supports(HZ)}}).encode(),
    "dense.json": json.dumps({"hx": HX.tolist(), "hz": HZ.tolist()}).encode("utf-16"),
}


@pytest.mark.parametrize("suffix", [".alist", ".mtx", ".NPZ"])
@given(matrix=matrices)
def test_a_saved_matrix_loads_unchanged(folder, suffix, matrix):
    css.save_matrix(matrix, folder / f"h{suffix}")
    assert np.array_equal(css.load_matrix(folder / f"h{suffix}", orientation="columns").toarray(), matrix)


@pytest.mark.parametrize(
    "names", [["c.npz"], ["x.alist", "z.alist"], ["x.mtx", "z.mtx"], ["x.npz", "z.alist"]]
)
@given(matrix=matrices.filter(lambda m: m.shape[1]))
def test_a_saved_code_loads_unchanged(folder, names, matrix):
    code, paths = css.codes.hypergraph_product(matrix, R), [folder / name for name in names]
    css.save(code, *paths)
    assert css.load(*paths, orientation="columns") == code


@pytest.mark.parametrize("name", OTHER_WRITERS)
@given(matrix=matrices.filter(np.size))
def test_a_matrix_that_another_library_wrote_loads_unchanged(folder, name, matrix):
    assert np.array_equal(
        css.load_matrix(written(folder, name, OTHER_WRITERS[name](matrix))).toarray(), matrix
    )


@pytest.mark.parametrize("name", BUNDLES)
def test_one_file_can_hold_a_code(folder, name):
    path = written(folder, name, BUNDLES[name])
    assert css.load(path) == css.load(path, path) == CODE
    assert np.array_equal(css.load_matrix(path, name="hz").toarray(), HZ)
    with pytest.raises(css.FileError, match="name="):
        css.load_matrix(path)


def test_saved_files_have_their_documented_layout(tmp_path):
    css.save_matrix(R, tmp_path / "h.alist")
    assert (tmp_path / "h.alist").read_text() == ALIST
    css.save(CODE, tmp_path / "code.npz")
    expected = {"css_format_version": 1, **csr_parts("hx", HX), **csr_parts("hz", HZ)}
    with np.load(tmp_path / "code.npz") as saved:
        np.testing.assert_equal(dict(saved), expected)


SOUND = {name: write(HZ) for name, write in OTHER_WRITERS.items()} | {
    "h.alist": ALIST.encode(),
    "h.mtx": MARKET.encode(),
    "code.mat": BUNDLES["code.mat"],
    "parts.npz": BUNDLES["parts.npz"],
}
edits = st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 1, 4, 10**6]), st.binary(max_size=4))


@pytest.mark.parametrize("name", SOUND)
@settings(max_examples=40)
@given(edits=st.lists(edits, min_size=1, max_size=3))
def test_damaged_files_raise_only_file_errors(folder, name, edits):
    content = bytearray(SOUND[name])
    for place, removed, inserted in edits:
        start = int(place * len(content))
        content[start : start + removed] = inserted
    try:
        matrix = css.load_matrix(written(folder, name, content), orientation="columns")
    except css.FileError as error:
        assert name in str(error)
    else:
        assert (matrix.data == 1).all()


def test_no_damaged_byte_of_a_matlab_file_crashes_the_reader(folder):
    sound = dumped(scipy.io.savemat, {"Hx": HX[:1], "Hz": sparse.csc_array(HZ[:1] * 1.0)})
    refused = 0
    for place in range(124, len(sound)):
        try:
            css.load(written(folder, "c.mat", sound[:place] + b"\x6e" + sound[place + 1 :]))
        except css.FileError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("h.alist", ALIST),
        ("h.ALIST", "Répétition\n# comment\n" + ALIST.replace(" 0", "").replace(" ", "\t") + "\n\n"),
        ("96.3.963", ALIST),
        ("h.mtx", MARKET.replace("\n2", "\n% é\n\n2")),
        ("h.txt", "110\n\n011"),
        ("h.txt", "Matrix 1\n1,0 1,0 0,0\n0,0 1,0 1,0\n"),
        ("h.csv", "sep=;\nRépétition;;\n;;;\n1,00;1,00;0,00;\n0,00;1,00;1,00;\n"),
        ("h.csv", "q0,q1,q2\n1, 1, 0\n0, 1, 1\n"),
        ("h.csv", ",0,1,2\n0,1,1,0\n1,0,1,1\n"),
        ("h.csv", '"","V1","V2","V3"\n"1",1,1,0\n"2",0,1,1\n'),
        ("h.csv", "check 1,TRUE,TRUE,FALSE\ncheck 2,FALSE,TRUE,TRUE\n"),
        ("h.csv", ",,,\n,1,1,0\n,0,1,1\n"),
        ("h.tsv", "\ta\tb\tc\n0\t1,0\t1,0\t0,0\n1\t0,0\t1,0\t1,0\n"),
        ("h.csv", "```csv\n1,1,0\n0,1,1\n```\n"),
        ("h.json", str(R)),
        ("h.json", '{"name": "é", "n": 3.0, "H": [[1.0, 0], [1, 2]]}'),
    ],
)
def test_text_from_windows_or_a_spreadsheet_gives_the_same_matrix(folder, name, text, encoding):
    path = written(folder, name, text.replace("\n", "\r\n").encode(encoding))
    assert css.load_matrix(path, orientation="columns").toarray().tolist() == R


def test_rows_and_columns_may_be_numbered(folder):
    text = "1,2,3,4\n" + "".join(f"{i},0,1,1\n" for i in range(4))
    assert css.load_matrix(written(folder, "h.csv", text)).toarray().tolist() == [[0, 1, 1]] * 4


def npy_header(shape):
    return dumped(
        np.lib.format.write_array_header_1_0, {"descr": "|u1", "fortran_order": False, "shape": shape}
    )


def mat_bomb():
    packed = zlib.compress(struct.pack("<II", 14, 2**31))
    return dumped(scipy.io.savemat, {}) + struct.pack("<II", 15, len(packed)) + packed


def archive(name):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as file:
        file.writestr(name, "")
    return stream.getvalue()


FAULTS = [
    ("h.csv", "", "empty"),
    ("h.csv", "1,O,0\n0,1,1\n", "line 1, entry 2 is 'O'"),
    ("h.txt", "1O0\n011\n101\n", "line 1"),
    ("h.txt", "O110\n0110\n1010\n", "line 1"),
    ("h.csv", "1,0,0\n2,1,1\n", "line 2, entry 1 is '2'"),
    ("h.csv", "0,1,2\n0,1,1\n", "line 1, entry 3 is '2'"),
    ("h.csv", ",0,1\n0,1,1\n1,1,1\n1,1,0\n0,0,1\n", "line 1"),
    ("h.csv", "nan,nan\n0,1\n", "line 1"),
    ("h.csv", "1,,0\n0,1,1\n", "entry 2 is ''"),
    ("h.csv", "1,0\n\n0,1,1\n", "line 1 has 2 entries, but line 3 has 3"),
    ("h.csv", "a,0001\nb,0000\n", "'0001'"),
    ("h.csv", "0,1,1\n#DIV/0!,1,0\n0,1,1\n", "line 2, entry 1 is '#DIV/0!'"),
    ("h.csv", "a,b,c\n0,1,\n1,1,\n", "line 1 has 3 entries"),
    ("h.csv", "q2,q1,q0\n0,1,1\n", "out of order"),
    ("h.gz", b"\x1f\x8b\x08\0\0", "unpack"),
    ("h.xlsx", archive("sheet.xml"), "as CSV"),
    ("h.alist", ALIST[:-4], "cut short"),
    ("h.alist", ALIST.replace("2 3\n", "1 3\n"), "halves"),
    ("h.alist", ALIST.replace("2 3\n", "2 4\n"), "index 4"),
    ("h.alist", "900000000 2\n1 1\n", "limit"),
    ("h.mtx", MARKET.replace("2 3 1", "2 3 1.5"), "row 1, column 2 is 1.5"),
    ("h.mtx", MARKET.replace("2 3 1", "2 2 1"), "row 1, column 1 is 2"),
    ("h.mtx", MARKET.replace("2 3 1", "% note\n2 4 1"), "line 7"),
    ("h.mtx", MARKET.replace("2 3 4", "2 3 99999999999"), "but 4 follow"),
    ("h.mtx", MARKET.replace("2 3 4", "99999999999 3 4"), "limit"),
    ("h.mtx", MARKET.replace("general", "general\n% Field: GF(3)"), r"GF\(3\)"),
    ("h.json", '{"H": [[0, 2]]}', '"n"'),
    ("h.json", '{"n": 3, "H": [[1, 3]]}', "lists 3, but qubits count from 0 to 2"),
    ("h.json", '{"n": 3, "H": [[0]], "H": [[1]]}', "twice"),
    ("h.json", '{"n": 1000000000000, "H": []}', "limit"),
    ("h.npy", npy_header((10**6, 10**6)), "bytes"),
    ("h.npy", npy_header((10**12, 0)), "limit"),
    ("h.npy", dumped(np.save, sparse.csr_matrix(R)), "pickled"),
    ("h.npz", dumped(np.savez, **csr_parts("h", R), css_format_version=3), "version 3"),
    ("h.npz", dumped(np.savez, **csr_parts("h", R) | {"h_shape": (2, 10**12)}), "limit"),
    ("h.npz", dumped(np.savez, **csr_parts("h", R) | {"h_indptr": [0, 10**8, 0]}), "decrease"),
    ("h.npz", dumped(np.savez, **csr_parts("h", R) | {"h_indices": [0, 1, 1, 9]}), "indices"),
    ("h.mat", mat_bomb(), "limit"),
    ("h.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", "-v7"),
]


@pytest.mark.parametrize(("name", "content", "message"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_faults_are_named(folder, name, content, message):
    with pytest.raises(css.FileError, match=f"{name}: .*{message}"):
        css.load_matrix(written(folder, name, content), orientation="columns")


def test_the_size_limit_applies_after_unpacking(folder, monkeypatch):
    monkeypatch.setattr(errors, "MAX_BYTES", 5000)
    for save in (np.savez, np.savez_compressed):
        with pytest.raises(css.FileError, match="limit"):
            css.load_matrix(written(folder, "h.npz", dumped(save, np.zeros((100, 100)))))


def test_a_path_that_holds_no_code_is_named(folder):
    for path, message in [
        (folder / "absent.npz", "No such file"),
        (folder, "directory"),
        (written(folder, "h.alist", ALIST), "a code needs two"),
        (written(folder, "c.npz", dumped(np.savez, Hx=HX, HX=HX, Hz=HZ)), "holds Hx, HX, Hz"),
    ]:
        with pytest.raises(css.FileError, match=message):
            css.load(path)


def alist_pair(folder, hx, hz):
    paths = folder / "hx.alist", folder / "hz.alist"
    for matrix, path in zip((hx, hz), paths, strict=True):
        css.save_matrix(matrix, path)
    return paths


@pytest.mark.parametrize("code", [CODE, css.codes.get("bb72")])
def test_a_pair_of_alist_files_settles_its_orientation(folder, code):
    assert css.load(*alist_pair(folder, code.hx, code.hz)) == code
    assert css.load(*alist_pair(folder, code.hx.T, code.hz.T)) == code


@pytest.mark.parametrize(
    ("hx", "hz", "message"),
    [
        (np.ones((2, 4)), np.ones((2, 4)), "commute in both orientations"),
        (R, R, "do not commute in either"),
        (R, [[1, 1]], "differ in width"),
    ],
)
def test_a_pair_that_fits_both_orientations_or_neither_says_so(folder, hx, hz, message):
    with pytest.raises(css.FileError, match=message):
        css.load(*alist_pair(folder, hx, hz))


def test_a_lone_alist_file_needs_its_orientation(folder):
    path = written(folder, "h.alist", ALIST)
    assert css.load_matrix(path, orientation="rows").T.toarray().tolist() == R
    with pytest.raises(css.FileError, match="orientation"):
        css.load_matrix(path)


def test_matrices_that_do_not_commute_load_only_as_a_pair(folder):
    path = written(folder, "h.mtx", MARKET)
    assert [matrix.toarray().tolist() for matrix in load_checks(path, path).values()] == [R, R]
    with pytest.raises(css.FileError, match="h.mtx: hx and hz do not commute: row 0"):
        css.load(path, path)


def test_syndromes_load_as_a_dense_table(folder):
    assert load_bits(written(folder, "s.01", "110\n011\n"), "syndromes", 3).tolist() == R
    vector = written(folder, "s.npy", dumped(np.save, R[0]))
    assert load_bits(vector, "syndromes", 3).tolist() == R[:1]
    with pytest.raises(css.FileError, match="syndromes must have 4 bits"):
        load_bits(vector, "syndromes", 4)


@pytest.mark.parametrize("second", [None, "hx.alist", "hz.png", "absent/hz.alist", "folder.alist"])
def test_a_failed_save_changes_nothing(tmp_path, second):
    (tmp_path / "folder.alist").mkdir()
    path = written(tmp_path, "hx.alist", ALIST)
    with pytest.raises(css.FileError):
        css.save(CODE, path, second and tmp_path / second)
    assert path.read_text() == ALIST
    assert sorted(file.name for file in tmp_path.iterdir()) == ["folder.alist", "hx.alist"]


REAL = {
    "bb144_json": (144, 12),
    "bb144_npz": (144, 12),
    "bb72_csv": (72, 12),
    "bb72_json": (72, 12),
    "gb10_mtx": (10, 2),
    "ghp882_bundle": (882, 24),
    "hgp3d_npz": (1053, 24),
    "hgp400_alist": (400, 16),
    "hgp400_txt": (400, 16),
    "k0_882_npz": (882, 0),
    "kasai590_json": (590, 240),
    "kasai9216": (9216, 4612),
    "lp1020_mat": (1020, 136),
    "lp175_npy": (175, 19),
    "rm15_alist": (15, 1),
}


def real(data, name):
    folder = data / "codes" / name
    return css.load(*(sorted(folder.glob("h[xz].*")) or folder.glob("code.*")))


@pytest.mark.parametrize("name", REAL)
def test_real_files_give_their_published_parameters(data, name):
    code = real(data, name)
    assert (code.n, code.k) == REAL[name]


def test_real_files_of_one_code_agree(data):
    assert real(data, "hgp400_txt") == real(data, "hgp400_alist")
    assert real(data, "bb72_csv") == real(data, "bb72_json") == css.codes.get("bb72")
    assert real(data, "bb144_npz") == real(data, "bb144_json") == css.codes.get("gross")
    assert real(data, "ghp882_bundle") == css.codes.get("ghp882")
    assert real(data, "kasai9216") == css.codes.get("kasai9216")


def test_real_single_matrices_load(data):
    for n in (96, 1008):
        matrix = css.load_matrix(data / "classical" / f"mackay{n}" / "h.alist", orientation="columns")
        assert matrix.shape == (n // 2, n) and set(matrix.sum(axis=0)) == {3}
    path = data / "codes" / "hx_only_npz" / "lx.npz"
    assert css.load_matrix(path).nnz == sparse.load_npz(path).count_nonzero()
