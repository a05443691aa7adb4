"""The round of each detector, counted from 0: as given, from coordinates, or from the model's structure."""

import warnings
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

Rounds = Int[np.ndarray, " detectors"]

# Detectors in no order of time can still give `_from_order` this many rounds, so that many prove nothing.
_FEW_ROUNDS = 3


def given_rounds(given: Any, detectors: int) -> Rounds:
    """The rounds from the user's times: detectors with equal times form a round."""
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


def find_rounds(model: Any, checks: sparse.csr_array, heralds: Any = ()) -> Rounds:
    """The rounds of a `stim.DetectorErrorModel`, which has this check matrix.

    A herald's coordinates say nothing about time. It gets the round of the first ordinary detector after it.
    """
    ordinary = np.setdiff1d(np.arange(checks.shape[0]), heralds).astype(int)
    if not len(ordinary):
        return np.zeros(checks.shape[0], int)
    coordinates = model.get_detector_coordinates()
    places = [coordinates[detector] for detector in ordinary.tolist()]
    rounds = _from_coordinates(places, sparse.csc_array(checks[ordinary]))
    return rounds[np.minimum(np.searchsorted(ordinary, np.arange(checks.shape[0])), len(ordinary) - 1)]


def _from_coordinates(coordinates: list[list[float]], checks: sparse.csc_array) -> Rounds:
    """The rounds from the coordinate that looks like time, or else from the order of the detectors."""
    axes = [_ranks(np.array(axis)) for axis in zip(*coordinates, strict=False)]
    # Time never decreases from one detector to the next. But a coordinate that differs for every detector is
    # only an index.
    rising = [k for k, axis in enumerate(axes) if (np.diff(axis) >= 0).all() and 2 < _count(axis) < len(axis)]
    if rising:
        chosen = max(rising, key=lambda k: _count(axes[k]))
    elif len(axes) > 1 and _count(_from_order(checks)) <= _FEW_ROUNDS:
        chosen = min(len(axes), 3) - 1  # The third coordinate, as in stim's circuits, or the second of two.
    else:
        chosen = None
    rounds = _from_order(checks) if chosen is None else axes[chosen]
    first, last = _ends(checks, rounds)
    # Warn if a mechanism spans more than three rounds, where in stim's circuits it spans two; or if the third
    # coordinate, which is time there, never changes.
    if (last - first > 2).any() or (len(axes) > 2 and _count(axes[2]) == 1 and _count(rounds) > 1):
        source = "the order of the detectors" if chosen is None else f"coordinate {chosen} (counted from 0)"
        warnings.warn(
            f"{source} was taken for time, and gives {_count(rounds)} rounds, but the model does not "
            "look as if it had them; give detector_rounds=, or leave out the window",
            stacklevel=4,
        )
    return rounds


def _ends(checks: sparse.csc_array, values: Int[np.ndarray, " detectors"]) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value among the detectors of each mechanism that has any."""
    starts, own = checks.indptr[:-1][np.diff(checks.indptr) > 0], values[checks.indices]
    return np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)


def _from_order(checks: sparse.csc_array) -> Rounds:
    """Rounds as runs of consecutive detectors, such that a mechanism spans at most two adjacent runs.

    Given one boundary, the next lies after the last detector of the mechanisms that cross it. From any start,
    such boundaries converge to the true ends of rounds and then stay on them. So they are followed forward to
    find a true one, and from there back to the start.
    """
    count = checks.shape[0]
    first, last = _ends(checks, np.arange(count))
    ahead, behind = np.arange(count), np.arange(count)
    np.maximum.at(ahead, first, last)
    np.minimum.at(behind, last, first)
    ahead, behind = np.maximum.accumulate(ahead), np.minimum.accumulate(behind[::-1])[::-1]
    boundary = 1
    while boundary < count and (later := max(ahead[boundary - 1], boundary) + 1) < count:
        boundary = later
    begins = np.zeros(count, int)
    while 0 < boundary < count:
        begins[boundary], boundary = 1, min(behind[boundary], boundary - 1)
    return np.cumsum(begins)


def _ranks(times: Float[np.ndarray, " detectors"]) -> Rounds:
    return np.unique(times, return_inverse=True)[1]


def _count(rounds: Rounds) -> int:
    return int(rounds.max(initial=0)) + 1
