"""Tables of any shapes as one list of entries, so that one compiled kernel serves them all."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from fgraph._factors.base import AbstractFactors, BySlot
from fgraph._factors.table import Table
from fgraph._numerics.semiring import ZERO, Plus, finite, is_zero, log_sum_exp, maximum
from fgraph._numerics.validation import traced
from fgraph._numerics.xla import IN_RANGE, fence, rows
from fgraph._wiring.blocks import Block

Entries = Float[Array, "entries 1"]


class FlatTables(AbstractFactors[Array]):
    """Each entry has a log-weight in `parameters`, its factor in `owners`, and its slots' states in `values`.

    The group runs as one block. A factor's entry is at `firsts` plus the sum of `strides` times states.
    """

    parameters: Float[ArrayLike, " entries"] | None
    owners: Int[ArrayLike, " entries"]
    values: Int[ArrayLike, "slots entries"]
    firsts: Int[ArrayLike, " factors"]
    strides: Int[ArrayLike, "slots factors"]

    scopes: ClassVar[Any] = None  # type: ignore[misc]  # Only the wiring reads scopes.

    @classmethod
    def without_weights(cls, tables: Sequence[Table]) -> "FlatTables":
        """The index arrays of these tables, with no weights yet."""
        slots = max(len(table.shape) for table in tables)
        shapes = [table.shape + (1,) * (slots - len(table.shape)) for table in tables]
        sizes = np.repeat(shapes, [np.shape(table.scopes)[0] for table in tables], axis=0).T
        lengths = sizes.prod(0)
        owners, firsts = np.repeat(np.arange(len(lengths)), lengths), np.cumsum(lengths) - lengths
        strides = lengths // sizes.cumprod(0)
        values = (np.arange(len(owners)) - firsts[owners]) // strides[:, owners] % sizes[:, owners]
        fields: list[Any] = [None, *(index.astype(np.int32) for index in (owners, values, firsts, strides))]
        return cls(*fields)

    def with_weights(self, tables: Sequence[Table]) -> "FlatTables":
        """The same index arrays, with the weights that the tables have now."""
        parts: list[Any] = []
        for is_traced, run in itertools.groupby(tables, lambda table: traced(table.parameters)):
            xp: Any = jnp if is_traced else np
            parts.append(xp.concatenate([_entries(table, xp) for table in run]))
        return dataclasses.replace(self, parameters=parts[0] if len(parts) == 1 else jnp.concatenate(parts))

    def one_factor(
        self, parameters: Entries, factor: Int[Array, ""], span: int
    ) -> tuple["FlatTables", Float[Array, "span 1"]]:
        """One factor of at most `span` entries, as a group that can send messages, and its parameters."""

        def cut(array: ArrayLike, axis: int = 0) -> Array:
            return lax.dynamic_slice_in_dim(jnp.asarray(array), jnp.asarray(self.firsts)[factor], span, axis)

        alone = dataclasses.replace(self, owners=np.zeros(span, np.int32), values=cut(self.values, 1))
        return alone, jnp.where(cut(self.owners)[:, None] == factor, cut(parameters), ZERO)

    def log_weight(self, parameters: Entries, values: Int[Array, "slots _ _"]) -> Float[Array, "_ _"]:
        steps = jnp.asarray(self.strides)[..., None] * values
        return parameters[jnp.asarray(self.firsts)[:, None] + steps.sum(0), 0]

    def messages(self, parameters: Entries, incoming: BySlot, plus: Plus) -> BySlot:
        cells, gathered = self._gathered(incoming)
        slot = np.arange(len(gathered))[:, None, None]
        # Adding up the other slots keeps zeros and small terms exact, unlike subtracting from a total.
        terms = sum((jnp.where(slot == i, 0, logs) for i, logs in enumerate(gathered)), finite(parameters))
        terms = fence(finite(terms).reshape(cells.size, -1))
        return _by_segment(terms, cells.ravel(), math.prod(incoming.shape[:-1]), plus).reshape(incoming.shape)

    def beliefs(
        self, parameters: Entries, incoming: Float[Array, "states slots factors 1"]
    ) -> Float[Array, " entries"]:
        """The probability of each entry within its table."""
        logs = fence(finite(sum(self._gathered(incoming)[1], finite(parameters))))
        owners = jnp.asarray(self.owners)
        totals = _by_segment(logs, owners, incoming.shape[2], log_sum_exp)
        return jnp.where(is_zero(logs), 0, jnp.exp(logs - rows(totals, owners)))[:, 0]

    def _gathered(
        self, incoming: BySlot
    ) -> tuple[Int[Array, "slots entries"], Float[Array, "slots entries lanes"]]:
        """For each slot of each entry: its index in the flattened messages, and the incoming value there."""
        _, slots, factors, lanes = incoming.shape
        cells = (jnp.asarray(self.values) * slots + np.arange(slots, dtype=np.int32)[:, None]) * factors
        cells += jnp.asarray(self.owners)
        return cells, fence(rows(incoming.reshape(-1, lanes), cells))

    def _arrange(self, parameters: Entries, block: Block) -> Entries:
        return parameters


def _entries(table: Table, xp: Any) -> Float[Any, " entries"]:
    logs, count = xp.asarray(table.parameters), np.shape(table.scopes)[0]
    return (logs if len(logs) == count else logs.repeat(count, 0)).ravel()


def _by_segment(
    logs: Float[Array, "terms lanes"], segments: Int[Array, " terms"], count: int, plus: Plus
) -> Float[Array, "count lanes"]:
    """`plus` over the terms of each segment. An empty one gives zero."""
    empty = jnp.full((count, logs.shape[1]), ZERO, logs.dtype)
    if plus is maximum:
        return empty.at[segments].max(logs, **IN_RANGE)
    top = empty.at[segments].max(lax.stop_gradient(logs), **IN_RANGE)
    total = jnp.zeros_like(top).at[segments].add(jnp.exp(logs - rows(top, segments)), **IN_RANGE)
    return top + jnp.log(jnp.where(total > 0, total, 1))
