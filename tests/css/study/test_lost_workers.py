import functools
import itertools
import os
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack

import distributed
import pytest

import css
from css._study import workers
from css._study.pool import TRIES

pytestmark = pytest.mark.optimized
simulate = functools.partial(css.simulate, "toric:2", 0.1, decoders="joint", seed=1, progress=False)


class Mortal:
    """An executor that runs work at once, but for the calls that it loses."""

    def __init__(self, lost, error=None):
        self.calls, self.lost = itertools.count(), lost
        self.error = error or distributed.KilledWorker("task", None, 3)

    def submit(self, work):
        future = Future()
        if next(self.calls) in self.lost:
            future.set_exception(self.error)
        else:
            future.set_result(work())
        return future


def outcome(pool, work):
    pool.add(work, None)
    while not (done := list(pool.finished(1))):
        pass
    return done[0][1]


def test_lost_chunks_are_run_again_and_the_counts_are_unchanged():
    executor = Mortal({0, 1, 2, 4, 7})
    assert simulate(shots=20_000, executor=executor, workers=1) == simulate(shots=20_000, workers=1)
    assert next(executor.calls) == 5 + 5  # chunks of 4,096 shots, and losses


def test_a_chunk_that_is_always_lost_ends_the_study_with_its_counts_saved(tmp_path):
    executor = Mortal(range(1, 100))
    with pytest.raises(BrokenExecutor, match=f"lost to dying workers {TRIES} times"):
        simulate(shots=5000, executor=executor, workers=1, out=tmp_path / "r.csv")
    assert next(executor.calls) == 1 + TRIES
    assert css.Results.read(tmp_path / "r.csv") == simulate(shots=4096, workers=1)


@pytest.mark.parametrize(("error", "message"), [(BrokenExecutor(), "a new one"), (KeyError("bug"), "bug")])
def test_what_another_try_cannot_mend_is_raised_at_once(error, message):
    executor = Mortal({0}, error)
    with pytest.raises(type(error), match=message):
        simulate(shots=1, executor=executor)
    assert next(executor.calls) == 1


def test_a_dead_local_worker_is_replaced(tmp_path):
    def die_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return 7

    with ExitStack() as stack:
        assert outcome(workers._processes(1, stack), die_once) == 7
    assert (tmp_path / "died").exists()


def test_a_dask_client_gives_results_and_errors_and_ends_when_its_tasks_are_cancelled(tmp_path):
    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "scheduler_port": 0,
    }
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(dashboard_address=None, local_directory=tmp_path, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ExitStack() as stack,
    ):
        pool = workers.open_pool(client, 1, 100, stack)
        assert outcome(pool, lambda: 7) == 7
        with pytest.raises(ZeroDivisionError):
            outcome(pool, lambda: 1 / 0)
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.01)
        pool.add(int, None)
        client.cancel([distributed.Future(key, client) for key in list(client.futures)])
        with pytest.raises(CancelledError):
            list(pool.finished(60))


def test_a_worker_watches_its_parent_itself_and_not_getppid(monkeypatch):
    exits = []
    with subprocess.Popen([sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE) as parent:
        monkeypatch.setattr(os, "getppid", lambda: parent.pid)  # as on Windows
        monkeypatch.setattr(os, "_exit", lambda status: exits.append((status, parent.wait(60))))
        with ThreadPoolExecutor(1) as background:
            watch = background.submit(workers._die_with, parent.pid)
            parent.stdin.write(b"\n")
            parent.stdin.close()
            watch.result()
    assert exits == [(1, 0)]


def test_workers_do_not_share_a_gpu(monkeypatch):
    monkeypatch.setattr("jax.default_backend", lambda: "gpu")
    with pytest.warns(UserWarning, match="workers=4 is ignored"), ExitStack() as stack:
        assert outcome(workers.open_pool(None, 4, 100, stack), os.getpid) == os.getpid()
