"""When Numba is imported, and where its machine code goes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import css


def test_plain_belief_propagation_never_imports_numba():
    script = """
import sys
from css import *
from fgraph import *
assert compile_matrix([[1, 1, 0], [0, 1, 1]], 0.1, relay=Relay()).decode_batch([[1, 0]]).converged.all()
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


SCRIPT = """
import os, resource, signal
from css._native.compiling import compiled
from own.kernel import answer
if "FULL" in os.environ:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
kernel = compiled(answer, 2)
print(kernel(2), sum(kernel.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    """Runs a kernel that calls a helper in another file. Gives its answer, and whether it was cached."""
    (tmp_path / "own").mkdir()
    (tmp_path / "own/__init__.py").write_text("")
    (tmp_path / "own/kernel.py").write_text("from own.called import times\ndef answer(x): return times(x)")
    (tmp_path / "own/called.py").write_text(
        "from css._native.compiling import helper\n@helper\ndef times(x): return 2 * x"
    )
    own = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    own |= {"PYTHONPATH": str(Path(css.__file__).parents[1]), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(**env):
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=own | env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


def test_a_change_in_a_file_that_a_kernel_only_calls_is_noticed(run, tmp_path):
    assert [run(), run()] == ["4 0", "4 1"]
    (called := tmp_path / "own/called.py").write_text(called.read_text().replace("2 * x", "3 * x"))
    assert run() == "6 0" and len(list(tmp_path.glob("own/__pycache__/*.nbc"))) == 1


def test_a_damaged_entry_is_replaced(run, tmp_path):
    run()
    for pattern, damage in (
        ("*.nbi", lambda _: b""),
        ("*.nbc", lambda content: content[:200] + bytes(300) + content[500:]),
    ):
        (path,) = tmp_path.glob(f"own/__pycache__/{pattern}")
        path.write_bytes(damage(path.read_bytes()))
        assert run() == "4 0"
    assert run() == "4 1"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_only_costs_time(run):
    assert [run(FULL="1"), run(), run()] == ["4 0", "4 0", "4 1"]


def test_a_kernel_runs_where_no_cache_can_be_written(run, tmp_path):
    """A file stands in the way of each folder that Numba tries, which stops even the superuser."""
    (blocked := tmp_path / "own/__pycache__").write_text("")
    assert run(**dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))) == "4 0"
