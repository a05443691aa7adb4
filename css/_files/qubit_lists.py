"""A check matrix as text with a line of qubits for each check, perhaps under a line with its two sizes.

Such a file does not say what it counts from, or whether its first line is a check. What the numbers leave
open is refused or pointed out.
"""

import re
import warnings
from itertools import dropwhile

import numpy as np
from scipy import sparse

from css._binary.arrays import check_shape, from_ones
from css._files.alist import looks_like_alist
from css._files.table import INDEX_NAMES, as_number, counts_up
from css._files.text import content_lines, has_entries, words

_ADD_SIZES = "put a line with the numbers of checks and of qubits above the checks"


def looks_like_lists(text: str) -> bool:
    """Whether the rows go past 1, and do not repeat 0 or 1 as those of a table or an alist file do."""
    if not re.search("[2-9]", text) or not (lines := [line for _, line in _body(text)]):
        return False
    past_one = sum((value or 0) > 1 for value in _numbers(lines[len(lines) * 3 // 4]))
    if past_one > 1 and not looks_like_alist(text):
        return True  # even with a repeat, which `read_lists` will name
    return all(row.count(0) < 2 and row.count(1) < 2 for row in map(_numbers, lines)) and any(
        re.search("[2-9]", line) and len(row := _numbers(line)) > 1 and None not in row for line in lines[1:]
    )


def read_lists(text: str, orientation: str | None, *, alone: bool) -> sparse.csr_array:
    """The matrix. An `orientation` settles a first line that fits both as the sizes and as a check.

    A matrix that is not `alone` is half of a code, and the other half will confirm its width.
    """
    lines = _body(text)
    rows = [_qubits(number, line) for number, line in lines]
    width = _declared_width(rows, lines[0][0], orientation)
    if width is not None:
        lines, rows = lines[1:], rows[1:]
    _check_only_qubits(rows, text)
    for (number, _), row in zip(lines, rows, strict=True):
        if len(set(row)) < len(row):
            raise ValueError(f"line {number} is no row of 0 and 1, and as a list of qubits it has one twice")
    used = set().union(*rows)
    base, last = int(0 not in used), max(used)
    if width is None:
        if len(used) < (width := last + 1 - base):
            raise ValueError(f"its lists leave out some qubits, so their number is not known; {_ADD_SIZES}")
        if base and alone:
            warnings.warn(f"no check lists 0, so qubits count from 1; to confirm, {_ADD_SIZES}", stacklevel=4)
    elif last - base >= width:
        raise ValueError(f"it lists qubits from {base} to {last}, but declares only {width}; correct either")
    elif base and last < width:
        raise ValueError(
            f"it lists neither qubit 0 nor qubit {width}, so they may count from 0 or from 1; "
            f'save it as JSON, which counts from 0: {{"n": {width}, "H": [[...], ...]}}'
        )
    check_shape(shape := (len(rows), width), "the matrix")
    return from_ones(np.repeat(range(len(rows)), list(map(len, rows))), np.concatenate(rows) - base, shape)


def _body(text: str) -> list[tuple[int, str]]:
    """The lines from the first row to the last. A first row with a typo must not pass for a title."""

    def is_title(line: str) -> bool:
        names = (cells := _numbers(line)).count(None)
        return names == len(cells) or (2 * names >= len(cells) and bool(re.search(r"[^\W\d]{3}", line)))

    lines = list(dropwhile(lambda line: is_title(line[1]), content_lines(text)))
    while lines and not has_entries(lines[-1][1]):
        lines.pop()
    return lines


def _numbers(line: str) -> list[float | None]:
    return list(map(as_number, words(line)))


def _qubits(number: int, line: str) -> list[int]:
    values = _numbers(line)
    qubits = [int(value) for value in values if value is not None and value >= 0 and value.is_integer()]
    has_gap = re.search(r'(^|[,;])[\s"]*[,;][\s"]*\d', line)  # An empty cell may be a lost qubit.
    if not qubits or len(qubits) < len(values) or has_gap:
        raise ValueError(f"line {number} must list qubits, as whole numbers with no gap, but is {line!r:.60}")
    return qubits


def _declared_width(rows: list[list[int]], number: int, orientation: str | None) -> int | None:
    """The number of qubits, if the first row is the two sizes, in either order; or None if it is a check."""
    first, *rest = rows
    is_odd = all(len(row) != len(first) for row in rest)
    is_short = len(first) < 3 or (len(first) == 3 and is_odd and len(rest) in first)
    if not rest or not is_short or 0 in first or (max(first) < max(map(max, rest)) and not is_odd):
        return None
    counts = dict(zip(("rows", "columns"), first, strict=True)) if len(first) == 2 else {}
    ways = [way for way, count in counts.items() if count == len(rest)]
    if ways and (is_odd or orientation in ways):
        return sum(first) - len(rest)
    cure = f"choose the orientation {ways[0]!r}" if ways else f"give two, one the {len(rest)} checks below"
    raise ValueError(f"line {number} may be sizes or a check; if sizes, {cure}; if a check, {_ADD_SIZES}")


def _check_only_qubits(rows: list[list[int]], text: str) -> None:
    """Refuses numbers that other programs write beside the qubits."""
    if len(rows) > 1 and all(row[0] == len(row) - 1 for row in rows):
        raise ValueError("each line may start with its number of qubits; remove that, or reorder the qubits")
    is_ordered = all(len(row) > 2 and row[1:] == sorted(row[1:]) for row in rows)
    stands_out = is_ordered and any(row[0] >= row[1] for row in rows)
    firsts = [str(row[0]) for row in rows]
    heading = re.split(r"[,;\t]", content_lines(text)[0][1])[0].strip(' "').lower()
    is_counted = counts_up(firsts, reaching=2) or counts_up(firsts[1:], reaching=2)
    if is_counted and (stands_out or heading in INDEX_NAMES):
        raise ValueError("its first column may number the checks; remove that, or sort each check's qubits")
    if any(0 in row for row in rows) and not any(0 in row and any(row[row.index(0) :]) for row in rows):
        raise ValueError("0 only ends its lines, so it may be padding; remove it, or list qubit 0 first")
