import lzma
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fgraph
from fgraph import FactorGraph, FileError, Table

MODEL = "MARKOV\n2\n2 3\n2\n1 0\n2 1 0\n2\n1 2\n6\n1 2 3\n4 5 6\n"
MARGINALS = np.array([[9, 24, 0], [5, 11, 17]]) / 33
BAYES = "BAYES 2 2 2 2 1 0 2 0 1 2 0.8 0.2 4 0.9 0.1 0.2 0.8"
MAR = "MAR\n2 2 0.25 0.75 3 0.5 0 0.5\n"


@pytest.fixture
def save(tmp_path):
    def save(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        MODEL,
        MODEL.lower().replace("\n", " ").strip(),
        MODEL.replace("\n", "\r\n").replace(" ", "\t"),
        "c Zoë's 2 variables\n" + MODEL.replace("\n", " # 1 note\n\nc\n"),
        ("# Zoë\n" + MODEL).replace("\n", "\r").encode("cp1252"),
        MODEL.replace("4 5 6", "4.0 .5E+1\xa0600e-2"),
        *(MODEL.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
    ],
)
def test_the_last_variable_changes_fastest_however_the_file_was_saved(save, content):
    result = fgraph.exact(fgraph.read_uai(save(content)))
    assert_allclose(result.marginals, MARGINALS)
    assert_allclose(result.log_z, math.log(33))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0", {}),
        ("1\n0\n", {}),
        ("1 1 2\r\n", {1: 2}),
        ("1\n1 1 2\n", {1: 2}),
        ("2\n0 1\n1 0\n", {0: 1, 1: 0}),
        ("1\n2 0 1 1 0 # both", {0: 1, 1: 0}),
    ],
)
def test_evidence_comes_with_or_without_a_count_of_samples(save, text, expected):
    assert fgraph.read_uai_evidence(save(text)) == expected


def test_conditional_tables_in_the_order_of_pgmpy_are_refused(save):
    assert_allclose(fgraph.exact(fgraph.read_uai(save(BAYES))).marginals, [[0.8, 0.2], [0.76, 0.24]])
    for table in "0.9 0.2 0.1 0.8", "0.9 0.101 0.1 0.899", "1 1 0 0":
        with pytest.raises(FileError, match="factor 1 does not sum to 1 over its child.*pgmpy"):
            fgraph.read_uai(save(BAYES.replace("0.9 0.1 0.2 0.8", table)))
    assert fgraph.read_uai(save("BAYES 1 3 1 1 0 3 0.33 0.33 0.33")).factors  # rounding is no fault


def test_other_conditional_tables_that_do_not_sum_to_1_are_used_with_a_warning(save):
    with pytest.warns(UserWarning, match="factor 0 does not sum to 1"):
        graph = fgraph.read_uai(save(MODEL.replace("MARKOV", "BAYES")))
    assert_allclose(fgraph.exact(graph).marginals, MARGINALS)


def test_evidence_is_applied_to_the_graph(save):
    result = fgraph.exact(fgraph.read_uai(save(MODEL), evidence=save("1 1 2", "evid")))
    assert_allclose(result.marginals, [[5 / 17, 12 / 17, 0], [0, 0, 1]])
    assert_allclose(result.log_z, math.log(17))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (MAR, [[0.25, 0.75, 0], [0.5, 0, 0.5]]),
        (MAR.replace("MAR", "MAR\n1"), [[0.25, 0.75, 0], [0.5, 0, 0.5]]),
        ("MAR 1 2 0 1", [[0, 1]]),
        ("MAR 1 1 1", [[1]]),
        ("MAR 1 1 1 1", [[1]]),
        ("PR\n2\n", math.log(100)),
        ("PR\n1\n-3\n", math.log(0.001)),
        ("PR -inf", -np.inf),
        ("PR\n1\n-3\n-BEGIN-\n1\n-2\n-BEGIN-\n1\n2\n", math.log(100)),
        ("MAR\n1 2 0.5 0.5\n-BEGIN-\nMAR\n1 2 0 1", [[0, 1]]),
    ],
)
def test_results_are_padded_marginals_or_a_natural_log(save, text, expected):
    assert_allclose(fgraph.read_uai_result(save(text)), expected)


def test_a_long_file_makes_one_group_and_its_errors_keep_their_line(save):
    scopes = "".join(f"2 {i} {i + 1}\n" for i in range(5000))
    text = f"MARKOV\n5001\n{'2 ' * 5001}\n5000\n{scopes}" + "4 0.125 0.25 0.375 0.5\n" * 5000
    (group,) = fgraph.read_uai(save(text)).factors
    assert_allclose(np.exp(group.parameters), [[[0.125, 0.25], [0.375, 0.5]]] * 5000)
    with pytest.raises(FileError, match="line 10004: the table of factor 4999 has -1"):
        fgraph.read_uai(save(text.removesuffix("0.5\n") + "-1"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file is empty"),
        (MAR, "line 1: expected MARKOV or BAYES, found 'MAR'"),
        (MODEL[:-3], "line 11: the file ends early, at the table of factor 1: expected 6 more, found 5"),
        (MODEL + "7", "line 12: expected the end after 2 tables"),
        (MODEL.replace("2 3\n2", "2 0\n2"), "line 3: the alphabet size of variable 1 .* not 0"),
        (MODEL.replace("2 1 0", "2 2 0"), "line 6: a variable of factor 1 .* 0 to 1, not 2"),
        (MODEL.replace("2 1 0", "2 0.5 0"), "line 6: .* not 0.5"),
        (MODEL.replace("2 1 0", "2 0 0"), "line 6: factor 1 has a variable twice"),
        (MODEL.replace("\n6\n", "\n5\n"), "line 9: the number of entries of factor 1 .* must be 6, not 5"),
        (MODEL.replace("4 5", "4 nan"), "line 11: the table of factor 1 has nan"),
        (MODEL.replace("4 5", "4 1e999"), "line 11: the table of factor 1 has inf"),
        (MODEL.replace("4 5", "4 1e-999"), "line 11: '1e-999' is too small"),
        (MODEL.replace("4 5", "4 0,5"), "line 11: '0,5' is not a number: use a point"),
        (MODEL.replace("4 5", "4 1_0"), "line 11: '1_0' is not a number"),
        (b"PK\3\4\0\0" + MODEL.encode(), "unpack it first"),
        (lzma.compress(MODEL.encode())[:-9], "damaged or cut short"),
        ("MARKOV 999999999999", "line 1: the number of variables must be"),
        ("MARKOV 1 2 2000000000", "line 1: the file ends early"),
        ("MARKOV 2 60000000 2 0", "line 1: .* 120,000,000, past the limit"),
        ("MARKOV 3 9999 9999 9999 1 3 0 1 2 999700029999 1", "expected 999,700,029,999 more, found 1"),
    ],
)
def test_a_damaged_model_is_refused_with_the_place_and_the_cause(save, content, message):
    with pytest.raises(FileError, match=rf"bad\.uai.*{message}"):
        fgraph.read_uai(save(content, "bad.uai"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "write 0 for no evidence"),
        ("2 0 1 1", "ends early, at the state of variable 1"),
        ("1 2 0", "variable of observation 1 .* 0 to 1, not 2"),
        ("1 0 2", "state of variable 0 .* 0 to 1, not 2"),
        ("2 0 1 0 0", "variable 0 is given states 1 and 0"),
        ("2\n1 0 1\n0\n", "2 samples"),
    ],
)
def test_bad_evidence_is_refused(save, text, message):
    with pytest.raises(FileError, match=f"evid, line 1: .*{message}"):
        fgraph.read_uai(save(MODEL), save(text, "evid"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PR nan", "not nan"),
        ("PR", "ends early"),
        ("PR 2\n-BEGIN-", "line 2: the file ends early"),
        (MAR[:-3], "variable 1 sums to 0.5"),
    ],
)
def test_a_bad_result_is_refused(save, text, message):
    with pytest.raises(FileError, match=message):
        fgraph.read_uai_result(save(text))


def test_missing_and_oversized_files_are_refused(tmp_path):
    with pytest.raises(FileError, match="big: No such file"):
        fgraph.read_uai(tmp_path / "big")
    with (tmp_path / "big").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(FileError, match="268,435,457 bytes or more, past the limit"):
        fgraph.read_uai(tmp_path / "big")


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (fgraph.read_uai, MODEL),
        (fgraph.read_uai_evidence, "1\n2 0 1 1 2"),
        (fgraph.read_uai_result, MAR),
        (fgraph.read_uai_result, MAR + "-BEGIN- 1 2 0 1"),
        (fgraph.read_uai, BAYES),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not sum to 1")
@settings(max_examples=150)
@given(draws=st.data())
def test_damage_raises_only_a_file_error_that_names_the_file(save, read, text, draws):
    junk = st.sampled_from([b"0", b"1", b"-1", b"1e308", b"nan", b"inf", b"#", b"\xff\xfe"]) | st.binary()
    words = text.encode().split()
    start = draws.draw(st.integers(0, len(words)))
    words[start : start + draws.draw(st.integers(0, 3))] = draws.draw(st.lists(junk, max_size=3))
    path = save(b" ".join(words))
    try:
        read(path)
    except FileError as error:
        assert str(error).startswith(str(path))


def test_a_model_cut_at_any_word_is_refused(save):
    for end in range(len(MODEL.rstrip())):
        with pytest.raises(FileError):
            fgraph.read_uai(save(MODEL[:end]))


@given(st.lists(st.integers(1, 4), min_size=1, max_size=5), st.integers(0, 6), st.integers(0, 2**32))
def test_models_evidence_and_results_survive_a_round_trip(tmp_path, states, count, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "file"
    scopes = [rng.permutation(len(states))[: rng.integers(4)] for _ in range(count)]
    logs = [rng.uniform(-700, 700, np.take(states, scope)) for scope in scopes]
    tables = [
        Table([s], log_weights=np.where(w < -600, -np.inf, w)) for s, w in zip(scopes, logs, strict=True)
    ]
    graph = FactorGraph(states, tables)
    evidence = {v: rng.integers(size) for v, size in enumerate(states) if rng.random() < 0.3}
    expected = fgraph.exact(graph, evidence)

    fgraph.write_uai(graph, path)
    fgraph.write_uai_evidence(evidence, tmp_path / "evid")
    assert fgraph.read_uai_evidence(tmp_path / "evid") == evidence
    result = fgraph.exact(fgraph.read_uai(path, tmp_path / "evid"))
    for field in "marginals", "log_z":
        assert_allclose(getattr(result, field), getattr(expected, field), atol=1e-10)
        fgraph.write_uai_result(graph, getattr(expected, field), path)
        assert_allclose(fgraph.read_uai_result(path), getattr(expected, field), rtol=1e-15)


def test_any_kind_is_written_as_tables_in_order(tmp_path):
    graph = FactorGraph([2, 2], [fgraph.Parity([[1, 1], [0, 1]], [1, 0]), Table([[0]], [0.1, 0.9])])
    fgraph.write_uai(graph, tmp_path / "file")
    expected = "MARKOV 2 2 2 3 2 0 1 1 1 1 0 4 0 1 1 0 2 1 0 2 0.1 0.9"
    assert_array_equal((tmp_path / "file").read_text().split(), expected.split())


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda p: fgraph.write_uai(FactorGraph([2], [Table([[0]], log_weights=[0, -800])]), p), "-800"),
        (lambda p: fgraph.write_uai(FactorGraph([2] * 99, [fgraph.Parity([[1] * 99])]), p), r"2\^99 entries"),
        (lambda p: fgraph.write_uai(p, FactorGraph([2])), "expected a FactorGraph"),
        (lambda p: fgraph.write_uai_evidence({0: [0.5, 0.5]}, p), "state of variable 0 must be a whole"),
        (lambda p: fgraph.write_uai_evidence({"rain": 1}, p), "not 'rain'"),
        (lambda p: fgraph.write_uai_result(FactorGraph([2]), MARGINALS, p), r"shape \(1, 2\)"),
        (lambda p: fgraph.write_uai_result(FactorGraph([2]), np.nan, p), "got nan"),
    ],
)
def test_a_refused_write_leaves_the_old_file(save, write, message):
    path = save("old")
    with pytest.raises(ValueError, match=message):
        write(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
