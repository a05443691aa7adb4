"""What every UAI file is: perhaps a heading, and then numbers between white space."""

import bisect
import contextlib
import itertools
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from fgraph._files.text import FileError, FilePath, error_at, read_text

# The limit on variables times the widest alphabet: a few bytes of text must not ask for all of memory.
MAX_CELLS = 2**26

_COMMENT = re.compile(r"#.*|^[ \t]*[cC](?!\S).*", re.MULTILINE)
_WORD = re.compile(r"\S+")
# Words take far more memory as strings than as floats, so they are converted a piece at a time.
_PIECE = re.compile(r".{1,65536}\S*", re.DOTALL)
_NOT_ZERO = re.compile(r"[^eE]*[1-9]")


class Numbers:
    """A cursor over the numbers of a file, after one of its `headings` and its last `divider`, if given."""

    def __init__(self, path: FilePath, headings: Sequence[str] = (), divider: str | None = None) -> None:
        self._path, self._text = path, _COMMENT.sub("", read_text(path))
        word = _WORD.search(self._text)
        if word is None:
            raise self._error_at(0, "the file is empty" + ("" if headings else "; write 0 for no evidence"))
        self.heading = word[0].upper()
        if headings and self.heading not in headings:
            hint = ": is it BIF? Name it .bif, or use read_bif" if self.heading == "NETWORK" else ""
            found = f"found {word[0][:30]!r}{hint}"
            raise self._error_at(word.start(), f"expected {' or '.join(headings)}, {found}")
        start = word.end() if headings else 0
        for mark in re.finditer(rf"(?i){divider}(\s+{self.heading}\b)?", self._text) if divider else ():
            start = mark.end()
        # For each piece, where it starts in the text and how many numbers come before it.
        self._offsets: list[int] = []
        self._counts, parts = [0], [np.zeros(0)]
        for piece in _PIECE.finditer(self._text, start):
            parts.append(self._parse(piece))
            self._offsets.append(piece.start())
            self._counts.append(self._counts[-1] + len(parts[-1]))
        self.values: Float[np.ndarray, " _"] = np.concatenate(parts)
        self.position = 0

    def take(self, count: int, what: str) -> Float[np.ndarray, " count"]:
        """The next numbers."""
        if count > (left := len(self.values) - self.position):
            raise self.error(f"the file ends early, at {what}: expected {count:,} more, found {left:,}", left)
        self.position += count
        return self.values[self.position - count : self.position]

    def whole(self, what: str, least: int = 0, most: int = 2**31 - 1) -> int:
        """The next number, which must be whole and within bounds."""
        value = float(self.take(1, what)[0])
        if not (least <= value <= most and value.is_integer()):
            expected = f"{least:,}" if least == most else f"a whole number from {least:,} to {most:,}"
            raise self.error(f"{what} must be {expected}, not {value:.15g}", -1)
        return int(value)

    def weights(self, count: int, what: str) -> Float[np.ndarray, " count"]:
        """The next numbers, which must be finite and not negative."""
        weights = self.take(count, what)
        if not (valid := (weights >= 0) & (weights < np.inf)).all():
            at = int(valid.argmin())
            cause = f"{what} has {weights[at]:g}: entries must be finite and not negative"
            raise self.error(cause, at - count)
        return weights

    def check_cells(self, states: Int[np.ndarray, " variables"]) -> None:
        if (cells := len(states) * int(states.max())) > MAX_CELLS:
            cause = f"variables times the widest alphabet is {cells:,}, past the limit of {MAX_CELLS:,}"
            raise self.error(cause, -1)

    def finish(self, what: str) -> None:
        """Refuse numbers that are left over."""
        if left := len(self.values) - self.position:
            raise self.error(f"expected the end after {what}, found {left:,} more: check the counts above")

    def error(self, cause: str, ahead: int = 0) -> FileError:
        """An error at the number that is this far past the cursor."""
        return self._error_at(self._offset(self.position + ahead), cause)

    def starts_line(self, index: int) -> bool:
        """Whether a line ends between this number and the one before."""
        return "\n" in self._text[self._offset(index - 1) : self._offset(index)]

    def _offset(self, index: int) -> int:
        if index >= len(self.values):
            return len(self._text.rstrip())
        piece = bisect.bisect(self._counts, index) - 1
        words = _WORD.finditer(self._text, self._offsets[piece])
        return next(itertools.islice(words, index - self._counts[piece], None)).start()

    def _error_at(self, offset: int, cause: str) -> FileError:
        return error_at(self._path, self._text, offset, cause)

    def _parse(self, piece: re.Match[str]) -> Float[np.ndarray, " _"]:
        words = piece[0].split()
        faults = {word: fault for word in set(words) if (fault := number_fault(word))}
        if faults:
            word = next(w for w in _WORD.finditer(self._text, piece.start()) if w[0] in faults)
            raise self._error_at(word.start(), f"{word[0][:30]!r} {faults[word[0]]}")
        return np.array(words, float)


def number_fault(word: str) -> str | None:
    """Why a word cannot be read as a number, if it cannot."""
    with contextlib.suppress(ValueError):
        if "_" not in word:
            return "is too small for float64" if float(word) == 0 and _NOT_ZERO.match(word) else None
    hint = ": use a point for decimals, and spaces between numbers" if "," in word or ";" in word else ""
    return f"is not a number{hint}"
