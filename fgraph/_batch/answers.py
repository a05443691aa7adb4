"""The answers of a batch, in the compact form in which the loop writes them."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Shaped

from fgraph._batch.plan import Outcome
from fgraph._numerics import packing
from fgraph._numerics.xla import fence


class Answers(eqx.Module):
    """For each shot: its assignment, and twice its iterations plus one if it is solved.

    Writing to a shot past the end of the batch does nothing.
    """

    assignment: Shaped[Array, "shots _"]
    ending: Int[Array, " shots"]
    # The number of bits that each assignment packs, or None if it is not packed.
    bits: int | None = eqx.field(static=True)

    @staticmethod
    def of(
        assignment: Shaped[Array, "variables lanes"], solved: Bool[Array, " lanes"], *, packed: bool
    ) -> "Answers":
        """The answers of some lanes, before any iteration."""
        bits = len(assignment) if packed and assignment.dtype == bool else None
        rows = fence(packing.pack(assignment, 0)) if bits else assignment
        return Answers(rows.T, solved.astype(jnp.int32), bits)

    def with_assignment(self, shot: Int[Array, " lanes"], new: Shaped[Array, "variables lanes"]) -> "Answers":
        rows = fence(packing.pack(new, 0) if self.bits else new).T
        return dataclasses.replace(self, assignment=_put(self.assignment, shot, rows))

    def with_ending(
        self, shot: Int[Array, " lanes"], iterations: Int[Array, " lanes"], solved: Bool[Array, " lanes"]
    ) -> "Answers":
        return dataclasses.replace(self, ending=_put(self.ending, shot, 2 * iterations + solved))

    def only(self, valid: Bool[Array, " shots"]) -> "Answers":
        """With the other shots unsolved."""
        return dataclasses.replace(self, ending=jnp.where(valid, self.ending, self.ending & -2))

    def outcome(self) -> Outcome:
        """The answers in full, in NumPy if they are held there."""
        assignment = packing.unpack(self.assignment, self.bits, 1) if self.bits else self.assignment
        return Outcome(assignment, self.ending % 2 == 1, self.ending // 2)


def _put(table: Array, rows: Int[Array, " lanes"], values: Array) -> Array:
    return table.at[rows].set(values, mode="drop", wrap_negative_indices=False)
