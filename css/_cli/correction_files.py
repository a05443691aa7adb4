"""Corrections as the bytes of a file, a slice of shots at a time."""

import contextlib
import io
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator

import numpy as np

from css._decoders.code_decoder import Correction


def file_bytes(parts: Iterable[Correction], shots: int, suffix: str) -> Iterator[bytes]:
    """The bytes of a file of this suffix. There must be at least one part, and `shots` shots in all.

    A .npz file has every field of `Correction` that is not None. Any other has a row for each shot, the x
    bits and then the z bits: as an array in .npy, with commas in .csv, and otherwise as 0s and 1s.
    """
    if suffix == ".npz":
        yield from _npz_bytes(parts, shots)
        return
    for number, part in enumerate(parts):
        bits = np.hstack([part.x, part.z])
        if suffix == ".npy":
            yield (b"" if number else _npy_header(bits, shots)) + bits.tobytes()
            continue
        step = 2 if suffix == ".csv" else 1
        text = np.full((len(bits), step * (bits.shape[1] - 1) + 2), ord(","), np.uint8)
        text[:, :-1:step], text[:, -1] = bits + ord("0"), ord("\n")
        yield text.tobytes()


def _npy_header(first: np.ndarray, shots: int) -> bytes:
    """The header of a .npy file of `shots` rows like those of `first`."""
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": (shots, *first.shape[1:])}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


def _npz_bytes(parts: Iterable[Correction], shots: int) -> Iterator[bytes]:
    """A .npz file. It must be written one whole array at a time, so each is gathered in a temporary file."""
    with contextlib.ExitStack() as stack:
        files = {}
        for part in parts:
            for name, values in vars(part).items():
                if values is None:
                    continue
                if name not in files:
                    files[name] = stack.enter_context(tempfile.TemporaryFile())
                    files[name].write(_npy_header(values, shots))
                files[name].write(values.tobytes())
        whole = stack.enter_context(tempfile.TemporaryFile())
        with zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, file in files.items():
                file.seek(0)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    shutil.copyfileobj(file, member)
        whole.seek(0)
        yield from iter(lambda: whole.read(2**20), b"")
