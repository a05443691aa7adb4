"""The noise of a memory circuit: the rate of each kind of operation, as a multiple of p."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple


class Rates(NamedTuple):
    gate: float = 1.0
    idle: float = 1.0
    reset: float = 1.0
    measurement: float = 1.0
    # Extra noise on an idle qubit, in a layer in which other qubits are measured or reset.
    wait: float = 0.0

    @property
    def name(self) -> str:
        """The canonical text for these rates, which `as_rates` reads back."""
        given = {kind: rate for kind, rate in self._asdict().items() if rate != getattr(UNIFORM, kind)}
        changed = [f"{kind}={rate!r}".removesuffix(".0") for kind, rate in given.items()]
        return next((name for name, rates in _NAMED.items() if rates == self), ",".join(changed))


UNIFORM = Rates()
# SI1000 is the model of superconducting qubits of Gidney, Newman, Fowler and Broughton (arXiv:2108.10457).
_NAMED = {"uniform": UNIFORM, "si1000": Rates(gate=1.0, idle=0.1, reset=2.0, measurement=5.0, wait=2.0)}


def as_rates(noise: Any) -> Rates:
    """From a name, a dictionary, or text such as "idle=0.1,measurement=5"."""
    wanted = f"noise must be 'uniform', 'si1000', or multiples of p for some of {', '.join(Rates._fields)}"
    given = noise
    if isinstance(noise, str):
        if noise.strip().lower() in _NAMED:
            return _NAMED[noise.strip().lower()]
        try:
            parts = (part.split("=") for part in noise.split(","))
            given = {kind.strip(): float(rate) for kind, rate in parts}
        except ValueError:
            given = None
    if not isinstance(given, Mapping) or given.keys() - set(Rates._fields):
        raise ValueError(f"{wanted}, as in 'idle=0.1,measurement=5', but is {noise!r:.60}")
    for kind, rate in given.items():
        if not isinstance(rate, numbers.Real) or not 0 <= float(rate) < math.inf:
            expected = "a finite multiple of p, of 0 or more"
            raise ValueError(f"the {kind} noise must be {expected}, but is {rate!r:.30}")
    return Rates(**{kind: abs(float(rate)) for kind, rate in given.items()})
