"""The answers of a batch, in the compact form in which the loop writes them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped

from fgraph._batch.lane_state import for_each, pack, unpack
from fgraph._batch.plan import Outcome
from fgraph._batch.stop_tests import Assignment
from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import fence, overwritten, sliced

_OR_DROP: dict[str, Any] = {"mode": "drop", "wrap_negative_indices": False}


class Answers(eqx.Module):
    """Each shot's `assignment` and `ending`, 2 * iterations + solved. A write past the end does nothing."""

    assignment: Shaped[Array, "shots _"]
    ending: Int[Array, " shots"]
    # The number of bits that each assignment packs, or None if it is not packed.
    bits: int | None = eqx.field(static=True)

    @staticmethod
    def of(assignment: Assignment, solved: Bool[Array, " lanes"], *, packed: bool) -> "Answers":
        """The answers of some lanes, before any iteration."""
        bits = len(assignment) if packed and assignment.dtype == bool else None
        rows = fence(pack(assignment, 0)) if bits else assignment
        return Answers(rows.T, solved.astype(jnp.int32), bits)

    def with_assignment(self, shot: Int[Array, " lanes"], new: Assignment) -> "Answers":
        rows = fence(pack(new, 0) if self.bits else new).T
        return dataclasses.replace(self, assignment=self.assignment.at[shot].set(rows, **_OR_DROP))

    def with_ending(
        self, shot: Int[Array, " lanes"], iterations: Int[Array, " lanes"], solved: Bool[Array, " lanes"]
    ) -> "Answers":
        return dataclasses.replace(self, ending=self.ending.at[shot].set(2 * iterations + solved, **_OR_DROP))

    def unsolved_unless(self, valid: Bool[Array, " shots"]) -> "Answers":
        """The same answers, with the shots that are not `valid` marked unsolved."""
        return dataclasses.replace(self, ending=jnp.where(valid, self.ending, self.ending & -2))

    def outcome(self) -> Outcome:
        """The answers unpacked. NumPy arrays stay NumPy arrays."""
        assignment = unpack(self.assignment, self.bits, 1) if self.bits else self.assignment
        return Outcome(assignment, self.ending % 2 == 1, self.ending // 2)


class Reports(eqx.Module):
    """The reports of the shots that end unsolved or distrusted. They fill `rows` in order of finishing."""

    rows: Shaped[Array, "room values"]
    # For each shot its row, or -1 if it has no report.
    row_of: Int[Array, " shots"]
    count: Int[Array, "1"]

    @staticmethod
    def blank(example: Shaped[Array, "values lanes"], shots: int, room: int | None) -> "Reports":
        """No reports yet, with space for about `room` values, or with None for a report on every shot."""
        if example.ndim != 2:
            raise ValueError(f"a report must have shape (values, lanes), not {example.shape}")
        values, lanes = example.shape
        rows = shots if room is None else min(shots, max(room // max(values, 1), 16 * lanes))
        blank = jnp.zeros((rows, values), example.dtype)
        return Reports(blank, jnp.full(shots, -1, jnp.int32), jnp.zeros(1, jnp.int32))

    def has_room(self, more: int) -> Bool[Array, ""] | bool:
        return len(self.rows) >= len(self.row_of) or self.count[0] + more <= len(self.rows)

    def adding(
        self,
        shot: Int[Array, " lanes"],
        wanted: Bool[Array, " lanes"],
        report: Callable[[], Shaped[Array, "values lanes"]],
    ) -> "Reports":
        """With the reports of the `wanted` lanes. If there is none, `report` is not computed."""

        def write(lane: Int[Array, ""], reports: Reports) -> Reports:
            rows = overwritten(reports.rows, sliced(values, lane, 1, -1).T, reports.count[0], 0)
            return Reports(rows, overwritten(reports.row_of, reports.count, shot[lane], 0), reports.count + 1)

        blank = varying(jnp.zeros((self.rows.shape[1], len(shot)), self.rows.dtype), wanted)
        values = lax.cond(wanted.any(), report, lambda: blank)
        return for_each(wanted, write, self)
