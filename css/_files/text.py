"""From the bytes of a text file to its lines, whatever program saved it."""

import codecs
import re

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# A spreadsheet's error value, such as #DIV/0! or #N/A, is a bad entry: as a comment it would hide its row.
_COMMENT = re.compile(r"(?:^|\s)(?:#(?![A-Z/0]+[!?]|N/?[ADV]\b|#*[,;\t] *[01][,;.\t] *[01])|%|//|```)")


def decode(content: bytes) -> str:
    """The text, without byte-order marks. Only digits matter, so a legacy code page need not be known."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    if "\0" in text:
        raise ValueError(
            "this is not text, .npz, .npy or .mat, or it is damaged; if it is compressed, unpack it first"
        )
    return text.replace("\ufeff", "").removesuffix("\x1a")


def content_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold more than a comment, without it, and their numbers from 1."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if any(mark in text for mark in "#%/`"):
        lines = [_COMMENT.split(line, maxsplit=1)[0] for line in lines]
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
