"""A results file that a spreadsheet has saved again."""

import csv
import dataclasses
import io
from pathlib import Path

import portalocker
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import css
import fgraph
from css.__main__ import main
from css._results.csv_file import open_store
from css._results.tally import added

STORED = Path(__file__).parents[2] / "release_1/stored/results.csv"
ROWS = list(csv.reader(STORED.read_text().splitlines()))
RESULTS = css.Results.read(STORED)


def sheet(rows=ROWS, encoding="utf-8", **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def with_column(index, change):
    return [ROWS[0], *([*row[:index], change(row[index]), *row[index + 1 :]] for row in ROWS[1:])]


RESUMED = {
    "semicolons": sheet(with_column(3, lambda cell: cell.replace(".", ",")), delimiter=";"),
    "tabs": sheet(delimiter="\t", lineterminator="\r"),
    "quoted": sheet(encoding="utf-8-sig", quoting=csv.QUOTE_ALL),
    "notes": sheet([[*ROWS[0], "notes"], *([*row, 'Zoë,\n"so"'] for row in ROWS[1:])], "cp1252"),
    "title": b"sep=,\r\n"
    + sheet([["My study"], [], [name.title() for name in ROWS[0]], *ROWS[1:], [""] * 8]),
    "formats": sheet(with_column(0, lambda cell: f"{int(cell):.2E}")),
    "joined": sheet(ROWS[:3]) + sheet([ROWS[0], *ROWS[3:]], "utf-8-sig").rstrip(),
}
REFUSED = {
    "saved as UTF-16": sheet(encoding="utf-16", delimiter="\t"),
    "columns were moved": sheet([row[::-1] for row in ROWS]),
}
ALL = RESUMED | REFUSED


@pytest.mark.parametrize("name", ALL)
def test_it_is_read(save, name):
    results = css.Results.read(save(ALL[name]))
    assert results == RESULTS and [row.seconds for row in results] == [row.seconds for row in RESULTS]


@pytest.mark.parametrize("name", RESUMED)
def test_new_rows_follow_its_layout_and_a_torn_one_is_dropped(save, name):
    path = save(RESUMED[name])
    with open_store(path) as store:
        store.save({key: added(tally, tally) for key, tally in store.totals.items()})
    content, doubled = path.read_bytes(), [added(row, row) for row in RESULTS]
    assert content.startswith(RESUMED[name]) and list(css.Results.read(path)) == doubled
    with open_store(save(content[:-9])) as store:
        assert list(store.totals.values()) == [*doubled[:-1], RESULTS[-1]]
    assert path.read_bytes() == content[: content.rindex(b"\n", 0, -1) + 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        *((content, cause) for cause, content in REFUSED.items()),
        (sheet([row[:5] + row[6:] for row in ROWS]), "lacks the column strong_id"),
        (sheet([ROWS[1], ROWS[0], *ROWS[2:]]), "rows above the header"),
        (sheet(with_column(0, lambda _: "7E+02")), "line 2 is damaged: its shots are '7E"),
        (sheet([*ROWS[:-1], [*ROWS[-1][:1], "299", *ROWS[-1][2:]]]).rstrip(), "line 12 .* its errors"),
        (b"PK\3\4", "save its sheet as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_resumed_is_refused_by_its_cause(save, content, cause):
    path = save(content)
    with pytest.raises(css.FileError, match=cause):
        css.simulate("toric:2", 0.1, shots=1, out=path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [content]


@pytest.mark.parametrize("shots", ["2,000", "2.000", "2 000", "2000.0", "2,000.00"])
def test_a_count_may_have_a_thousands_separator(save, shots):
    row = [shots, *ROWS[1][1:7], ROWS[1][7].replace("90000", "4000000")]
    assert css.Results.read(save(sheet([ROWS[0], row]))) == (dataclasses.replace(RESULTS[0], shots=2000),)


@pytest.mark.parametrize("name", ALL)
def test_nothing_overwrites_it(save, name, capsys, monkeypatch):
    monkeypatch.setattr("css.__main__._prefer_wide_vectors", lambda: None)
    archive, model = save(ALL[name], "r.npz"), save(ALL[name], "r.uai")
    with pytest.raises(css.FileError, match="holds the results"):
        css.save(css.codes.get("toric:2"), archive)
    with pytest.raises(fgraph.FileError, match="holds the results"):
        fgraph.write_uai_evidence({}, model)
    for command in ["plot", str(STORED)], ["decode", "toric:2", "s.txt"]:
        assert main([*command, "--out", str(model)]) == 1 and "holds the results" in capsys.readouterr().err
    assert archive.read_bytes() == model.read_bytes() == ALL[name]


def test_a_plot_does_not_overwrite_it(save):
    path = save(REFUSED["saved as UTF-16"], "r.svg")
    with pytest.raises(css.FileError, match="holds the results"):
        css.Results(css.Results.read(path)[:1]).plot(path)
    assert css.Results.read(path) == RESULTS


def test_a_file_that_is_named_twice_counts_once():
    assert css.Results.read(STORED, STORED.parent / "../stored/results.csv") == RESULTS


def test_the_lock_is_not_on_the_file_that_readers_open(save):
    path = save(sheet())
    with open_store(path), path.open("ab") as file:
        portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)  # raises if the run holds it
        with pytest.raises(css.FileError, match="another run"), open_store(path):
            pass


@pytest.mark.parametrize(
    "content", [sheet(ROWS[:3]), sheet(ROWS[:3], "utf-16", delimiter=";")], ids=["8", "16"]
)
@settings(max_examples=100)
@given(draws=st.data())
def test_damage_raises_only_a_file_error_or_leaves_the_counts(save, damaged, content, draws):
    path = save(draws.draw(damaged(content)))
    try:
        results = css.Results.read(path)
    except css.FileError as error:
        assert str(error).startswith(str(path)) and error.__cause__ is None
    else:
        assert {(row.shots, row.failures) for row in results} <= {(300, 17), (300, 30)}
