"""Bayesian networks in the interchange format BIF, as bnlearn, pgmpy, pyAgrum and JavaBayes write it."""

import graphlib
import math
import re
from typing import NamedTuple

import numpy as np

from fgraph._factors.table import Table
from fgraph._files.bif_syntax import Piece, Scanner, possible_splits, shown, unquoted
from fgraph._files.bif_tables import States, conditional
from fgraph._files.text import FilePath
from fgraph._files.uai_model import MAX_ARITY
from fgraph._files.uai_numbers import MAX_CELLS
from fgraph._model.graph import FactorGraph
from fgraph._model.variables import Variables, some_names

# The limit for all tables together. A `default` row fills any number of entries from a few bytes.
MAX_ENTRIES = 2**25

_HEAD = re.compile(r"(network|variable|probability)\b(.*)", re.IGNORECASE | re.DOTALL)
_TYPE = re.compile(r"type\s+discrete\s*\[\s*([0-9]{1,9})\s*\]", re.IGNORECASE)


class _Block(NamedTuple):
    head: Piece
    subject: str
    statements: list[Piece]


def read_bif(path: FilePath) -> FactorGraph:
    """The Bayesian network in a BIF file, plain or compressed, with its names. Raises `FileError`.

    Variables keep the file's order. `factors[i]` is the `Table` of variable i: its parents, then itself.
    """
    scanner = Scanner(path)
    states, blocks = _declarations(scanner)
    scopes, entries = {}, 0
    for block in blocks:
        child, *parents = _scope(scanner, block, states)
        if child in scopes:
            raise scanner.error(block.head, f"{shown(child)} has a second probability block")
        scopes[child] = parents, block
        entries += math.prod(len(states[name]) for name in (child, *parents))
        if entries > MAX_ENTRIES:
            cause = f"the tables have {entries:,} entries or more, past the limit of {MAX_ENTRIES:,}"
            raise scanner.error(block.head, cause)
    if missing := [name for name in states if name not in scopes]:
        cause = f"{shown(missing[0])} has no probability block: is the file cut short?"
        raise scanner.error(scanner.next(), cause)
    try:
        graphlib.TopologicalSorter({child: parents for child, (parents, _) in scopes.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        cause = f"{shown(cycle[0])} is its own ancestor: {shown(' -> '.join(cycle))}"
        raise scanner.error(scopes[cycle[0]][1].head, cause) from None

    variables, tables = Variables({name: list(labels) for name, labels in states.items()}), []
    for child in states:
        parents, block = scopes[child]
        weights = conditional(scanner, block.head, block.statements, child, parents, states)
        tables.append(Table(np.array([[variables[name] for name in (*parents, child)]]), weights))
    return FactorGraph(variables, tables)


def _declarations(scanner: Scanner) -> tuple[States, list[_Block]]:
    """The variables, and the probability blocks, which may come before them."""
    states: States = {}
    blocks, networks, widest = [], 0, 0
    while (head := scanner.next()).text or head.end:
        if head[:2] == ("", ";"):
            continue
        if not (match := _HEAD.match(head.text)) or head.end != "{":
            hint = ": this is XML, so save the network as plain BIF" if head.text.startswith("<") else ""
            found = shown(head.text.partition("\n")[0] if not match else head.text + head.end)
            cause = f"expected a network, variable or probability block, found {found}{hint}"
            raise scanner.error(head, cause)
        keyword, subject = match[1].lower(), match[2].strip()
        if keyword == "probability":
            blocks.append(_Block(head, subject, list(scanner.statements(head))))
        elif keyword == "variable":
            if (name := _checked(scanner, head, unquoted(subject))) in states:
                raise scanner.error(head, f"the variable {shown(name)} is declared twice")
            states[name] = _states(scanner, head, name)
            if (cells := len(states) * (widest := max(widest, len(states[name])))) > MAX_CELLS:
                cause = f"variables times the widest alphabet is {cells:,}, past the limit of {MAX_CELLS:,}"
                raise scanner.error(head, cause)
        else:
            if (networks := networks + 1) > 1:
                raise scanner.error(head, "a second network begins: keep one in each file")
            for piece in scanner.statements(head):
                if piece.end == "{":
                    raise scanner.error(piece, f"the network block is not closed before {shown(piece.text)}")
    if not states:
        raise scanner.error(head, "the file declares no variable")
    return states, blocks


def _states(scanner: Scanner, head: Piece, name: str) -> dict[str, int]:
    labels: list[str] = []
    for piece in scanner.statements(head):
        if labels or not (match := _TYPE.fullmatch(piece.text)) or piece.end != "{":
            expected = "a closing brace" if labels else "'type discrete [ count ] { states };'"
            raise scanner.error(piece, f"expected {expected} for {shown(name)}, found {shown(piece.text)}")
        if (listed := scanner.next()).end != "}":
            cause = f"the states of {shown(name)} must be names with commas, and end in '}}'"
            raise scanner.error(listed, cause)
        count, options = int(match[1]), list(possible_splits(listed.text))
        labels = next((names for names in options if len(names) == count), [])
        if not labels:
            found = len(options[0] if "," in listed.text else options[1])
            raise scanner.error(piece, f"{shown(name)} declares {count:,} states, and lists {found:,}")
        if len(set(labels)) < count:
            raise scanner.error(listed, f"{shown(name)} has two states of one name")
    if not labels:
        raise scanner.error(head, f"{shown(name)} has no 'type discrete' statement")
    return {_checked(scanner, head, label): state for state, label in enumerate(labels)}


def _checked(scanner: Scanner, piece: Piece, name: str) -> str:
    if "\ufffd" in name:
        raise scanner.error(piece, f"the name {shown(name)} is not UTF-8: save the file in that encoding")
    if not name or not re.sub("[\u00a0\u3000]", " ", name).isprintable():
        raise scanner.error(piece, f"{shown(name)} is not a name: it is empty, or has a control character")
    return name


def _scope(scanner: Scanner, block: _Block, states: States) -> list[str]:
    """The child, and then its parents."""
    if block.subject[:1] + block.subject[-1:] != "()":
        raise scanner.error(block.head, f"expected '( child | parents )', found {shown(block.subject)}")
    options = list(possible_splits(block.subject[1:-1]))
    names = min(options, key=lambda names: sum(len(name) for name in names if name not in states))
    if unknown := [name for name in names or [""] if name not in states]:
        known = some_names(states, unknown[0])
        cause = f"no variable is named {shown(unknown[0])}; the names include: {known}"
        raise scanner.error(block.head, cause)
    if len(set(names)) < len(names):
        raise scanner.error(block.head, f"{shown(block.subject)} names a variable twice")
    if len(names) > MAX_ARITY:
        raise scanner.error(block.head, f"{shown(names[0])} is past the limit of {MAX_ARITY - 1} parents")
    return names
