import gc
import os
import subprocess
import sys
from pathlib import Path

import hypothesis
import jax
import pytest

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


# For each flag of XLA: its default, and a value that compiles sooner. The older code generator takes half the
# time, and both cores are too busy to share a compilation.
FLAGS = {
    "xla_cpu_use_fusion_emitters": ("true", "false"),
    "xla_cpu_parallel_codegen_split_count": (32, 1),
    "xla_backend_optimization_level": (3, 1),
    # The command line would otherwise set this one, and its programs would then be cached apart.
    "xla_cpu_prefer_vector_width": (256, 256),
}
# XLA then reads XLA_FLAGS for each compilation, and not just once. A flag that is left out keeps its value.
READ_AGAIN = "--xla_flags_reset=true"
BY_CHEAPNESS = pytest.StashKey[dict[bool, str]]()


def xla_flags(names, *, cheap):
    flags = [READ_AGAIN, *(f"--{name}={FLAGS[name][cheap]}" for name in names)]
    return " ".join([os.environ.get("XLA_FLAGS", ""), *flags]).strip()


def is_known(names):
    """XLA aborts on a flag that it does not know, so another process tries them."""
    command = [sys.executable, "-c", "import jax; jax.devices()"]
    environment = os.environ | {"XLA_FLAGS": xla_flags(names, cheap=True)}
    return subprocess.run(command, env=environment, capture_output=True).returncode == 0


def pytest_sessionstart(session):
    """Finds the flags that this XLA knows, before any test module can start it."""
    known = list(FLAGS) if is_known(FLAGS) else [name for name in FLAGS if is_known([name])]
    if known:
        session.config.stash[BY_CHEAPNESS] = {cheap: xla_flags(known, cheap=cheap) for cheap in (False, True)}
        os.environ["XLA_FLAGS"] = xla_flags([], cheap=False)


@pytest.fixture(scope="session", autouse=True)
def shared_programs(tmp_path_factory):
    """The modules, workers and subprocesses of one run compile each program once between them."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programs"
    for name, value in (
        ("compilation_cache_dir", str(folder)),
        ("persistent_cache_min_compile_time_secs", 0.1),
    ):
        jax.config.update(f"jax_{name}", value)
        os.environ[f"JAX_{name.upper()}"] = str(value)
    jax.jit(abs)(0)  # XLA reads READ_AGAIN now, before a test can change XLA_FLAGS.
    gc.freeze()  # Tracing makes many objects, and each collection would walk all that is imported.


@pytest.fixture(scope="module", autouse=True)
def quick_compilation(request):
    """Compiling takes most of the time, so XLA does only as much as a module's marks ask for."""
    as_users = request.node.get_closest_marker("as_users")
    quick = not as_users and not request.node.get_closest_marker("optimized")
    jax.config.update("jax_disable_most_optimizations", quick)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(quick))
        if flags := request.config.stash.get(BY_CHEAPNESS, None):
            patch.setenv("XLA_FLAGS", flags[not as_users])
        yield
    jax.clear_caches()


@pytest.fixture
def data():
    """The folder of real files that other people saved."""
    folder = os.environ.get("FGRAPH_CSS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FGRAPH_CSS_DATA names no folder")
    return Path(folder)


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


@pytest.fixture(params=["float32", "float64"])
def tolerance(request):
    """Runs a test in both precisions, and gives the error that each is allowed."""
    with jax.enable_x64(request.param == "float64"):
        yield {"float32": 2e-5, "float64": 1e-10}[request.param]
