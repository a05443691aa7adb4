"""A prior as costs, which are minus the logs of probabilities, in the forms that the kernels read."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

# The cost of probability 0. It is finite, so that impossible errors can still be compared.
IMPOSSIBLE = 1e6
# Errors whose costs are closer than this tie, and the one that was found first is kept.
TIE = 1e-3


class Costs(NamedTuple):
    """The prior of each shot, or of all if the first axis has length 1.

    An error's bits are the qubits' x bits, their z bits, then the *lone* bits, which belong to no qubit.
    """

    # For each qubit, by [x, z].
    paulis: Float[np.ndarray, "#shots qubits 2 2"]
    # For each lone bit, log(P(0) / P(1)). That is infinite where the prior is certain.
    lone: Float[np.ndarray, "#shots lone"]

    @staticmethod
    def of_lone_bits(ratios: Float[np.ndarray, "#shots lone"]) -> "Costs":
        return Costs(np.zeros((len(ratios), 0, 2, 2)), ratios)

    @staticmethod
    def of_weights(
        paulis: Float[np.ndarray, "#shots qubits 2 2"], lone: Float[np.ndarray, "#shots lone 2"]
    ) -> "Costs":
        with np.errstate(divide="ignore", invalid="ignore"):
            return Costs(np.minimum(-np.log(paulis, dtype=float), IMPOSSIBLE), log_ratios(lone))

    def total(self, errors: Shaped[np.ndarray, "shots bits"]) -> Float[np.ndarray, " shots"]:
        """The cost of each shot's error, up to a constant for the shot."""
        qubits = self.paulis.shape[1]
        x, z, lone = np.split(errors.view(bool), [qubits, 2 * qubits], axis=1)
        by_z = np.where(x[..., None], self.paulis[:, :, 1], self.paulis[:, :, 0])
        shot, bit = np.divmod(np.flatnonzero(lone), max(lone.shape[1], 1))
        flipped = np.clip(np.broadcast_to(self.lone, lone.shape)[shot, bit], -IMPOSSIBLE, IMPOSSIBLE)
        return np.where(z, by_z[..., 1], by_z[..., 0]).sum(1) + np.bincount(shot, flipped, len(errors))

    def likeliest(self) -> Bool[np.ndarray, "#shots bits"]:
        """The likeliest error, whatever the syndrome."""
        return self.likeliest_signs() < 0

    def of_faults(self) -> Float[np.ndarray, "#shots faults"]:
        """The cost of multiplying the likeliest error by X, Z or Y on each qubit, or flipping a lone bit."""
        by_pauli = self._by_pauli()
        relative = np.take_along_axis(by_pauli, by_pauli.argmin(-1, keepdims=True) ^ np.arange(4), -1)
        costs = np.where(relative[..., 1:] < IMPOSSIBLE, relative[..., 1:] - relative[..., :1], np.inf)
        return _beside(costs.reshape(len(costs), 3 * costs.shape[1]), np.abs(self.lone))

    def likeliest_signs(self) -> Float[np.ndarray, "#shots bits"]:
        """For each bit: below 0 if the likeliest error sets it, and infinite if the prior is certain."""
        if not self.paulis.shape[1]:
            return self.lone
        label = self._by_pauli().argmin(-1)
        certain = (self._by_own_value() >= IMPOSSIBLE).all(-1).any(-1)
        sign = np.where(np.hstack([label % 2, label // 2]), -1.0, 1.0)
        return _beside(np.where(certain, sign * np.inf, sign), self.lone)

    def of_flips(
        self, unchecked: Bool[np.ndarray, " bits"]
    ) -> Float[np.ndarray, "#shots partner_values bits"]:
        """What setting each bit costs, for each value of its partner: the other bit of its qubit.

        A partner that is `unchecked` will take its cheaper value, so its present one makes no difference.
        """
        if not (qubits := self.paulis.shape[1]):
            return self._lone_costs()[:, None]
        costs = self._by_own_value()
        follows = np.roll(unchecked[: 2 * qubits], qubits)
        costs[:, follows] = costs[:, follows].min(-1, keepdims=True)
        flips = costs[:, :, 1] - costs[:, :, 0]
        return np.stack([_beside(flips[..., value], self._lone_costs()) for value in (0, 1)], axis=1)

    def of_flips_alone(self) -> Float[np.ndarray, "#shots 1 bits"]:
        """What setting each bit costs under its marginal prior."""
        costs = -np.logaddexp.reduce(-self._by_own_value(), axis=-1)
        return _beside(costs[..., 1] - costs[..., 0], self._lone_costs())[:, None]

    def _by_pauli(self) -> Float[np.ndarray, "#shots qubits 4"]:
        """In the order I, X, Z, Y."""
        return self.paulis.swapaxes(-1, -2).reshape(*self.paulis.shape[:2], 4)

    def _by_own_value(self) -> Float[np.ndarray, "#shots paired_bits 2 2"]:
        """For the x bits and then the z bits, by [the bit's value, its partner's]."""
        return np.concatenate([self.paulis, self.paulis.swapaxes(-1, -2)], axis=1)

    def _lone_costs(self) -> Float[np.ndarray, "#shots lone"]:
        return np.clip(self.lone, -IMPOSSIBLE, IMPOSSIBLE, dtype=float)


def log_ratios(weights: Float[np.ndarray, "*shape 2"]) -> Float[np.ndarray, "*shape"]:
    """log(P(0) / P(1)) from the two weights of each bit."""
    with np.errstate(divide="ignore", invalid="ignore"):  # Traced weights could not be checked.
        logs = np.log(weights, dtype=float)
        return logs[..., 0] - logs[..., 1]


def ratios_of_odds(odds: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """log(P(0) / P(1)) from P(1) / P(0)."""
    with np.errstate(divide="ignore"):
        logs = np.log(odds)
    return np.negative(logs, out=logs)


def rough_ratios(odds: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """`ratios_of_odds` to within 0.06, several times faster: a float's bits are nearly its logarithm."""
    with np.errstate(over="ignore"):
        bits = odds.astype(np.float32, copy=False).view(np.int32)
    return np.multiply(np.float32(1).view(np.int32) - bits, np.log(2) / 2**23, dtype=np.float32)


def _beside(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Two tables side by side, of which either may have one row for all shots."""
    (shots,) = np.broadcast_shapes(left.shape[:1], right.shape[:1])
    return np.hstack([np.broadcast_to(table, (shots, table.shape[1])) for table in (left, right)])
