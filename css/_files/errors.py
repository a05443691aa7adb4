"""Turning what goes wrong with a file into a `FileError`, and the limit on its size."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fgraph import FileError, decompressed

MAX_BYTES = 2**30  # of a file, and of its content once unpacked

PathLike = str | os.PathLike[str]


@contextmanager
def as_file_error(*paths: object) -> Iterator[None]:
    """Turns whatever goes wrong inside into a FileError that names the files."""
    files = " and ".join(map(str, paths))
    try:
        yield
    except Warning:  # one that the caller has turned into an error
        raise
    except (OSError, ValueError) as error:
        raise FileError(f"{files}: {getattr(error, 'strerror', None) or error}") from None
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each have their own for damaged input
        raise FileError(f"{files}: the content is damaged ({type(error).__name__}: {error})") from error


def check_bytes(size: int) -> None:
    """Refuses content past the limit."""
    if size > MAX_BYTES:
        cure = "use a sparse or packed format"
        raise ValueError(f"the content is past the limit of {MAX_BYTES:,} bytes; {cure}")


def read_bytes(path: PathLike, *, may_be_raw: bool = False) -> bytes:
    """The content of a file or a pipe, which is opened once: unpacked, and within the limit."""
    path = Path(path).expanduser()
    check_bytes(size := path.stat().st_size)
    with path.open("rb") as file:
        content = file.read(size if size and path.is_file() else MAX_BYTES + 1)  # a pipe declares no size
    check_bytes(len(content))
    unpacked = decompressed(io.BytesIO(content), MAX_BYTES, may_be_raw=may_be_raw)
    return content if unpacked is None else unpacked


def plain_file(path: PathLike, copy: Path, *, may_be_raw: bool) -> Path:
    """The file itself, of any size, if it is regular and not compressed; or else `copy`, with its content."""
    if (path := Path(path).expanduser()).is_file():
        with path.open("rb") as file:
            content = decompressed(file, MAX_BYTES, may_be_raw=may_be_raw)
        if content is None:
            return path
    else:
        content = read_bytes(path, may_be_raw=may_be_raw)
    copy.write_bytes(content)
    return copy
