"""Writing a finished picture or table."""

from pathlib import Path

from css._files.errors import blaming
from css._files.formats import PathLike
from css._files.saving import write_atomically


def write_bytes(path: PathLike, content: bytes) -> None:
    """Replaces a file all at once, or not at all. A pipe or a device is written to in place."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        with blaming(path):
            target.write_bytes(content)
    else:
        write_atomically([(path, lambda file: file.writelines([content]))])
