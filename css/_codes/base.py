"""What CSS codes and general stabilizer codes have in common."""

import abc
import hashlib
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from jaxtyping import Bool, UInt8
from scipy import sparse

from css._binary.arrays import as_bits
from css._binary.gf2 import parities


class AbstractCode(abc.ABC):
    """An immutable code defined by two sparse matrices. Every matrix that it hands out is a copy."""

    _matrices: tuple[sparse.csr_array, sparse.csr_array]

    @property
    @abc.abstractmethod
    def k(self) -> int:
        """The number of logical qubits."""

    @cached_property
    @abc.abstractmethod
    def _checks(self) -> sparse.csr_array: ...

    @cached_property
    @abc.abstractmethod
    def _logical_checks(self) -> sparse.csr_array:
        """2k rows over concat(x, z). An error with no syndrome is a stabilizer iff all give it parity 0."""

    @property
    def n(self) -> int:
        """The number of physical qubits."""
        return int(self._matrices[0].shape[1])

    @property
    def checks(self) -> sparse.csr_array:
        """The matrix of shape (syndrome bits, 2n) with syndrome = checks @ concat(x, z) mod 2."""
        return self._checks.copy()

    @cached_property
    def digest(self) -> str:
        """A SHA-256 hex digest of the two matrices, the same on every machine and in every version."""
        content = hashlib.sha256(type(self).__name__.encode())
        for matrix in self._matrices:
            for part in (matrix.shape, matrix.indptr, matrix.indices):
                content.update(np.asarray(part, "<i8").tobytes())
        return content.hexdigest()

    def syndrome(self, x: Any, z: Any) -> UInt8[np.ndarray, "*batch checks"]:
        """One bit for each check, for errors whose components `x` and `z` have shape (..., n).

        A CSS code gives `hx @ z`, then `hz @ x`.
        """
        errors, batch = self._errors(x, z)
        return parities(self._checks, errors).reshape(*batch, self._checks.shape[0])

    def is_stabilizer(self, x: Any, z: Any) -> Bool[np.ndarray, "*batch"]:
        """Whether each operator, with components of shape (..., n), is a product of checks up to a phase.

        A shot is decoded correctly when this holds for its error XOR its correction.
        """
        errors, batch = self._errors(x, z)
        trivial = np.asarray(~errors.any(axis=1))  # most residuals are zero, and need no more work
        rest = np.flatnonzero(~trivial)
        rest = rest[~parities(self._checks, errors[rest]).any(axis=1)]
        if rest.size:
            trivial[rest] = ~parities(self._logical_checks, errors[rest]).any(axis=1)
        return trivial.reshape(batch)

    def _errors(self, x: Any, z: Any) -> tuple[Bool[np.ndarray, "shots bits"], tuple[int, ...]]:
        x, z = as_bits(x, "x", self.n), as_bits(z, "z", self.n)
        try:
            x, z = np.broadcast_arrays(x, z)
        except ValueError:
            shapes = f"{x.shape} and {z.shape}"
            raise ValueError(f"x and z must hold the same shots, but have shapes {shapes}") from None
        return np.concatenate([x, z], axis=-1).reshape(-1, 2 * self.n), x.shape[:-1]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AbstractCode) and self.digest == other.digest

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    def __getstate__(self) -> dict[str, Any]:
        return {"_matrices": self._matrices}  # what is cached can be far larger than the code

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable: build a new one to change {name}")
