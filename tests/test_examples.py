import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

pytestmark = pytest.mark.optimized
EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_an_example_passes_its_own_checks(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as ending:
        assert not ending.code


@pytest.fixture(scope="module")
def kasai():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES[0].with_name("kasai_gf256.py"))))


def test_a_stall_on_two_cycles_of_kasais_code_is_repaired_and_only_stabilizers_pass(kasai):
    rng = np.random.default_rng(0)
    code = kasai.small_code(rng)
    # The X side has 62 cycles that are stabilizers and then 31 that are not. The Z side follows.
    for cycles in [3, 70], [93 + 80]:
        symbols, error = code.cycles[cycles].indices, np.zeros(code.binary.shape[1], int)
        error[kasai.qubits_of(symbols)] = rng.integers(2, size=8 * len(symbols))
        wavering = np.isin(np.arange(code.checks.shape[1]), symbols[::2])
        assert not kasai.is_stabilizer(code, error)
        assert kasai.is_stabilizer(code, error ^ kasai.repair(code, code.binary @ error % 2, wavering))


def test_kasais_files_give_his_code(kasai, data):
    code = kasai.read_code(data / "codes/kasai_gf256")
    assert code.binary.shape == (2 * 104_000, 2 * 312_000) and code.cycles.shape == (2 * 19_500, 2 * 39_000)
