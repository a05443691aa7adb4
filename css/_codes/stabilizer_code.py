"""Stabilizer codes that need not be CSS."""

import re
from functools import cached_property
from typing import Any, final

import numpy as np
from jaxtyping import Bool
from scipy import sparse

from css._binary.arrays import as_matrix, is_pauli_string
from css._binary.gf2 import Echelon, odd_overlap, standard_form
from css._codes.base import AbstractCode


@final
class StabilizerCode(AbstractCode):
    """A stabilizer code on qubits, from commuting generators, which may be dependent.

    `generators` is a list of Pauli strings, as text such as `"XZZXI"` or `"-XZZX_"` or as
    `stim.PauliString`s, or a dense or sparse 0/1 matrix [X part | Z part] with a row for each generator.
    Signs are dropped: a syndrome bit says whether an error anticommutes with the generator.
    """

    def __init__(self, generators: Any) -> None:
        if isinstance(generators, str):
            generators = generators.replace(",", " ").split()
        elif is_pauli_string(generators):
            generators = [generators]
        if np.iterable(generators) and len(getattr(generators, "shape", ())) < 2:
            rows = list(generators)
            if rows and all(isinstance(row, str) or is_pauli_string(row) for row in rows):
                generators = symplectic(list(map(str, rows)))
            elif not hasattr(generators, "shape"):
                generators = rows
        matrix = as_matrix(generators, "generators")
        n, odd = divmod(matrix.shape[1], 2)
        if odd or not n:
            expected = "[X part | Z part], with 2n > 0 columns"
            raise ValueError(f"generators must be {expected}, but has shape {matrix.shape}")
        vars(self)["_matrices"] = matrix[:, :n], matrix[:, n:]
        if (pair := odd_overlap(matrix, self._checks)) is not None:
            cause = "they hold different Paulis, neither of them I, on an odd number of qubits"
            raise ValueError(f"generators {pair[0]} and {pair[1]} do not commute: {cause}")

    @property
    def x_part(self) -> sparse.csr_array:
        """A row for each generator, with ones where it holds X or Y."""
        return self._matrices[0].copy()

    @property
    def z_part(self) -> sparse.csr_array:
        """A row for each generator, with ones where it holds Z or Y."""
        return self._matrices[1].copy()

    @property
    def k(self) -> int:
        """The number of logical qubits."""
        return len(self._standard_form[2]) // 2

    @cached_property
    def _standard_form(self) -> tuple[Echelon, Echelon, np.ndarray]:
        return standard_form(self._checks, sparse.hstack(self._matrices, format="csr"))

    @cached_property
    def _checks(self) -> sparse.csr_array:
        return sparse.hstack(self._matrices[::-1], format="csr")

    @cached_property
    def _logical_checks(self) -> sparse.csr_array:
        _, generators, free = self._standard_form
        return generators.kernel(free)

    def __repr__(self) -> str:
        return f"<StabilizerCode on {self.n} qubits with {self._checks.shape[0]} generators>"


def symplectic(strings: list[str], names: list[str] | None = None) -> Bool[np.ndarray, "generators bits"]:
    """[X part | Z part] of Pauli strings. `names` are what an error calls them."""
    names = names or [f"generator {i}" for i in range(len(strings))]
    words = [re.sub("^[+-]", "", string.strip()) for string in strings]
    for name, word in zip(names, words, strict=True):
        if wrong := re.search("[^IXYZ_]", word):
            rule = "a Pauli string is an optional sign, then I, X, Y, Z or _ for each qubit"
            raise ValueError(f"{name} holds {wrong[0]!r} at qubit {wrong.start()}; {rule}")
        if len(word) != len(words[0]):
            raise ValueError(f"{name} is on {len(word)} qubits, but {names[0]} is on {len(words[0])}")
    letters = np.frombuffer("".join(words).encode(), np.uint8).reshape(len(words), len(words[0]))
    return np.hstack([np.isin(letters, list(b"XY")), np.isin(letters, list(b"ZY"))])
