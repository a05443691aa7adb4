import gzip
import io
import math
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fgraph
from fgraph.__main__ import main

MODEL = "MARKOV 2 2 2 1 2 0 1 4 1 2 3 4"
ANSWER = ["0: 0.3 0.7", "1: 0.4 0.6", "ln Z = 2.302585093", "log10 Z = 1"]
NETWORK = """
variable a=b { type discrete [2] { -1, =2+2 }; }
variable CO2 { type discrete [2] { "<7,5", >=7.5 }; }
probability ( a=b ) { table 0.25, 0.75; }
probability ( CO2 | a=b ) { (-1) 1, 0; (=2+2) 0.5, 0.5; }
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model").write_text(MODEL)
    Path("zeros").write_text(MODEL.replace("1 2 3 4", "0 0 0 0"))
    Path("net.BIF.gz").write_bytes(gzip.compress(NETWORK.encode()))
    Path("net").write_text("network unknown {}")
    Path("evid").write_text("1 0 1")


def test_the_module_runs_as_a_command():
    run = subprocess.run([sys.executable, "-m", "fgraph", "model", "--exact"], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.splitlines()[1:] == [*ANSWER, "These results are exact."]


def test_bp_prints_marginals_and_log_z_in_both_bases(capsys):
    main(["model"])
    out, err = capsys.readouterr()
    assert out.splitlines()[1:-1] == ANSWER
    assert "BP converged" in out and not err


@pytest.mark.parametrize(
    ("arguments", "lines"),
    [
        ("net.BIF.gz --exact --observe CO2=<7,5", ["a=b: -1 0.4, =2+2 0.6", "CO2: <7,5 1, >=7.5 0"]),
        (
            "net.BIF.gz --exact --map --observe CO2=>=7.5",
            ["a=b: =2+2", "CO2: >=7.5", "ln weight = -0.980829253"],
        ),
        ("net.BIF.gz --sample 2 --observe a=b=-1", ['-1,"<7,5"'] * 2),
        ("net.BIF.gz --sample 1 --seed 3 --observe a=b==2+2 CO2=>=7.5", ["'=2+2,>=7.5"]),
        ("model --map --exact --observe 1=0", ["0: 1", "1: 0", "ln weight = 1.098612289"]),
        ("model --map --schedule tree", ["0: 1", "1: 1", "ln weight = 1.386294361"]),
    ],
)
def test_queries_take_and_print_names_which_stay_text(capsys, arguments, lines):
    main(arguments.split())
    assert capsys.readouterr().out.splitlines()[1 : 1 + len(lines)] == lines


def test_names_are_written_in_utf_8_whatever_the_locale(monkeypatch):
    Path("net.bif").write_text(NETWORK.replace("CO2", "CO₂"), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
    main(["net.bif", "--sample", "0"])
    assert written.getvalue().decode().split() == ["a=b,CO₂"]


def test_results_under_evidence_are_written():
    main(["model", "--exact", "--evidence", "evid", "--mar", "mar", "--pr", "pr"])
    assert_allclose(fgraph.read_uai_result("mar"), [[0, 1], [3 / 7, 4 / 7]])
    assert_allclose(float(Path("pr").read_text().removeprefix("PR")), math.log10(7))


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("model --max-iter 1 --damping 0.9 --tol 1e-9", "NOT converged after 1 iteration "),
        ("zeros", "Contradiction"),
        ("zeros --exact", "Contradiction"),
    ],
)
def test_an_unreliable_answer_is_said_plainly(capsys, arguments, warning):
    main(arguments.split())
    out, err = capsys.readouterr()
    assert warning in out and warning in err
    assert "nan" not in out


@pytest.mark.parametrize(
    ("arguments", "message", "status"),
    [
        ("", "required: model", 2),
        ("absent", "absent: No such file", 1),
        ("evid", "evid, line 1: expected MARKOV", 1),
        ("model --damping 1", "damping", 1),
        ("model --max-iter many", "--max-iter", 2),
        ("model --exact --tol 0.1", "--tol is for belief propagation", 2),
        ("model --limit 9", "--limit needs --exact", 2),
        ("net", "is it BIF? Name it .bif", 1),
        ("net.BIF.gz --observe CO2", "NAME=STATE", 1),
        ("net.BIF.gz --observe co2=1", "no variable is named 'co2'; the names include: 'CO2'", 1),
        ("net.BIF.gz --observe CO2=1", "'CO2' has no state '1'", 1),
        ("model --evidence evid --observe 0=0", "observed as both '1' and '0'", 1),
        ("zeros --sample 1", "nothing to sample", 1),
        ("model --seed 0", "--seed needs --sample", 2),
        ("model --sample 1 --map", "--map cannot go with --sample", 2),
        ("model --map --mar mar", "--mar cannot go with --map", 2),
        ("model --schedule tree --damping 0", "--damping is for iterations", 2),
        ("model --exact --limit 3", "4 entries, past the limit of 3", 1),
        ("model --exact --mar ./model", "would overwrite", 1),
        ("model --exact --pr absent/pr", "absent/pr: No such file", 1),
    ],
)
def test_a_mistake_gets_one_line_and_its_status(capsys, arguments, message, status):
    with pytest.raises(SystemExit, match=str(status)):
        main(arguments.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert Path("model").read_text() == MODEL
