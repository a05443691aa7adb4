import numpy as np
import pytest

import css
from css.__main__ import main
from css._experiments.grid import Grid

stim, sinter = pytest.importorskip("stim"), pytest.importorskip("sinter")

# Half the shots fire D0. Whether or not they do, a tenth are wrong.
TEXT = "error(0.5) D0 D1\nerror(0.1) L0\nerror(0.2) D1\ndetector(0, 0, 0, 1) D0\ndetector(0, 0, 0, 0) D1\n"
STUDY = {"seed": 0, "workers": 1, "progress": False, "decoders": "max_iter=4"}


def test_discards_are_counted_apart_stored_and_resumed(tmp_path):
    model, out = stim.DetectorErrorModel(TEXT), tmp_path / "results.csv"
    css.simulate(model, shots=1000, postselect=True, out=out, **STUDY)
    (row,) = results = css.simulate(model, shots=3000, postselect=[0], out=out, **STUDY)
    assert results == css.Results.read(out) == css.simulate(model, shots=3000, postselect=True, **STUDY)
    assert row.shots == 3000 and 1400 < row.discards < 1600 and "discards" in str(results)
    assert row.rate == row.failures / (3000 - row.discards) and row.interval()[0] < 0.1 < row.interval()[1]
    (stats,) = sinter.read_stats_from_csv_files(out)
    assert (stats.shots, stats.discards, stats.errors) == (3000, row.discards, row.failures)
    (plain,) = css.simulate(model, shots=10, out=out, **STUDY)
    assert (plain.shots, plain.discards) == (10, 0)


def test_decode_leaves_out_the_discarded_shots_and_says_which(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("css.__main__._prefer_wide_vectors", lambda: None)
    (tmp_path / "m.dem").write_text(TEXT + "error(0.4) D1 L0")
    (tmp_path / "e.01").write_text("01\n11\n00\n")
    assert main(["decode", "m.dem", "e.01", "--postselect", "--discards", "d.01"]) == 0
    assert tuple(capsys.readouterr()) == ("1\n0\n", "3 shots, 1 discarded, 0 unsolved\n")
    assert np.loadtxt(tmp_path / "d.01").tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("subject", "postselect", "cause"),
    [("error(0.1) D0 L0", True, "no detector is marked"), (TEXT, [2], "only 2"), (None, True, "not a code")],
)
def test_post_selection_that_does_not_fit_is_refused(subject, postselect, cause):
    subject = stim.DetectorErrorModel(subject) if subject else "toric:2"
    with pytest.raises(ValueError, match=cause):
        css.simulate(subject, 0.1, shots=1, postselect=postselect)


def test_two_names_for_one_decoder_are_one_name():
    grid = Grid(["fast", "fast+osd10+joint", "fast+osd9"], {}, None)
    chosen = grid.code_settings("toric", css.codes.toric(3), 1)
    assert [each.name for each in chosen] == ["fast", "fast", "fast+osd9"]
