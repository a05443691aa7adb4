"""Reading detection events from a pipe, in pieces, as they come."""

import io
import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool

from css._files.text import without_comment, words
from css._models.events import ARCHIVE, checked_entries, warn_of_padding

Piece = Bool[np.ndarray, " bits"]
# How a pipe starts if it can be read so: as stim writes it, and not compressed.
_PLAIN = {
    "b8": rb"(?!\x1f\x8b\x08|BZh\d|\xfd7zXZ)",
    "01": rb"[01\r\n]*\Z",
    "hits": rb"[\d,\r\n]*\Z",
    "dets": rb"[shotDL\d \r\n]*\Z",
}
_MOST_BYTES = 2**16  # at a time


def is_plain(pipe: io.BufferedReader, format: str) -> bool:
    start = pipe.peek()
    return format in _PLAIN and bool(re.match(_PLAIN[format], start)) and not ARCHIVE.match(start)


def pieces(pipe: io.BufferedReader, format: str, detectors: int, observables: int) -> Iterator[Piece | None]:
    """Each shot's events and then its flips, in any number of pieces, and then None."""
    if format == "b8":
        return _packed(pipe, detectors + observables)
    if format == "01":
        return _digits(pipe, detectors + observables)
    return _listed(pipe, format, detectors, observables)


def _packed(pipe: io.BufferedReader, width: int) -> Iterator[Piece | None]:
    left, shots = width, 0
    while content := pipe.read1(min(-(-left // 8), _MOST_BYTES)):
        bits = np.unpackbits(np.frombuffer(content, np.uint8), bitorder="little")[:left].view(bool)
        yield bits
        if not (left := left - len(bits)):
            if shots < 64:
                warn_of_padding(np.frombuffer(content[-1:], np.uint8), width, pipe.name)
            yield None
            left, shots = width, shots + 1
    if left < width:
        raise ValueError(f"the last shot ends after {width - left:,} of its {width:,} bits")


def _digits(pipe: io.BufferedReader, width: int) -> Iterator[Piece | None]:
    number, count, is_comment, has_ended = 1, 0, False, False
    while not has_ended:
        has_ended = not (content := pipe.read1(_MOST_BYTES))
        for line in (content or b"\n").splitlines(keepends=True):
            digits, mark, _ = b"#".partition(b"#") if is_comment else line.partition(b"#")
            digits, is_comment = digits.translate(None, b" \t,\r\n"), bool(mark)
            if stray := digits.translate(None, b"01"):
                raise ValueError(f"line {number} holds {stray[:1].decode('latin-1')!r}, which is not a bit")
            count, is_whole = count + len(digits), line.endswith((b"\r", b"\n"))
            if count > width or (is_whole and 0 < count < width):
                raise ValueError(
                    f"line {number} must have {width:,} bits; check the model and --appended-observables"
                )
            yield np.frombuffer(digits, np.uint8) == ord("1")
            if is_whole:
                yield from [None] * (count > 0)
                number, count, is_comment = number + line.endswith(b"\n"), 0, False


def _listed(pipe: io.BufferedReader, format: str, detectors: int, observables: int) -> Iterator[Piece | None]:
    """A line lists the ones of a shot in any order, so nothing is known of the shot before it ends."""
    counts = {"": detectors + observables} if format == "hits" else {"D": detectors, "L": observables}
    lines = (line.decode("latin-1").upper() for each in pipe for line in each.splitlines())
    for number, line in enumerate(lines, 1):
        entries = words(without_comment(line))
        if not entries and (format == "dets" or line.strip()):
            continue
        if format == "dets" and entries.pop(0) != "SHOT":
            raise ValueError(f"line {number} must start with 'shot'")
        bits = np.zeros(detectors + observables, bool)
        for entry in checked_entries(entries, number, counts):
            place = int(entry.lstrip("DL")) + detectors * entry.startswith("L")
            bits[place] = format == "dets" or not bits[place]  # as in stim, where only a hit can cancel
        yield from (bits, None)
