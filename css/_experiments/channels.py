"""The noise models of a study, from their names."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from css._binary.arrays import as_count
from css._codes.base import AbstractCode
from css._noise import priors

_CHANNELS = "depolarizing, biased:ETA, independent, pauli:X:Y:Z, erasure, erasure:Q, circuit and circuit:X"
_CIRCUIT_BASES = {"circuit": "Z", "circuit:z": "Z", "circuit:x": "X"}
_PARAMETER_COUNTS = {"depolarizing": [0], "biased": [1], "independent": [0], "pauli": [3], "erasure": [0, 1]}


@dataclasses.dataclass(frozen=True)
class Noise:
    """A channel at the rate `p`, before each of `rounds` measurements of the checks. The last is perfect.

    The circuit channels are instead those of `memory_circuit`.
    """

    channel: str
    p: float
    rounds: int = 1
    measurement_error: float | str = 0.0

    @property
    def basis(self) -> str | None:
        """The basis of the memory circuit, or None if the channel is not a circuit channel."""
        return _CIRCUIT_BASES.get(self.channel.lower())

    @property
    def heralded(self) -> bool:
        return self.channel.startswith("erasure")

    @property
    def prior(self) -> Float[np.ndarray, "2 2"]:
        """The prior of a qubit that is not erased."""
        if self.basis:
            cure = "css.memory_circuit gives its circuit"
            raise ValueError(f"the circuit channel is for simulate and rare; {cure}")
        name, values = _parse(self.channel)
        match name:
            case "biased":
                return priors.biased(self.p, *values)
            case "independent":
                return priors.independent(self.p, self.p)
            case "pauli":
                return priors.pauli(*(self.p * (weight / sum(values)) for weight in values))
            case "erasure":
                return priors.depolarizing(sum(values))
        return priors.depolarizing(self.p)

    def flips(self, code: AbstractCode) -> Float[np.ndarray, "rounds checks"] | None:
        """The probability that each measurement is wrong."""
        if not self.measurement_error:
            return None
        rate = self.p if self.measurement_error == "p" else self.measurement_error
        flips = np.full((self.rounds, code.checks.shape[0]), rate)
        flips[-1] = 0
        return flips


def as_noise(channel: str, p: Any, rounds: int | None = None, measurement_error: Any = None) -> Noise:
    """A checked noise model. The channel gets one canonical spelling, since it is part of a task's key."""
    if basis := _CIRCUIT_BASES.get(str(channel).lower()):
        if rounds is None:
            raise ValueError("the circuit channel needs rounds, which are usually as many as the distance")
        if measurement_error is not None:
            cure = "leave out their own rate"
            raise ValueError(f"in the circuit channel measurements fail at the rate p; {cure}")
        channel = "circuit" if basis == "Z" else "circuit:X"
    else:
        name, values = _parse(channel)
        channel = ":".join([name, *(repr(value).removesuffix(".0") for value in values)])
    p, rounds = as_rate(p, "p"), 1 if rounds is None else as_count(rounds, "rounds", least=1)
    wrong = 0.0 if measurement_error is None else measurement_error
    noise = Noise(channel, p, rounds, "p" if str(wrong) == "p" else as_rate(wrong, "measurement_error"))
    if noise.measurement_error and noise.rounds == 1:
        raise ValueError("a measurement error needs 2 or more rounds, because the last round is perfect")
    if noise.heralded and noise.rounds > 1:
        raise ValueError("the erasure channel is simulated for one round only; leave out rounds")
    return noise


def as_rate(value: Any, name: str) -> float:
    return abs(float(priors.as_probabilities(value, name, ())))


def _parse(channel: str) -> tuple[str, list[float]]:
    name, *words = str(channel).replace(",", ":").split(":")
    try:
        values = [float(word) for word in words]
    except ValueError:
        values = [math.nan]
    if len(values) not in _PARAMETER_COUNTS.get(name, []) or not all(value >= 0 for value in values):
        raise ValueError(f"no channel is {channel!r}; there are {_CHANNELS}, with numbers of 0 or more")
    if name == "pauli" and not 0 < sum(values) < math.inf:
        raise ValueError(f"the weights of X, Y and Z in {channel!r} must be finite and not all 0")
    if name == "erasure" and sum(values) > 1:
        raise ValueError(f"Q in {channel!r} is a depolarizing rate, and must be between 0 and 1")
    return name, values
