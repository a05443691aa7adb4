"""The state of each lane of the batch loop, and helpers that move data into and out of single lanes."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree, UInt8

from fgraph._messages.algebra import Parameters
from fgraph._messages.flow import Sent
from fgraph._numerics.sharding import varying
from fgraph._numerics.xla import sliced

Tree = TypeVar("Tree")


class Counters(NamedTuple):
    """How far each lane has got. `Relay` explains legs and attempts."""

    shot: Int[Array, " lanes"]  # the size of the batch, if the lane is idle
    iterations: Int[Array, " lanes"]
    # Iterations in this leg; finished legs, in all and in this attempt; and finished attempts.
    step: Int[Array, " lanes"]
    leg: Int[Array, " lanes"]
    attempt_leg: Int[Array, " lanes"]
    attempts: Int[Array, " lanes"]
    # The solutions so far, the cost of the best, and how many later ones have had that cost.
    found: Int[Array, " lanes"]
    best: Int[Array, " lanes"]
    confirmed: Int[Array, " lanes"]

    def stacked(self) -> Int[Array, "counters lanes"]:
        """`jnp.stack` by selects: LLVM would unroll a concatenation over the lanes, and compile slowly."""
        stack = self.shot
        for row in range(1, len(self)):
            stack = jnp.where(np.arange(len(self))[:, None] == row, self[row], stack)
        return stack


class LaneState(NamedTuple):
    """What the loop carries for the lanes, which are the last axis of every array but the flat `ledgers`.

    `loaded` has the parameters that each lane's shot supplies. The fields before it are as in `Flow`.
    """

    # Each array in a loop costs a kernel to compile, so the counters are stacked.
    counters: Int[Array, "counters lanes"]
    sent: tuple[Sent, ...]
    memory: dict[int, Parameters]
    past: dict[int, PyTree[Array]]
    ledgers: dict[int, PyTree[Array]]
    loaded: dict[int, Parameters]


def first_counters(shot: Int[Array, " lanes"]) -> Int[Array, "counters lanes"]:
    return jnp.where(np.arange(len(Counters._fields))[:, None] == 0, shot, 0)


def lane_of(tree: Tree, lane: Int[Array, ""]) -> Tree:
    """One lane of each array. An index past the end is clamped, so an array shared by all lanes stays."""
    return jax.tree.map(lambda array: sliced(array, lane, 1, -1), tree)


def for_each(lanes: Bool[Array, " lanes"], update: Callable[[Array, Tree], Tree], value: Tree) -> Tree:
    """Apply `update(lane, value)` for each lane that is true."""
    lanes, value = varying((lanes, value))
    if len(lanes) == 1:  # In a loop over one lane, XLA would hoist the update out and run it always.
        return lax.cond(lanes[0], lambda value: update(jnp.int32(0), value), lambda value: value, value)

    def next_lane(state: tuple[Array, Tree]) -> tuple[Array, Tree]:
        lane = state[0].argmax()
        return state[0] & (jnp.arange(len(lanes)) != lane), update(lane, state[1])

    return lax.while_loop(lambda state: state[0].any(), next_lane, (lanes, value))[1]


def running_count(lanes: Bool[Array, " lanes"]) -> Int[Array, " lanes"]:
    """For each lane, how many are true up to and including it."""
    if len(lanes) > 64:
        return jnp.cumsum(lanes, dtype=jnp.int32)
    # A product with a small triangle is one kernel, where a cumulative sum is half a dozen.
    return jnp.matmul(np.tri(len(lanes), dtype=np.float32), lanes.astype(jnp.float32)).astype(jnp.int32)


def pack(bits: Bool[Array, "..."], axis: int) -> UInt8[Array, "..."]:
    """Bits packed into words, so that moving a shot between a batch and a lane moves little memory.

    Bit b of word w is element `b * words + w`: a layout in which packing is elementwise.
    """
    words = -(-bits.shape[axis] // 8)
    before = (slice(None),) * axis
    planes = [bits[*before, b * words : (b + 1) * words].astype(jnp.uint8) for b in range(8)]
    planes = [jnp.pad(p, [(0, (words - n) * (i == axis)) for i, n in enumerate(p.shape)]) for p in planes]
    return functools.reduce(jnp.bitwise_or, [plane << b for b, plane in enumerate(planes)])


def unpack(words: UInt8[Array, "..."], size: int, axis: int) -> Bool[Array, "..."]:
    """The inverse of `pack`. The result is a NumPy array if `words` is one."""
    xp = words.__array_namespace__()
    masks = (1 << np.arange(8, dtype=np.uint8)).reshape(8, *[1] * (words.ndim - axis))
    planes = xp.expand_dims(words, axis) & masks
    planes = np.not_equal(planes, 0, out=planes.view(bool)) if xp is np else planes != 0
    flat = planes.reshape(*words.shape[:axis], 8 * words.shape[axis], *words.shape[axis + 1 :])
    return flat[*[slice(None)] * axis, :size]
