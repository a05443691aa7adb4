"""Gathers that are planned ahead: a choice of rows, and the rows that meet at each target."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, Shaped

from fgraph._numerics.xla import rows
from fgraph._wiring import partition


class Gather(eqx.Module):
    """A choice of rows, in which -1 stands for padding. Calling it gathers them, with `fill` as padding.

    `real` marks the rows that are not padding, if any are. Consecutive rows are held as a `run`, (start,
    stop), which is sliced and costs no gather.
    """

    index: Int[ArrayLike, "..."] | None
    real: Bool[ArrayLike, "..."] | None
    run: tuple[int, int] | None = eqx.field(static=True)

    def __init__(self, index: Int[np.ndarray, "..."]) -> None:
        start = int(index.flat[0]) if index.size else 0
        consecutive = index.ndim == 1 and start >= 0 and np.array_equal(index, start + np.arange(index.size))
        self.run = (start, start + index.size) if consecutive else None
        self.index = None if consecutive else np.maximum(index, 0).astype(np.int32)
        self.real = index >= 0 if (index < 0).any() else None

    def __call__(
        self, array: Shaped[Array, "... rows lanes"], fill: ArrayLike | None = None
    ) -> Shaped[Array, "..."]:
        if self.run:
            return array[..., slice(*self.run), :]
        gathered = rows(array, jnp.asarray(self.index))
        return gathered if fill is None else self.pad(gathered, fill)

    def without_fill(self) -> "Gather":
        """The same gather, but ignoring `fill`: padding gets an arbitrary row, which saves a select."""
        return eqx.tree_at(lambda gather: gather.real, self, None, is_leaf=lambda leaf: leaf is None)

    def listed(self) -> Int[np.ndarray, "..."]:
        """The index that this was made from."""
        if self.run:
            return np.arange(*self.run)
        return np.where(True if self.real is None else self.real, np.asarray(self.index), -1)

    def pad(self, gathered: Shaped[Array, "..."], fill: ArrayLike) -> Shaped[Array, "..."]:
        """Put `fill` in the rows that are padding."""
        return gathered if self.real is None else jnp.where(jnp.asarray(self.real)[..., None], gathered, fill)


# The rows that some targets receive: a gather for each of their few messages, or one for all of many.
Bucket = tuple[Gather, ...] | Gather


class FanIn(eqx.Module):
    """For each target (a variable), the rows of messages that it receives: at least one.

    Targets are bucketed by degree. `order` takes the buckets' results back to the order of the targets.
    """

    buckets: tuple[Bucket, ...]
    order: Gather

    def __init__(self, targets: Int[np.ndarray, " pairs"], sources: Int[np.ndarray, " pairs"]) -> None:
        degrees = np.bincount(targets)
        starts = np.concatenate([[0], np.cumsum(degrees)])
        sources = np.append(sources[np.argsort(targets, kind="stable")], -1)
        buckets = partition.buckets(degrees)
        tables = [sources[rectangle(starts, members, degrees[members].max())] for members in buckets]
        # A few gathers fuse into one pass; many are better done as one.
        self.buckets = tuple(tuple(map(Gather, t)) if len(t) <= 12 else Gather(t) for t in tables)
        self.order = Gather(np.argsort(np.concatenate(buckets)))


def rectangle(starts: np.ndarray, members: np.ndarray, width: int) -> Int[np.ndarray, "slots members"]:
    """The positions `starts[m]:starts[m + 1]` of each member as a column, padded with -1."""
    position = starts[members] + np.arange(width)[:, None]
    return np.where(position < starts[members + 1], position, -1)
