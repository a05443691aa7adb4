"""Writing codes, matrices and other output, so that a failure leaves existing files as they were."""

import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from scipy import sparse

from css._binary.arrays import as_matrix
from css._codes.css_code import Code, as_code
from css._codes.stabilizer_code import StabilizerCode
from css._files.alist import write_alist
from css._files.errors import FileError, PathLike, as_file_error
from css._files.matrix_market import write_market
from css._files.numpy_files import write_code_npz

_WRITERS = {".alist": write_alist, ".mtx": write_market, ".npz": sparse.save_npz}
_Job = tuple[PathLike, Callable[[BinaryIO], None]]


def save(code: Any, path: PathLike, hz_path: PathLike | None = None) -> None:
    """Writes a code to one .npz file, or hx to `path` and hz to `hz_path` as `save_matrix` does."""
    code = as_code(code)
    if hz_path is None:
        if Path(path).suffix.lower() != ".npz":
            other = ", or give a second path for hz" * isinstance(code, Code)
            raise FileError(f"{path}: a whole code is saved only as .npz; use that{other}")
        _write_atomically([(path, lambda file: write_code_npz(file, matrices_of(code)))])
    elif not isinstance(code, Code):
        raise ValueError("only a CSS code has an hx and an hz; save a StabilizerCode to one .npz file")
    elif _target(path) == _target(hz_path):
        raise FileError(f"{path}: hz would overwrite hx; give two different paths")
    else:
        _write_atomically([_matrix_job(code.hx, path), _matrix_job(code.hz, hz_path)])


def matrices_of(code: Code | StabilizerCode) -> dict[str, sparse.csr_array]:
    """A code's two matrices, under the names that they have in files."""
    names = ("hx", "hz") if isinstance(code, Code) else ("x_part", "z_part")
    return {name: getattr(code, name) for name in names}


def save_matrix(matrix: Any, path: PathLike) -> None:
    """Writes a 0/1 matrix as .alist (columns first), .mtx (MatrixMarket) or .npz (SciPy sparse)."""
    _write_atomically([_matrix_job(as_matrix(matrix, "matrix"), path)])


def _matrix_job(matrix: sparse.csr_array, path: PathLike) -> _Job:
    if (writer := _WRITERS.get(Path(path).suffix.lower())) is None:
        raise FileError(f"{path}: the extension sets the format, and must be one of {', '.join(_WRITERS)}")
    return path, lambda file: writer(file, matrix)


def _target(path: PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def check_no_results(path: PathLike) -> None:
    """Refuses to write over a file with sinter's columns, in whatever encoding and layout it was saved."""
    with as_file_error(path):
        if not os.path.isfile(target := _target(path)):
            return
        with target.open("rb") as file:
            head = file.read(2**17).replace(b"\0", b"").lower()
    if re.search(rb"strong.?id", head) and re.search(rb"json.?metadata", head):
        raise FileError(f"{path} holds the results of a study, and would be overwritten; give another path")


def write_bytes(path: PathLike, content: bytes | Iterable[bytes]) -> None:
    """Replaces a file all at once, or not at all. A pipe or a device is written to in place."""
    pieces = [content] if isinstance(content, bytes) else content
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        with as_file_error(path), target.open("wb") as file:
            file.writelines(pieces)
    else:
        _write_atomically([(path, lambda file: file.writelines(pieces))])


def _write_atomically(jobs: list[_Job]) -> None:
    """Writes every file under a temporary name, and only then renames them."""
    with ExitStack() as cleanup:
        written = []
        for path, write in jobs:
            check_no_results(path)
            target = _target(path)
            draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
            with as_file_error(path), draft.open("xb") as file:
                cleanup.callback(draft.unlink, missing_ok=True)
                if target.exists():
                    target.open("ab").close()  # fails now for a folder or a read-only file
                    shutil.copymode(target, draft)
                write(file)
                file.flush()
                os.fsync(file.fileno())
            written.append((path, draft, target))
        for path, draft, target in written:
            with as_file_error(path):
                draft.replace(target)
