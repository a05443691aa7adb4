import functools
import io
from contextlib import ExitStack
from importlib.metadata import entry_points

import pytest
import sinter

import css
from css._results.csv_file import Totals, open_store
from css._results.tally import added

pytestmark = pytest.mark.optimized
sinter_main = entry_points(group="console_scripts")["sinter"].load()
simulate = functools.partial(css.simulate, codes="toric:2", p=0.1, seed=1, workers=1, progress=False)


@functools.cache
def in_one_run(shots):
    return simulate(shots=shots)


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    """The bytes of a file of two runs, the first of which stopped inside a chunk."""
    path = tmp_path_factory.mktemp("two_runs") / "results.csv"
    simulate(shots=1001, out=path)
    simulate(shots=5000, out=path)
    return path.read_bytes()


@pytest.fixture
def out(two_runs, save):
    return save(two_runs, "results.csv")


@pytest.fixture
def combine(capsys):
    def combine(target, *arguments):
        sinter_main(command_line_args=["combine", *map(str, arguments)])
        target.write_text(capsys.readouterr().out)

    return combine


def assert_refused(path, message):
    before = path.read_bytes()
    with pytest.raises(css.FileError, match=message):
        simulate(shots=6000, out=path)
    assert path.read_bytes() == before


def test_raising_the_shots_equals_one_run(out):
    assert css.Results.read(out) == in_one_run(5000)
    assert simulate(shots=9001, out=out) == css.Results.read(out) == in_one_run(9001)


def test_a_finished_study_adds_nothing(out):
    before = out.read_bytes()
    assert [row.shots for row in simulate(shots=4000, out=out)] == [5000, 5000]
    assert out.read_bytes() == before


def test_a_decoder_that_is_added_later_catches_up_on_the_same_errors(tmp_path):
    simulate(shots=3000, decoders="separate", out=tmp_path / "r.csv")
    assert simulate(shots=5000, out=tmp_path / "r.csv") == in_one_run(5000)


def test_a_file_cut_at_any_byte_keeps_its_whole_rows(two_runs):
    content = b"".join(line for line in two_runs.splitlines(keepends=True) if b",separate," not in line)
    for length in range(len(content)):
        whole = length if content[length] == ord("\n") else content.rfind(b"\n", 0, length) + 1
        assert Totals().read(io.BytesIO(content[:length])) == whole


@pytest.mark.parametrize("length", [0, 20, 300, 900, -30, -1])
def test_a_torn_file_resumes(out, length):
    out.write_bytes(out.read_bytes()[:length])
    assert simulate(shots=6000, out=out) == css.Results.read(out) == in_one_run(6000)


def test_runs_without_a_seed_draw_new_errors(tmp_path):
    rates, path = [0.1, 0.11, 0.12, 0.13], tmp_path / "r.csv"
    first, both = (simulate(p=rates, shots=shots, seed=None, out=path) for shots in (2000, 4000))
    again = simulate(p=rates, shots=2000, seed=None)
    assert [row.failures for row in first] != [row.failures for row in again]
    assert [2 * row.failures for row in first] != [row.failures for row in both]


def test_different_runs_never_merge_but_a_renamed_code_does(out):
    simulate(shots=10, out=out, seed=2)
    simulate(shots=10, out=out, channels="independent")
    code = css.codes.get("toric:2")
    simulate(codes={"toric:2": (code.hz, code.hx)}, shots=10, out=out)
    simulate(codes={"other": code}, shots=5001, out=out)
    assert [row.shots for row in sinter.read_stats_from_csv_files(out)] == [5001] * 2 + [10] * 6
    assert "toric:2#" in str(css.Results.read(out))


def test_a_name_stays_text(tmp_path):
    name = '=1+1,"é"\n$'
    simulate(codes={name: "toric:2"}, shots=1, out=tmp_path / "r.csv")
    assert {row.code for row in css.Results.read(tmp_path / "r.csv")} == {name}


def test_sinter_plots_the_file(out, tmp_path):
    arguments = [
        "--in",
        str(out),
        "--x_func",
        "m.p",
        "--group_func",
        "decoder",
        "--out",
        str(tmp_path / "p.svg"),
    ]
    sinter_main(command_line_args=["plot", *arguments])
    assert "<!-- separate -->" in (tmp_path / "p.svg").read_text()


def test_a_file_that_sinter_combined_resumes(out, combine):
    simulate(p=0, shots=10, out=out)
    combine(out, out)
    assert len(out.read_text().splitlines()) == 5
    assert simulate(p=[0.1, 0], shots=6000, out=out) == simulate(p=[0.1, 0], shots=6000)


def test_files_without_a_seed_can_be_combined(tmp_path, combine):
    paths = [tmp_path / name for name in ("a.csv", "b.csv")]
    for path in paths:
        simulate(shots=100, seed=None, out=path)
    combine(paths[0], *paths)
    assert [row.shots for row in simulate(shots=150, seed=None, out=paths[0])] == [200, 200]


def test_seeded_shots_that_were_combined_twice_are_refused(out, combine):
    combine(out, out, out)
    assert_refused(out, "repeated or missing")


def test_stripped_counts_are_refused(out, combine):
    combine(out, "--strip_custom_counts", out)
    assert_refused(out, "custom_counts")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "my notes", "not a results file"),
        (lambda text: "a,b\n1,2\n", "not a results file"),
        (lambda text: f"{sinter.CSV_HEADER}\n10,1,0,0.1,pymatching,abc,null,", "not a results file"),
        (lambda text: text.replace('version"":1', 'version"":2'), "format version 2"),
        (lambda text: text.replace("1001,", "1001,x", 1), "line 2 is damaged"),
        (lambda text: text.replace('p"":0.1', 'p"":0.2', 1), "line 2 is damaged"),
        (lambda text: text + "a note of mine", "is damaged"),
        (lambda text: text.replace(text.splitlines()[1], ""), "repeated or missing"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_and_left_alone(out, change, message):
    out.write_text(change(out.read_text()))
    assert_refused(out, message)


def test_a_file_in_use_is_refused(out):
    with open_store(out):
        assert_refused(out, "another run is writing")


def test_a_renamed_code_keeps_its_first_name_in_new_rows(out):
    results = simulate(codes={"renamed": "toric:2"}, p=[0.1, 0.2], shots=5000, out=out)
    assert [row.code for row in results] == ["toric:2"] * 4
    assert "renamed" not in out.read_text()


def test_a_failed_write_names_the_file(out):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(css.FileError, match=r"results\.csv: File too large"), ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_FSIZE, limits)
        store = stack.enter_context(open_store(out))
        resource.setrlimit(resource.RLIMIT_FSIZE, (out.stat().st_size, limits[1]))
        store.save({key: added(tally, tally) for key, tally in store.totals.items()})


def test_a_whole_float_is_a_number_of_shots(out):
    assert simulate(shots=5e3) == css.Results.read(out)


@pytest.mark.parametrize("name", ["decoder", "channel"])
def test_a_singular_keyword_is_pointed_to_the_plural(name):
    with pytest.raises(ValueError, match=f"write {name}s="):
        simulate(shots=1, **{name: "x"})
