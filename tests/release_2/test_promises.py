"""What was released in commit a88bdfa keeps working. That commit wrote everything in stored/."""

import json
import pickle
import runpy
import shutil
from pathlib import Path

import css

HERE = Path(__file__).parent
STORED = HERE / "stored"
WRITTEN = runpy.run_path(HERE / "write_files.py")


def test_every_name_argument_default_and_flag_is_still_there():
    released = json.loads((STORED / "interface.json").read_text())
    assert len(released) > 400
    assert runpy.run_path(HERE.parent / "release_1/interface.py")["broken_promises"](released) == []


def test_a_saved_code_of_version_2_opens():
    assert css.load(STORED / "five.npz") == css.StabilizerCode(WRITTEN["FIVE"])


def test_pickled_codes_and_results_open():
    code, five, results = (
        pickle.loads((STORED / f"{name}.pickle").read_bytes())
        for name in ("code", "stabilizer_code", "results")
    )
    assert code == css.codes.get("surface:3") and five == css.StabilizerCode(WRITTEN["FIVE"])
    assert results == css.Results.read(STORED / "results.csv") and len(results) == 4


def test_every_study_finds_its_rows_under_their_old_keys_and_names(tmp_path):
    out = shutil.copy(STORED / "results.csv", tmp_path)
    rows = [row for study in WRITTEN["STUDIES"] for row in css.simulate(**study, shots=300, out=out)]
    assert Path(out).read_bytes() == (STORED / "results.csv").read_bytes()
    assert len(rows) == 4 and all(row in rows for row in css.Results.read(out))


def test_a_retuned_preset_does_not_merge_with_its_older_self(tmp_path):
    out = shutil.copy(STORED / "presets.csv", tmp_path)
    old = list(css.Results.read(out))
    study = WRITTEN["PRESET_STUDIES"][1] | {"decoders": ["fast"]}
    (new,) = css.simulate(**study, shots=100, out=out, workers=1, progress=False)
    assert new.shots == 100 and list(css.Results.read(out)) != old
    assert all(row in css.Results.read(out) for row in [*old, new])
