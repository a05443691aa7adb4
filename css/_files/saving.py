"""Writing codes and matrices, so that a failure leaves existing files as they were."""

import os
import shutil
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from scipy import sparse

from css._binary.arrays import as_matrix
from css._codes.css_code import Code, as_code
from css._files.alist import write_alist
from css._files.errors import FileError, blaming
from css._files.formats import PathLike
from css._files.matrix_market import write_market
from css._files.numpy_files import write_bundle

_WRITERS = {".alist": write_alist, ".mtx": write_market, ".npz": sparse.save_npz}
_Job = tuple[PathLike, Callable[[BinaryIO], None]]


def save(code: Any, path: PathLike, hz_path: PathLike | None = None) -> None:
    """Writes a CSS code to one .npz file, or hx to `path` and hz to `hz_path` as `save_matrix` does."""
    code = as_code(code)
    if not isinstance(code, Code):
        raise ValueError("only CSS codes can be saved; write [x_part | z_part] with css.save_matrix instead")
    if hz_path is None:
        if Path(path).suffix.lower() != ".npz":
            raise FileError(f"{path}: only .npz holds a whole code; use it, or give a second path for hz")
        write_atomically([(path, lambda file: write_bundle(file, code.hx, code.hz))])
    elif _target(path) == _target(hz_path):
        raise FileError(f"{path}: hz would overwrite hx; give two different paths")
    else:
        write_atomically([_matrix_job(code.hx, path), _matrix_job(code.hz, hz_path)])


def save_matrix(matrix: Any, path: PathLike) -> None:
    """Writes a 0/1 matrix as .alist (columns first), .mtx (MatrixMarket) or .npz (SciPy sparse)."""
    write_atomically([_matrix_job(as_matrix(matrix, "matrix"), path)])


def _matrix_job(matrix: sparse.csr_array, path: PathLike) -> _Job:
    if (writer := _WRITERS.get(Path(path).suffix.lower())) is None:
        raise FileError(f"{path}: the extension sets the format, and must be one of {', '.join(_WRITERS)}")
    return path, lambda file: writer(file, matrix)


def _target(path: PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def write_atomically(jobs: list[_Job]) -> None:
    """Writes every file under a temporary name, and only then renames them."""
    with ExitStack() as cleanup:
        written = []
        for path, write in jobs:
            target = _target(path)
            draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
            with blaming(path), draft.open("xb") as file:
                cleanup.callback(draft.unlink, missing_ok=True)
                if target.exists():
                    target.open("ab").close()  # fails now for a folder or a read-only file
                    shutil.copymode(target, draft)
                write(file)
                file.flush()
                os.fsync(file.fileno())
            written.append((path, draft, target))
        for path, draft, target in written:
            with blaming(path):
                draft.replace(target)
