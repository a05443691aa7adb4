"""The round of each detector, counted from 0: as given, from coordinates, or from the model's structure."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

Rounds = Int[np.ndarray, " detectors"]

# Detectors that are listed in no order of time seem to have up to this many rounds.
_FEW = 3


def given_rounds(given: Any, detectors: int) -> Rounds:
    """The user's times. Equal ones are a round."""
    wanted = f"detector_rounds must hold a finite number for each of the {detectors:,} detectors"
    try:
        times = np.asarray(given)
    except ValueError:
        raise ValueError(f"{wanted}, but its entries differ in shape") from None
    if times.shape != (detectors,):
        raise ValueError(f"{wanted}, but has shape {times.shape}")
    if times.dtype.kind not in "biuf" or not np.isfinite(times).all():
        raise ValueError(f"{wanted}, but is {given!r:.60}")
    return _ranks(times)


def find_rounds(model: Any, checks: sparse.csr_array) -> Rounds:
    """The rounds of a `stim.DetectorErrorModel`, which has this check matrix."""
    places = list(model.get_detector_coordinates().values())
    axes = [
        _ranks(np.array([place[axis] for place in places]))
        for axis in range(min(map(len, places), default=0))
    ]
    # Time never falls from a detector to the next. A coordinate that always rises only numbers them.
    rising = [axis for axis in axes if (np.diff(axis) >= 0).all() and 2 < _count(axis) < len(axis)]
    if rising:
        return max(rising, key=_count)
    layers = _layers(sparse.csc_array(checks))
    return axes[:3][-1] if len(axes) > 1 and _count(layers) <= _FEW else layers


def _layers(checks: sparse.csc_array) -> Rounds:
    """Runs of consecutive detectors, such that no mechanism reaches past the run after its first.

    From any cut, the next is where its mechanisms end. Such cuts drift to the true ends of rounds and then
    stay on them. So they are followed forward to find a true one, and from there back to the start.
    """
    count, starts = checks.shape[0], checks.indptr[:-1][np.diff(checks.indptr) > 0]
    first, last = (ends.reduceat(checks.indices, starts) for ends in (np.minimum, np.maximum))
    ahead, behind = np.arange(count), np.arange(count)
    np.maximum.at(ahead, first, last)
    np.minimum.at(behind, last, first)
    ahead, behind = np.maximum.accumulate(ahead), np.minimum.accumulate(behind[::-1])[::-1]
    cut = 1
    while cut < count and (later := max(ahead[cut - 1], cut) + 1) < count:
        cut = later
    begins = np.zeros(count, int)
    while 0 < cut < count:
        begins[cut], cut = 1, min(behind[cut], cut - 1)
    return np.cumsum(begins)


def _ranks(times: Float[np.ndarray, " detectors"]) -> Rounds:
    return np.unique(times, return_inverse=True)[1]


def _count(rounds: Rounds) -> int:
    return int(rounds.max(initial=0)) + 1
