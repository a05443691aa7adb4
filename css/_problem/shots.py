"""A batch of shots on its way into a decoder, and the answers on their way out. Both are NumPy arrays."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from css._problem.readout import Readout


class Shots(NamedTuple):
    """Checked inputs. An axis `#shots` has length 1 if all the shots share the array."""

    events: UInt8[np.ndarray, "shots _"]
    # In place of the problem's own: a table Q[x, z] for each qubit of a code, or else each fault's chance.
    prior: Float[np.ndarray, "#shots sites ..."] | None = None
    # A True makes all the outcomes of one qubit, or of one fault, equally likely.
    erased: Bool[np.ndarray, "#shots sites"] | None = None
    is_packed: bool = False  # eight events to a byte, in stim's b8 order
    is_single: bool = False  # from a call for one shot, for which the engine has a program of its own
    # Soft readout, which changes the prior last of all: the chances of the measurements from `readout.first`.
    readout: Readout | None = None
    readout_errors: Any = None

    def take(self, rows: Any) -> "Shots":
        prior, erased = (each if each is None or len(each) == 1 else each[rows] for each in self[1:3])
        errors = None if self.readout is None else self.readout_errors[rows]
        return self._replace(events=self.events[rows], prior=prior, erased=erased, readout_errors=errors)

    def with_readout_in_prior(self) -> "Shots":
        """The same shots, with a whole prior for each in place of any soft readout."""
        if self.readout is None:
            return self
        given = self.priors(self.readout.probabilities)
        prior = np.broadcast_to(given, (len(self.events), given.shape[1])).copy()
        prior[:, self.readout.faults] = self.readout.chances(self.readout_errors, given)
        return self._replace(prior=prior, erased=None, readout=None, readout_errors=None)

    def unpacked(self, checks: int) -> UInt8[np.ndarray, "shots checks"]:
        if not self.is_packed:
            return self.events
        return np.unpackbits(self.events, axis=1, count=checks, bitorder="little")

    def priors(self, own: Float[np.ndarray, "sites ..."]) -> Float[np.ndarray, "#shots sites ..."]:
        """The prior with the erasures in it. `own` is that of the problem."""
        prior = own[None] if self.prior is None else self.prior
        if self.erased is None:
            return prior
        if prior.ndim == 2:
            return np.where(self.erased, 0.5, prior)
        return np.where(self.erased[..., None, None], 0.25, prior)


class Answers(NamedTuple):
    """The last three are None unless they were asked for. For one traced shot, there is no axis of shots."""

    observables: UInt8[Any, "*shots observables"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    error: UInt8[Any, "*shots columns"] | None = None
    gap: Float[Any, "*shots"] | None = None
    probability: Float[Any, "*shots"] | None = None


class Wanted(NamedTuple):
    """Which answers a call needs."""

    error: bool = False
    confidence: bool = False
    status: bool = True  # `converged` and `iterations`, which a large batch otherwise drops
    warnings: bool = True  # of events that do not fit the model
