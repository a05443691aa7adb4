"""An array as Python prints it: rows in brackets, which may be wrapped over several lines."""

import re

import numpy as np
from jaxtyping import UInt8

from css._files.text import without_comment

_START = re.compile(r"\s*(?:\w+ *= *)?(?:[\w.]+\(\s*)?(?=\[)")
_END = re.compile(r"\](?:,\s*(?:dtype|order|shape)=[^\[\]]*)?\)?\s*\Z")
_ROW = re.compile(r"\[([^\[\]]*)\]")
_BIT = re.compile(r"(?P<one>1(?:\.0*)?|True)|-?0(?:\.0*)?|False")


def looks_printed(text: str) -> bool:
    return "[" in text and bool(_START.match(text := _without_comments(text)) and _END.search(text))


def read_printed(text: str) -> UInt8[np.ndarray, "rows columns"]:
    """The bits of `print(H)`, of `repr(H)`, or of vectors that were printed one after another."""
    if "..." in (text := _without_comments(text)):
        cure = "write it with numpy.savetxt or css.save_matrix"
        raise ValueError(f"NumPy left part of this array out when it printed it, and put '...' there; {cure}")

    def line(row: re.Match[str]) -> int:
        return text.count("\n", 0, row.start()) + 1

    brackets = _END.sub("]", _START.sub("", _ROW.sub("[]", text), count=1))
    if not re.fullmatch(r"(?:\[\])+|\[(?:\[\])+\]", re.sub(r"[\s,]", "", brackets)):
        raise ValueError("expected one printed matrix, each row in its brackets, and nothing else")
    rows: list[list[bool]] = []
    for row in _ROW.finditer(text):
        cells = re.split(r"\s*,\s*|\s+", row[1].strip().removesuffix(","))
        bits = [bit["one"] is not None for cell in cells if (bit := _BIT.fullmatch(cell))]
        if len(bits) < len(cells):
            wrong = next(cell for cell in cells if not _BIT.fullmatch(cell))
            raise ValueError(f"the row that starts on line {line(row)} holds {wrong!r:.30}, not 0 or 1")
        if rows and len(bits) != len(rows[0]):
            place = f"the row that starts on line {line(row)}"
            raise ValueError(f"{place} has {len(bits)} entries, but the first has {len(rows[0])}")
        rows.append(bits)
    return np.array(rows, np.uint8)


def _without_comments(text: str) -> str:
    return "\n".join(map(without_comment, text.split("\n")))
