import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import css
import fgraph


def imports(package):
    return imported_by(Path(package.__file__).parent.rglob("*.py"))


def imported_by(paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_engine_never_imports_the_compiler():
    assert not [name for name in imports(fgraph) if name.split(".")[0] == "css"]


def test_the_compiler_imports_only_public_names_of_the_engine():
    names = [name for name in imports(css) if name.split(".")[0] == "fgraph"]
    assert names and not [name for name in names if "._" in name]


def test_importing_changes_no_setting_and_starts_no_backend():
    script = """
import os, jax
before = dict(jax.config.values), dict(os.environ)
from css import *
from fgraph import *
assert (dict(jax.config.values), dict(os.environ)) == before
jax.config.update("jax_num_cpu_devices", 3)  # This is refused once a backend has started.
assert jax.device_count("cpu") == 3
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs/reference.md").read_text(encoding="utf-8")
    names = [f"{package.__name__}.{name}" for package in (css, fgraph) for name in package.__all__]
    assert not [name for name in names if f"`{name}`" not in page]


# Lowest first. A folder imports only from itself and from those before it.
FOLDERS = {
    fgraph: [
        "_numerics",
        "_wiring",
        "_factors",
        "_model",
        "_messages",
        "_queries",
        "_batch",
        "_exact",
        "_files",
        "_pictures",
    ],
    css: [
        "_support",
        "_binary",
        "_codes",
        "codes",
        "_noise",
        "_files",
        "_models",
        "_memories",
        "_settings",
        "_problem",
        "_engine",
        "_native",
        "_bp",
        "_search",
        "_decoders",
        "_theorem",
        "_results",
        "_figures",
        "_fitting",
        "_experiments",
        "_study",
        "_estimates",
        "_cli",
    ],
}


@pytest.mark.parametrize("package", FOLDERS, ids=lambda package: package.__name__)
def test_a_folder_states_its_job_and_imports_only_from_those_below_it(package):
    root, order = Path(package.__file__).parent, FOLDERS[package]
    assert {path.stem for path in root.iterdir() if not path.name.startswith(("__", "py."))} == set(order)
    for level, name in enumerate(order):
        assert importlib.import_module(f"{package.__name__}.{name}").__doc__
        files = [*(root / name).rglob("*.py")] or [root / f"{name}.py"]
        used = {each.split(".")[1] for each in imported_by(files) if each.startswith(f"{package.__name__}.")}
        assert used <= set(order[: level + 1]), name


@pytest.mark.parametrize("package", FOLDERS, ids=lambda package: package.__name__)
def test_the_tests_and_the_architecture_page_follow_the_folders(package):
    names = [name.lstrip("_") for name in FOLDERS[package]]
    tested = {path.parent.name for path in (Path(__file__).parent / package.__name__).glob("*/test_*.py")}
    assert tested and tested <= set(names)
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
    assert not [name for name in FOLDERS[package] if f"`{name}" not in page]
