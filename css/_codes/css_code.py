"""CSS codes, and `as_code`, which converts whatever a user may pass as a code."""

import os
from functools import cached_property
from typing import Any, final

import numpy as np
from scipy import sparse

from css._binary.arrays import as_matrix
from css._binary.gf2 import Echelon, odd_overlap, standard_form
from css._codes.base import AbstractCode
from css._codes.stabilizer_code import StabilizerCode


@final
class Code(AbstractCode):
    """A CSS code, from its X-type and Z-type check matrices.

    Each is a dense or sparse 0/1 matrix with a row for each check and a column for each qubit. Rows may
    be dependent. One of the two may be `None` or `[]`, for no checks of that type. Codes are immutable,
    and equal when their matrices are.
    """

    def __init__(self, hx: Any, hz: Any) -> None:
        vars(self)["_matrices"] = hx, hz = as_pair(hx, hz)
        if (rows := odd_overlap(hx, hz)) is not None:
            qubits = np.intersect1d(hx[[rows[0]]].indices, hz[[rows[1]]].indices)
            noun = "qubit" if len(qubits) == 1 else "qubits"
            listed = ", ".join(map(str, qubits[:7])) + (", ..." if len(qubits) > 7 else "")
            raise ValueError(
                f"hx and hz do not commute: row {rows[0]} of hx and row {rows[1]} of hz "
                f"overlap on {len(qubits)} {noun} ({noun} {listed})"
            )

    @property
    def hx(self) -> sparse.csr_array:
        """The X-type checks, which detect Z errors."""
        return self._matrices[0].copy()

    @property
    def hz(self) -> sparse.csr_array:
        """The Z-type checks, which detect X errors."""
        return self._matrices[1].copy()

    @property
    def k(self) -> int:
        """The number of logical qubits."""
        return len(self._standard_form[2])

    @property
    def lx(self) -> sparse.csr_array:
        """k logical X operators, not of least weight, paired with `lz`: `lx @ lz.T` is the identity mod 2."""
        return self._logical_checks[: self.k, self.n :]

    @property
    def lz(self) -> sparse.csr_array:
        """k logical Z operators, paired with `lx`."""
        return self._logical_checks[self.k :, : self.n]

    @cached_property
    def _standard_form(self) -> tuple[Echelon, Echelon, np.ndarray]:
        return standard_form(*self._matrices)

    @cached_property
    def _checks(self) -> sparse.csr_array:
        return _syndrome_matrix(*self._matrices)

    @cached_property
    def _logical_checks(self) -> sparse.csr_array:
        hx, hz, free = self._standard_form
        return _syndrome_matrix(hz.kernel(free), hx.kernel(free))

    def __repr__(self) -> str:
        hx, hz = self._matrices
        return f"<Code on {self.n} qubits with {hx.shape[0]} X checks and {hz.shape[0]} Z checks>"


def _syndrome_matrix(x_type: sparse.csr_array, z_type: sparse.csr_array) -> sparse.csr_array:
    """The matrix that takes concat(x, z) to concat(x_type @ z, z_type @ x)."""
    no_x, no_z = (sparse.csr_array(part.shape, dtype=np.uint8) for part in (x_type, z_type))
    return sparse.block_array([[no_x, x_type], [z_type, no_z]], format="csr")


def as_pair(hx: Any, hz: Any) -> tuple[sparse.csr_array, sparse.csr_array]:
    """hx and hz as checked sparse matrices of one width. Whether they commute is not tested."""
    if any(isinstance(h, str | os.PathLike) for h in (hx, hz)):
        cure = "css.load(hx_path, hz_path) reads files"
        raise ValueError(f"hx and hz must be matrices, not text or paths; {cure}")
    given = {name: as_matrix(h, name) for name, h in [("hx", hx), ("hz", hz)] if not _is_absent(h)}
    widths = [matrix.shape[1] for matrix in given.values()]
    if not any(widths):
        raise ValueError("a code needs at least one qubit, but neither hx nor hz has a column")
    if widths[0] != widths[-1]:
        shapes = f"hx has shape {given['hx'].shape} and hz has shape {given['hz'].shape}"
        raise ValueError(f"hx and hz must both have a column for each qubit, but {shapes}")
    no_rows = sparse.csr_array((0, widths[0]), dtype=np.uint8)
    return given.get("hx", no_rows), given.get("hz", no_rows)


def _is_absent(matrix: Any) -> bool:
    if isinstance(matrix, list | tuple):
        return not matrix
    return matrix is None or getattr(matrix, "shape", None) in [(0,), (0, 0)]


def as_code(obj: Any) -> Code | StabilizerCode:
    """A code, from a code, a pair (hx, hz) or a quantum code of the `qldpc` package."""
    if isinstance(obj, Code | StabilizerCode):
        return obj
    if isinstance(obj, tuple | list) and len(obj) == 2:
        return Code(*obj)
    if hasattr(obj, "num_qudits") and hasattr(obj, "field"):
        if obj.field.order != 2:
            raise ValueError(f"only qubit codes can be decoded, but this code is over GF({obj.field.order})")
        if getattr(obj, "is_subsystem_code", False):
            raise ValueError("subsystem codes are not supported: the checks of this code do not commute")
        return Code(obj.matrix_x, obj.matrix_z) if hasattr(obj, "matrix_x") else StabilizerCode(obj.matrix)
    raise ValueError(
        "expected a css.Code, a css.StabilizerCode, a pair (hx, hz) or a quantum code of the qldpc package, "
        f"but got {type(obj).__name__}; css.load reads a file and css.codes.get looks up a name"
    )
