"""Where chunks run: in this process, in local workers, or on the caller's executor."""

import contextlib
import dataclasses
import os
import random
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

import jax
import loky
import psutil

_WORKER_BYTES = 2**30  # the free memory wanted for each default worker
# With one heap, the memory that the compiler frees is reused for decoding.
_ONE_CORE = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}


@dataclasses.dataclass
class Pool:
    """An executor, how many chunks keep it busy, and the ones that it has."""

    executor: Executor
    slots: Callable[[], int]
    running: dict[Future, Any] = dataclasses.field(default_factory=dict)


def open_pool(executor: Any, workers: int | None, chunks: float) -> contextlib.AbstractContextManager[Pool]:
    """A pool for a study that has this many chunks left."""
    if hasattr(executor, "get_executor"):  # a Dask client, whose workers come and go
        return _borrowed(
            Pool(
                executor.get_executor(pure=False),
                lambda: 2 * (workers or sum(executor.nthreads().values()) or 1),
            )
        )
    cores = loky.cpu_count()
    if executor is not None:
        return _borrowed(Pool(executor, lambda: 2 * (workers or cores)))
    fitting = min(cores, psutil.virtual_memory().available // _WORKER_BYTES)
    wanted = workers or (fitting if jax.default_backend() == "cpu" else 1)  # processes share a GPU badly
    count = int(min(wanted, chunks, 4 * cores))
    return _processes(count) if count > 1 else _thread()


@contextlib.contextmanager
def _borrowed(pool: Pool) -> Iterator[Pool]:
    try:
        yield pool
    finally:
        for future in pool.running:
            future.cancel()


@contextlib.contextmanager
def _thread() -> Iterator[Pool]:
    """XLA cannot be interrupted, so it runs beside the main thread, which stays free to see Ctrl-C."""
    executor = ThreadPoolExecutor(1)
    try:
        yield Pool(executor, lambda: 1)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Pool]:
    allowed = list(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [None]
    random.SystemRandom().shuffle(allowed)  # so that two small studies seldom pick the same cores
    with _interrupts_ignored():
        cores = loky.backend.get_context().SimpleQueue()  # starts loky's resource tracker
    executor = loky.ProcessPoolExecutor(
        count, initializer=_start_worker, initargs=(cores, os.getpid()), env=_ONE_CORE
    )
    try:
        with _interrupts_ignored():
            executor.submit(int)  # starts the workers
        for worker in range(count):
            cores.put(allowed[worker % len(allowed)])
        yield Pool(executor, lambda: 2 * count)
    finally:
        executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """A process started in here ignores Ctrl-C and SIGHUP from the start, and leaves them to its parent."""
    with contextlib.ExitStack() as stack:
        for number in signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT):
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number):
                stack.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


def _start_worker(cores: Any, parent: int) -> None:
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    if (core := cores.get()) is not None:
        os.sched_setaffinity(0, {core})  # XLA sizes its thread pool by this when it starts
    # loky would take compiled decoders for a leak, and replace the worker that holds them.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
