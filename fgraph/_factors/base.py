"""What every kind of factor implements."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from fgraph._factors.kernels import OddsKernel, WeightsKernel
from fgraph._numerics.semiring import ZERO, Plus, finite, is_zero, normalized
from fgraph._numerics.validation import check_plain, traced
from fgraph._numerics.wide import WIDE, for_each_state
from fgraph._numerics.xla import fence
from fgraph._wiring.blocks import Block

MAX_TABLE = 2**20

# The messages of a block, for each slot of each factor.
BySlot = Float[Array, "states slots factors lanes"]
# A kind's parameters as its methods get them, for the factors of one block.
Arranged = TypeVar("Arranged")


class AbstractFactors(eqx.Module, Generic[Arranged]):
    """A group of factors of one kind. Subclass it to add a kind.

    A subclass has the field `scopes`, the variables of each factor, and implements `log_weight`.
    It may add the field `parameters`, an array with a row for each factor or one row for all,
    and it may override `messages` with something cheaper than enumeration.

    Both methods work on many factors, and on many lanes (independent instances), at once. Those
    are the last two axes of every array, `parameters` included; either may have size 1, to broadcast.
    """

    scopes: eqx.AbstractVar[Int[ArrayLike, "factors slots"]]

    # Whether factors differ in degree. If so, a padding slot acts as a variable that is fixed in state 0.
    _ragged: ClassVar[bool] = False
    # Whether a factor's messages lie side by side in memory.
    _by_factor: ClassVar[bool] = False

    @abc.abstractmethod
    def log_weight(self, parameters: Arranged, values: Int[Array, "slots _ _"]) -> Float[Array, "_ _"]:
        """The log-weight of each factor when its variables have these values; -inf forbids them."""

    def messages(self, parameters: Arranged, incoming: BySlot, plus: Plus) -> BySlot:
        """For each slot and state, the log of the factor summed against the messages of its other slots.

        `incoming` and the result have the shape (states, slots, factors, lanes).
        `plus` sums log-weights over their first axis: log-sum-exp, or the maximum for max-product.
        A weight of zero arrives as a finite number below -1e29, and may be returned as one.
        """
        return contract(self._table(parameters, (len(incoming),) * incoming.shape[1]), incoming, plus)

    def validate(self, states: Int[np.ndarray, " variables"]) -> None:  # noqa: B027
        """Raise a ValueError if the group does not suit variables with these alphabet sizes."""

    def _edges(self) -> tuple[Int[np.ndarray, " _"], Int[np.ndarray, " edges"]]:
        """The scopes as in a CSR matrix: where each factor starts, and the variables of all the edges."""
        scopes = np.asarray(self.scopes)
        return np.arange(len(scopes) + 1) * scopes.shape[1], scopes.ravel()

    def _parameters(self) -> Shaped[ArrayLike, "_ ..."]:
        return getattr(self, "parameters", np.zeros(1, bool))

    def _faults(self, values: Shaped[Array, "*shape"]) -> Bool[Array, "*shape"]:
        """Which of the values that a shot supplies for this group, NumPy or JAX, are invalid."""
        return values != values

    def _convert(self, values: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
        """Turn those values into `parameters`."""
        return values

    def _arrange(self, parameters: Shaped[Array, "... _ lanes"], block: Block) -> Arranged:
        """What `log_weight` and `messages` get as `parameters` for one block."""
        return cast(Arranged, block.select(parameters))

    def _allows(self, parameters: Arranged, values: Shaped[Array, "slots _ _"]) -> Bool[Array, "_ _"]:
        return ~is_zero(self.log_weight(parameters, values.astype(int)))

    def _in_odds(self) -> OddsKernel:
        """The group's kernel for messages held as odds. A kind with a fast one returns it here."""
        return OddsKernel(self)

    def _in_weights(self) -> WeightsKernel:
        """The same for messages held as weights."""
        return WeightsKernel(self)

    def _send(
        self, parameters: Arranged, incoming: Float[Array, "states rows lanes"], plus: Plus, block: Block
    ) -> Float[Array, "states rows lanes"]:
        """`messages`, from and to the rows of a block."""
        return fence(block.flatten(finite(self.messages(parameters, fence(by_slot(incoming, block)), plus))))

    def _belief(
        self, parameters: Arranged, incoming: Float[Array, "states rows lanes"], block: Block
    ) -> Float[Array, "... factors lanes"]:
        """The beliefs of a block's factors, each scaled so that its largest entry is one."""
        slots = by_slot(incoming, block)
        table = self._table(parameters, (len(slots),) * block.width)
        shape = table.shape[:-2]
        logs = sum((spread(slots, slot, shape) for slot in range(len(shape))), table)
        logs = jnp.broadcast_to(logs, (*shape, block.count, logs.shape[-1]))
        return jnp.exp(normalized(fence(logs).reshape(-1, *logs.shape[-2:]))).reshape(logs.shape)

    def _exact(self) -> "AbstractFactors":
        """The same factors, with no approximation in their messages."""
        return self

    def _for_queries(self) -> "AbstractFactors":
        """The same factors as queries run them: with messages that lose no small weight to rounding."""
        return self

    def _table(self, parameters: Arranged, shape: tuple[int, ...]) -> Float[Array, "... _ _"]:
        """The log-weight of every configuration, with an axis for each slot."""
        if math.prod(shape) > MAX_TABLE:
            raise ValueError(
                f"{type(self).__name__} would need a table of {math.prod(shape):,} entries for each factor,"
                f" past the limit of {MAX_TABLE:,}: give the class a `messages` method, and do not ask"
                " for its factors' beliefs"
            )
        values = jnp.indices(shape).reshape(len(shape), -1, 1, 1)
        table = eqx.filter_vmap(lambda v: self.log_weight(parameters, v), in_axes=1)(values)
        return finite(table.reshape(*shape, *table.shape[1:]))


def by_slot(incoming: Float[Array, "states rows lanes"], block: Block) -> BySlot:
    """A block's incoming log-messages by slot and factor, with padding slots fixed in state 0."""
    state_zero = jnp.where(jnp.arange(len(incoming)) == 0, 0, ZERO)[:, None, None]
    return block.split(block.variables.pad(incoming, state_zero))


def spread(incoming: BySlot, slot: int, shape: tuple[int, ...]) -> Float[Array, "... factors lanes"]:
    """One slot's messages, shaped to broadcast against tables of this shape."""
    return jnp.expand_dims(incoming[: shape[slot], slot], [i for i in range(len(shape)) if i != slot])


def contract(
    table: Float[Array, "... _ _"],
    incoming: BySlot,
    plus: Plus,
    times: Callable[[Array, Array], Array] = jnp.add,
    zero: float = ZERO,
) -> BySlot:
    """The messages of factors given as tables, by default of log-weights."""
    shape = table.shape[:-2]

    def message(slot: int) -> Array:
        others = [spread(incoming, i, shape) for i in range(len(shape)) if i != slot]

        def summed(entries: Array) -> Array:
            terms = jnp.moveaxis(functools.reduce(times, others, entries), slot, -3)
            return plus(terms.reshape(-1, *terms.shape[-3:]))

        if not others or shape[slot] <= WIDE:
            return summed(table)
        return for_each_state(lambda s: summed(lax.dynamic_index_in_dim(table, s, slot))[0], shape[slot])

    return stacked([message(slot) for slot in range(len(shape))], incoming.shape, zero)


def stacked(messages: list[Array], shape: tuple[int, ...], zero: float = ZERO) -> BySlot:
    """The messages of each slot as one array, with the states that a slot lacks ruled out."""
    padded = [jnp.pad(m, [(0, shape[0] - len(m)), (0, 0), (0, 0)], constant_values=zero) for m in messages]
    # The tables may differ between lanes where the incoming messages do not.
    return jnp.broadcast_to(slots := jnp.stack(padded, axis=1), jnp.broadcast_shapes(slots.shape, shape))


def as_scopes(scopes: Any) -> Shaped[np.ndarray, "factors slots"]:
    """Scopes as an array of indices, or of objects if some are names that the graph will look up."""
    if traced(scopes):
        raise ValueError("scopes must be concrete, such as a NumPy array: only weights can be traced")
    try:
        array = np.array(scopes)
    except ValueError as error:
        raise ValueError("the scopes of a group must have one length: make a group for each arity") from error
    check_plain(scopes, "scopes", array.ndim)
    if array.ndim != 2:
        raise ValueError(
            f"scopes must have shape (factors, arity), not {array.shape}: write [[0, 1]] for one factor"
            " on two variables, and [[0], [1]] for two factors on one each"
        )
    if array.dtype.kind in "UO":
        return np.array(scopes, dtype=object)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"scopes must be whole numbers or names, not of type {array.dtype}")
    return array.astype(np.int64)
