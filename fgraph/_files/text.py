"""Reading and writing whole text files, and the one error that they raise."""

import codecs
import io
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fgraph._files.compression import decompressed

MAX_BYTES = 2**28

FilePath = str | os.PathLike[str]


class FileError(ValueError):
    """A file is missing, damaged, ambiguous or too large, or cannot be written."""

    __module__ = "fgraph"


def read_text(path: FilePath) -> str:
    """The text, unpacked if need be, with Unix line ends. A byte that is not UTF-8 becomes U+FFFD."""
    with _located(path) as source, source.open("rb") as file:
        _check_size(source.stat().st_size)
        content = file.read(MAX_BYTES + 1)  # A pipe has no size to check beforehand.
        _check_size(len(content))
        if (unpacked := decompressed(io.BytesIO(content), MAX_BYTES)) is not None:
            content = unpacked
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-32" if content.startswith(codecs.BOM_UTF32_LE) else "utf-16"
        else:
            encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(content.find(0, 0, 2), "utf-8")
        text = content.decode(encoding, "replace")
        if "\0" in text:
            raise ValueError("this is not text, nor gzip, bzip2 or xz; if it is an archive, unpack it first")
    return text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def error_at(path: FilePath, text: str, offset: int, cause: str) -> FileError:
    line = text.count("\n", 0, offset) + 1
    return FileError(f"{path}, line {line}: {cause}")


def write_lines(lines: Iterable[str], path: FilePath) -> None:
    """Write under a temporary name and then rename, so that a failure leaves an existing file as it was."""
    with _located(path) as target:
        content = bytearray()
        for line in lines:
            content += f"{line}\n".encode()
            _check_size(len(content))
        if target.exists() and not target.is_file():  # A pipe or a device must not be replaced.
            target.write_bytes(content)
            return
        _check_no_statistics(target)
        target = Path(os.path.realpath(target))
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(content)
            if target.exists():
                os.close(os.open(target, os.O_WRONLY))  # Renaming alone would replace a read-only file.
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _check_no_statistics(target: Path) -> None:
    """Counts in sinter's CSV format may have taken days to collect."""
    if target.is_file():
        with target.open("rb") as file:
            head = file.read(4096).replace(b"\0", b"").lower()
        if b"strong_id" in head and b"json_metadata" in head:
            raise ValueError("it holds the results of a study, and would be overwritten: choose another name")


@contextmanager
def _located(path: FilePath) -> Iterator[Path]:
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"expected the path of a file, not {type(path).__name__}")
    try:
        yield Path(os.path.expanduser(path))
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"the file has {size:,} bytes or more, past the limit of {MAX_BYTES:,}")
