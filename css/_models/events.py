"""Reading files of detection events. Stim parses them; text that it rejects is tidied and tried again."""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from css._files.errors import PathLike, as_file_error, read_bytes
from css._files.records import Bits, Records, packed_records, records
from css._files.table import read_table
from css._files.text import content_lines, decode, warn_of_gap, without_comment
from css._support.extras import require

Events = tuple[Bool[np.ndarray, "shots detectors"], Bool[np.ndarray, "shots observables"]]
_INDEX = "(0|[1-9][0-9]{0,17})"


def event_rows(path: PathLike, format: str, detectors: int, observables: int) -> Records | Bits:
    """Each shot's events, then its flips. A large b8 or 01 file is read only as its rows are asked for."""
    width = detectors + observables
    rows = packed_records(path, width) if format == "b8" else records(path, width) if format == "01" else None
    if rows is None:
        return np.hstack(read_events(path, format, detectors, observables))
    if format == "b8" and width % 8:
        with as_file_error(path):
            _warn_of_padding(rows.path, width, path)
    return rows


def read_events(path: PathLike, format: str, detectors: int, observables: int) -> Events:
    """The events in a file or a pipe, and the flips of the observables that follow them in each shot."""
    stim, width = require("stim"), detectors + observables

    def parse(file: Path) -> Events:
        counts = {"num_detectors": detectors, "num_observables": observables}
        return stim.read_shot_data_file(path=str(file), format=format, separate_observables=True, **counts)

    with as_file_error(path), tempfile.TemporaryDirectory() as folder:
        source, copy = Path(path).expanduser(), Path(folder, "events")
        if source.is_file():
            source.open("rb").close()  # stim does not say why it cannot open a file
        else:  # a pipe can be read only once, and stim takes a folder for an empty file
            copy.write_bytes(read_bytes(source))
            source = copy
        if format in ("b8", "ptb64") and not width and source.stat().st_size:
            raise ValueError(f"the model has no detectors, so the shots of a {format} file cannot be counted")
        try:
            events = parse(source)
        except (ValueError, RuntimeError):
            if format not in ("01", "hits", "dets"):
                raise
        else:
            if format == "b8" and width % 8:
                _warn_of_padding(source, width, path)
            return events
        text = decode(read_bytes(source))
        if format == "01":
            bits = _bits(text, width)
            warn_of_gap(text, path)
            return bits[:, :detectors], bits[:, detectors:]
        lines = _hits(text, width) if format == "hits" else _dets(text, detectors, observables)
        copy.write_bytes("".join(f"{line}\n" for line in lines).encode())
        return parse(copy)


def _warn_of_padding(source: Path, width: int, path: PathLike) -> None:
    """A b8 file has no separators, so nonzero padding bits are the only sign of a wrong width."""
    size = width // 8 + 1
    if (np.fromfile(source, np.uint8, 4096 * size)[size - 1 :: size] >> width % 8).any():
        warnings.warn(
            f"{path}: bits are set past the {width} of a shot, and are ignored; check the model, "
            "the format and --appended-observables",
            stacklevel=2,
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
            lines.append(",".join(_checked(_words(content), number, {"": width})))
    return lines


def _dets(text: str, detectors: int, observables: int) -> list[str]:
    lines = []
    for number, line in content_lines(text):
        first, *rest = _words(line.upper()) or [""]
        if first != "SHOT":
            raise ValueError(f"line {number} must start with 'shot', but is {line!r:.60}")
        lines.append(" ".join(["shot", *_checked(rest, number, {"D": detectors, "L": observables})]))
    return lines


def _words(line: str) -> list[str]:
    return re.findall(r'[^\s,;"]+', line)


def _checked(words: list[str], number: int, counts: dict[str, int]) -> list[str]:
    """The words, if each is one of these prefixes and an index below its count."""
    for word in words:
        parts = re.fullmatch(f"([A-Z]?){_INDEX}", word)
        if not parts or int(parts[2]) >= counts.get(parts[1], 0):
            known = " and ".join(f"{kind}0 to {kind}{count - 1}" for kind, count in counts.items() if count)
            raise ValueError(f"line {number} holds {word!r:.30}, but the model has {known or 'no detectors'}")
    return words
