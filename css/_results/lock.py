"""Keeping a second run from writing to a results file."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import portalocker


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Locks a hidden file beside this one: on Windows, a lock on the file itself would stop its readers."""
    target = Path(os.path.realpath(path))
    marker = target.with_name(f".{target.name[:200]}.lock")
    while True:
        with marker.open("ab") as file:
            try:
                portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
            except portalocker.AlreadyLocked:
                raise ValueError(
                    "another run is writing to it; wait for that, or give another path"
                ) from None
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
