"""The one error that files raise, and the limit on their size."""

from collections.abc import Iterator
from contextlib import contextmanager

MAX_BYTES = 2**30  # of a file, and of its content once unpacked


class FileError(ValueError):
    """A file is missing, damaged, ambiguous or too large, or cannot be written."""

    __module__ = "css"


@contextmanager
def blaming(*paths: object) -> Iterator[None]:
    """Turns whatever goes wrong inside into a FileError that names the files."""
    files = " and ".join(map(str, paths))
    try:
        yield
    except (OSError, ValueError) as error:
        raise FileError(f"{files}: {getattr(error, 'strerror', None) or error}") from None
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each have their own for damaged input
        raise FileError(f"{files}: the content is damaged ({type(error).__name__}: {error})") from error


def check_bytes(size: int) -> None:
    """Refuses content past the limit."""
    if size > MAX_BYTES:
        raise ValueError(f"the content is past the limit of {MAX_BYTES:,} bytes; save the matrix as sparse")
