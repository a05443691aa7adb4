"""Telling when shots cannot have come from the model that is to decode them."""

import warnings

import numpy as np
from jaxtyping import Bool, Float, UInt8
from scipy import sparse, special

NO_NOISE = "the model has no noise, so it explains no event; use the noisy circuit, or its error model"
SAMPLE = 256  # A batch of fewer shots is not judged, and of a larger one only about so many are counted.
# A device is within this factor of its nominal model.
_MOST_RATIO = 3


def firing_rates(
    checks: sparse.sparray, probabilities: Float[np.ndarray, " _"]
) -> Float[np.ndarray, " detectors"]:
    with np.errstate(divide="ignore"):
        rates = -np.expm1(checks @ np.log1p(-2 * np.minimum(probabilities, 1 - probabilities))) / 2
    return np.where(checks @ (probabilities > 0.5).astype(int) % 2, 1 - rates, rates)


def warn_of_rate(events: UInt8[np.ndarray, "shots _"], detectors: int, rate: float) -> None:
    """Warn if the events, packed or not, fire far more or less often than `rate`, beyond any doubt."""
    sample = events[:: len(events) // SAMPLE]
    warn_of_count(int(np.bitwise_count(sample).sum()), len(sample) * detectors, rate)


def warn_of_count(seen: int, size: int, rate: float) -> None:
    fewer, more = sorted([seen, rate * size])
    if rate and more > _MOST_RATIO * fewer + 5 * more**0.5 + 30:
        warnings.warn(
            f"{seen / size:.2%} of the detectors fire, where the model gives {rate:.2%}; check that the "
            "shots are this model's detection events, and not measurements, and that nothing is appended",
            stacklevel=5,
        )


def warn_of_appended(
    first: Bool[np.ndarray, "shots detectors"],
    shots: int,
    rates: Float[np.ndarray, " detectors"],
    observables: int,
) -> None:
    """A b8 file has no width. Warn if its `first` shots fit far better with observables after each."""
    sizes, misfits = [-(-width // 8) for width in (len(rates), len(rates) + observables)], []
    if sizes[0] == sizes[1] or not first.size or shots * sizes[0] % sizes[1]:
        return
    rates, content = np.clip(rates, 1e-9, 1 - 1e-9), np.packbits(first, axis=1, bitorder="little").ravel()
    for size in sizes:
        rows = content[: len(content) // size * size].reshape(-1, size)
        seen = np.unpackbits(rows, axis=1, count=len(rates), bitorder="little").mean(axis=0)
        divergences = special.rel_entr(seen, rates) + special.rel_entr(1 - seen, 1 - rates)
        misfits.append(len(rows) * divergences.sum())
    if misfits[0] > 2 * misfits[1] + 10:
        warnings.warn(
            "the detectors fire at rates that the model cannot give, but would not if each shot ended in its "
            "observables; add --appended-observables",
            stacklevel=2,
        )
