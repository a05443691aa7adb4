"""From beliefs to error bits: the stop test, and what OSD is told about a shot that fails it."""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Shaped

import fgraph
from css._osd.solver import Solver
from css._osd.ties import TiedSolver

# The weights of I, X, Z and Y.
Paulis = tuple[Array, Array, Array, Array]


class Decision(eqx.Module):
    """Reads one of the three graphs. As a stop test, it passes once its bits reproduce the syndrome."""

    graph: str = eqx.field(static=True)
    rule: str = eqx.field(static=True)
    qubits: int = eqx.field(static=True)
    lone: int = eqx.field(static=True)
    checks: tuple[int, ...] = eqx.field(static=True)

    @property
    def lone_prior(self) -> int:
        """The position of the lone bits' prior among the factors."""
        return 1 if self.qubits else 0

    def __call__(self, lanes: fgraph.Lanes) -> tuple[Shaped[Array, "variables lanes"], Bool[Array, " lanes"]]:
        bits = [self._qubit_bits(lanes)] if self.qubits else []
        if self.lone:
            belief = lanes.factor_beliefs(self.lone_prior)
            bits.append(beats(belief[1], belief[0]))
        assignment = lanes.keep(self.assignment(jnp.concatenate(bits)))
        return assignment, functools.reduce(
            jnp.logical_and, [lanes.satisfies(g, assignment) for g in self.checks]
        )

    def _qubit_bits(self, lanes: fgraph.Lanes) -> Bool[Array, "bits lanes"]:
        if self.rule == "checks":
            heard = lanes.beliefs(without=0)[:, : self.qubits * (1 if self.graph == "four_state" else 2)]
            return _marginal_bits(self.paulis(heard))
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

    def paulis(self, weights: Float[Array, "... factors _"], times: Any = jnp.multiply) -> Paulis:
        """Weights over pairs (x, z), over labels, or over the x bits and then the z bits, as four Paulis."""
        if weights.ndim == 4:
            return weights[0, 0], weights[1, 0], weights[0, 1], weights[1, 1]
        if len(weights) == 4:
            return weights[0], weights[1], weights[2], weights[3]
        x, z = weights[:, : self.qubits], weights[:, self.qubits :]
        return times(x[0], z[0]), times(x[1], z[0]), times(x[0], z[1]), times(x[1], z[1])

    def assignment(self, bits: Bool[Array, "bits lanes"]) -> Shaped[Array, "variables lanes"]:
        if self.graph != "four_state":
            return bits
        x, z, lone = jnp.split(bits.astype(jnp.uint8), [self.qubits, 2 * self.qubits])
        return jnp.concatenate([x + 2 * z, lone])

    def bits(self, assignment: Shaped[Any, "*shots variables"]) -> tuple[Any, Any, Any]:
        """The x bits, the z bits and the lone bits of finished shots, NumPy or JAX, as uint8."""
        values, n = assignment.view("uint8"), self.qubits
        if self.graph == "four_state":
            return values[..., :n] & 1, values[..., :n] >> 1, values[..., n:]
        return values[..., :n], values[..., n : 2 * n], values[..., 2 * n :]


class Rescue(eqx.Module):
    """Runs OSD on the one lane of a shot that belief propagation left unsolved."""

    decision: Decision
    solver: Solver | TiedSolver
    # Where each row of the check matrix lies when the groups of checks are put end to end.
    order: Int[Any, " checks"]

    def __call__(self, lanes: fgraph.Lanes) -> tuple[Shaped[Array, "variables 1"], Bool[Array, " 1"]]:
        decision = self.decision
        llrs, pair_cost, bit_cost = [], jnp.zeros((0, 2, 2)), jnp.zeros((0, 2))
        if decision.qubits:
            i, x, z, y = decision.paulis(lanes.factor_beliefs(0))
            llrs += [llr(i + z, x + y), llr(i + x, z + y)]
            prior = as_table(decision.paulis(lanes.parameters(0), jnp.add))
            pair_cost = -jnp.broadcast_to(prior, (decision.qubits, 2, 2))
        if decision.lone:
            llrs.append(llr(*lanes.factor_beliefs(decision.lone_prior)[:2]))
            bit_cost = -lanes.parameters(decision.lone_prior)[..., 0].T
        syndrome = jnp.concatenate([lanes.parameters(group) for group in decision.checks])[self.order, 0]
        error, solved = self.solver(syndrome, jnp.concatenate(llrs)[:, 0], pair_cost, bit_cost)
        return decision.assignment(error[:, None]), solved[None]


def as_table(paulis: Paulis) -> Float[Array, "qubits 2 2"]:
    """The first lane, as [qubit, x, z]."""
    i, x, z, y = (weights[:, 0] for weights in paulis)
    return jnp.stack([i, z, x, y], axis=1).reshape(-1, 2, 2)


def beats(later: Array, earlier: Array) -> Bool[Array, "..."]:
    """Weights within rounding of each other tie, and the earlier state wins, so all graphs agree."""
    return later > earlier * (1 + (1e-5 if earlier.dtype == jnp.float32 else 1e-10))


def _marginal_bits(belief: Paulis) -> Bool[Array, "bits lanes"]:
    i, x, z, y = belief
    return jnp.concatenate([beats(x + y, i + z), beats(z + y, i + x)])


def llr(zero: Array, one: Array) -> Array:
    return jnp.where(zero == one, 0, jnp.log(zero) - jnp.log(one))
