"""When Numba is imported, and where its machine code goes."""

import os
import subprocess
import sys
from pathlib import Path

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


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    """A file stands in the way of each folder that Numba tries, which stops even the superuser."""
    (blocked := tmp_path / "__pycache__").write_text("")
    (tmp_path / "own.py").write_text(
        "from css._postprocessing.kernels.native import kernel\n@kernel\ndef twice(x): return 2 * x"
    )
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    env["PYTHONPATH"] = str(Path(css.__file__).parents[1])
    subprocess.run(
        [sys.executable, "-c", "import own; assert own.twice(2) == 4"], cwd=tmp_path, env=env, check=True
    )
