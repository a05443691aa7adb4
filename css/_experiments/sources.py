"""Codes from command-line words.

The *source* of a code is a list of one or two words: a known name, one file, or a file for hx and one for hz.
"""

import os
import re
from collections.abc import Iterator, Sequence

from css import codes
from css._codes.css_code import Code
from css._codes.stabilizer_code import StabilizerCode
from css._files.errors import as_file_error
from css._files.formats import Contents, read
from css._files.loading import Orientation, load
from css._support.suffixes import inner_name, is_model


def sources(words: Sequence[str]) -> Iterator[list[str]]:
    """Groups words into sources. A file that does not hold a whole code takes the next file as its hz."""
    for word in words:
        _check_kind(word)
    rest = list(words)
    while rest:
        paired = len(rest) > 1 and is_file(rest[0]) and is_file(rest[1]) and not peek(rest[0]).code_names
        yield rest[: 1 + paired]
        del rest[: 1 + paired]


def _check_kind(word: str) -> None:
    if is_model(word):
        cure = "use `css-bp decode` or `css-bp simulate`"
        raise ValueError(f"{word} is a circuit or an error model, not a code; {cure}")
    is_name = not is_file(word) and (":" in word or word.lower() in codes.names())
    if os.path.isdir(word) and not is_name:
        raise ValueError(f"{word} is a folder; give the file in it that holds hx and hz, or a file for each")


def is_file(word: str) -> bool:
    """Whether a word is meant as a path. No name of a code has a dot or a slash."""
    return os.path.isfile(word) or bool(re.search(r"[./\\]", word))


def named_code(source: list[str], orientation: Orientation = None) -> tuple[str, Code | StabilizerCode]:
    """The code of one source, and a short name for it."""
    if not is_file(source[0]):
        return source[0].strip().lower(), codes.get(source[0])
    path = inner_name(source[0]).expanduser().absolute()
    stem = re.sub(r"(?i)[-_.]?h_?x$|^h_?x[-_.]|^code$", "", path.stem)
    return stem or path.resolve().parent.name or path.stem, load(*source, orientation=orientation)


def peek(path: str) -> Contents:
    """What a regular file holds. A pipe can be read only once, so it is left for `load`, and seems empty."""
    with as_file_error(path):
        return read(path) if os.path.isfile(os.path.expanduser(path)) else Contents({})
