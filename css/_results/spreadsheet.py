"""Reading the cells of a results file, even after a spreadsheet has saved it in another CSV dialect."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple

from css._files.errors import MAX_BYTES, check_bytes
from css._files.text import encoding_of

COLUMNS = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts")
HEADER = ",".join(COLUMNS).encode() + b"\n"
NOT_RESULTS = "it is not a results file of css.simulate; give another path"
_HEAD = 2**17  # bytes, within which the header must be


class Dialect(NamedTuple):
    """How a file was saved. `names` are those of all its columns."""

    encoding: str = "utf-8"
    delimiter: str = ","
    names: tuple[str, ...] = COLUMNS

    def check_appendable(self) -> None:
        """Refuses a dialect in which a half-written last row could not be told from a whole one."""
        if self.encoding != "utf-8":
            cause, cure = f"it was saved as {self.encoding.upper()}", "save it as UTF-8"
        elif self.names[: len(COLUMNS)] != COLUMNS:
            cause, cure = "its columns were moved", f"put {', '.join(COLUMNS)} first, in that order"
        else:
            return
        raise ValueError(f"{cause}, so it can be read and plotted, but not resumed; {cure}")


class Row(NamedTuple):
    """A row's cells by name, or None if it is not valid CSV."""

    line: int
    cells: dict[str, str] | None
    torn: int  # its length in bytes if it is a half-written last line, and otherwise 0


def read_rows(file: BinaryIO) -> tuple[Dialect, int, Iterable[Row]]:
    """A file's dialect, its length in bytes, and its rows. A file cut inside its header counts as empty."""
    content = file.read(_HEAD)
    if HEADER[:-2].startswith(content):
        return Dialect(), 0, []
    start, dialect = _find_header(content)
    content += file.read(MAX_BYTES)
    check_bytes(len(content))
    return dialect, len(content), _rows(_lines(content)[start:], start, dialect)


def _rows(lines: list[str], start: int, dialect: Dialect) -> Iterator[Row]:
    """The rows, without those that are empty in all our columns or that repeat the header."""
    reader, names = _reader(lines, dialect.delimiter), dialect.names
    while (index := reader.line_num) < len(lines):
        try:
            row = next(reader)
        except csv.Error:
            cells = None
        else:
            cells = dict.fromkeys(COLUMNS, "")
            cells |= {name: _text(cell) for name, cell in zip(names, row, strict=False) if name in cells}
            if not any(cells.values()) or _names(row)[: len(names)] == names or row == ["```"]:
                continue
        yield Row(start + index + 1, cells, _torn_bytes(lines[index], cells, dialect.delimiter))


def _torn_bytes(line: str, cells: dict[str, str] | None, delimiter: str) -> int:
    is_cut = not line.endswith(("\n", "\r")) and not (cells and cells["custom_counts"].endswith("}"))
    starts_as_row = re.match(rf" *[0-9]*([{delimiter}\0\x1a]|$)", line)
    return len(line.encode("utf-8", "surrogateescape")) if is_cut and starts_as_row else 0


def _lines(content: bytes) -> list[str]:
    encoding = encoding_of(content)
    text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    return list(io.StringIO(text, newline=""))


def _reader(lines: list[str], delimiter: str) -> Any:
    tidy = (line.lstrip("\ufeff").rstrip(" \r\n") + "\n" for line in lines)
    return csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)


def _text(cell: str) -> str:
    """Bytes that are not UTF-8 become U+FFFD. They can only be in names, which are not in a task's key."""
    return cell.strip().encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def _names(row: list[str]) -> tuple[str, ...]:
    return tuple(re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in row)


def _find_header(head: bytes) -> tuple[int, Dialect]:
    """The number of the header's line, below any title, and the dialect that it shows."""
    if head.startswith(b"PK\3\4"):
        raise ValueError(f"{NOT_RESULTS}, or if it is a workbook, save its sheet as CSV")
    lines = _lines(head)
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t|" if re.search("(?i)strong|json", line) else "":
            try:
                names = _names(next(_reader([line], delimiter)))
            except csv.Error:
                continue
            if len(set(COLUMNS) & set(names)) < len(COLUMNS) - 2:
                continue
            if wrong := [name for name in COLUMNS if names.count(name) != 1]:
                fault = "repeats" if wrong[0] in names else "lacks"
                cure = "restore it, or use a new file"
                raise ValueError(f"line {number} {fault} the column {wrong[0]}; {cure}")
            if any(re.search("[0-9a-f]{64}", above) for above in lines[: number - 1]):
                raise ValueError(f"there are rows above the header on line {number}; move it to the top")
            return number, Dialect(encoding_of(head), delimiter, names)
    raise ValueError(NOT_RESULTS)


def whole_numbers(cell: str) -> set[int]:
    """The integers that a formatted count may mean: 1,000 is a thousand, or one with three decimals."""
    readings = set()
    if re.fullmatch(r"[0-9]{1,3}([,.'\u2019\s][0-9]{3})+([.,]0{1,2})?", cell):
        readings.add(int(re.sub(r"[.,]0{1,2}$|[^0-9]", "", cell)))
    if re.fullmatch(r"[0-9]{1,18}([.,][0-9]*)?([eE]\+?[0-9]{1,2})?", cell):
        value = Fraction(cell.replace(",", "."))
        readings |= {int(value)} if value.denominator == 1 else set()
    return readings
