"""From beliefs to error bits: the stop test, and the beliefs that OSD is given."""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Shaped, UInt8

import fgraph
from css._engine import graphs
from css._support.modules import QuickModule

# The weights of I, X, Z and Y.
Paulis = tuple[Array, Array, Array, Array]


class Decision(QuickModule):
    """The hard decision on any of a code's three graphs, and the stop test that it matches the syndrome.

    `rule` is the setting `decision`. `qubits` and `independent` count the qubits and the other faults, and
    `checks` has the positions of the groups of checks among the graph's factors.
    """

    graph: str = eqx.field(static=True)
    rule: str = eqx.field(static=True)
    qubits: int = eqx.field(static=True)
    independent: int = eqx.field(static=True)
    checks: tuple[int, ...] = eqx.field(static=True)

    @property
    def independent_prior(self) -> int:
        """The position of the independent faults' prior among the factors."""
        return 1 if self.qubits else 0

    def __call__(self, lanes: fgraph.Lanes) -> tuple[Shaped[Array, "variables lanes"], Bool[Array, " lanes"]]:
        bits = [self._qubit_bits(lanes)] if self.qubits else []
        if self.independent:
            belief = lanes.factor_beliefs(self.independent_prior)
            bits.append(beats(belief[1], belief[0]))
        assignment = lanes.keep(self.assignment(jnp.concatenate(bits)))
        satisfied = [lanes.satisfies(group, assignment) for group in self.checks]
        return assignment, functools.reduce(jnp.logical_and, satisfied)

    def _qubit_bits(self, lanes: fgraph.Lanes) -> Bool[Array, "bits lanes"]:
        if self.rule == "checks":
            variables = self.qubits * (1 if self.graph == "four_state" else 2)
            return _marginal_bits(self.paulis(lanes.beliefs(without=0)[:, :variables]))
        belief = lanes.factor_beliefs(0)
        if self.graph == "separate":
            return beats(belief[1], belief[0])
        if self.rule == "marginal":
            return _marginal_bits(self.paulis(belief))
        i, x, z, y = self.paulis(belief)
        x_over_i, y_over_z = beats(x, i), beats(y, z)
        has_z = beats(jnp.where(y_over_z, y, z), jnp.where(x_over_i, x, i))
        label = lanes.keep(jnp.where(has_z, y_over_z + jnp.uint8(2), x_over_i))
        return (label & jnp.uint8([1, 2])[:, None, None] != 0).reshape(2 * self.qubits, -1)

    def paulis(self, weights: Float[Array, "... factors _"]) -> Paulis:
        """The weights of I, X, Z and Y, from those of the joint, the four-state or the separate graph."""
        if weights.ndim == 4:
            return weights[0, 0], weights[1, 0], weights[0, 1], weights[1, 1]
        if len(weights) == 4:
            return weights[0], weights[1], weights[2], weights[3]
        x, z = weights[:, : self.qubits], weights[:, self.qubits :]
        return x[0] * z[0], x[1] * z[0], x[0] * z[1], x[1] * z[1]

    def assignment(self, bits: Bool[Array, "bits lanes"]) -> Shaped[Array, "variables lanes"]:
        if self.graph != "four_state":
            return bits
        x, z, independent = jnp.split(bits.astype(jnp.uint8), [self.qubits, 2 * self.qubits])
        return jnp.concatenate([x + 2 * z, independent])

    def weights(self, prior: Any) -> Float[Any, "..."]:
        """The weights of group 0, from a call's prior."""
        return graphs.weights(self.graph, prior) if self.qubits else graphs.flip_weights(prior)

    def bits(self, assignment: Shaped[Any, "*shots variables"]) -> UInt8[Any, "*shots bits"]:
        """The x bits, the z bits and the independent faults of finished shots, in NumPy or in JAX."""
        values, n = assignment.view("uint8"), self.qubits
        if self.graph != "four_state":
            return values
        labels, independent = values[..., :n], values[..., n:]
        return values.__array_namespace__().concat([labels & 1, labels >> 1, independent], axis=-1)

    error = bits

    def report(self, lanes: fgraph.Lanes) -> Float[Array, "bits lanes"]:
        """For a shot that needs OSD: P(1) / P(0) for the x bits, the z bits and the other faults."""
        parts = []
        if self.qubits:
            i, x, z, y = self.paulis(lanes.factor_beliefs(0))
            parts += [odds(i + z, x + y), odds(i + x, z + y)]
        if self.independent:
            parts.append(odds(*lanes.factor_beliefs(self.independent_prior)[:2]))
        return jnp.concatenate(parts)


def as_table(paulis: Paulis) -> Float[Array, "qubits 2 2"]:
    """The first lane, as [qubit, x, z]."""
    i, x, z, y = (weights[:, 0] for weights in paulis)
    return jnp.stack([i, z, x, y], axis=1).reshape(-1, 2, 2)


def beats(later: Array, earlier: Array) -> Bool[Array, "..."]:
    """Whether `later` is larger beyond rounding. A tie goes to the earlier state, so all graphs agree."""
    return later > earlier * (1 + (1e-5 if earlier.dtype == jnp.float32 else 1e-10))


def _marginal_bits(belief: Paulis) -> Bool[Array, "bits lanes"]:
    i, x, z, y = belief
    return jnp.concatenate([beats(x + y, i + z), beats(z + y, i + x)])


def odds(zero: Array, one: Array) -> Array:
    """P(1) / P(0). It is 1 where both weights are zero, which happens when messages contradict each other."""
    return jnp.where(zero == one, 1, one / zero)
