"""From the bytes of a text file to its lines, whatever program saved it."""

import codecs
import re
import warnings

# A spreadsheet's error value, such as #DIV/0! or #N/A, is not a comment: that would hide its row.
ERROR_VALUE = r"#(?:¡?[A-Z/0]+[!?]|N/?[ADV]\b|#*[,;\t] *[01][,;.\t] *[01]|#+[,;\t]##)"
_COMMENT = re.compile(rf"(?:^|\s)(?:(?!{ERROR_VALUE})#|%|//|```)")


def encoding_of(content: bytes) -> str:
    """UTF-16 or UTF-32 if the first bytes show it, and otherwise UTF-8."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if content[:2].count(0) == 1:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8"


def decode(content: bytes) -> str:
    """The text with Unix line ends and no byte-order marks. Only ASCII matters, so any code page will do."""
    try:
        text = content.decode(encoding_of(content))
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    if "\0" in text:
        raise ValueError("this is not text, .npz, .npy or .mat, or it is damaged; unpack an archive first")
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    # Windows writes \r\r\n when a program ends its lines in \r\n itself.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def without_comment(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0]


def content_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold more than a comment, without it, and their numbers from 1."""
    lines = text.split("\n")
    if any(mark in text for mark in "#%/`"):
        lines = list(map(without_comment, lines))
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def has_entries(line: str) -> bool:
    """Whether a line is more than the delimiters of a row of empty cells."""
    return bool(re.search(r'[^\s,;|"]', line))


def words(line: str) -> list[str]:
    """The entries of a line, whatever divides them."""
    return re.findall(r'[^\s,;|"]+', line)


def warn_of_gap(text: str, path: object) -> None:
    """Points out a blank line between two shots, where a shot may have been lost."""
    first = re.search(r"(?m)^[^\w#%\n]*[01]", text)  # below any title
    if first and (gap := re.compile(r"\n[^\S\n]*\n").search(text, first.start(), len(text.rstrip()))):
        number = text.count("\n", 0, gap.start()) + 2
        warnings.warn(f"{path}: line {number} is blank, and is not counted as a shot", stacklevel=2)
