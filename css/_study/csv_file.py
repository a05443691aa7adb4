"""The results file: sinter's CSV, appended to under a lock. docs/studies.md defines the format."""

import codecs
import collections
import contextlib
import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import portalocker

from css._files.errors import blaming
from css._files.formats import PathLike
from css._study.tally import Tally, added, key_of

FORMAT, VERSION = "fgraph-css", 1
_HEADER = b"shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts\n"
_LONGEST_LINE = 2**17
_FOREIGN = "it is not a results file of css.simulate; give another path"


class _Damaged(Exception):
    """A line that is no whole row."""


class Ledger:
    """The totals of the rows read so far, by key."""

    def __init__(self) -> None:
        self.totals: dict[str, Tally] = {}
        self._spans: collections.Counter[str] = collections.Counter()

    def read(self, file: BinaryIO) -> int:
        """Adds the rows of a file, and returns its length without any torn last line."""
        header = file.readline(_LONGEST_LINE)
        if _unpadded(header) != _HEADER.strip():
            if _HEADER.startswith(header):
                return 0
            raise ValueError(_FOREIGN)
        length = len(header)
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 2):
            try:
                if line.strip():
                    self._add(line)
            except _Damaged:
                if line.endswith(b"\n") or file.read(1) or not re.match(rb" *[0-9]*(,|\0|$)", line):
                    raise ValueError(
                        f"line {number} is damaged or lacks its custom_counts; restore it, or use a new file"
                    ) from None
                break
            length += len(line)
        for key, tally in self.totals.items():
            # Rows [a, b) of a seeded stream each store b^2 - a^2, so a gapless start sums to shots^2.
            if tally.metadata["seed"] is not None and self._spans[key] != tally.shots**2:
                raise ValueError(
                    f"shots of {tally.code!r} at p={tally.p} with seed {tally.metadata['seed']} are repeated "
                    "or missing; merge only runs with different seeds or none, and delete no single rows"
                )
        return length

    def _add(self, line: bytes) -> None:
        try:
            (cells,) = csv.reader([line.decode()], strict=True)
            metadata = json.loads(cells[6])
        except (ValueError, IndexError, RecursionError, csv.Error):
            raise _Damaged from None
        if not isinstance(metadata, dict) or metadata.get("format") != FORMAT:
            raise ValueError(f"{_FOREIGN}, or draw sinter's own statistics with `sinter plot`")
        if metadata.get("version") != VERSION:
            raise ValueError(
                f"it has format version {metadata.get('version')!r}, but this release reads {VERSION}; "
                "upgrade, or give another path"
            )
        try:
            shots, errors, _, seconds, decoder, key, _, custom = map(str.strip, cells)
            counts = json.loads(custom)  # sinter drops a count of 0, but the span is never 0
            unsolved, logical, span = counts.get("unsolved", 0), counts.get("logical", 0), int(counts["span"])
            row = Tally(decoder, metadata, int(shots), int(unsolved), int(logical), float(seconds))
            whole = key == key_of(row) and row.failures == int(errors) <= row.shots and "code" in metadata
        except (ValueError, TypeError, KeyError, AttributeError):
            raise _Damaged from None
        if not whole or min(row.unsolved, row.logical) < 0:
            raise _Damaged
        self.totals[key] = added(self.totals[key], row) if key in self.totals else row
        self._spans[key] += span


def _unpadded(header: bytes) -> bytes:
    return re.sub(rb"\s", b"", header.removeprefix(codecs.BOM_UTF8))


def holds_results(path: PathLike) -> bool:
    """Whether a file starts with sinter's header, whose last column is optional."""
    if not os.path.isfile(target := os.path.expanduser(path)):
        return False
    with blaming(path), open(target, "rb") as file:
        return _unpadded(file.readline(_LONGEST_LINE)).startswith(_HEADER.rpartition(b",")[0])


def read_totals(paths: Iterable[PathLike]) -> list[Tally]:
    """The totals of some files, which may be in use."""
    ledger = Ledger()
    for path in paths:
        with blaming(path), Path(path).expanduser().open("rb") as file:
            ledger.read(file)
    return list(ledger.totals.values())


class Store:
    """A locked results file. `totals` is what it holds."""

    def __init__(self, path: PathLike, file: BinaryIO) -> None:
        self._path, self._file, ledger = path, file, Ledger()
        file.seek(0)
        length = ledger.read(file)
        self.totals = ledger.totals
        if length < file.seek(0, os.SEEK_END):
            file.truncate(length)
        file.seek(max(length - 1, 0))
        self._append(_HEADER if not length else b"" if file.read(1) == b"\n" else b"\n")

    def save(self, totals: Mapping[str, Tally]) -> None:
        """Appends a row for each task that has gone on since the last time."""
        # Marked as saved first: an interruption here can leave shots to redo, but cannot write them twice.
        before, self.totals = self.totals, self.totals | dict(totals)
        text = io.StringIO()
        for key, total in totals.items():
            new = added(total, before[key], -1) if key in before else total
            if new.shots:
                span = total.shots**2 - (total.shots - new.shots) ** 2
                counts = {"logical": new.logical, "span": span, "unsolved": new.unsolved}
                cells = [new.shots, new.failures, 0, f"{new.seconds:.6f}", new.decoder, key]
                csv.writer(text, lineterminator="\n").writerow([*cells, _json(new.metadata), _json(counts)])
        with blaming(self._path):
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
        with blaming(path):
            target = Path(path).expanduser()
            if target.exists() and not target.is_file():
                raise ValueError("it is not a regular file; give a path such as results.csv")
            file = target.open("a+b")
            stack.callback(blaming(path)(file.close))  # closing repeats a write that failed
            try:
                portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
            except portalocker.AlreadyLocked:
                raise ValueError(
                    "another run is writing to it; wait for that, or give another path"
                ) from None
            except portalocker.LockException:
                raise ValueError("its file system cannot lock it; give a path on a local disk") from None
            store = Store(path, file)
        yield store


def _json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))
