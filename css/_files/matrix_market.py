"""The MatrixMarket format. SciPy parses it, once the lines are known to be well formed.

A file has a *banner* (`%%MatrixMarket matrix ...`), a line that gives the size, and a line for each entry.
"""

import io
import re
from typing import Any, BinaryIO

import numpy as np
import scipy.io
from scipy import sparse

from css._binary.arrays import check_shape
from css._files.text import content_lines

_BANNER = (
    r"^\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)"
    r"\s+(integer|unsigned-integer|real|double|complex|pattern)\s+(general|symmetric)\b"
)
# A comment such as `% Field: GF(3)`. It is not the banner's `field`, which is the type of the numbers.
_DECLARED = re.compile(r"%\s*(?:Field|Ring)\s*:\s*(\w+\s*\(.+?\))", re.IGNORECASE)
# A number, whose decimal mark may be a comma.
_VALUE = r"-?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


def read_market(text: str) -> Any:
    """The dense or sparse matrix, which is complex if the file says so."""
    if not (banner := re.search(_BANNER, text[:10_000], re.IGNORECASE | re.MULTILINE)):
        raise ValueError(
            "the first line must be '%%MatrixMarket matrix', then coordinate or array, "
            "then integer, real, complex or pattern, then general or symmetric, "
            f"but is {text.lstrip().partition(chr(10))[0]!r:.80}"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    if (over := _DECLARED.search(text)) and not re.fullmatch(r"\w+\s*\(\s*2(\^1)?\s*\)", over[1]):
        raise ValueError(f"the matrix is over {over[1]:.30}, but only binary matrices can be read")
    # Text above the banner is skipped. `content_lines` numbers the lines, and drops comments and the banner.
    title = len(content_lines(text[: banner.start()]))
    lines = content_lines(text)[title:]
    if not lines:
        raise ValueError("the line that gives the size is missing")
    indices = ["[0-9]+"] * 2 if layout == "coordinate" else []
    (size,) = _checked(lines[:1], ["[0-9]+"] * (3 if indices else 2))
    height, width, *declared = map(int, size.split())
    check_shape((height, width), "the declared matrix")
    if symmetry == "symmetric" and height != width:
        raise ValueError(f"a symmetric matrix must be square, but this is {height} x {width}")
    in_array = height * width if symmetry == "general" else height * (width + 1) // 2
    count = declared[0] if declared else in_array
    if count != len(lines) - 1:
        raise ValueError(f"line {lines[0][0]} calls for {count} entries, but {len(lines) - 1} follow")
    if not count:
        return sparse.coo_array((height, width), dtype=complex if field == "complex" else float)
    entries = _checked(lines[1:], indices + [_VALUE] * {"pattern": 0, "complex": 2}.get(field, 1))
    if field not in ("pattern", "complex"):
        field = "real"  # SciPy would cut 1.5 down to the integer 1
    clean = "\n".join([f"%%MatrixMarket matrix {layout} {field} {symmetry}", size, *entries, ""])
    try:
        return scipy.io.mmread(io.BytesIO(clean.encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:  # its line numbers are those of the clean text
        cause = re.sub(r"^Line (\d+)", lambda at: f"line {lines[int(at[1]) - 2][0]}", str(error))
        raise ValueError(cause) from None


def complex_parts(matrix: Any) -> list[sparse.coo_array]:
    """The real and imaginary parts modulo 2. A complex file stores a code's generators as rows X + iZ."""
    matrix = sparse.coo_array(matrix)
    parts = np.stack([matrix.data.real, matrix.data.imag])
    if (wrong := np.flatnonzero(((parts != parts.round()) | (abs(parts) >= 2**53)).any(axis=0))).size:
        place = f"row {matrix.row[wrong[0]] + 1}, column {matrix.col[wrong[0]] + 1}"
        rule = "the X and Z parts of a generator must be whole numbers"
        raise ValueError(f"{place} is {matrix.data[wrong[0]]}, but {rule}")
    return [sparse.coo_array((part % 2, matrix.coords), shape=matrix.shape) for part in parts]


def _checked(lines: list[tuple[int, str]], fields: list[str]) -> list[str]:
    """The lines with single spaces and decimal points, if each has one word for each regex in `fields`."""
    pattern = re.compile(" ".join(fields))
    tidy = [" ".join(line.split()) for _, line in lines]
    for (number, _), line in zip(lines, tidy, strict=True):
        if not pattern.fullmatch(line):
            expected = f"{len(fields)} numbers between spaces"
            raise ValueError(f"line {number} must hold {expected}, but is {line!r:.60}")
    return [line.replace(",", ".") for line in tidy]


def write_market(file: BinaryIO, matrix: sparse.csr_array) -> None:
    """Writes integer coordinates, the flavour that most tools read."""
    scipy.io.mmwrite(file, matrix.astype(int), field="integer", symmetry="general")
