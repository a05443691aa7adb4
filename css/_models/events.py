"""Reading files of detection events. Stim parses them; text that it rejects is tidied and tried again."""

import contextlib
import re
import tempfile
import warnings
import weakref
from pathlib import Path
from typing import BinaryIO

import numpy as np
from jaxtyping import Bool, UInt8

from css._files.errors import MAX_BYTES, PathLike, as_file_error, check_bytes, plain_file, read_bytes
from css._files.records import Bits, Records, packed_records, records
from css._files.table import read_table
from css._files.text import content_lines, decode, warn_of_gap, without_comment, words
from css._support.extras import require
from css._support.suffixes import inner_name

_INDEX = "(0|[1-9][0-9]{0,17})"
_TEXT_FORMATS = ("01", "hits", "dets")
ARCHIVE = re.compile(rb"(?s)\x28\xb5\x2f\xfd|PK\x03\x04|.{257}ustar")  # Zstandard, zip and tar


def event_rows(
    path: PathLike, format: str, detectors: int, observables: int, pipe: BinaryIO | None = None
) -> Records | Bits:
    """Each shot's events, then its flips. A large b8 or 01 file is read only as its rows are asked for.

    If the path has been opened as a `pipe`, the shots are read from that.
    """
    width = detectors + observables
    with as_file_error(path), contextlib.ExitStack() as stack:
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "events")
        may_be_raw = format not in _TEXT_FORMATS and inner_name(path) == Path(path)
        if pipe is not None:
            check_bytes(copy.write_bytes(pipe.read(MAX_BYTES + 1)))
        source = plain_file(path if pipe is None else copy, copy, may_be_raw=may_be_raw)
        if ARCHIVE.match(np.fromfile(source, np.uint8, 512).tobytes()):
            raise ValueError("this is a Zstandard, zip or tar file; unpack it, or use gzip, bzip2 or xz")
        if format in ("b8", "ptb64") and not width and source.stat().st_size:
            raise ValueError(f"the model has no detectors, so the shots of a {format} file cannot be counted")
        in_slices = {"b8": packed_records, "01": records}.get(format)
        sliced = in_slices(source, width) if in_slices else None
        rows = sliced or _read_whole(source, copy, path, format, detectors, observables)
        if format == "b8" and (size := -(-width // 8)):
            warn_of_padding(np.fromfile(source, np.uint8, 4096 * size)[size - 1 :: size], width, path)
        if sliced:
            weakref.finalize(sliced, stack.pop_all().close)  # The copy lasts as long as its rows.
        return rows


def _read_whole(
    source: Path, copy: Path, path: PathLike, format: str, detectors: int, observables: int
) -> Bits:
    """The shots of `source`, the plain file that `path` gave. Tidied text is written to `copy`."""
    stim, width = require("stim"), detectors + observables
    counts = {"num_detectors": detectors, "num_observables": observables}
    try:
        return stim.read_shot_data_file(path=str(source), format=format, **counts)
    except (ValueError, RuntimeError):
        if format not in _TEXT_FORMATS:
            raise
    text = decode(read_bytes(source))
    if format == "01":
        bits = _bits(text, width)
        warn_of_gap(text, path)
        return bits
    lines = _hits(text, width) if format == "hits" else _dets(text, detectors, observables)
    copy.write_bytes("".join(f"{line}\n" for line in lines).encode())
    return stim.read_shot_data_file(path=str(copy), format=format, **counts)


def warn_of_padding(last_bytes: UInt8[np.ndarray, " shots"], width: int, path: PathLike) -> None:
    """A b8 file has no separators, so nonzero padding bits are the only sign of a wrong width."""
    if width % 8 and (last_bytes >> width % 8).any():
        cure = "check the model, the format and --appended-observables"
        warnings.warn(
            f"{path}: bits are set past the {width} of a shot, and are ignored; {cure}", stacklevel=2
        )


def _bits(text: str, width: int) -> Bool[np.ndarray, "shots width"]:
    bits = read_table(text).astype(bool)
    if bits.shape[1] != width:
        raise ValueError(
            f"each shot must have {width} bits, but they have {bits.shape[1]}; "
            "check the model and --appended-observables"
        )
    return bits


def _hits(text: str, width: int) -> list[str]:
    """A blank line is a shot with no events, so only comments are dropped."""
    lines = []
    for number, line in enumerate(text.removesuffix("\n").split("\n") if text else [], 1):
        if line.isspace() and "\t" not in line:
            raise ValueError(f"line {number} holds only spaces; empty it if it is a shot, or else remove it")
        if (content := without_comment(line)).strip() or content == line:
            lines.append(",".join(checked_entries(words(content), number, {"": width})))
    return lines


def _dets(text: str, detectors: int, observables: int) -> list[str]:
    lines = []
    for number, line in content_lines(text):
        first, *rest = words(line.upper()) or [""]
        if first != "SHOT":
            raise ValueError(f"line {number} must start with 'shot', but is {line!r:.60}")
        lines.append(" ".join(["shot", *checked_entries(rest, number, {"D": detectors, "L": observables})]))
    return lines


def checked_entries(entries: list[str], number: int, counts: dict[str, int]) -> list[str]:
    """The entries, if each is one of these prefixes and an index below its count."""
    for word in entries:
        parts = re.fullmatch(f"([A-Z]?){_INDEX}", word)
        if not parts or int(parts[2]) >= counts.get(parts[1], 0):
            known = " and ".join(f"{kind}0 to {kind}{count - 1}" for kind, count in counts.items() if count)
            raise ValueError(f"line {number} holds {word!r:.30}, but the model has {known or 'no detectors'}")
    return entries
