"""A `Problem` as the arrays that compiled code reads. Here the faults are numbered with the pure ones first.

So a number below `bits` names both a bit and its pure fault.
"""

import numpy as np
from jaxtyping import Bool, Int64, UInt8, UInt32
from scipy import sparse

from css._binary.arrays import column_hashes
from css._native.containers import Indices, Rows, rows_of
from css._native.structs import Struct
from css._problem.problem import Problem


class Graph(Struct):
    """A *link* joins a bit to a *partner*: the other bit of one of its mixed faults."""

    bits: int
    qubits: int  # 0 unless the problem is a code
    family: UInt8[np.ndarray, " checks"]
    is_first: Bool[np.ndarray, " bits"]  # whether a bit is seen by the first family, or by no check
    bits_of: Rows  # by check. Each entry is an edge of the Tanner graph, and has a message.
    checks_of: Rows  # by fault
    partners_of: Rows  # by bit. Each entry is a link.
    link_fault: Indices
    link_back: Indices  # the same link, seen from the partner
    parts: UInt32[np.ndarray, "2 mixed"]  # the bits of each mixed fault
    outputs_of: Rows  # by fault: the observables that it flips, or what a window reports in their place
    # A 64-bit hash of each fault's observables. Errors with equal labels are in one logical class.
    label: Int64[np.ndarray, " faults"]
    unchecked: Indices  # the bits that no check sees
    labelled: Indices  # the others that flip an observable
    column: Indices  # each fault's number in the `Problem`


def graph_of(problem: Problem, outputs: sparse.csc_array) -> Graph:
    column, bits, mixed = np.append(problem.pure, problem.mixed), len(problem.pure), len(problem.mixed)
    owners, partners = problem.parts.ravel(), problem.parts[::-1].ravel()
    order = np.argsort(owners, kind="stable")
    link_starts = np.searchsorted(owners[order], np.arange(bits + 1))
    back = np.roll(np.argsort(order), mixed)[order]
    label = column_hashes(problem.observables)[column]
    is_checked = np.diff(problem.checks.indptr)[problem.pure] > 0
    return Graph(
        bits=bits,
        qubits=problem.qubits,
        family=problem.families.astype(np.uint8),
        is_first=((~problem.families).astype(int) @ problem.tanner > 0) | ~is_checked,
        bits_of=rows_of(problem.tanner),
        checks_of=rows_of(problem.checks[:, column].T),
        partners_of=Rows(link_starts.astype(np.uint32), partners[order].astype(np.uint32)),
        link_fault=(bits + order % max(mixed, 1)).astype(np.uint32),
        link_back=back.astype(np.uint32),
        parts=np.ascontiguousarray(problem.parts, np.uint32),
        outputs_of=rows_of(outputs[:, column].T),
        label=label,
        unchecked=np.flatnonzero(~is_checked).astype(np.uint32),
        labelled=np.flatnonzero(is_checked & (label[:bits] != 0)).astype(np.uint32),
        column=column.astype(np.uint32),
    )
