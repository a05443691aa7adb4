"""Tables that are a product over the bits of their variables."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from fgraph._factors.base import BySlot, as_scopes
from fgraph._factors.kernels import WeightsKernel, WideRows
from fgraph._factors.table import AbstractTables
from fgraph._numerics.semiring import Plus, finite
from fgraph._numerics.sharding import cond_or_select, varying
from fgraph._numerics.validation import first, logarithm, numeric, traced, whole_number
from fgraph._numerics.weights import from_logs, peaked
from fgraph._numerics.wide import in_chunks, permuted, times_kronecker
from fgraph._numerics.xla import fence, larger
from fgraph._wiring.blocks import Block

MAX_BITS = 16

# Log-weights: for each bit, a table with an axis for each slot.
BitTables = Float[Array, "bits ... _ _"]


class BitwiseTable(AbstractTables):
    """Factors on one or two variables of `2 ** bits` states, whose weight is a product over the bits.

    A factor on x and y weighs them by the product over i of `weights[i][bit i of x, bit i of y]`, as the
    noise on a block of qubits weighs its X and Z errors. `weights` is one small table for all the bits, or
    has an axis of bits in front, or axes of factors and bits. Bit 0 is the least significant.

    With `labels`, state s of a slot's variable stands for the bits of the number `labels[slot][s]`.
    """

    scopes: Int[ArrayLike, "factors slots"]
    parameters: Float[ArrayLike, "_ bits ..."]
    labels: Int[ArrayLike, "slots states"] | None

    def __init__(self, scopes: Any, weights: Any, *, bits: int, labels: Any = None) -> None:
        self.scopes = scopes = as_scopes(scopes)
        count, arity = scopes.shape
        if arity not in (1, 2):
            raise ValueError(f"a BitwiseTable is on one or two variables, not {arity}: use a Table")
        if (bits := whole_number(bits, "bits", 1)) > MAX_BITS:
            raise ValueError(f"{bits} bits is past the limit of {MAX_BITS}")
        weights, shape = numeric(weights, "weights"), (bits, *(2,) * arity)
        if weights.shape not in (shape[1:], shape, (1, *shape), (count, *shape)):
            expected = f"{shape[1:]}, {shape} or {(count, *shape)}"
            raise ValueError(f"weights must have shape {expected}, not {weights.shape}")
        if not traced(weights) and (faults := self._faults(weights)).any():
            raise ValueError(
                f"weights must be finite and not negative: got {weights[first(faults)]}"
                f" at {list(first(faults))}"
            )
        self.parameters = logarithm(weights) + np.zeros((1, *shape), np.float32)
        self.labels = None if labels is None else _as_labels(labels, arity, 2**bits)

    @property
    def bits(self) -> int:
        return np.shape(self.parameters)[1]

    def validate(self, states: Int[np.ndarray, " variables"]) -> None:
        scopes = np.asarray(self.scopes)
        if (faults := states[scopes] != 2**self.bits).any():
            variable = scopes[first(faults)]
            found = f"variable {variable}, which has {states[variable]} states"
            raise ValueError(f"factor {first(faults)[0]} is on {found}: {self.bits} bits make {2**self.bits}")

    def log_weight(self, parameters: BitTables, values: Int[Array, "slots _ _"]) -> Float[Array, "_ _"]:
        numbers = [self._numbers(slot)[value] for slot, value in enumerate(values)]
        total = jnp.zeros(())
        for bit, table in enumerate(parameters):
            for number in numbers:
                table = jnp.where(number >> bit & 1, table[1], table[0])
            total += table
        return total

    def messages(self, parameters: BitTables, incoming: BySlot, plus: Plus) -> BySlot:
        if incoming.shape[1] == 1:
            table = self._table(parameters, incoming.shape[:1])
            return jnp.broadcast_to(table[:, None], incoming.shape)

        def sum_out_lowest_bit(logs: Array, table: Array) -> tuple[Array, None]:
            # The receiver's bit is put in as the highest, so after the last step all are in their places.
            by_bit = logs.reshape(-1, 2, *logs.shape[1:]).swapaxes(0, 1)
            return finite(plus(table[:, :, None] + by_bit[:, None])).reshape(logs.shape), None

        outgoing, tables = [], finite(parameters)
        for to, source, oriented in (0, 1, tables.swapaxes(1, 2)), (1, 0, tables):
            by_number = incoming[jnp.argsort(self._numbers(source)), source]
            sums, _ = lax.scan(sum_out_lowest_bit, varying(by_number, tables), oriented)
            outgoing.append(sums[self._numbers(to)])
        return jnp.stack(outgoing, 1)

    def _numbers(self, slot: int) -> Int[Array, " states"]:
        """The number that each state of a slot stands for."""
        return jnp.arange(2**self.bits) if self.labels is None else jnp.asarray(self.labels)[slot]

    def _in_weights(self) -> WeightsKernel:
        return BitwiseWeights(self)


class BitwiseWeights(WeightsKernel):
    """A pair's table is the Kronecker product of a table for the high bits and one for the low bits."""

    kind: BitwiseTable

    def send_wide(self, parameters: BitTables, incoming: WideRows, block: Block) -> WideRows:
        kind = self.kind
        if block.width == 1:
            return super().send_wide(parameters, incoming, block)
        # Shaped (bits, factors, 2, 2), with a largest entry of one in each bit's table.
        tables = from_logs(parameters[..., 0].reshape(kind.bits, 4, -1).swapaxes(0, 1))
        tables = jnp.moveaxis(tables, 0, -1).reshape(kind.bits, -1, 2, 2)
        numbers = [kind._numbers(slot) for slot in (0, 1)]
        states = [jnp.argsort(each) for each in numbers]

        def relabelled(weights: Array, index: Array) -> Array:
            return weights if kind.labels is None else permuted(weights, index)

        def sums(incoming: Float[Array, "2 factors states"], tables: Array) -> Array:
            halves = [_kronecker(half) for half in (tables[kind.bits // 2 :], tables[: kind.bits // 2])]
            x, y = map(relabelled, incoming, states)
            to_x, to_y = times_kronecker(y, *(half.mT for half in halves)), times_kronecker(x, *halves)
            return jnp.stack([relabelled(to_x, numbers[0]), relabelled(to_y, numbers[1])])

        def update(incoming: Float[Array, "2 factors states"], tables: Array) -> Array:
            outgoing = fence(sums(peaked(incoming, -1), tables))
            least = 4 * jnp.finfo(outgoing.dtype).tiny

            def without_underflow() -> Array:
                """A product over many bits can round to zero. Only an impossible state may stay there."""
                ways = sums(*((each > 0).astype(outgoing.dtype) for each in (incoming, tables)))
                return jnp.where(ways > 0, larger(outgoing, least), 0)

            return cond_or_select(outgoing.min() >= least, lambda: outgoing, without_underflow)

        return block.flatten(in_chunks(update, block.split(incoming), tables))


def _kronecker(tables: Float[Array, "bits factors 2 2"]) -> Float[Array, "... size size"]:
    """The table of all these bits together, with no axis of factors if they share it."""

    def with_higher_bit(lower: Array, table: Array) -> Array:
        both = table[:, :, None, :, None] * lower[:, None, :, None, :]
        return both.reshape(len(table), 2 * lower.shape[1], -1)

    product = functools.reduce(with_higher_bit, tables, jnp.ones((tables.shape[1], 1, 1)))
    return product[0] if len(product) == 1 else product


def _as_labels(labels: Any, arity: int, states: int) -> Int[np.ndarray, "slots states"]:
    if traced(labels):
        raise ValueError("labels must be concrete, such as a NumPy array: only weights can be traced")
    labels = np.asarray(numeric(labels, "labels"))
    if labels.shape != (arity, states) or (np.sort(labels) != np.arange(states)).any():
        rule = f"each number from 0 to {states - 1} once"
        raise ValueError(f"labels needs a row for each of the {arity} slots, with {rule}")
    return labels.astype(np.int32)
