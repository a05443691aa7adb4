"""JSON files that list the support of each row, or hold dense rows."""

import json
from typing import Any

import numpy as np

from css._binary.arrays import as_count, check_shape, from_ones


def read_json(text: str) -> dict[str, Any]:
    """The matrices by name: lists of lists, at the top or under "checks"."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_float=_whole_if_possible)
    except json.JSONDecodeError as error:
        raise ValueError(f"this is not valid JSON: {error}") from None
    if not isinstance(document, dict):
        return {"": _matrix(document, "the matrix", None)}
    fields = {key.lower(): value for key, value in document.items()}
    n = as_count(fields["n"], '"n"', least=1) if "n" in fields else None
    holder = fields["checks"] if isinstance(fields.get("checks"), dict) else document
    names = {"x": "hx", "z": "hz"} if holder is not document else {}
    matrices = [(names.get(key.lower(), key), rows) for key, rows in holder.items()]
    wanted = ("h", "hx", "hz", "lx", "lz")
    chosen = [(name, rows) for name, rows in matrices if name.lower().replace("_", "") in wanted]
    return _without_repeats([(name, _matrix(rows, name, n)) for name, rows in chosen])


def _whole_if_possible(text: str) -> float:
    value = float(text)
    return int(value) if value.is_integer() else value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value:
            raise ValueError(f"the key {key!r:.30} is given twice; keep one")
    return fields


def _matrix(rows: Any, name: str, n: int | None) -> Any:
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise ValueError(f"{name} must be a list of rows, each a list of numbers")
    lengths = [len(row) for row in rows]
    entries = [entry for row in rows for entry in row]
    # A support repeats no index, so a list of three or more zeros and ones can only be a dense row.
    width = n or max(lengths, default=0)
    if width >= 3 and set(lengths) == {width} and all(entry in (0, 1) for entry in entries):
        return np.array(rows)
    if n is None:
        raise ValueError(f'{name} is not a dense 0/1 matrix; row supports need "n", the number of qubits')
    check_shape((len(rows), n), name)
    row_of_entry = np.repeat(np.arange(len(rows)), lengths)
    for owner, entry in zip(row_of_entry, entries, strict=True):
        if type(entry) is not int or not 0 <= entry < n:
            raise ValueError(f"row {owner} of {name} lists {entry!r:.30}, but qubits count from 0 to {n - 1}")
    return from_ones(row_of_entry, entries, (len(rows), n))
