"""Real processes: local workers, signals, and a Dask cluster on loopback."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import css
from css.__main__ import main

pytestmark = [
    pytest.mark.optimized,
    pytest.mark.skipif(sys.platform != "linux", reason="uses signals and CPU affinity"),
]
STUDY = {"decoders": "joint", "seed": 1, "progress": False}
ARGUMENTS = ["simulate", "toric:2", "--p", "0.1", "--decoder", "joint", "--seed", "1"]


@pytest.fixture(autouse=True)
def stored_programs(tmp_path_factory, monkeypatch):
    """As under the command's own default, a new process loads the decoder and need not trace it."""
    monkeypatch.setenv("FGRAPH_CACHE", str(tmp_path_factory.getbasetemp() / "kept"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")


def uninterrupted(shots):
    return css.simulate("toric:2", 0.1, shots=shots, workers=1, **STUDY)


def shots_in(out):
    return sum(row.shots for row in css.Results.read(out)) if out.exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@contextlib.contextmanager
def endless_run(out, workers):
    """The command, once it has saved some shots."""
    # A background job ignores SIGINT, and so would its children.
    command = ["env", "--default-signal=INT", sys.executable, "-m", "css", *ARGUMENTS]
    command += ["--shots", "1e12", "--out", out, "--workers", str(workers)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as run:
        try:
            wait_until(lambda: shots_in(out) or run.poll() is not None)
            yield run
        finally:
            run.kill()


def assert_resumes(out):
    shots = shots_in(out) + 5000
    assert css.simulate("toric:2", 0.1, shots=shots, out=out, workers=1, **STUDY) == uninterrupted(shots)


@pytest.mark.parametrize(("workers", "number"), [(1, signal.SIGTERM), (2, signal.SIGINT)])
def test_an_interrupted_run_stops_cleanly_and_resumes(tmp_path, workers, number):
    out = tmp_path / "r.csv"
    with endless_run(out, workers) as run:
        children = psutil.Process(run.pid).children()
        os.killpg(run.pid, number)
        table, messages = run.communicate(timeout=120)
    assert run.returncode == 130
    assert "Traceback" not in messages and "Warning" not in messages
    assert f" {shots_in(out)} " in table
    wait_until(lambda: all(map(is_gone, children)))
    assert_resumes(out)


def test_pinned_workers_die_with_a_killed_parent(tmp_path):
    out = tmp_path / "r.csv"
    with endless_run(out, 2) as run:
        workers = [
            child for child in psutil.Process(run.pid).children() if "--process-name" in child.cmdline()
        ]
        wait_until(lambda: [len(worker.cpu_affinity()) for worker in workers] == [1, 1])
        cores, allowed = {worker.cpu_affinity()[0] for worker in workers}, os.sched_getaffinity(0)
        assert cores <= allowed and len(cores) == min(2, len(allowed))
        with pytest.raises(css.FileError, match="another run"):
            css.simulate("toric:2", 0.1, shots=1, out=out, **STUDY)
    wait_until(lambda: all(map(is_gone, workers)))
    assert_resumes(out)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import css\ncss.simulate('toric:2', 0.1, shots=20_001, workers=2, out='r.csv', **{STUDY})"
    )
    subprocess.run([sys.executable, "-W", "error", script], cwd=tmp_path, check=True)
    assert css.Results.read(tmp_path / "r.csv") == uninterrupted(20_001)


# The study must last until its workers have been killed.
SLOW_CHUNKS = """
import time
from css._experiments.chunk import Chunk
def run(chunk, quickly=Chunk.run):
    time.sleep(0.1)
    return quickly(chunk)
Chunk.run = run
"""


@pytest.mark.slow
def test_a_dask_cluster_survives_repeated_deaths_of_its_workers(tmp_path):
    distributed = pytest.importorskip("distributed")
    out, shots, ended = tmp_path / "r.csv", 100_000, threading.Event()
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    # Dask serves its health routes even with no dashboard: keep them on loopback, on any free port.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"]["allowed_failures"] = 0  # so that each death raises KilledWorker
    options["preload"] = [SLOW_CHUNKS]

    def busy_workers():
        return [worker for worker in list(cluster.scheduler.workers.values()) if worker.processing]

    def kill_twice():
        wait_until(lambda: shots_in(out) or ended.is_set())
        for _ in range(2):
            wait_until(lambda: busy_workers() or ended.is_set())
            busy = busy_workers()[0]
            assert shots_in(out) < shots
            os.kill(cluster.workers[busy.name].pid, signal.SIGKILL)
            wait_until(lambda dead=busy.address: dead not in cluster.scheduler.workers)

    with (
        distributed.LocalCluster(dashboard_address=None, local_directory=tmp_path, **options) as cluster,
        ThreadPoolExecutor(1) as background,
    ):
        killing = background.submit(kill_twice)
        try:
            flags = ["--shots", str(shots), "--out", str(out), "--scheduler", cluster.scheduler_address, "-q"]
            assert main([*ARGUMENTS, *flags]) == 0
        finally:
            ended.set()
        killing.result()
    assert css.Results.read(out) == uninterrupted(shots)
