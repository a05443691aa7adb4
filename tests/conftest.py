import gc
import os
from pathlib import Path

import hypothesis
import jax
import pytest
from jax._src import compiler

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


# XLA's older code generator compiles in half the time, and both cores are too busy to share a compilation.
# Later versions of JAX may not know the options.
QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
LIGHTLY_OPTIMIZED = QUICK | {"xla_backend_optimization_level": 1}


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
    jax.jit(abs)(0)  # XLA reads XLA_FLAGS now, before a module changes it for its subprocesses.
    gc.freeze()  # Tracing makes many objects, and each collection would walk all that is imported.


@pytest.fixture(scope="module", autouse=True)
def quick_compilation(request):
    """Compiling takes most of the time, so XLA does only as much as a module's marks ask for."""
    as_users, options = request.node.get_closest_marker("as_users"), compiler.get_compile_options
    quick = not as_users and not request.node.get_closest_marker("optimized")
    cheaper = {} if jax.__version_info__ >= (0, 11) else QUICK if quick else LIGHTLY_OPTIMIZED

    def quick_options(*arguments, env_options_overrides=None, **keywords):
        return options(*arguments, env_options_overrides=cheaper | (env_options_overrides or {}), **keywords)

    jax.config.update("jax_disable_most_optimizations", quick)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(quick))
        if quick:  # A fence changes only which kernels there are.
            patch.setattr("fgraph._numerics.xla._fence", lambda value: value)
        if not as_users:  # The last shots of a batch get no loop of their own.
            patch.setattr("fgraph._batch.runner.VECTOR_LANES", 2**31)
            patch.setattr(compiler, "get_compile_options", quick_options)
            flags = [
                os.environ.get("XLA_FLAGS", ""),
                *(f"--{name}={value}".lower() for name, value in cheaper.items()),
            ]
            patch.setenv("XLA_FLAGS", " ".join(flags).strip())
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
