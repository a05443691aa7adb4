"""Handing out chunks to workers, and adding up their counts.

Counts are added in the order of each stream, so that no total depends on which worker finishes first.
"""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator
from typing import Any

from css._experiments.chunk import Chunk, Counts
from css._experiments.grid import Point
from css._files.errors import PathLike
from css._results.csv_file import open_store
from css._results.tally import Tally, added, first_names
from css._study.pool import Pool
from css._study.workers import open_pool
from css._support.progress import bar


class Study:
    """The points of a study, the limits at which a task ends, and each task's tally so far, by key."""

    def __init__(self, points: list[Point], shots: float, max_errors: float) -> None:
        self.points, self.shots, self.max_errors = points, shots, max_errors
        self.totals = {key: tally for point in points for key, tally in point.tasks.items()}

    def is_unfinished(self, tally: Tally) -> bool:
        return tally.shots < self.shots and tally.failures < self.max_errors

    def unfinished(self, point: Point) -> dict[str, Tally]:
        return {key: self.totals[key] for key in point.tasks if self.is_unfinished(self.totals[key])}

    def run(self, out: PathLike | None, executor: Any, workers: int | None, progress: bool) -> None:
        """Runs until every task is at a limit. Whatever is counted is saved, however this ends."""
        with contextlib.ExitStack() as stack:
            store = None if out is None else stack.enter_context(open_store(out))
            if store:
                self._resume(store.totals)
            cursors = [_Cursor(self, point) for point in self.points if self.unfinished(point)]
            if not cursors:
                return
            chunks = sum(1 + (self.shots - cursor.next - 1) / cursor.size for cursor in cursors)
            pool = open_pool(executor, workers, chunks, stack)
            done, total = self._progress()
            progress_bar = bar(progress, initial=done, total=total, unit=" shots", unit_scale=True, delay=0)
            stack.enter_context(progress_bar)
            if store:
                stack.callback(lambda: store.save(self.totals))
            began = saved = time.monotonic()
            for _ in _run_chunks(cursors, pool):
                done, progress_bar.total = self._progress()
                progress_bar.update(done - progress_bar.n)
                # Save less often as the run goes on, down to every 30 s, so that the file stays small.
                if store and (now := time.monotonic()) - saved >= min((now - began) / 20, 30):
                    store.save(self.totals)
                    saved = now

    def _resume(self, stored: dict[str, Tally]) -> None:
        """Takes over the stored counts. A code keeps its stored name, in new tasks too."""
        names = first_names(stored.values())
        for key, tally in self.totals.items():
            metadata = tally.metadata | {"code": names.get(tally.metadata["digest"], tally.code)}
            self.totals[key] = stored.get(key) or dataclasses.replace(tally, metadata=metadata)

    def _progress(self) -> tuple[int, float | None]:
        total = sum(self.shots if self.is_unfinished(each) else each.shots for each in self.totals.values())
        return sum(tally.shots for tally in self.totals.values()), total if total < math.inf else None


class _Cursor:
    """The position in the stream of one point.

    Shots before `next` have been handed out, and those before `counted` are in the totals. `waiting` has the
    end and the counts of each chunk that finished ahead of an earlier one, by its start.
    """

    def __init__(self, study: Study, point: Point) -> None:
        self.study, self.point = study, point
        self.size = min(point.experiment.chunk_size(t.metadata["settings"]) for t in point.tasks.values())
        self.next = self.counted = min(tally.shots for tally in study.unfinished(point).values())
        self.waiting: dict[int, tuple[int, dict[str, Counts]]] = {}

    def take(self) -> Chunk:
        """The next chunk. It omits tasks that a resume left ahead, and ends where the first must join in."""
        point, tasks, start = self.point, self.study.unfinished(self.point), self.next
        ahead = [tally.shots for tally in tasks.values() if tally.shots > start]
        decoders = {key: point.tasks[key].metadata["settings"] for key in tasks if tasks[key].shots <= start}
        ends = [(start // self.size + 1) * self.size, self.study.shots] if decoders else []
        self.next = int(min(ends + ahead))
        float64 = next(iter(tasks.values())).metadata["float64"]
        return Chunk(point.experiment, point.stream, start, self.next, decoders, float64)

    def record(self, start: int, stop: int, counts: dict[str, Counts]) -> None:
        self.waiting[start] = stop, counts
        while self.counted in self.waiting:
            self.counted, counts = self.waiting.pop(self.counted)
            tasks = self.study.unfinished(self.point)
            self.study.totals.update({key: added(tasks[key], counts[key]) for key in counts if key in tasks})


def _run_chunks(cursors: list[_Cursor], pool: Pool) -> Iterator[None]:
    """Keeps the pool busy, and yields after each result, or each second."""
    while cursors := [cursor for cursor in cursors if cursor.study.unfinished(cursor.point)]:
        for _ in range(pool.capacity() - len(pool.running)):
            if not (ready := [cursor for cursor in cursors if cursor.next < cursor.study.shots]):
                break
            # Stay with a point until its shots have doubled. So all points advance, yet a worker seldom has
            # to switch to a decoder that it has not cached.
            cursor = min(ready, key=lambda cursor: (cursor.next // cursor.size).bit_length())
            chunk = cursor.take()
            pool.add(chunk.run, (cursor, chunk))
        for (cursor, chunk), counts in pool.finished(timeout=1):
            cursor.record(chunk.start, chunk.stop, counts)
        yield
