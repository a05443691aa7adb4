"""The decoder that `readout_errors=` calls: it ties a circuit's measurements to the faults of its model."""

import contextlib
import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from css._binary.arrays import column_hashes, find_hashes, from_ones
from css._decoders.calls import Compiled
from css._decoders.host import HostDecoder
from css._decoders.windows import WindowDecoder
from css._decoders.wrappers import unwrapped
from css._models.measurements import measurement_flips
from css._models.repeats import Period
from css._models.stim_models import Mechanisms, longest_block, with_repetitions
from css._noise.priors import as_probabilities
from css._problem.readout import Readout
from css._problem.shots import Answers, Shots, Wanted

_NOT_PERIODIC = "the measurements do not repeat evenly; for readout_errors, compile circuit.flattened()"


@dataclasses.dataclass(eq=False)
class Measurements:
    """What a circuit's decoder keeps, to build its `SoftReadout` when that is first needed."""

    circuit: Any
    compiled: Compiled
    model: Mechanisms
    period: Period
    soft: Compiled | None = None

    def __getstate__(self) -> dict[str, Any]:
        with contextlib.suppress(ValueError):  # Build it first, since stim pickles only six digits of a p.
            soft_readout(self)
        return vars(self)


def soft_readout(measurements: Measurements | None) -> Any:
    """The `Compiled` decoder whose prior is the readout errors."""
    if measurements is None:
        raise ValueError(
            "a model has no measurements; for readout_errors, compile the decoder from the circuit"
        )
    if measurements.soft is None:
        own = measurements.compiled
        decoder = SoftReadout(own.decoder, measurements.circuit, measurements.model, measurements.period)
        measurements.soft = dataclasses.replace(own, decoder=decoder)
    return measurements.soft


def as_readout_errors(errors: Any, measurements: int, shots: int | None = None) -> Any:
    """Validate one row of readout errors, or a row for each of `shots`. A tracer's values go unchecked."""
    shapes = [(measurements,)] + ([] if shots is None else [(shots, measurements)])
    if (shape := np.shape(errors)) not in shapes:
        raise ValueError(
            f"readout_errors must have shape {shapes[-1]}, but has shape {shape}; give a chance for each "
            "measurement of the circuit, in the order of stim's record"
        )
    return as_probabilities(errors, "readout_errors", shape)


class SoftReadout(HostDecoder):
    """A `decoder` of the circuit's `model`, which takes readout errors in the place of a prior.

    If the model is a shortened one, with a `period`, the circuit is shortened to match.
    """

    def __init__(self, decoder: Any, circuit: Any, model: Mechanisms, period: Period) -> None:
        self.decoder, self.measurements = decoder, circuit.num_measurements
        self.bytes_per_shot = decoder.bytes_per_shot + 64 * len(model.probabilities)
        # The measurements of the repeat block in the short circuit, and how many the long one has more.
        circuit, self._block = _shortened(circuit, period) if period.times else (circuit, range(0))
        self._more = self.measurements - circuit.num_measurements
        flips, nominal = measurement_flips(circuit)
        if (nominal == 0.5).any():
            raise ValueError(
                f"measurement {np.argmax(nominal == 0.5)} has p = 0.5, which hides the other errors with its "
                "effect; for readout_errors, give it a smaller p in the circuit"
            )
        inner, conditioning = unwrapped(decoder)
        effects, probabilities = sparse.vstack([model.checks, model.observables], "csc"), model.probabilities
        columns = np.arange(len(probabilities))
        if conditioning is not None:  # The decoder's faults are then those of the reduced model.
            columns = conditioning.kept_mechanisms[: conditioning.is_unheralded.sum()]
            probabilities = conditioning.unheralded(probabilities[None])[0]
        column = find_hashes(column_hashes(flips), column_hashes(effects), columns)
        has_effect = np.diff(flips.indptr) > 0
        self._has_no_column, known = has_effect & (column < 0), np.flatnonzero(has_effect & (column >= 0))
        causes = from_ones(np.searchsorted(columns, column[known]), known, (len(probabilities), len(nominal)))
        self.readout = Readout(causes, nominal, probabilities)
        if isinstance(inner, WindowDecoder):
            self._add_windows(inner, causes, nominal)

    def _add_windows(self, windows: WindowDecoder, causes: sparse.csr_array, nominal: np.ndarray) -> None:
        first, found = len(nominal), list[Readout]()
        for place in reversed(windows.places):  # So no window has an earlier `first` than the one before it.
            cut = windows.kinds[place.kind].cut
            own = sparse.csr_array(cut.merging @ causes[place.faults])
            first = int(own.indices.min(initial=first))
            found.append(Readout(own, nominal, cut.probabilities, first))
        self.readout.windows = found = found[::-1]
        if self._more:
            self.readout.per_period = self._more // windows.period.times
            last_end = max(each.end for each in found[: windows.repeated.stop])
            if found[windows.repeated.start].first < self._block.start or last_end > self._block.stop:
                raise ValueError(_NOT_PERIODIC)

    def check(self, errors: Float[np.ndarray, "shots count"], start: int = 0) -> None:
        """Refuse a chance, among those of the measurements from `start` on, that no fault can take."""
        if not self._has_no_column.any():
            return
        numbers = short = np.arange(start, start + errors.shape[1])
        if self._more:
            periods = np.maximum(numbers - self._block.start, 0) // self.readout.per_period
            short = numbers - np.minimum(periods * self.readout.per_period, self._more)
        if len(refused := numbers[self._has_no_column[short] & errors.any(axis=0)]):
            raise ValueError(
                f"readout_errors gives measurement {refused[0]} a chance of being wrong, but no error of the "
                "circuit has that effect; give it noise there, as in M(0.001), or give 0, as for a herald"
            )

    def decode(self, shots: Shots, wanted: Wanted) -> Answers:
        errors = np.broadcast_to(shots.prior, (len(shots.events), self.measurements))  # type: ignore[arg-type]
        self.check(errors)
        soft = shots._replace(prior=None, readout=self.readout, readout_errors=errors)
        return self.decoder.decode(soft, wanted)


def _shortened(circuit: Any, period: Period) -> tuple[Any, range]:
    """The circuit without so many periods, and the measurements of what is left of its repeat block."""
    count, place = longest_block(circuit)
    body = circuit[place].body_copy()
    removed, remainder = divmod(period.times * period.detectors, body.num_detectors or 1)
    if remainder or removed >= count or removed % period.times:
        raise ValueError(_NOT_PERIODIC)
    start, kept = circuit[:place].num_measurements, count - removed
    return with_repetitions(circuit, place, kept), range(start, start + kept * body.num_measurements)
