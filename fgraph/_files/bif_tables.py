"""The table in a BIF probability block."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fgraph._files.bif_syntax import Piece, Scanner, possible_splits, shown
from fgraph._model.variables import some_names
from fgraph._numerics.validation import first

# For each variable, the number of each of its states.
States = dict[str, dict[str, int]]

# A row may miss a sum of 1 by this much, as one that is printed to two digits does.
_ROUNDING = 0.0201
_ENTRY = re.compile(r"\((.*)\)(.*)|(table|default)\b(.*)", re.IGNORECASE | re.DOTALL)


def conditional(
    scanner: Scanner, head: Piece, statements: list[Piece], child: str, parents: list[str], states: States
) -> Float[np.ndarray, "... states"]:
    """The probabilities of the child, on the last axis, for each state of its parents."""
    shape, count = tuple(len(states[parent]) for parent in parents), len(states[child])
    table, default, what = np.full((*shape, count), np.nan), None, f"the table of {shown(child)}"

    def row(place: Sequence[int]) -> str:
        given = ", ".join(list(states[parent])[i] for parent, i in zip(parents, place, strict=True))
        return f"the row {shown(given)} of {what}" if parents else what

    for piece in statements:
        if not (match := _ENTRY.match(piece.text)) or piece.end == "{":
            cause = f"expected 'table', 'default', a row or a closing brace for {shown(child)}"
            raise scanner.error(piece, f"{cause}, found {shown(piece.text)}")
        if match[1] is not None:
            if re.search(r"\)[^()\n]*\n\s*\(", match[1]):
                raise scanner.error(piece, f"a row of {what} does not end in ';'")
            place = _place(scanner, piece, match[1], parents, states)
            if not np.isnan(table[place][0]):
                raise scanner.error(piece, f"{row(place)} is given twice")
            table[place] = scanner.numbers(piece, match[2], count, f"a row of {what}")
        elif match[3].lower() == "default" and default is None:
            default = scanner.numbers(piece, match[4], count, f"the default row of {what}")
        elif match[3].lower() == "table" and np.isnan(table).all():
            # In a list of all the entries, the child changes slowest and the last parent fastest.
            entries = np.reshape(scanner.numbers(piece, match[4], table.size, what), (count, *shape))
            table[...] = np.moveaxis(entries, 0, -1)
            if _is_unnormalized(table).any() and not _is_unnormalized(entries.reshape(-1, count)).any():
                cause = f"{what} does not sum to 1 over its child, which must change slowest"
                raise scanner.error(piece, f"{cause}: write a row for each state of the parents")
        else:
            raise scanner.error(piece, f"this {match[3]!r} repeats entries of {what}")

    if (missing := np.isnan(table[..., 0])).any():
        if default is None:
            raise scanner.error(head, f"{row(first(missing))} is missing")
        table[missing] = default
    if (faults := _is_unnormalized(table)).any():
        raise scanner.error(head, f"{row(first(faults))} sums to {table[first(faults)].sum():g}, not 1")
    return table


def _place(scanner: Scanner, piece: Piece, text: str, parents: list[str], states: States) -> tuple[int, ...]:
    """The states of the parents that a row names."""
    labels = next((names for names in possible_splits(text) if len(names) == len(parents)), None)
    if labels is None:
        cause = f"the row {shown(text)} must name a state for each of {len(parents)} parents"
        raise scanner.error(piece, cause)
    for parent, label in zip(parents, labels, strict=True):
        if label not in states[parent]:
            known = f"its states include: {some_names(states[parent], label)}"
            raise scanner.error(piece, f"{shown(parent)} has no state {shown(label)}; {known}")
    return tuple(states[parent][label] for parent, label in zip(parents, labels, strict=True))


def _is_unnormalized(table: Float[np.ndarray, "... states"]) -> np.ndarray:
    return np.asarray(np.abs(table.sum(-1) - 1) > _ROUNDING)
