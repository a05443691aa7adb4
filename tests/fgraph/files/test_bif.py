"""BIF files as their writers and people spell them, and the names that they carry."""

import gzip
import lzma
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fgraph
from fgraph._files import text as text_files

ROWS = (
    "(no, <5) 0.9, 0.1;\n(yes, <5) 0.4, 0.6;\n(no, 5-12) 0.7, 0.3;\n(yes, 5-12) 0.2, 0.8;\n(no, >=12) 1, 0;\n"
)
LAST = "(yes, >=12) 0.5, 0.5;"
NETWORK = f"""network unknown {{
}}
variable rain {{
  type discrete [ 2 ] {{ no, yes }};
}}
variable wet {{
  type discrete [ 2 ] {{ dry, Wet/Damp }};
}}
variable hour {{
  type discrete [ 3 ] {{ <5, 5-12, >=12 }};
}}
probability ( wet | rain, hour ) {{
{ROWS}{LAST}
}}
probability ( rain ) {{
  table 0.8, 0.2;
}}
probability ( hour ) {{
  table 0.5, 0.25, 0.25;
}}
"""
DRY = np.array([[0.9, 0.7, 1], [0.4, 0.2, 0.5]])
TABLES = [[0.8, 0.2], np.stack([DRY, 1 - DRY], -1), [0.5, 0.25, 0.25]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fgraph.read_bif(path)

    path = tmp_path_factory.mktemp("bif") / "network.bif"
    return read


SPELLINGS = {
    "bnlearn": NETWORK,
    "gzipped": gzip.compress(NETWORK.encode()),
    "xz": lzma.compress(NETWORK.encode()),
    "Windows": NETWORK.replace("\n", "\r\n").encode("utf-16"),
    "one line": "\ufeff" + NETWORK.replace("\n", ""),
    "pyAgrum": re.sub(r"(\d), (\d)", r"\1 \2", NETWORK)
    .replace("unknown {", '"a; b" {\n// by {aGrUM}')
    .replace(" [ 2 ] ", "[2]"),
    "properties": NETWORK.replace("};\n", '};\n property url = http://a.b/{c} 5" ;\n property "d; e";\n'),
    "JavaBayes": re.sub(
        r"\b(rain|wet|hour|no|yes)\b",
        r'"\1"',
        NETWORK.replace(ROWS + LAST, "table .9 .7 1 .4 .2 .5 /* wet; */ 1e-1 .3 0 .6 .8 .5;"),
    )
    .replace(",", "")
    .replace("|", ""),
    "default": NETWORK.replace(LAST, "").replace(ROWS, f"default 0.5 0.5; {ROWS}"),
    "tables first": NETWORK[NETWORK.index("probability") :] + NETWORK[: NETWORK.index("probability")],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_network(read, spelling):
    graph = read(SPELLINGS[spelling])
    assert list(graph.variables) == ["rain", "wet", "hour"]
    assert graph.variables.states("hour") == ("<5", "5-12", ">=12")
    assert [group.scopes.tolist() for group in graph.factors] == [[[0]], [[0, 2, 1]], [[2]]]
    for group, table in zip(graph.factors, TABLES, strict=True):
        assert_allclose(np.exp(group.parameters[0]), table, atol=1e-15)


def test_names_may_have_spaces_and_any_letters(read):
    graph = read(NETWORK.replace("yes", "très (fort)").replace("rain", "降 雨").replace("5-12", '"(5, 12]"'))
    assert graph.variables.states("降 雨") == ("no", "très (fort)")
    assert graph.variables.states("hour")[1] == "(5, 12]"


def test_states_go_by_name_in_evidence_and_in_answers(read):
    graph = read(NETWORK)
    result = fgraph.exact(graph, {"wet": "Wet/Damp", 2: "5-12"})
    assert str(result).splitlines()[0] == "rain: no 0.6, yes 0.4"
    best = fgraph.exact_map(graph, {"wet": "Wet/Damp", "hour": ">=12"})
    assert graph.variables.named(best.assignment) == {"rain": "yes", "wet": "Wet/Damp", "hour": ">=12"}
    assert str(best).splitlines() == ["rain: yes", "wet: Wet/Damp", "hour: >=12", "log_weight = -3.68888"]
    assert graph.variables.named([[0, 0, 1], [1, 0, 2]])["hour"].tolist() == ["5-12", ">=12"]


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (
            lambda graph: fgraph.exact(graph, {"rain": "YES"}),
            "no state named 'YES'; its states include: 'yes'",
        ),
        (lambda graph: fgraph.exact(graph, "yes"), "must be a dictionary"),
        (lambda graph: fgraph.exact(graph, ["rain"]), "is a dictionary"),
        (lambda graph: fgraph.exact(graph, {"rain": True}), "True could mean any state of 'rain'"),
        (lambda graph: fgraph.exact(fgraph.FactorGraph([2]), {0: "yes"}), "have only numbers"),
        (lambda graph: graph.variables.named([0, 0, -1]), "variable 2 has no state -1"),
        (lambda graph: graph.variables.named([0, 0]), "each of the 3 named variables"),
        (lambda graph: fgraph.Variables(a=["x", "x"]), "distinct strings"),
        (lambda graph: fgraph.Variables(a=["x", 2]), "distinct strings"),
    ],
)
def test_bad_names_of_states_are_refused(read, use, message):
    with pytest.raises(ValueError, match=message):
        use(read(NETWORK))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (LAST, "", "line 12: the row 'yes, >=12' of the table of 'wet' is missing"),
        (LAST, LAST * 2, "line 18: the row 'yes, >=12' .* is given twice"),
        ("(yes, <5)", "(Yes, <5)", "line 14: 'rain' has no state 'Yes'"),
        ("(yes, <5)", "(yes)", "a state for each of 2 parents"),
        ("0.4, 0.6;", "0.4, 0.6", "line 14: a row .* does not end in ';'"),
        ("0.4, 0.6", "0.4, 0.4", "the row 'yes, <5' .* sums to 0.8, not 1"),
        ("0.4, 0.6", "0,4, 0,6", "needs 2 probabilities, and has 4: use a point"),
        ("0.4, 0.6", "-0.4, 1.4", "has -0.4: a probability is from 0 to 1"),
        ("0.4, 0.6", "nan, 0.6", "has nan"),
        ("0.4, 0.6", "O.4, 0.6", "'O.4' .* is not a number"),
        (ROWS + LAST, "table .9 .1 .7 .3 1 0 .4 .6 .2 .8 .5 .5;", "must change slowest"),
        ("[ 3 ]", "[ 4 ]", "'hour' declares 4 states, and lists 3"),
        ("{ no, yes }", "{ no, no }", "two states of one name"),
        ("discrete [ 3 ]", "continuous", "expected 'type discrete"),
        ("variable wet", "variable rain", "'rain' is declared twice"),
        ("variable wet", "variable w\x1b[0met", "control character"),
        ("( hour )", "( rain )", "'rain' has a second probability block"),
        ("( hour )", "( Hour )", "no variable is named 'Hour'; the names include: 'hour'"),
        ("( hour )", "( hour | wet )", "is its own ancestor"),
        ("rain, hour )", "rain, rain )", "names a variable twice"),
        (NETWORK[NETWORK.rindex("probability") :], "", "'hour' has no probability block"),
        ("0.25;\n}", "0.2", "the file ends early"),
        (NETWORK, NETWORK * 2, "a second network"),
        (NETWORK, "", "declares no variable"),
        (NETWORK, "<?xml version='1.0'?>", "this is XML"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_a_fault_is_named_with_its_line(read, old, new, message):
    with pytest.raises(fgraph.FileError, match=message):
        read(NETWORK.replace(old, new))


def test_what_cannot_be_decoded_or_held_is_refused(read, monkeypatch):
    names = [f"v{i}" for i in range(30)]
    huge = "".join(f"variable {name} {{ type discrete [2] {{ a, b }}; }}" for name in names)
    monkeypatch.setattr(text_files, "MAX_BYTES", 10_000)
    for content, message in [
        (f"{huge} probability ({' '.join(names)}) {{ default 0.5 0.5; }}", "past the limit of 33,554,432"),
        (gzip.compress(b" " * 10**6), "past the limit of 10,000"),
        (gzip.compress(NETWORK.encode())[:-20], "gzip data is damaged or cut short"),
        (NETWORK.replace("dry", "séché").encode("latin-1"), "not UTF-8"),
    ]:
        with pytest.raises(fgraph.FileError, match=message):
            read(content)


@settings(max_examples=150)
@given(
    st.sampled_from(["bnlearn", "gzipped", "JavaBayes", "properties"]),
    st.integers(0, 600),
    st.integers(0, 12),
    st.sampled_from([b"", b"{", b"}", b";", b"(", b")", b'"', b"/*", b"|", b"1e999", b"default"])
    | st.binary(max_size=3),
)
def test_a_damaged_file_is_a_network_or_raises_only_the_file_error(read, spelling, at, cut, extra):
    content = SPELLINGS[spelling]
    content = content.encode() if isinstance(content, str) else content
    at %= len(content)
    try:
        graph = read(content[:at] + extra + content[at + cut :])
    except fgraph.FileError as error:
        assert "network.bif" in str(error) and "\n" not in str(error)
    else:
        assert all(np.allclose(np.exp(table.parameters).sum(-1), 1, atol=0.03) for table in graph.factors)


def test_alarm_has_its_known_posterior(data):
    result = fgraph.exact(fgraph.read_bif(data / "bif/alarm.bif.gz"), {"HRBP": "HIGH", "BP": "LOW"})
    assert_allclose([result["LVFAILURE"][0], np.exp(result.log_z)], [0.088371, 0.307764], atol=1e-6)
