"""What was released keeps working. Each folder release_N holds what that release wrote."""

import json
import pickle
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import css

HERE = Path(__file__).parent
QUIETLY = {"workers": 1, "progress": False}
# For each release: the rows of its results.csv, and [[n, k]] of its two pickled codes.
ROWS = {1: 11, 2: 4, 3: 6}
SIZES = {1: [(7, 1), (5, 1)], 2: [(9, 1), (5, 1)], 3: [(9, 1), (5, 1)]}


@pytest.fixture(params=ROWS, ids="release_{}".format)
def release(request):
    folder = HERE / f"release_{request.param}"
    contents = runpy.run_path(folder / "contents.py")
    return SimpleNamespace(number=request.param, stored=folder / "stored", **contents)


def test_every_name_argument_default_and_flag_is_still_there(release):
    released = json.loads((release.stored / "interface.json").read_text())
    assert len(released) == release.NAMES
    assert runpy.run_path(HERE / "pin_release.py")["broken_promises"](released) == []


def test_a_saved_code_opens(release):
    ((name, code),) = release.SAVED.items()
    assert css.load(release.stored / name) == code


def test_pickled_codes_open(release):
    codes = {name: pickle.loads((release.stored / f"{name}.pickle").read_bytes()) for name in release.CODES}
    assert codes == release.CODES
    assert [(code.n, code.k) for code in codes.values()] == SIZES[release.number]


def test_pickled_results_open_and_equal_their_file(release):
    results = pickle.loads((release.stored / "results.pickle").read_bytes())
    assert isinstance(results, css.Results) and results == css.Results.read(release.stored / "results.csv")
    assert [row.shots for row in results] == [300] * ROWS[release.number]
    assert all(row.decoder in repr(results) for row in results)


@pytest.mark.parametrize("release", [1], indirect=True)
@pytest.mark.parametrize("name", ["code", "stabilizer_code", "results"])
def test_a_pickle_opens_before_the_package_is_imported(release, name):
    script = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    command = [sys.executable, "-c", script, release.stored / f"{name}.pickle"]
    assert subprocess.check_output(command, text=True).strip().lower() == name.replace("_", "")


def test_every_study_finds_its_rows_under_their_old_keys_and_names(release, tmp_path):
    out = shutil.copy(release.stored / "results.csv", tmp_path)
    rows = [row for study in release.STUDIES for row in css.simulate(**study, shots=300, out=out)]
    assert Path(out).read_bytes() == (release.stored / "results.csv").read_bytes()
    assert len(rows) == ROWS[release.number] and all(row in rows for row in css.Results.read(out))


@pytest.mark.parametrize("release", [1], indirect=True)
def test_a_study_resumes_with_the_shots_that_a_whole_run_has(release, tmp_path):
    out = shutil.copy(release.stored / "results.csv", tmp_path)
    study = release.STUDIES[0] | {"decoders": "joint", "shots": 600, "workers": 1}
    assert css.simulate(**study, out=out) == css.simulate(**study)
    assert sorted(row.shots for row in css.Results.read(out)) == [300] * 9 + [600] * 2


@pytest.mark.parametrize("release", [2, 3], indirect=True)
@pytest.mark.parametrize("preset", ["fast", "accurate"])
@pytest.mark.parametrize("problem", ["code", "circuit"])
def test_a_preset_merges_with_its_older_self_only_if_it_is_not_retuned(release, problem, preset, tmp_path):
    out = shutil.copy(release.stored / "presets.csv", tmp_path)
    old = list(css.Results.read(out))
    study = release.PRESET_STUDIES[problem] | {"decoders": preset, "shots": 10} | QUIETLY
    css.simulate(**study, out=tmp_path / "alone.csv")
    (alone,) = css.Results.read(tmp_path / "alone.csv")
    (resumed,) = css.simulate(**study, out=out)
    (before,) = (row for row in old if (row.decoder, row.channel) == (preset, alone.channel))
    if (problem, preset) in release.RETUNED or alone.metadata["settings"] != before.metadata["settings"]:
        assert resumed.shots == 10 and list(css.Results.read(out)) == [*old, alone]
    else:
        assert resumed == before and list(css.Results.read(out)) == old
