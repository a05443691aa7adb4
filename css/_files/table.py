"""Dense tables of bits as text: CSV, numbers between spaces, or *bare* rows such as 0110.

A title, a header row and an index column are recognised and skipped. A row with a typo must never be taken
for one of those, since it would then be dropped silently.
"""

import csv
import re
import warnings
from functools import lru_cache
from itertools import dropwhile, pairwise, takewhile

import numpy as np
from jaxtyping import UInt8

from css._files.text import ERROR_VALUE, content_lines, has_entries, without_comment

_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)([.,][0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|[-+]?(nan|inf)")
_MISSING = re.compile(rf"na|n/a|<na>|null|none|missing|{ERROR_VALUE}.*", re.IGNORECASE)
INDEX_NAMES = {"", "#", "index", "idx", "id", "no", "row", "check", "shot", "unnamed: 0"}
_NOT_A_BIT = 2


def read_table(text: str) -> UInt8[np.ndarray, "rows columns"]:
    """The bits, without any title, header row or index column."""
    lines = [(number, line) for number, line in content_lines(text) if has_entries(line)]
    if not lines:
        raise ValueError("it holds no rows")
    if all(len(line) == len(lines[0][1]) and not line.strip("01") for _, line in lines):  # only bare rows
        _check_empty_rows(text, lines, len(lines[0][1]), set_apart=False)
        digits = np.frombuffer("".join(line for _, line in lines).encode(), np.uint8)
        return digits.reshape(len(lines), -1) - ord("0")
    layout = _Layout(*lines[len(lines) * 3 // 4])  # far enough down to be past any title
    body = list(dropwhile(lambda line: _is_heading(layout.split(line[1]), layout.width), lines))
    if not body:
        raise ValueError(f"it holds no rows of 0 and 1; line {lines[-1][0]} is {lines[-1][1]!r:.60}")
    labels, bits = [], bytearray()
    for number, line in body:
        cells = layout.row(number, line)
        labels.append(cells[0])
        bits.extend(map(_bit, cells))
    heading = layout.first_heading(*lines[-len(body) - 1]) if len(body) < len(lines) else None
    titled = len(body) < len(lines) and heading is None
    _check_empty_rows(text, body, layout.width, set_apart=titled or layout.margin > 0)
    skip = int(layout.width > 1 and _is_index(labels, heading))
    if heading == "" and not skip:
        raise ValueError(
            f"line {lines[-len(body) - 1][0]} starts with an empty entry, as a header over an index does, "
            "but no index follows; fill the entry in, or remove the line"
        )
    table = np.frombuffer(bits, np.uint8).reshape(len(body), layout.width)[:, skip:]
    if table.max(initial=0) == _NOT_A_BIT:
        row, column = np.unravel_index(table.argmax(), table.shape)
        cell = layout.row(*body[row])[column + skip]
        raise ValueError(
            f"line {body[row][0]}, entry {column + skip + 1} is {cell!r:.30}, "
            "not 0 or 1; correct it, or remove it if it belongs to a header, an index or a total"
        )
    return table


def _check_empty_rows(text: str, body: list[tuple[int, str]], width: int, *, set_apart: bool) -> None:
    """Refuses a row of empty cells, since skipping it would shift the later rows.

    Such rows above the first row of bits are allowed if a title or a left margin has the table `set_apart`.
    """
    lines, first, last = text.split("\n"), body[0][0], body[-1][0]
    while not set_apart and first > 1 and not has_entries(lines[first - 2]):
        first -= 1
    rows, blanks = {number for number, _ in body}, " \xa0" if "\t" in body[0][1] else None
    for number, line in enumerate(lines[first - 1 :], first):
        if number in rows:
            continue
        # In a table of one column, a blank line is such a row too.
        is_gap = width == 1 and body[0][0] < number < last and not line.strip()
        if not (is_gap or without_comment(line).strip(blanks)):
            continue
        if number < last:
            raise ValueError(f"line {number} is a row with no entries; fill it in, or remove the line")
        warnings.warn(f"line {number} has only empty cells, so the table ends above it", stacklevel=2)
        return


class _Layout:
    """How the lines of a table divide into cells, learned from one typical row."""

    def __init__(self, number: int, line: str) -> None:
        self.number, self.delimiter = number, _delimiter(line)
        cells = _split_mistyped(_cells(line, self.delimiter))
        self.margin = len(list(takewhile(lambda cell: not cell, cells)))  # empty columns on the left
        self.width = len(cells) - self.margin

    def split(self, line: str) -> list[str]:
        cells = _cells(line, self.delimiter)
        return cells if any(cells[: self.margin]) else cells[self.margin :]

    def row(self, number: int, line: str) -> list[str]:
        """The cells of a line that must fill every column."""
        if len(cells := _split_mistyped(self.split(line))) != self.width:
            counts = f"line {number} has {len(cells)} entries, but line {self.number} has {self.width}"
            raise ValueError(f"{counts}; every row needs a 0 or 1 in every column")
        return cells

    def first_heading(self, number: int, line: str) -> str | None:
        """The name of the first column in lower case, if this line above the rows is their header."""
        cells = self.split(line)
        if len(cells) < self.width or (len(cells) > self.width and self.delimiter is None):
            return None  # a title
        check_order(self.row(number, line), number)
        return cells[0].lower()


def check_order(header: list[str], number: int) -> None:
    """Refuses a header such as q2, q1, q0, which says that the columns were moved."""
    numbered = [name for cell in header if (name := re.fullmatch(r"(\D*)(\d{1,18})", cell))]
    if len({name[1] for name in numbered}) == 1 and any(int(a[2]) > int(b[2]) for a, b in pairwise(numbered)):
        raise ValueError(f"line {number} numbers the columns out of order; sort them, or remove the line")


def _delimiter(line: str) -> str | None:
    """What separates the cells, or None for any white space."""
    line = re.sub('"[^"]*"', "0", line).strip()
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    if "," in line and not re.search(r",[-+0-9eE]+\s+[0-9]+,[0-9]|\w\t\w", line):  # not decimal commas
        return ","
    return "\t" if "\t" in line and not re.search(r"(^|\t) *[0-9.]+ +[0-9]", line) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return list(cells[0]) if len(cells) == 1 and not cells[0].strip("01") else cells


def _split_mistyped(cells: list[str]) -> list[str]:
    """Splits a bare row with a typo, such as 01O1, into characters, so that the error can name the typo."""
    if len(cells) != 1 or _bit(cell := cells[0]) != _NOT_A_BIT or "." in cell:
        return cells
    return list(cell) if 2 * (cell.count("0") + cell.count("1")) > len(cell) else cells


@lru_cache(maxsize=256)
def _bit(cell: str) -> int:
    value = as_number(cell)
    return int(value) if value in (0, 1) else _NOT_A_BIT


def as_number(cell: str) -> float | None:
    cell = cell.lower()
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    return np.nan if _MISSING.fullmatch(cell) else {"false": 0.0, "true": 1.0}.get(cell)


def _is_word(cell: str) -> bool:
    """Whether a cell is text, rather than a number or bits with a typo such as 01O1."""
    bits = cell.count("0") + cell.count("1")
    mostly_bits = 2 * bits >= sum(map(str.isalnum, cell)) and not re.fullmatch(r"[^\W\d]+[ _]?[0-9]*", cell)
    return bool(cell) and as_number(cell) is None and not mostly_bits


def counts_up(cells: list[str], *, reaching: int) -> bool:
    """Whether the cells count up from 0 or 1, at least as far as `reaching`."""
    start = _bit(cells[0]) if cells else _NOT_A_BIT
    if start == _NOT_A_BIT or start + len(cells) <= reaching:
        return False
    return all(as_number(cell) == value for value, cell in enumerate(cells, start))


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a line is a title or a header. A damaged first row must not pass for one."""
    if counts_up(cells, reaching=3):
        return True
    if cells and cells[0].lower() in INDEX_NAMES and counts_up(cells[1:], reaching=0):
        return True
    if cells and _is_word(cells[0]) and counts_up(cells[1:], reaching=3):
        return True
    if len(cells) == 1 and len(cells[0]) == width and cells[0].count("0") + cells[0].count("1") > width / 2:
        return False  # a bare row with a typo
    words, bits = sum(map(_is_word, cells)), sum(_bit(cell) != _NOT_A_BIT for cell in cells)
    if len(cells) == width:
        return bits == 0 and 2 * words > sum(map(bool, cells))
    return words >= max(bits, 1)


def _is_index(labels: list[str], heading: str | None) -> bool:
    """Whether the first column names or numbers the rows."""
    if heading in INDEX_NAMES and len(set(labels)) == len(labels):
        return True
    # A count that stops at 2 could as well be bits with one wrong entry.
    is_numbered = counts_up(labels, reaching=3)
    return is_numbered or (all(map(_is_word, labels)) and (len(labels) > 1 or bool(heading)))
