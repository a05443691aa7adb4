"""Writing a finished picture or table."""

from collections.abc import Iterable
from pathlib import Path

from css._files.errors import blaming
from css._files.formats import PathLike
from css._files.saving import write_atomically


def write_bytes(path: PathLike, content: bytes | Iterable[bytes]) -> None:
    """Replaces a file all at once, or not at all. A pipe or a device is written to in place."""
    pieces = [content] if isinstance(content, bytes) else content
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        with blaming(path), target.open("wb") as file:
            file.writelines(pieces)
    else:
        write_atomically([(path, lambda file: file.writelines(pieces))])
