"""Where chunks run: in this process, in local workers, or on the caller's executor."""

import asyncio
import contextlib
import functools
import os
import random
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import loky
import psutil

from css._study.pool import Pool

_WORKER_BYTES = 2**30  # the free memory wanted for each default worker
# A worker has one core. With one malloc arena, the memory that the compiler frees is reused for decoding.
_ONE_CORE = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}
# loky would take compiled decoders for a leak, and replace the worker that holds them.
_NO_LEAK_TEST = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


def open_pool(executor: Any, workers: int | None, chunks: float, stack: contextlib.ExitStack) -> Pool:
    """A pool for a study that has this many chunks left. It ends when the `stack` is closed."""
    if executor is not None:
        if hasattr(executor, "get_executor"):  # a Dask client, whose workers come and go
            submit = functools.partial(_submit_to_dask, executor)
            pool = Pool(submit, lambda: 2 * (workers or sum(executor.nthreads().values()) or 1))
        else:
            jobs = 2 * (workers or loky.cpu_count())
            pool = Pool(executor.submit, lambda: jobs)
        # The caller's executor is left running: only our own jobs are cancelled.
        stack.callback(lambda: [future.cancel() for future in pool.running])
        return pool
    if (count := _local_workers(workers, chunks)) > 1:
        return _processes(count, stack)
    # XLA cannot be interrupted, so it runs beside the main thread, which stays free to see Ctrl-C.
    thread = ThreadPoolExecutor(1)
    stack.callback(thread.shutdown, wait=False, cancel_futures=True)
    return Pool(thread.submit, lambda: 1)


def _local_workers(workers: int | None, chunks: float) -> int:
    import jax  # Not above: a new worker must import this module before it can watch its parent.

    if workers != 1 and (backend := jax.default_backend()) != "cpu":
        if workers:  # each process would claim most of the device's memory
            reason = f"on a {backend} a study is one process"
            warnings.warn(f"workers={workers} is ignored: {reason}", stacklevel=3)
        return 1
    cores = loky.cpu_count()
    fitting = min(cores, psutil.virtual_memory().available // _WORKER_BYTES)
    return int(min(workers or fitting, chunks, 4 * cores))


def _submit_to_dask(client: Any, work: Any) -> Future:
    """Avoids `client.get_executor()`, whose future hangs if its task fails while the result is fetched."""
    task = client.submit(work, pure=False)

    async def outcome() -> Any:
        return await client.gather(task, asynchronous=True)

    return asyncio.run_coroutine_threadsafe(outcome(), client.loop.asyncio_loop)


def _processes(count: int, stack: contextlib.ExitStack) -> Pool:
    """Local worker processes. One that dies breaks the whole executor, so a restart replaces them all."""
    current = stack.enter_context(contextlib.ExitStack())

    def start() -> Any:
        current.close()
        return current.enter_context(_executor(count)).submit

    return Pool(start(), lambda: 2 * count, start)


@contextlib.contextmanager
def _executor(count: int) -> Iterator[loky.ProcessPoolExecutor]:
    allowed = list(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [None]
    random.SystemRandom().shuffle(allowed)  # so that two small studies seldom pick the same cores
    with _interrupts_ignored():
        cores = loky.backend.get_context().SimpleQueue()  # starts loky's resource tracker
    executor = loky.ProcessPoolExecutor(
        count, initializer=_start_worker, initargs=(cores, os.getpid()), env=_ONE_CORE | _NO_LEAK_TEST
    )
    try:
        with _interrupts_ignored():
            executor.submit(int)  # starts the workers
        for worker in range(count):
            cores.put(allowed[worker % len(allowed)])
        yield executor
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


def _die_with(parent: int) -> None:
    """Ends this worker when its parent dies. It cannot use `os.getppid`, which on Windows never changes."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)
