"""Compiled programs that last from one run of the command line to the next, in JAX's persistent cache."""

import contextlib
import os
import warnings
from pathlib import Path

import platformdirs

MAX_BYTES = 2**28
# An entry that cannot be read or written costs only the time to compile it.
_HARMLESS = [f"Error {verb} persistent compilation cache entry" for verb in ("reading", "writing")]


def keep_programs() -> None:
    """Call this before JAX is imported. It works through the environment, which local workers inherit."""
    chosen = os.environ.get("CSS_BP_CACHE")
    if chosen == "off" or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = Path(chosen or platformdirs.user_cache_dir("fgraph-css", appauthor=False), "programs")
        folder = folder.expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # What is in it will be run.
    except (OSError, RuntimeError):  # The second is for a user with no home folder.
        return
    _trim(folder)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
    filters = [os.environ.get("PYTHONWARNINGS"), *(f"ignore:{message}" for message in _HARMLESS)]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    for message in _HARMLESS:
        warnings.filterwarnings("ignore", message)


def _trim(folder: Path) -> None:
    """Keeps the most recently used entries, up to `MAX_BYTES`. Another run may be doing the same."""
    with contextlib.suppress(OSError):
        entries = [
            (max(status.st_atime, status.st_mtime), status.st_size, path)
            for path in folder.glob("*-cache")
            if (status := path.stat())
        ]
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            if (total := total + size) > MAX_BYTES:
                path.unlink(missing_ok=True)
