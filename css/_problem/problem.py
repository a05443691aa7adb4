"""The one description of a circuit, a matrix or a code that every decoder works from.

A *fault* is one thing that can go wrong: a circuit's mechanism, a matrix's column, a Pauli on a qubit, or a
wrong measurement. The checks (a circuit's detectors) fall into two *families*, X and Z. A fault is *mixed* if
it does what two others do together, one in each family, as Y does what X and Z do. Every other is *pure*.

Each pure fault has a *bit*: the parity of itself and of the mixed faults that it is a part of. The checks see
only the bits, as two Tanner graphs, and the mixed faults *couple* those:

    X checks - bits - mixed faults - bits - Z checks

This is Kasai's joint graph. The posterior is unchanged, and the 4-cycles that Y errors make are gone. For
circuits, Maan, Garcia Herrero, Paler and Savin published this rewiring as GARI (arXiv:2510.14060).
"""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from css._binary.arrays import column_hashes, find_hashes, from_ones
from css._binary.gf2 import mod_2


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """The columns of both matrices are the faults.

    In a code the faults are X on each qubit, Z on each qubit, the wrong measurements, then Y on each qubit.
    The three Paulis of a qubit exclude each other. All other faults are independent.
    """

    checks: sparse.csc_array
    observables: sparse.csc_array
    probabilities: Float[Any, " independent"]  # of the independent faults
    # The family of each check. If only one family has faults that flip an observable, it is the second, True.
    families: Bool[np.ndarray, " checks"]
    pure: Int[np.ndarray, " bits"]  # the fault of each bit
    mixed: Int[np.ndarray, " mixed"]  # the other faults
    parts: Int[np.ndarray, "2 mixed"]  # the two bits that each of those flips, the first family's first
    qubits: int = 0
    tables: Float[Any, "*qubits 2 2"] | None = None  # a code's prior Q[x, z], for each qubit or for all

    @property
    def prior(self) -> Any:
        """What a call's `prior` replaces: the table of each qubit of a code, or else the probabilities."""
        if self.tables is None:
            return self.probabilities
        return self.tables.__array_namespace__().broadcast_to(self.tables, (self.qubits, 2, 2))

    @property
    def columns(self) -> int:
        """The length of an error. A code's holds its bits, so that Y is written as X and Z."""
        return len(self.pure) if self.qubits else int(self.checks.shape[1])

    @functools.cached_property
    def tanner(self) -> sparse.csr_array:
        """The bits that each check sees."""
        return sparse.csr_array(self.checks[:, self.pure])

    @functools.cached_property
    def bit_families(self) -> Bool[np.ndarray, " bits"]:
        """Whether each bit has a check of the second family. In a circuit those that do are last."""
        return self.families.astype(int) @ self.tanner > 0

    @functools.cached_property
    def definitions(self) -> sparse.csr_array:
        """The faults that flip each bit."""
        bits = np.append(np.arange(len(self.pure)), self.parts)
        faults = np.concatenate([self.pure, self.mixed, self.mixed])
        return from_ones(bits, faults, (len(self.pure), self.checks.shape[1]))

    def required_checks(self, stop: str) -> Bool[np.ndarray, " checks"]:
        """The checks that an answer must satisfy under the setting `stop`.

        The first family can be left unsolved only if that cannot change an observable: none of its bits flips
        one, or a check of the second family.
        """
        flips = np.diff(self.observables.indptr)[self.pure] > 0
        first, second = (~self.families).astype(int) @ self.tanner > 0, self.bit_families
        if stop == "observed" and (second & flips).any() and not (first & (second | flips)).any():
            return self.families
        return np.ones(len(self.families), bool)


def independent_problem(
    checks: sparse.sparray,
    observables: sparse.sparray,
    probabilities: Float[np.ndarray, " faults"],
    families: Bool[np.ndarray, " checks"] | None = None,
) -> Problem:
    """The problem of a circuit or a matrix. Without `families` every fault is pure."""
    checks, observables = sparse.csc_array(checks), sparse.csc_array(observables)
    if families is None:
        every, none = np.arange(checks.shape[1]), np.zeros((2, 0), int)
        one_family = np.ones(checks.shape[0], bool)
        return Problem(checks, observables, probabilities, one_family, every, none[0], none)
    parts = _parts(checks, observables, probabilities, families)
    is_mixed = (parts >= 0).all(axis=0)
    in_first, in_second = (side.astype(int) @ checks > 0 for side in (~families, families))
    flips = ~is_mixed & (np.diff(observables.indptr) > 0)
    if (flips & in_first).any() and not (flips & in_second).any():
        families, parts, in_second = ~families, parts[::-1], in_first
    pure = np.flatnonzero(~is_mixed)
    pure = pure[np.argsort(in_second[pure], kind="stable")]
    bit_of = np.zeros(len(probabilities), int)
    bit_of[pure] = np.arange(len(pure))
    mixed = np.flatnonzero(is_mixed)
    return Problem(checks, observables, probabilities, families, pure, mixed, bit_of[parts[:, mixed]])


def _parts(
    checks: sparse.csc_array,
    observables: sparse.csc_array,
    probabilities: Float[np.ndarray, " faults"],
    families: Bool[np.ndarray, " checks"],
) -> Int[np.ndarray, "2 faults"]:
    """For each fault, two others that add up to it, with checks in one family each; or -1."""
    parts = np.full((2, len(probabilities)), -1)
    halves = [column_hashes(checks, side) for side in (~families, families)]
    wholes = halves[0] ^ halves[1] ^ column_hashes(observables, seed=1)
    # A part must be free to flip or not, so that any values of the bits have an error that gives them.
    free = np.flatnonzero((probabilities > 0) & (probabilities < 1) & ((halves[0] == 0) != (halves[1] == 0)))
    free = free[np.argsort(-probabilities[free], kind="stable")]
    for own in 0, 1:
        # One part is the likeliest with the right checks. The other must then make up the observables.
        left = np.flatnonzero((halves[0] != 0) & (halves[1] != 0) & (parts[0] < 0))
        one = find_hashes(halves[own][left], halves[own], free)
        other = find_hashes(wholes[left] ^ wholes[one], wholes, free)
        found = (one >= 0) & (other >= 0)
        parts[own, left[found]], parts[1 - own, left[found]] = one[found], other[found]
    return parts


def code_problem(
    checks: sparse.sparray,
    observables: sparse.sparray,
    tables: Float[Any, "*qubits 2 2"],
    flips: Float[Any, " measurements"],
) -> Problem:
    """The problem of a code, from matrices over its bits: x, z, then the wrong measurements."""
    qubits, bits = (checks.shape[1] - len(flips)) // 2, np.arange(checks.shape[1])
    parts, mixed = bits[: 2 * qubits].reshape(2, qubits), len(bits) + np.arange(qubits)
    shape = len(bits), len(bits) + qubits
    faults = from_ones(np.append(bits, parts), np.concatenate([bits, mixed, mixed]), shape)
    reads_z = sparse.csr_array(checks)[:, qubits : 2 * qubits].sum(axis=1) > 0
    checks, observables = (sparse.csc_array(mod_2(matrix @ faults)) for matrix in (checks, observables))
    return Problem(checks, observables, flips, reads_z, bits, mixed, parts, qubits, tables)
