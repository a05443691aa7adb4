import gzip
import inspect
import os
import platform
import signal
import socket
import subprocess
import sys
import warnings
from importlib.metadata import version

import numpy as np
import pytest

import css
from css.__main__ import main
from css._cli.signals import handled

pytestmark = pytest.mark.optimized
CODE = css.codes.get("toric:2")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds a code, and gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    css.save(CODE, "hx.mtx", "hz.mtx")

    def run(command):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_help_has_examples_and_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "css", "simulate", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "examples:" in done.stdout
    assert "jax" not in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize("command", ["simulate", "decode"])
def test_every_keyword_of_compile_that_decides_an_answer_has_a_flag(run, command):
    text = run(f"{command} --help")[1]
    names = [*inspect.signature(css.compile).parameters][2:] + [f"relay_{name}" for name in vars(css.Relay())]
    assert [name for name in names if f"--{name.replace('_', '-')}" not in text] == ["confidence"]


@pytest.mark.parametrize(
    ("machine", "jaxlib", "before", "after"),
    [
        ("x86_64", "0.10.2", "", "--xla_cpu_prefer_vector_width=512"),
        ("x86_64", "0.10.2", "--a=1", "--a=1 --xla_cpu_prefer_vector_width=512"),
        ("x86_64", "0.10.2", "--xla_cpu_prefer_vector_width=128", "--xla_cpu_prefer_vector_width=128"),
        ("x86_64", "99.0", "", ""),
        ("arm64", "0.10.2", "", ""),
    ],
)
def test_wide_vectors_are_asked_for_on_x86_unless_the_user_chose(
    run, monkeypatch, machine, jaxlib, before, after
):
    monkeypatch.setattr("css.__main__.version", lambda name: jaxlib)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setenv("XLA_FLAGS", before)
    run("info toric:2")
    assert os.environ["XLA_FLAGS"] == after


def test_info_gives_the_published_parameters(run):
    status, text, _ = run("info gross five_qubit")
    assert status == 0
    assert {"n: 144", "k: 12", "hx: 72 rows, row weight 6, column weight 3", "n: 5", "k: 1"} <= set(
        text.split("\n")
    )


def test_info_describes_checks_that_do_not_commute(run):
    css.save_matrix(np.eye(8), "other.mtx")
    status, text, error = run("info hx.mtx other.mtx")
    assert status == 1 and "n: 8" in text and "checks commute: no" in text and "row 0 of hx" in error


def test_a_code_that_is_not_css_works_from_a_file(run, save):
    save("XZZXI\nIXZZX\nXIXZZ\nZXIXZ\n", "five.txt")
    css.save(css.codes.get("five_qubit"), "five.npz")
    text = run("info five.txt five.npz")[1]
    assert text.count("n: 5\nchecks: 4 rows, row weight 4") == text.count("k: 1") == 2
    assert run("simulate five.txt --p 0.1 --shots 100 --seed 1 --workers 1 --out r.csv")[0] == 0
    (row,) = css.simulate({"five": "five_qubit"}, 0.1, shots=100, seed=1, workers=1, progress=False)
    assert css.Results.read("r.csv") == (row,)
    save("0000\n0001\n", "s.txt")  # X on qubit 0 meets only the Z of the last generator
    assert run("decode five.npz s.txt --p 0.1")[:2] == (0, "0000000000\n1000000000\n")
    save("XY\nZY\n", "bad.txt")
    assert "checks commute: no" in run("info bad.txt")[1]


def test_decode_warns_in_one_line_when_it_reorders_generators(run, save):
    save("ZZ\nXX\n", "bell.txt")
    with warnings.catch_warnings(action="default"):
        warning, _ = run("decode bell.txt s.txt")[2].splitlines()
    assert warning.startswith("css-bp decode: warning: bell.txt lists a Z generator before an X one")


def test_the_matrices_of_a_code_may_come_through_pipes(run, piped):
    assert "k: 2" in run(f"info {piped(b'1111', 'hx')} {piped(b'1111', 'hz')}")[1]


def test_two_commands_go_from_alist_files_to_a_plot(run, tmp_path):
    css.save(CODE, "my_hx.alist", "my_hz.alist")
    status, table, bar = run(
        "simulate my_hx.alist my_hz.alist --orientation columns --p 0.04 0.06 --shots 1e3 --seed 3 "
        "--workers 1 --out r.csv"
    )
    expected = css.simulate({"my": CODE}, [0.04, 0.06], shots=1000, seed=3, workers=1, progress=False)
    assert status == 0 and "4.00k" in bar
    assert [line.split()[:-1] for line in table.splitlines()] == [
        s.split()[:-1] for s in str(expected).splitlines()
    ]
    assert run("plot r.csv")[0] == 0
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("out", ["c.txt", "c.csv", "c.npy", "c.npz"])
def test_decode_writes_what_the_decoder_gives(run, out):
    syndromes = CODE.syndrome(*css.sample(css.depolarizing(0.1), 8, 50, seed=0))
    np.savetxt("s.txt", syndromes)
    expected = css.compile(CODE, css.depolarizing(0.1)).decode_batch(syndromes)
    summary = f"50 shots, {(~expected.converged).sum()} unsolved\n"
    assert run(f"decode hx.mtx hz.mtx s.txt --p 0.1 --out {out}") == (0, "", summary)
    parts = [css.load_matrix(out, name=name) for name in ("x", "z") if out == "c.npz"] or [
        css.load_matrix(out)
    ]
    np.testing.assert_array_equal(
        np.hstack([part.toarray() for part in parts]), np.hstack([expected.x, expected.z])
    )


def test_decode_blames_the_erased_qubits(run, tmp_path):
    css.save(css.Code([[1, 1, 0], [0, 1, 1]], None), "code.npz")
    (tmp_path / "s.txt").write_text("10\n10\n")
    (tmp_path / "e.txt").write_text("100\n011\n")
    assert run("decode code.npz s.txt --p 0 --erased e.txt")[1] == "000100\n000011\n"


@pytest.mark.parametrize(
    ("name", "content", "flags"),
    [
        ("e.01", b"10\n11\n00\n", ""),
        ("e.B8", b"\1\3\0", ""),
        ("e.dets", b"shot D0 L0\nshot D0 D1\nshot\n", ""),
        ("e.bin", b"101\n110\n000\n", "--in-format 01 --appended-observables"),
    ],
)
def test_decode_predicts_the_observables_of_a_model(run, tmp_path, name, content, flags):
    pytest.importorskip("stim")
    (tmp_path / "m.dem").write_text("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\n")
    (tmp_path / name).write_bytes(content)
    assert run(f"decode m.dem {name} {flags}")[:2] == (0, "1\n0\n0\n")
    assert run(f"decode m.dem {name} {flags} --out p.b8")[0] == 0
    assert (tmp_path / "p.b8").read_bytes() == b"\1\0\0"


def test_decode_writes_the_probability_of_each_answer(run, tmp_path):
    pytest.importorskip("stim")
    (tmp_path / "m.dem").write_text("error(0.2) D0 L0\nerror(0.1) D0\n")
    (tmp_path / "e.01").write_text("1\n0\n")
    assert run("decode m.dem e.01 --preset accurate --probabilities p.txt")[:2] == (0, "1\n0\n")
    np.testing.assert_allclose(np.loadtxt(tmp_path / "p.txt"), [0.18 / 0.26, 0.72 / 0.74], rtol=1e-5)
    assert "same file" in run("decode m.dem e.01 --out p.txt --probabilities p.txt")[2]


def test_verify_fails_just_when_the_gap_is_over_the_tolerance(run):
    status, text, _ = run("verify toric:2 --p 0.2 --shots 2 --iterations 2")
    assert status == 0 and "beliefs" in text and "within the tolerance of 1e-09" in text
    assert run("verify toric:2 --p 0.2 --shots 2 --iterations 2 --against separate")[0] == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulat gross", "invalid choice"),
        ("info grosss", "no code is named"),
        ("info missing.alist hz.mtx", "missing.alist: No such file"),
        ("info hx.mtx", "a code needs two"),
        ("simulate gross", "--p"),
        ("simulate gross --p 0.1 --rounds 100000000", "past the limit"),
        ("simulate gross --p 6", "between 0 and 1"),
        ("simulate gross --p 0.1 --shots 1.5", "whole number"),
        ("simulate gross --p 0.1 --shots nan", "whole number"),
        ("simulate gross --p 0.1 --name a b", "one name for each"),
        ("simulate gross --p 0.1 --decoder joint+scale=x", "scale"),
        ("simulate toric:2 --p 0.1 --out hx.mtx", "not a results file"),
        ("simulate toric:2 --p 0.1 --out no/r.csv", "No such file"),
        ("plot hx.mtx", "not a results file"),
        ("decode toric:2 hx.mtx", "--p"),
        ("decode toric:3 hx.mtx --p 0.1", "18 bits in each row, but the rows have 8"),
        ("decode hx.mtx hz.mtx --p 0.1", "hz.mtx was taken for the syndromes"),
        ("decode hx.mtx toric:2 --p 0.1", "the code comes first"),
        ("decode e.01 m.dem", "give it first"),
        ("info c.stim", "css-bp decode"),
        ("simulate m.dem toric:2 --p 0.1", "codes or circuits, not both"),
        ("simulate m.dem --channel depolarizing", "has its own noise"),
        ("simulate toric:2 --p 0.1 --stop observed", "stop is not a setting"),
        ("simulate m.dem --per-round", "give --rounds"),
        ("verify toric:2 --channel circuit", "circuit channel"),
        ("threshold hx.mtx", "not a results file"),
        ("info .", "is a folder"),
        ("simulate toric:2 --p 0.1 --out r.PNG", "css-bp plot"),
        ("decode toric:2 hx.mtx --p 0.1 --out hx.mtx", "would be overwritten"),
        ("decode m.dem e.01 --p 0.1", "--p does not apply"),
        ("verify toric:2 toric:3", "expected one code"),
        ("verify five_qubit", "CSS"),
    ],
)
def test_a_mistake_gets_one_line(run, command, message):
    status, text, error = run(command)
    assert status and not text and message in error and error.count("\n") == 1


def test_a_scheduler_that_does_not_answer_gets_one_line(run):
    # Imported first: on leaving, `config.set` would drop all the defaults that the import adds.
    pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        status, _, error = run(f"simulate toric:2 --p 0.1 --scheduler 127.0.0.1:{silent.getsockname()[1]}")
    assert status == 1 and "no Dask scheduler answers" in error and error.count("\n") == 1


@pytest.mark.parametrize(
    ("package", "requirement", "command"),
    [
        ("distributed", '"dask[distributed]"', "simulate toric:2 --p 0.1 --scheduler x"),
        ("stim", "stim", "decode m.dem e.01"),
    ],
)
def test_a_missing_extra_gets_its_install_command(run, monkeypatch, package, requirement, command):
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {requirement}" in run(command)[2]


def test_the_version_is_that_of_the_installed_package(run):
    assert run("--version")[:2] == (0, f"css-bp {version('fgraph-css')}\n")


def test_a_folder_does_not_hide_a_named_code(run, tmp_path):
    for name in ("bb72", "mine"):
        (tmp_path / name).mkdir()
    assert "n: 72" in run("info bb72")[1] and "is a folder" in run("info mine")[2]


def test_statistics_of_sinter_are_neither_overwritten_nor_plotted(run, tmp_path):
    sinter = pytest.importorskip("sinter")
    row = sinter.TaskStats(strong_id="a", decoder="b", json_metadata={"d": 3}, shots=5)
    (tmp_path / "r.csv").write_text(content := f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")
    assert "holds the results" in run("decode toric:2 hx.mtx --p 0.1 --out r.csv")[2]
    assert "sinter plot" in run("plot r.csv")[2]
    assert (tmp_path / "r.csv").read_text() == content


def test_decode_counts_the_unsolved_shots_of_a_model(run, tmp_path, monkeypatch):
    pytest.importorskip("stim")
    monkeypatch.setattr("css._decoders.batches._SLICE_BYTES", 1)
    (tmp_path / "m.dem").write_text("error(0.1) D0 D1 L0\n")
    (tmp_path / "e.01").write_text("10\n11\n01\n")  # no error sets off one detector alone
    assert run("decode m.dem e.01")[2] == "3 shots, 2 unsolved; --preset fast may solve more\n"


def test_a_redirected_progress_bar_is_not_redrawn_at_each_chunk(run):
    bar = run("simulate toric:2 --p 0.1 --decoder joint --shots 1e5 --workers 1")[2]
    assert bar.count(" shots/s") == 1


def test_an_interrupt_that_an_import_would_swallow_ends_the_program():
    script = """
import contextlib, signal, sys
from css.__main__ import main
def interrupt(event, arguments):
    if event == "import" and arguments[0] == "jax":
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(interrupt)
main("simulate toric:2 --p 0.1 --shots 1".split())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "css-bp: interrupted\n")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGHUP")
@pytest.mark.parametrize(("before", "status"), [(lambda *_: None, 130), (signal.SIG_IGN, 0)])
def test_a_hangup_interrupts_a_study_unless_it_is_ignored(run, monkeypatch, before, status):
    monkeypatch.setattr("css.simulate", lambda *_, **__: signal.raise_signal(signal.SIGHUP))
    with handled(before, "SIGHUP"), handled(signal.default_int_handler, "SIGINT"):
        if signal.getsignal(signal.SIGHUP) != before:
            pytest.skip("the tests run under nohup")
        assert run("simulate toric:2 --p 0.1")[0] == status


def test_decode_takes_the_format_of_a_compressed_file_from_its_inner_extension(run, save):
    save(gzip.compress(b"error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\n"), "model.dem.gz")
    save(gzip.compress(b"\1\2\1"), "events.b8.gz")
    assert run("decode model.dem.gz events.b8.gz")[:2] == (0, "1\n0\n1\n")
