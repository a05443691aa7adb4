"""Logical OR, at a cost linear in the number of inputs."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array, ArrayLike, Float, Int

from fgraph._factors.base import BySlot
from fgraph._factors.matrix_rows import AbstractRows, all_but_one, as_rows
from fgraph._numerics.semiring import ZERO, Plus, normalized
from fgraph._numerics.validation import check_plain, traced


class Or(AbstractRows[Array]):
    """A factor for each of `outputs`: that variable is the OR of a row of `inputs`. All have two states.

    `inputs` has a row of variable indices for each output, and rows may differ in length. It may also be
    a SciPy sparse matrix with a column for each variable. In `scopes` and in beliefs the output is first.
    """

    starts: Int[ArrayLike, " _"]
    variables: Int[ArrayLike, " edges"]

    def __init__(self, inputs: Any, outputs: Any) -> None:
        starts, variables = _as_rows(inputs)
        outputs = _as_indices(outputs, "outputs")
        if len(outputs) != len(starts) - 1:
            raise ValueError(
                f"outputs needs a variable for each of the {len(starts) - 1} rows of inputs,"
                f" and has {len(outputs)}"
            )
        self.starts = starts + np.arange(len(starts))
        self.variables = np.insert(variables, starts[:-1], outputs)

    def validate(self, states: Int[np.ndarray, " variables"]) -> None:
        self._refuse_alphabets(states, states != 2, "an Or takes variables of two states")

    def log_weight(self, parameters: Array, values: Int[Array, "slots _ _"]) -> Float[Array, "_ _"]:
        return jnp.where(values[0] == values[1:].any(0), 0.0, -jnp.inf)

    def messages(self, parameters: Array, incoming: BySlot, plus: Plus) -> BySlot:
        def join_by_or(a: Array, b: Array) -> Array:
            return jnp.stack([a[0] + b[0], plus(jnp.stack([a[0] + b[1], a[1] + b[0], a[1] + b[1]]))])

        incoming = normalized(incoming, plus)
        # With the output's slot fixed at 0, the OR of the slots other than it is that of all the inputs.
        others = all_but_one(join_by_or, incoming.at[0, 0].set(0).at[1, 0].set(ZERO))
        output = incoming[:, :1]
        to_inputs = jnp.stack([plus(output + others), output[1] + plus(others)])
        return to_inputs.at[:, 0].set(others[:, 0])


def _as_rows(inputs: Any) -> tuple[Int[np.ndarray, " _"], Int[np.ndarray, " edges"]]:
    """The inputs as in a CSR matrix: where each row starts, and the variables of all the rows."""
    if scipy.sparse.issparse(inputs):
        matrix = as_rows(inputs, 2)
        return matrix.indptr, matrix.indices.astype(np.int64)
    if getattr(inputs, "ndim", None) == 2:
        return np.arange(len(inputs) + 1) * inputs.shape[1], _as_indices(inputs.reshape(-1), "inputs")
    try:
        lengths, flat = [len(row) for row in inputs], [variable for row in inputs for variable in row]
    except TypeError:
        raise ValueError("inputs must have a row for each output: write Or([[0, 1]], [2])") from None
    return np.cumsum([0, *lengths]), _as_indices(flat, "inputs")


def _as_indices(values: Any, name: str) -> Int[np.ndarray, " _"]:
    if traced(values):
        raise ValueError(f"{name} must be concrete, such as a NumPy array")
    array = np.asarray(values)
    check_plain(values, name, array.ndim)
    if array.ndim != 1 or array.size and array.dtype.kind not in "iu":
        raise ValueError(f"{name} must list indices, as in Or([[0, 1]], [2]): look names up in a Variables")
    return array.astype(np.int64)
