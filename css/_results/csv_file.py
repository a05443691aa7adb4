"""The results file: sinter's CSV, appended to under a lock. docs/studies.md defines the format.

Each row adds some shots to the total of one task, whose key is the row's `strong_id`. A row that takes the
total from a shots to b stores the *span* b² - a². The spans sum to the square of the total only if no row is
repeated or missing, which matters with a seed, where a repeated row holds the same shots. The last line is
*torn* if a run was killed while writing it.
"""

import collections
import contextlib
import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import portalocker

from css._files.errors import PathLike, as_file_error
from css._results.spreadsheet import COLUMNS, HEADER, NOT_RESULTS, Dialect, read_rows, whole_numbers
from css._results.tally import Tally, added, canonical_json, key_of

FORMAT, VERSION = "fgraph-css", 1


class _Damaged(Exception):
    """A line that is not a valid row, and why."""


class Totals:
    """The totals of the rows read so far, by key."""

    def __init__(self) -> None:
        self.totals: dict[str, Tally] = {}
        self.dialect = Dialect()
        self._spans: collections.Counter[str] = collections.Counter()

    def read(self, file: BinaryIO) -> int:
        """Adds the rows of a file, and returns its length without any torn last line."""
        self.dialect, length, rows = read_rows(file)
        for row in rows:
            try:
                self._add(row.cells)
            except _Damaged as cause:
                if not row.torn:
                    cure = "restore it, or use a new file"
                    raise ValueError(f"line {row.line} is damaged: {cause}; {cure}") from None
                length -= row.torn
        for key, tally in self.totals.items():
            if tally.metadata["seed"] is not None and self._spans[key] != tally.shots**2:
                raise ValueError(
                    f"shots of {tally.code!r} at p={tally.p} with seed {tally.metadata['seed']} are repeated "
                    "or missing; merge only runs with different seeds or none, and delete no single rows"
                )
        return length

    def _add(self, cells: dict[str, str] | None) -> None:
        if cells is None:
            raise _Damaged("its quotes do not match")
        metadata = _parsed(cells, "json_metadata")
        if not isinstance(metadata, dict) or metadata.get("format") != FORMAT:
            raise ValueError(f"{NOT_RESULTS}, or draw sinter's own statistics with `sinter plot`")
        if metadata.get("version") != VERSION:
            cause = f"it has format version {metadata.get('version')!r}, but this release reads {VERSION}"
            raise ValueError(f"{cause}; upgrade, or give another path")
        row, span = _row(cells, metadata)
        key = cells["strong_id"]
        self.totals[key] = added(self.totals[key], row) if key in self.totals else row
        self._spans[key] += span


def _parsed(cells: dict[str, str], name: str) -> Any:
    try:
        return json.loads(cells[name])
    except (ValueError, RecursionError):
        raise _Damaged(f"its {name} is missing or is not JSON") from None


def _row(cells: dict[str, str], metadata: dict[str, Any]) -> tuple[Tally, int]:
    """A row's tally and span, if its cells agree with each other."""
    counts = _parsed(cells, "custom_counts")
    if not isinstance(counts, dict) or "span" not in counts:
        raise _Damaged("it lacks its custom_counts")
    # sinter drops a count of 0, but the span is never 0
    names = "unsolved", "logical", "span", "discarded"
    unsolved, logical, span, discards = numbers = [counts.get(name, 0) for name in names]
    if not all(type(number) is int and number >= 0 for number in numbers):
        raise _Damaged("its custom_counts are not whole numbers")
    if unsolved + logical not in whole_numbers(cells["errors"]):
        raise _Damaged(f"its errors are {cells['errors']!r:.30}, but its counts sum to {unsolved + logical}")
    shots = {count for count in whole_numbers(cells["shots"]) if count >= unsolved + logical + discards}
    if not cells["shots"].isdecimal():  # it may be rounded, but the true count divides the span
        shots = {count for count in shots if count and span % count == 0 and span >= count**2}
    if len(shots) != 1:
        raise _Damaged(f"its shots are {cells['shots']!r:.30}, and must be the exact count, in plain digits")
    try:
        seconds = float(cells["seconds"].replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise _Damaged(f"its seconds are {cells['seconds']!r:.30}")
    row = Tally(cells["decoder"], metadata, shots.pop(), unsolved, logical, seconds, discards)
    if cells["strong_id"] != key_of(row) or "code" not in metadata:
        raise _Damaged("its strong_id is not that of its json_metadata")
    return row, span


def read_totals(paths: Iterable[PathLike]) -> list[Tally]:
    """The totals of some files, which may be in use. A file that is named twice counts once."""
    stored = Totals()
    for path in {os.path.realpath(os.path.expanduser(path)): path for path in paths}.values():
        with as_file_error(path), Path(path).expanduser().open("rb") as file:
            stored.read(file)
    return list(stored.totals.values())


class Store:
    """A locked results file. `totals` is what it holds."""

    def __init__(self, path: PathLike, file: BinaryIO) -> None:
        self._path, self._file, stored = path, file, Totals()
        file.seek(0)
        length = stored.read(file)
        stored.dialect.check_appendable()
        self.totals, self._dialect = stored.totals, stored.dialect
        if length < file.seek(0, os.SEEK_END):
            file.truncate(length)
        file.seek(max(length - 1, 0))
        self._append(HEADER if not length else b"" if file.read(1) in b"\r\n" else b"\n")

    def save(self, totals: Mapping[str, Tally]) -> None:
        """Appends a row for each task that has new shots since the last call."""
        # Marked as saved first: an interruption here can leave shots to redo, but cannot write them twice.
        before, self.totals = self.totals, self.totals | dict(totals)
        text, extra_columns = io.StringIO(), [""] * (len(self._dialect.names) - len(COLUMNS))
        writer = csv.writer(text, delimiter=self._dialect.delimiter, lineterminator="\n")
        for key, total in totals.items():
            new = added(total, before[key], -1) if key in before else total
            if new.shots:
                span = total.shots**2 - (total.shots - new.shots) ** 2
                counts = {"logical": new.logical, "span": span, "unsolved": new.unsolved}
                counts |= {"discarded": new.discards} if new.discards else {}
                cells = [new.shots, new.failures, new.discards, f"{new.seconds:.6f}", new.decoder, key]
                cells += [canonical_json(new.metadata), canonical_json(counts)]
                writer.writerow(cells + extra_columns)
        with as_file_error(self._path):
            self._append(text.getvalue().encode())

    def _append(self, content: bytes) -> None:
        if content:
            self._file.write(content)
            self._file.flush()
            os.fsync(self._file.fileno())


@contextlib.contextmanager
def open_store(path: PathLike) -> Iterator[Store]:
    """The results file, made if it is missing. One that is refused is left as it was."""
    with contextlib.ExitStack() as stack:
        with as_file_error(path):
            target = Path(path).expanduser()
            if target.exists() and not target.is_file():
                raise ValueError("it is not a regular file; give a path such as results.csv")
            stack.enter_context(_locked(target))
            file = target.open("a+b")
            stack.callback(as_file_error(path)(file.close))  # closing repeats a write that failed
            store = Store(path, file)
        yield store


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Locks a hidden file beside this one: on Windows, a lock on the file itself would stop its readers."""
    target = Path(os.path.realpath(path))
    marker = target.with_name(f".{target.name[:200]}.lock")
    while True:
        with marker.open("ab") as file:
            try:
                portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
            except portalocker.AlreadyLocked:
                cure = "wait for that, or give another path"
                raise ValueError(f"another run is writing to it; {cure}") from None
            except portalocker.LockException:
                raise ValueError("its file system cannot lock it; give a path on a local disk") from None
            if not _is_still_there(file.fileno(), marker):
                continue  # the run before this one removed it between our opening and our locking it
            try:
                yield
            finally:
                with contextlib.suppress(OSError):  # Windows keeps an open file, which does no harm
                    marker.unlink()
            return


def _is_still_there(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
