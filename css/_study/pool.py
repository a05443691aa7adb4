"""Jobs that are running on an executor, and are submitted again if their worker dies."""

import dataclasses
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

TRIES = 5
Submit = Callable[[Callable[[], Any]], Future]


class _Job(NamedTuple):
    work: Callable[[], Any]
    label: Any
    tries: int


@dataclasses.dataclass
class Pool:
    """How to submit work, how many jobs keep the workers busy, and how to replace a broken executor."""

    submit: Submit
    capacity: Callable[[], int]
    restart: Callable[[], Submit] | None = None
    running: dict[Future, _Job] = dataclasses.field(default_factory=dict)

    def add(self, work: Callable[[], Any], label: Any, tries: int = 1) -> None:
        try:
            future = self.submit(work)
        except BrokenExecutor as error:  # `finished` will find this, and restart the executor if it can
            future = Future()
            future.set_exception(error)
        self.running[future] = _Job(work, label, tries)

    def finished(self, timeout: float) -> Iterator[tuple[Any, Any]]:
        """The label and result of each job that has ended, after waiting for one."""
        lost, cause = [], None
        for future in wait(self.running, timeout, FIRST_COMPLETED).done:
            job = self.running.pop(future)
            if _is_death(error := future.exception()):
                lost.append(job)
                cause = error
            else:
                yield job.label, future.result()
        if any(job.tries == TRIES for job in lost):
            raise BrokenProcessPool(
                f"the same shots were lost to dying workers {TRIES} times, perhaps for lack of memory; "
                "run again with fewer workers on each machine"
            ) from cause
        if isinstance(cause, BrokenExecutor):
            if self.restart is None:
                cure = "run again with a new one"
                raise BrokenProcessPool(f"a worker died and broke the executor; {cure}") from cause
            lost += self.running.values()  # a broken executor loses all its jobs
            self.running.clear()
            self.submit = self.restart()
        for job in lost:
            self.add(job.work, job.label, min(job.tries + 1, TRIES))


def _is_death(error: BaseException | None) -> bool:
    killed = getattr(sys.modules.get("distributed"), "KilledWorker", BrokenExecutor)
    return isinstance(error, (BrokenExecutor, killed))
