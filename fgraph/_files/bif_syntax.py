"""What a BIF file is made of: blocks in braces, statements that end in semicolons, names and numbers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fgraph._files.text import FileError, FilePath, error_at, read_text
from fgraph._files.uai_numbers import number_fault

_QUOTED, _COMMENT = r'"[^"\n]*+"', r"//[^\n]*+|/\*.*?(?:\*/|\Z)"
_GAP = re.compile(rf"(?:\s++|{_COMMENT}|#[^\n]*+)*+", re.DOTALL)
_PIECE = re.compile(rf'((?:[^;{{}}"/]++|{_QUOTED}|{_COMMENT}|["/])*+)([;{{}}]?)', re.DOTALL)
_QUOTED_OR_COMMENT = re.compile(rf"({_QUOTED})|{_COMMENT}", re.DOTALL)
# A property is free text: it may hold slashes, braces, or an unmatched quote.
_PROPERTY = re.compile(rf"property\b(?:{_QUOTED}|[^;])*+;?", re.IGNORECASE)
_WORD = re.compile(rf"{_QUOTED}|[^\s,|]+")
_CELL = re.compile(rf"(?:{_QUOTED}|[^,|])++")


class Piece(NamedTuple):
    """The text up to a semicolon or a brace, without comments. At the end of the file, `end` is empty."""

    text: str
    end: str
    offset: int


class Scanner:
    """A cursor over the pieces of a file."""

    def __init__(self, path: FilePath) -> None:
        self._path, self._text, self._offset = path, read_text(path), 0

    def next(self) -> Piece:
        start = self._past_gap()
        found = _PIECE.match(self._text, start)
        assert found is not None
        self._offset, text = found.end(), found[1]
        if "/" in text:
            text = _QUOTED_OR_COMMENT.sub(lambda match: match[1] or " ", text)
        return Piece(text.strip(), found[2], start)

    def statements(self, block: Piece) -> Iterator[Piece]:
        """The pieces up to the brace that closes a block, other than its properties."""
        while True:
            if skipped := _PROPERTY.match(self._text, self._past_gap()):
                self._offset = skipped.end()
                continue
            piece = self.next()
            if not piece.end:
                raise self.error(piece, f"the file ends early, inside {shown(block.text)}: is it cut short?")
            if piece.text:
                yield piece
            if piece.end == "}":
                return

    def numbers(self, piece: Piece, text: str, count: int, what: str) -> list[float]:
        """The probabilities in part of a piece."""
        words = text.replace(",", " ").split()
        for word in words:
            if fault := number_fault(word):
                raise self.error(piece, f"{shown(word)} in {what} {fault}")
        if len(words) != count:
            commas = len(words) > count and re.search(r"\d,\d", text)
            hint = ": use a point for decimals" if commas else ""
            raise self.error(piece, f"{what} needs {count:,} probabilities, and has {len(words):,}{hint}")
        values = list(map(float, words))
        for value in values:
            if not 0 <= value <= 1.001:
                raise self.error(piece, f"{what} has {value:g}: a probability is from 0 to 1")
        return values

    def error(self, piece: Piece, cause: str) -> FileError:
        return error_at(self._path, self._text, piece.offset, cause)

    def _past_gap(self) -> int:
        gap = _GAP.match(self._text, self._offset)
        assert gap is not None
        return gap.end()


def possible_splits(text: str) -> Iterator[list[str]]:
    """Two ways to split a list of names: at commas, which lets a name have spaces, and at white space too."""
    for pattern in _CELL, _WORD:
        yield [unquoted(name) for name in pattern.findall(text) if name.strip()]


def unquoted(name: str) -> str:
    name = name.strip()
    return name[1:-1] if re.fullmatch(_QUOTED, name) else name


def shown(text: str) -> str:
    """A user's text, short and on one line."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
