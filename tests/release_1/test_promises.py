"""What was released in commit 5726ccb keeps working. That commit wrote everything in stored/."""

import json
import pickle
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import css

HERE = Path(__file__).parent
STORED = HERE / "stored"
WRITTEN = runpy.run_path(HERE / "write_files.py")


def test_every_name_argument_default_and_flag_is_still_there():
    released = json.loads((STORED / "interface.json").read_text())
    assert len(released) > 250
    assert runpy.run_path(HERE / "interface.py")["broken_promises"](released) == []


def test_a_saved_code_opens():
    assert css.load(STORED / "steane.npz") == css.Code(WRITTEN["STEANE"], WRITTEN["STEANE"])


def test_pickled_codes_open():
    code, five = (
        pickle.loads((STORED / f"{name}.pickle").read_bytes()) for name in ("code", "stabilizer_code")
    )
    assert code == css.Code(WRITTEN["STEANE"], WRITTEN["STEANE"]) and (code.n, code.k) == (7, 1)
    assert five == css.StabilizerCode(WRITTEN["FIVE"]) and (five.n, five.k) == (5, 1)


def test_pickled_results_open_and_equal_their_file():
    results = pickle.loads((STORED / "results.pickle").read_bytes())
    assert isinstance(results, css.Results) and results == css.Results.read(STORED / "results.csv")
    assert [row.shots for row in results] == [300] * 11 and "joint+relay" in repr(results)


@pytest.mark.parametrize("name", ["code", "stabilizer_code", "results"])
def test_a_pickle_opens_before_the_package_is_imported(name):
    script = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    printed = subprocess.check_output([sys.executable, "-c", script, STORED / f"{name}.pickle"], text=True)
    assert printed.strip().lower() == name.replace("_", "")


def test_every_study_finds_its_rows_under_their_old_keys_and_names(tmp_path):
    out = shutil.copy(STORED / "results.csv", tmp_path)
    rows = [row for study in WRITTEN["STUDIES"] for row in css.simulate(**study, shots=300, out=out)]
    assert Path(out).read_bytes() == (STORED / "results.csv").read_bytes()
    assert len(rows) == 11 and all(row in rows for row in css.Results.read(out))


def test_a_study_resumes_with_the_shots_that_a_whole_run_has(tmp_path):
    out = shutil.copy(STORED / "results.csv", tmp_path)
    study = WRITTEN["STUDIES"][0] | {"decoders": "joint", "shots": 600, "workers": 1}
    assert css.simulate(**study, out=out) == css.simulate(**study)
    assert sorted(row.shots for row in css.Results.read(out)) == [300] * 9 + [600] * 2
