import hashlib
import itertools
import pickle
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import css
from css._binary import gf2
from css._codes.css_code import as_code

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]


def words(n):
    return np.array(list(itertools.product([0, 1], repeat=n)), int).reshape(2**n, n)


def span(rows):
    return {tuple(word) for word in words(len(rows)) @ rows % 2}


@st.composite
def commuting_pairs(draw):
    n = draw(st.integers(1, 5))
    hx = draw(arrays(int, (draw(st.integers(0, 4)), n), elements=st.integers(0, 1), fill=st.nothing()))
    kernel = words(n)[~(words(n) @ hx.T % 2).any(axis=1)]
    return hx, kernel[draw(st.lists(st.integers(0, len(kernel) - 1), max_size=3))]


def assert_agrees_with_enumeration(code, generators):
    group, errors = span(generators), words(2 * code.n)
    x, z = np.hsplit(errors, 2)
    assert 2 ** (code.n - code.k) == len(group)
    assert code.is_stabilizer(x, z).tolist() == [tuple(error) in group for error in errors]
    assert np.array_equal(code.syndrome(x, z), np.hstack([z, x]) @ generators.T % 2)
    assert np.array_equal(code.syndrome(x, z), errors @ code.checks.T % 2)


def symplectic(hx, hz):
    return np.block([[hx, 0 * hx], [0 * hz, hz]])


@given(commuting_pairs())
def test_css_codes_agree_with_enumeration(pair):
    assert_agrees_with_enumeration(css.Code(*pair), symplectic(*pair))


@given(commuting_pairs(), st.integers(0, 31))
def test_stabilizer_codes_agree_with_enumeration(pair, phase_gates):
    x, z = np.hsplit(symplectic(*pair), 2)
    generators = np.hstack([x, z ^ (x & words(5)[phase_gates, : x.shape[1]])])
    assert_agrees_with_enumeration(css.StabilizerCode(generators), generators)


def assert_logicals_are_paired(code):
    for checks, logicals in [(code.hz, code.lx), (code.hx, code.lz)]:
        assert logicals.shape == (code.k, code.n) and logicals.dtype == np.uint8
        assert not ((checks @ logicals.T).toarray() % 2).any()
    assert np.array_equal((code.lx @ code.lz.T).toarray() % 2, np.eye(code.k))


@given(commuting_pairs())
def test_logical_operators_commute_with_checks_and_are_paired(pair):
    assert_logicals_are_paired(css.Code(*pair))


def test_work_in_chunks_gives_the_same_answers(monkeypatch):
    monkeypatch.setattr(gf2, "_CHUNK", 50)
    code = css.codes.get("gross")
    assert_logicals_are_paired(code)
    x, z = np.random.default_rng(0).integers(2, size=(2, 200, 144))
    assert np.array_equal(code.syndrome(x, z), np.hstack([z @ code.hx.T, x @ code.hz.T]) % 2)
    with pytest.raises(ValueError, match="row 72 of hx"):
        css.Code(sparse.vstack([code.hx, sparse.eye_array(1, 144)]), code.hz)


@pytest.mark.parametrize("batch", [(), (0,), (1,), (65,), (3, 5)])
def test_any_batch_shape_is_kept(batch):
    code = css.Code(HAMMING, HAMMING[:2])
    x, z = np.random.default_rng(0).integers(2, size=(2, *batch, 7))
    syndrome = code.syndrome(x, z)
    assert syndrome.dtype == np.uint8 and code.is_stabilizer(x, z).shape == batch
    assert np.array_equal(
        syndrome, np.concatenate([z @ code.hx.toarray().T, x @ code.hz.toarray().T], -1) % 2
    )


def test_checks_that_do_not_commute_are_named():
    with pytest.raises(ValueError, match=r"row 1 of hx and row 0 of hz overlap on 1 qubit \(qubit 1\)"):
        css.Code([[1, 1, 0], [0, 1, 1]], [[1, 1, 0]])


@pytest.mark.parametrize("nothing", [None, [], np.zeros((0, 7)), np.array([]), sparse.csr_array((0, 7))])
def test_either_matrix_may_have_no_rows(nothing):
    assert css.Code(HAMMING, nothing).hz.shape == css.Code(nothing, HAMMING).hx.shape == (0, 7)
    assert css.Code(HAMMING, nothing).k == 4


@pytest.mark.parametrize(("hx", "hz", "message"), [(None, [], "one qubit"), (HAMMING, [[1, 1]], r"\(1, 2\)")])
def test_matrices_must_settle_the_number_of_qubits(hx, hz, message):
    with pytest.raises(ValueError, match=message):
        css.Code(hx, hz)


def test_codes_are_immutable_values():
    code = css.Code(HAMMING, HAMMING[:2])
    code.hx.data[:] = 0
    with pytest.raises(AttributeError, match="immutable"):
        code.digest = ""
    same = [code, pickle.loads(pickle.dumps(code)), css.Code(np.array(HAMMING, bool), HAMMING[:2])]
    assert len(set(same)) == 1 and same[1].k == 2
    assert code != css.Code(HAMMING[:2], HAMMING)


def test_the_digest_follows_its_documented_layout():
    content = b"Code" + struct.pack("<9q", 1, 3, 0, 2, 1, 2, 0, 3, 0)
    assert css.Code([[0, 1, 1]], None).digest == hashlib.sha256(content).hexdigest()


def test_a_code_too_large_to_eliminate_still_gives_syndromes():
    code = css.codes.toric(300)
    assert code.syndrome(np.eye(1, code.n), np.zeros(code.n)).sum() == 2
    with pytest.raises(ValueError, match="past the limit"):
        _ = code.k


def test_pauli_strings_give_their_symplectic_matrix():
    code = css.StabilizerCode(["+XY_", "-ZZZ"])
    assert (
        code == css.StabilizerCode([[1, 1, 0, 0, 1, 0], [0, 0, 0, 1, 1, 1]]) == css.StabilizerCode("XYI ZZZ")
    )
    assert code.x_part.toarray().tolist() == [[1, 1, 0], [0, 0, 0]]
    assert code.z_part.toarray().tolist() == [[0, 1, 0], [1, 1, 1]]


@pytest.mark.parametrize(
    ("generators", "message"),
    [
        (["XX", "ZZ", "YI"], "generators 0 and 2 do not commute"),
        (["XX", "Z"], "generator 1 is on 1 qubits"),
        (["XQ"], "'Q' at qubit 1"),
        ([[1, 0, 1]], "2n"),
        ([], "must be a matrix"),
    ],
)
def test_bad_generators_are_named(generators, message):
    with pytest.raises(ValueError, match=message):
        css.StabilizerCode(generators)


def qldpc_like(order=2, **matrices):
    return SimpleNamespace(num_qudits=7, field=SimpleNamespace(order=order), **matrices)


def test_pairs_and_qldpc_objects_are_codes():
    code = css.Code(HAMMING, HAMMING[:2])
    assert as_code(code) is code
    assert (
        as_code((HAMMING, HAMMING[:2])) == as_code(qldpc_like(matrix_x=HAMMING, matrix_z=HAMMING[:2])) == code
    )
    assert as_code(qldpc_like(matrix=[[1, 0, 0, 1]])) == css.StabilizerCode(["XZ"])


@pytest.mark.parametrize(
    ("thing", "message"),
    [(qldpc_like(3), r"GF\(3\)"), (qldpc_like(is_subsystem_code=True), "subsystem"), ("gross", "codes.get")],
)
def test_other_things_are_not_codes(thing, message):
    with pytest.raises(ValueError, match=message):
        as_code(thing)


def test_paths_are_pointed_to_load():
    with pytest.raises(ValueError, match=r"css\.load"):
        css.Code("hx.alist", "hz.alist")
