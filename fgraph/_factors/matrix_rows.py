"""What the kinds with a factor for each row of a sparse matrix have in common."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from fgraph._factors.base import AbstractFactors, Arranged
from fgraph._numerics.semiring import ZERO, finite
from fgraph._numerics.sharding import varying
from fgraph._numerics.validation import first, numeric, traced
from fgraph._wiring.gathers import rectangle


class AbstractRows(AbstractFactors[Arranged]):
    """A factor for each row of a matrix with a column for each variable, stored by rows."""

    starts: eqx.AbstractVar[Int[ArrayLike, " _"]]
    variables: eqx.AbstractVar[Int[ArrayLike, " edges"]]

    _ragged: ClassVar[bool] = True

    @property  # type: ignore[misc]
    def scopes(self) -> Int[np.ndarray, "factors slots"]:  # type: ignore[override]
        """The variables of each factor, padded with -1."""
        starts, variables = self._edges()
        degrees = np.diff(starts)
        return np.append(variables, -1)[rectangle(starts, np.arange(len(degrees)), degrees.max(initial=0)).T]

    def _edges(self) -> tuple[Int[np.ndarray, " _"], Int[np.ndarray, " edges"]]:
        return np.asarray(self.starts), np.asarray(self.variables)

    def _refuse_alphabets(
        self, states: Int[np.ndarray, " variables"], unfit: Bool[np.ndarray, " variables"], rule: str
    ) -> None:
        """Raise a ValueError, which ends with `rule`, if a factor is on a variable that is `unfit`."""
        starts, variables = self._edges()
        if (faults := unfit[variables]).any():
            (edge,) = first(faults)
            factor = np.searchsorted(starts, edge, "right") - 1
            found = f"variable {variables[edge]}, which has {states[variables[edge]]} states"
            raise ValueError(f"factor {factor} is on {found}: {rule}")


def all_but_one(
    join: Callable[[Array, Array], Array],
    terms: Float[Array, "totals slots factors lanes"],
    neutral: float | None = None,
) -> Float[Array, "totals slots factors lanes"]:
    """For each slot, the `join` of the terms of all the other slots, at a cost linear in their number.

    By default a term has a log-weight for each value of a total, such as a sum or an OR, and the total of no
    slots is 0. For other terms give `neutral`, the value that fills the identity of `join`.
    """

    def forward(before: Array, term: Array) -> tuple[Array, Array]:
        return finite(join(before, term)), before

    def backward(after: Array, slot: tuple[Array, Array]) -> tuple[Array, Array]:
        before, term = slot
        return finite(join(after, term)), finite(join(before, after))

    terms = terms.swapaxes(0, 1)
    nothing = jnp.full(terms.shape[1:], ZERO if neutral is None else neutral, terms.dtype)
    nothing = varying(nothing.at[0].set(0) if neutral is None else nothing, terms)
    _, befores = lax.scan(forward, nothing, terms)
    _, others = lax.scan(backward, nothing, (befores, terms), reverse=True)
    return others.swapaxes(0, 1)


def as_rows(matrix: Any, modulus: int) -> scipy.sparse.csr_array:
    """A copy of a dense or sparse matrix of residues, with sorted rows and no stored zeros."""
    if traced(matrix):
        raise ValueError("the matrix must be concrete, such as a NumPy or SciPy array")
    if not scipy.sparse.issparse(matrix):
        matrix = numeric(matrix, "the matrix")
    if matrix.ndim != 2:
        raise ValueError(f"the matrix must have shape (factors, variables), not {matrix.shape}")
    matrix = matrix.astype(np.float64) if matrix.dtype == np.float16 else matrix
    sparse = scipy.sparse.csr_array(matrix, copy=True)
    sparse.sum_duplicates()
    sparse.eliminate_zeros()
    if (faults := not_residues(sparse.data, modulus)).any():
        (at,) = first(faults)
        raise ValueError(
            f"the matrix has {sparse.data[at]} in row {np.searchsorted(sparse.indptr, at, 'right') - 1},"
            f" column {sparse.indices[at]}: entries must be whole numbers from 0 to {modulus - 1}"
        )
    return sparse.astype(np.int32)


def as_residues(values: Any, modulus: int, name: str) -> Any:
    """`values`, checked if they are concrete to be whole numbers below `modulus`."""
    values = numeric(values, name)
    if not traced(values) and values.dtype != bool and (faults := not_residues(values, modulus)).any():
        place = first(faults)
        rule = f"entries must be whole numbers from 0 to {modulus - 1}"
        raise ValueError(f"{name} has {values[place]} at {list(place)}: {rule}")
    return values


def as_targets(values: Any, rows: int, modulus: int, name: str) -> Any:
    """What each of a matrix's `rows` must sum to, by default zero."""
    values = as_residues(np.zeros(rows) if values is None else values, modulus, name)
    if values.shape != (rows,):
        entry = "a bit" if modulus == 2 else "a number"
        raise ValueError(
            f"{name} needs {entry} for each of the matrix's {rows} rows, and has shape {values.shape}"
        )
    return values


def not_residues(values: Any, modulus: int) -> Any:
    outside = (values < 0) | (values >= modulus)
    return outside | (values != values.round()) if values.dtype.kind == "f" else outside
