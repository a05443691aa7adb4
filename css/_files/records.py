"""Reading a large table of bits a slice at a time, if its rows, or *records*, are of one size in bytes."""

import dataclasses
import math
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from jaxtyping import Bool, UInt8

from css._binary.arrays import as_bits
from css._files.errors import PathLike
from css._files.formats import parse

# A file up to this size is read whole. Of larger text, this much goes to `formats.parse`, for any heading.
_HEAD = 2**18
_SLICE = 2**22  # bytes that are read at a time

Bits = Bool[np.ndarray, "rows width"]


@dataclasses.dataclass(frozen=True)
class Records:
    """A table that reads its rows from the file when it is sliced.

    It has the rows `head`, which are parsed already, then `count` records of `size` bytes from `offset`. The
    last record may lack the line `ending`.
    """

    path: Path
    head: Bits
    offset: int
    size: int
    count: int
    unpack: Callable[[UInt8[np.ndarray, "rows size"]], Bits]
    ending: bytes = b""

    def __len__(self) -> int:
        return len(self.head) + self.count

    def __getitem__(self, rows: slice) -> Bits:
        start, stop = (max(0, end - len(self.head)) for end in rows.indices(len(self))[:2])
        parts, step = [self.head[rows.start : rows.stop]], max(1, _SLICE // self.size)
        with self.path.open("rb") as file:
            file.seek(self.offset + start * self.size)
            for first in range(start, stop, step):
                wanted = min(step, stop - first) * self.size
                content = file.read(wanted)
                if len(content) == wanted - len(self.ending):
                    content += self.ending
                if len(content) != wanted:
                    raise ValueError(f"{self.path} was cut short while it was read")
                parts.append(self.unpack(np.frombuffer(content, np.uint8).reshape(-1, self.size)))
        return np.concatenate(parts)


def records(path: PathLike, width: int) -> Records | None:
    """A large text or .npy file with `width` bits a row, all checked; or None if it must be read whole."""
    path = Path(path).expanduser()
    try:
        if not path.is_file() or (length := path.stat().st_size) <= _HEAD:
            return None
        with warnings.catch_warnings(action="error"):
            found = (_npy_records if path.suffix.lower() == ".npy" else _text_records)(path, length, width)
        for start in range(0, len(found), step := max(1, _SLICE // found.size)):
            found[start : start + step]  # reading a slice checks it
    except Exception:  # Whatever is amiss, the reader of whole files will name it.
        return None
    return found


def packed_records(path: PathLike, width: int) -> Records | None:
    """A large file in stim's b8 format; or None if it must be read whole."""
    path, size = Path(path).expanduser(), -(-width // 8)
    if not size or not path.is_file() or (length := path.stat().st_size) <= _HEAD or length % size:
        return None

    def unpack(rows: UInt8[np.ndarray, "rows size"]) -> Bits:
        return np.unpackbits(rows, axis=1, count=width, bitorder="little").view(bool)

    return Records(path, np.zeros((0, width), bool), 0, size, length // size, unpack)


def _npy_records(path: Path, length: int, width: int) -> Records:
    array = np.load(path, mmap_mode="r")
    if array.shape[1:] != (width,) or not array.flags.c_contiguous or array.offset + array.nbytes != length:
        raise ValueError("not one row after another")

    def unpack(rows: UInt8[np.ndarray, "rows size"]) -> Bits:
        return as_bits(rows.view(array.dtype), "bits", width)

    return Records(path, np.zeros((0, width), bool), array.offset, width * array.itemsize, len(array), unpack)


def _text_records(path: Path, length: int, width: int) -> Records:
    """After the first `_HEAD` bytes, each line must differ from the last of those only in its bits."""
    with path.open("rb") as file:
        head = file.read(_HEAD) + file.readline(64 * width)
        file.seek(-64, 2)
        tail = file.read()
    line = head[head.rindex(b"\n", 0, -1) + 1 :]
    ending = line[len(line.rstrip(b"\r\n")) :]
    places = [digit.start() for digit in re.finditer(rb"[01]", line)]
    if len(places) != width:
        places = [digit.start() for digit in re.finditer(rb"(?<![\w.+-])[01]", line)]
    mask = np.zeros(len(line), np.uint8)
    mask[places] = 1
    ones = np.frombuffer(line, np.uint8) | mask

    # To confirm that the bits are at `places`, parse the head with two more lines: all 0 there, and all 1.
    contents = parse(head + (ones ^ mask).tobytes() + ones.tobytes(), path.suffix.lower())
    first = as_bits(contents.pick(None), "bits", width)
    is_table = ending and contents.table_text and not re.search(rb"\n\s*\n", head)
    count = (length - len(tail) + len(tail.rstrip(b"\r\n")) + len(ending) - len(head)) / len(line)
    if not is_table or len(places) != width or first[-2].any() or not first[-1].all() or count % 1:
        raise ValueError("not one row after another")

    def unpack(rows: UInt8[np.ndarray, "rows size"]) -> Bits:
        if ((rows | mask) != ones).any():
            raise ValueError(f"{path} has a line unlike the others")
        return (rows.take(places, axis=1) & 1).view(bool)

    return Records(path, first[:-2], len(head), len(line), math.floor(count), unpack, ending)
