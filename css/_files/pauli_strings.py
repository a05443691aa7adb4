"""Generators as text: a Pauli string on each line."""

import re
from itertools import dropwhile

import numpy as np
from jaxtyping import Bool

from css._codes.stabilizer_code import symplectic
from css._files.table import check_order
from css._files.text import content_lines, has_entries

_BETWEEN = re.compile(r"""[\s,;|"']+""")


def looks_like_paulis(text: str) -> bool:
    """Whether a line that is far enough down to be past any title is mostly I, X, Y, Z and _."""
    if not any(letter in text for letter in "XYZxyz"):
        return False
    lines = [line for _, line in content_lines(text) if has_entries(line)]
    return bool(lines) and _is_mostly_paulis("".join(_words(lines[len(lines) * 3 // 4])))


def read_paulis(text: str) -> Bool[np.ndarray, "generators bits"]:
    """[X part | Z part], without any title or header."""
    lines = [(number, _words(line)) for number, line in content_lines(text)]
    while not lines[-1][1]:
        lines.pop()
    width = max(map(len, lines[-1][1]))
    body = list(dropwhile(lambda line: _is_title(line[1], width), lines))
    for number, words in lines[: len(lines) - len(body)]:
        check_order(words, number)
    if not body:
        raise ValueError("it holds no Pauli strings")
    for number, words in body:
        if len(words) != 1:
            raise ValueError(
                f"line {number} must hold one Pauli string, but has {len(words)} entries; "
                "put each on a line of its own, and a # before any remark"
            )
    return symplectic([words[0] for _, words in body], [f"line {number}" for number, _ in body])


def _words(line: str) -> list[str]:
    """The words of a line, without its sign. Single letters, as in a spreadsheet's cells, form one word."""
    words = re.sub(r"^\s*[-+\u2212\u2013]", "", _BETWEEN.sub(" ", line)).split()
    return ["".join(words)] if words and all(len(word) == 1 for word in words) else words


def _is_mostly_paulis(word: str) -> bool:
    return 2 * sum(map(word.upper().count, "IXYZ_")) > len(word)


def _is_title(words: list[str], width: int) -> bool:
    """Whether a line is empty, prose or numbered names. A damaged first generator must not pass for one."""
    if len(words) > 1 and all(re.fullmatch(r"\D+\d+", word) for word in words):
        return True
    line = "".join(words)
    if _is_mostly_paulis(line) or any(len(word) == width and _is_mostly_paulis(word) for word in words):
        return False
    return not words or line != line.upper()
