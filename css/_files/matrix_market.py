"""The MatrixMarket format. SciPy parses it, once the lines are known to be well formed."""

import io
import re
from typing import Any, BinaryIO

import scipy.io
from scipy import sparse

from css._binary.arrays import check_shape
from css._files.text import content_lines

_BANNER = (
    r"^\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+(integer|real|pattern)\s+(general|symmetric)\b"
)
_VALUE = r"-?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


def read_market(text: str) -> Any:
    """The dense or sparse matrix."""
    if not (banner := re.search(_BANNER, text[:10_000], re.IGNORECASE | re.MULTILINE)):
        raise ValueError(
            "the first line must be '%%MatrixMarket matrix', then coordinate or array, "
            "then integer, real or pattern, then general or symmetric"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    if (order := re.search(r"%\s*Field:\s*GF\((.+?)\)", text[:10_000])) and order[1] != "2":
        raise ValueError(f"the matrix is over GF({order[1]}), but only binary matrices can be read")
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
    count = (
        declared[0] if declared else height * width if symmetry == "general" else height * (width + 1) // 2
    )
    if count != len(lines) - 1:
        raise ValueError(f"line {lines[0][0]} calls for {count} entries, but {len(lines) - 1} follow")
    if not count:
        return sparse.coo_array((height, width))
    entries = _checked(lines[1:], indices + ([] if field == "pattern" else [_VALUE]))
    field = field.replace("integer", "real")  # SciPy would cut 1.5 down to the integer 1
    clean = "\n".join([f"%%MatrixMarket matrix {layout} {field} {symmetry}", size, *entries, ""])
    try:
        return scipy.io.mmread(io.BytesIO(clean.encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:  # its line numbers are those of the clean text
        raise ValueError(
            re.sub(r"^Line (\d+)", lambda at: f"line {lines[int(at[1]) - 2][0]}", str(error))
        ) from None


def _checked(lines: list[tuple[int, str]], fields: list[str]) -> list[str]:
    """The lines with single spaces and decimal points, if each consists of these fields."""
    pattern = re.compile(" ".join(fields))
    tidy = [" ".join(line.split()) for _, line in lines]
    for (number, _), line in zip(lines, tidy, strict=True):
        if not pattern.fullmatch(line):
            raise ValueError(
                f"line {number} must hold {len(fields)} numbers between spaces, but is {line!r:.60}"
            )
    return [line.replace(",", ".") for line in tidy]


def write_market(file: BinaryIO, matrix: sparse.csr_array) -> None:
    """Writes integer coordinates, the flavour that most tools read."""
    scipy.io.mmwrite(file, matrix.astype(int), field="integer", symmetry="general")
