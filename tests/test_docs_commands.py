"""Runs the commands in the manual's `text` blocks, which are too slow as they stand, at a small size.

The `python` and `sh` blocks run unchanged, in test_docs.py.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stim

import css
import css.__main__

pytestmark = pytest.mark.optimized
ROOT = Path(__file__).parents[1]
CODE = css.codes.get("surface:3")
# What is replaced in each command, and what is added to it. A later flag overrides an earlier one.
SMALLER = {
    r"(?<=css-bp )(\w+) (gross|bb72|ghp882|kasai24)": r"\1 surface:3",
    r"toric:6 toric:12": "toric:4 toric:8",
    r"--rounds \d+": "--rounds 2",
    r"--scheduler \S+": "",  # test_lost_workers.py has a real cluster.
}
ADDED = {
    "css-bp simulate": "--shots 100 --workers 1",
    "css-bp simulate toric": "--shots 4000 --seed 1",
    "css-bp rare": "--chains 10 --steps 1 --seed 1",
    "sinter collect": "--processes 1 --max_shots 10",
}
PROGRAMS = "css-bp ", "stim ", "sinter "


def lines_of(page):
    blocks = re.findall(r"^```text\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return "".join(blocks).replace("\\\n", " ").splitlines()


PAGES = {page.stem: lines_of(page) for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
COMMANDS = {name: [line for line in lines if line.startswith(PROGRAMS)] for name, lines in PAGES.items()}


def small(command):
    for pattern, replacement in SMALLER.items():
        command = re.sub(pattern, replacement, command)
    added = [more for start, more in ADDED.items() if command.startswith(start)]
    return " ".join([command, *added]).replace("*.stim", "circuit.stim")


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The files that the manual's commands name."""
    monkeypatch.chdir(tmp_path)
    css.save(CODE, "hx.alist", "hz.alist")
    np.savetxt("syndromes.txt", CODE.syndrome(*css.sample(css.depolarizing(0.1), CODE.n, 5, seed=0)), "%d")
    for name, p in ("low", 0.001), ("high", 0.002):
        circuit = stim.Circuit(str(css.memory_circuit(CODE, p, rounds=2)))
        circuit.detector_error_model().to_file(f"{name}.dem")
    circuit.to_file("circuit.stim")


@pytest.mark.parametrize("page", [name for name in COMMANDS if COMMANDS[name]])
def test_the_commands_of_a_page_run(page, files, capsys):
    for command in map(small, COMMANDS[page]):
        program, *arguments = shlex.split(command)
        if program == "css-bp":
            status, (out, error) = css.__main__.main(arguments), capsys.readouterr()
            # Ten chains are too few to trust.
            assert status == 0 or (arguments[0] == "rare" and "effective failures" in out), command + error
        else:
            subprocess.run([Path(sys.executable).with_name(program), *arguments], check=True)


BENCHMARKS = ["circuits", "live", "fitting", "codes", "graphs", "studies"]


def parts_of(script):
    done = subprocess.run(
        [sys.executable, ROOT / f"examples/benchmarks/{script}.py", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(re.search(r"--part \{(.*?)\}", done.stdout)[1].split(","))


def test_the_manual_names_every_part_of_the_benchmarks_in_its_section_and_no_other():
    page = (ROOT / "docs/performance.md").read_text(encoding="utf-8")
    sections = re.split(r"^By `(\w+)\.py`", page, flags=re.MULTILINE)
    assert sections[1::2] == BENCHMARKS
    for script, section in zip(BENCHMARKS, sections[2::2], strict=True):
        parts = parts_of(script)
        assert set(" ".join(re.findall(r"`--part ([a-z ]+)`", section)).split()) == parts
        assert set(re.search(rf"{script}\.py DATA_FOLDER --part (.*)", sections[0])[1].split()) <= parts
