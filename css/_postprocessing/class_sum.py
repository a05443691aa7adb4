"""The likeliest logical class of a shot, summed over the faults that BP finds likeliest.

A *fault* is one way to depart from the prior's likeliest error: multiplying a qubit by X, Z or Y, or flipping
a *lone bit*, which is one that belongs to no qubit, such as a circuit's mechanism. A fault's *level* is BP's
log-likelihood ratio against it, rounded to a byte. The *suspects* are the faults that the sum runs over:
those of lowest level, and those of the known solutions. A class is named by its *label*, a 64-bit hash of the
observables that it flips, so there can be any number of observables. `kernels/trellis.py` does the sum.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, Int32, Int64, Shaped, UInt8, UInt32
from scipy import sparse

from css._binary.arrays import from_ones
from css._binary.gf2 import mod_2, parities
from css._postprocessing.costs import Costs
from css._postprocessing.matrix import SparseMatrix, for_kernel

# The log-likelihood ratio that each level stands for.
RATIOS = np.arange(256) / 4 - 8
# Two tuned tables, by level. A suspect's *importance* is its weight when the order of the trellis is chosen.
# Its *surcharge* is added to its cost in the estimates of `kernels/lookahead.py`, but not in the sum itself.
_BY_LEVEL = np.stack([np.exp(-0.2 * np.clip(RATIOS, 0, 30)), 0.1 * np.logaddexp(0, np.minimum(RATIOS, 30))])


class Effort(NamedTuple):
    """The size of one sum: its suspects, its states, and how far above the best score a state may be."""

    suspects: int
    states: int
    margin: float
    backwards: bool = False


class Classes(NamedTuple):
    """The classes that a sum found, the likeliest first. A cost is minus the log of a class's weight.

    `best` and `rival` list the faults of the likeliest error in each of the first two. `crowding` is 0 if
    there was room for all the states within the margin, and nears 1 if there was room for few of them.
    """

    labels: Int64[np.ndarray, " classes"]
    costs: Float[np.ndarray, " classes"]
    best: Int[np.ndarray, " _"]
    rival: Int[np.ndarray, " _"]
    crowding: float


# Takes one shot's syndrome, its faults' costs, their levels, and the known solutions, which the sum never
# prunes. Bit k of a fault's entry in that last array says whether the fault is in solution k.
SumOfShot = Callable[
    [
        Shaped[np.ndarray, " rows"],
        Float[np.ndarray, " faults"],
        UInt8[np.ndarray, " faults"],
        UInt32[np.ndarray, " faults"],
        Effort,
    ],
    Classes,
]


class ClassSum(eqx.Module):
    """For one binary matrix, whose columns are the qubits' x bits, their z bits, then lone bits.

    The faults are X, Z and Y of each qubit in turn, then the lone bits.
    """

    matrix: SparseMatrix  # the checks that each fault flips
    # Each fault's *site*: its qubit, or its lone bit. Faults of one site exclude each other.
    sites: Int32[np.ndarray, " faults"]
    # The 64-bit label of each fault as two uint32, since JAX would cut an int64 to 32 bits.
    label_words: UInt32[np.ndarray, "faults 2"]
    qubits: int = eqx.field(static=True)

    def __init__(self, checks: sparse.sparray, observables: sparse.sparray, qubits: int = 0) -> None:
        qubit, lone = np.arange(qubits), np.arange(checks.shape[1] - 2 * qubits)
        bits = np.concatenate([qubit, qubits + qubit, qubit, qubits + qubit, 2 * qubits + lone])
        faults = np.concatenate([3 * qubit, 3 * qubit + 1, 3 * qubit + 2, 3 * qubit + 2, 3 * qubits + lone])
        flips = from_ones(bits, faults, (checks.shape[1], 3 * qubits + len(lone)))
        words = np.zeros((flips.shape[1], 2), np.uint32)
        np.bitwise_xor.at(words, faults, label_words(observables)[bits])
        self.matrix, self.label_words, self.qubits = SparseMatrix.of(mod_2(checks @ flips)), words, qubits
        self.sites = np.append(np.repeat(qubit, 3), qubits + lone).astype(np.int32)

    def of_one_shot(self) -> SumOfShot:
        """The sum as a plain function, which is quicker to call for each shot than an Equinox method is."""
        from css._postprocessing.kernels.trellis import sum_classes

        tables = self.matrix.for_kernel(), for_kernel(self.sites, np.int32), for_kernel(self.labels, np.int64)

        def classes(syndrome: Any, costs: Any, levels: Any, solutions: Any, effort: Effort) -> Classes:
            shot = for_kernel(syndrome, np.uint8), for_kernel(costs, np.float64), for_kernel(levels, np.uint8)
            known = for_kernel(solutions, np.uint32)
            found, crowding = sum_classes(*tables, *shot, _BY_LEVEL, known, *effort)
            return Classes._make([*found, crowding])

        return classes

    @property
    def labels(self) -> Int64[np.ndarray, " faults"]:
        return np.ascontiguousarray(self.label_words).view(np.int64)[:, 0]

    def faults(self, flips: Shaped[np.ndarray, "shots bits"]) -> Bool[np.ndarray, "shots faults"]:
        """The faults that make these flips."""
        x, z, lone = np.split(flips.view(bool), [self.qubits, 2 * self.qubits], axis=1)
        return _by_fault([x & ~z, z & ~x, x & z], lone)

    def flips(self, faults: Bool[np.ndarray, "shots faults"]) -> Bool[np.ndarray, "shots bits"]:
        """The inverse of `faults`."""
        x, z, y = (faults[:, kind : 3 * self.qubits : 3] for kind in range(3))
        return np.hstack([x | y, z | y, faults[:, 3 * self.qubits :]])

    def remaining(self, syndromes: Shaped[np.ndarray, "shots rows"], prior: Costs) -> np.ndarray:
        """The syndromes that the faults must explain, once that of the prior's likeliest error is removed."""
        if not (likeliest := prior.likeliest()).any():
            return syndromes
        return syndromes != parities(self.matrix.to_scipy(), self.faults(likeliest))

    def levels(self, ratios: Float[np.ndarray, "shots bits"]) -> UInt8[np.ndarray, "shots faults"]:
        """The faults' levels, from log(P(0) / P(1)) of each bit. Y gets the higher of x's and z's."""
        x, z, lone = np.split(as_levels(ratios), [self.qubits, 2 * self.qubits], axis=1)
        return _by_fault([x, z, np.maximum(x, z)], lone)


def as_levels(ratios: Float[np.ndarray, "*shape"]) -> UInt8[np.ndarray, "*shape"]:
    """For each log-likelihood ratio, the index of the nearest of the `RATIOS`."""
    steps = 4 * ratios + np.float32(0.5 - 4 * RATIOS[0])
    with np.errstate(invalid="ignore"):  # A traced prior could not be checked, and may give NaN.
        return np.clip(steps, 0, 255, out=steps).astype(np.uint8)


def label_words(observables: sparse.sparray) -> UInt32[np.ndarray, "columns 2"]:
    """The label of each column: the XOR of 64 fixed random bits for each observable that it flips."""
    rows, columns = observables.nonzero()
    words = np.zeros((observables.shape[1], 2), np.uint32)
    random = np.random.default_rng(0).integers(2**32, size=(observables.shape[0], 2), dtype=np.uint32)
    np.bitwise_xor.at(words, columns, random[rows])
    return words


def _by_fault(paulis: list[np.ndarray], lone: np.ndarray) -> np.ndarray:
    if not paulis[0].shape[1]:
        return lone
    return np.hstack([np.stack(paulis, axis=-1).reshape(len(lone), 3 * paulis[0].shape[1]), lone])
