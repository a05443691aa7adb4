"""Heralds: detectors that say that an erasure, or a leak, has happened at a known place.

When a herald fires, exactly one of its *outcomes* has occurred, and otherwise none has. Stim's model lists
the outcomes as independent errors that share the herald's detector, which is only an approximation.
"""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.linalg import hadamard

from css._binary.arrays import as_detectors
from css._models.stim_models import Mechanisms
from css._support.extras import require

_ROUNDING = 1e-9


def heralds_of(source: Any, given: Any = None) -> Int[np.ndarray, " heralds"]:
    """The `given` heralds, or else a circuit's detectors that read only one result of a HERALDED_ channel."""
    if given is not None:
        return as_detectors(given, "heralds", source.num_detectors)
    if not isinstance(source, require("stim").Circuit) or "HERALDED_" not in str(source):
        return np.zeros(0, int)
    unread: set[int] = set()
    heralds, records, detectors = [], 0, 0
    for instruction in source.flattened():
        if instruction.name.startswith("HERALDED_"):
            unread.update(range(records, records + instruction.num_measurements))
        records += instruction.num_measurements
        if instruction.name == "DETECTOR":
            read = [records + target.value for target in instruction.targets_copy()]
            if len(read) == 1 and read[0] in unread:
                unread.remove(read[0])
                heralds.append(detectors)
            detectors += 1
    return np.array(heralds, int)


def erasures_in(model: Mechanisms) -> Int[np.ndarray, " heralds"]:
    """The heralds of a model that has no circuit, if it is clearly one of erased qubits.

    Such a herald has four equally likely mechanisms that, apart from the herald itself, act as I, X, Z and Y.
    Where only X or Z has an effect there are two, with the same total probability. A detector at the corner
    of a colour code looks the same. So the candidates count only if they are at least half of the detectors,
    and no two share a mechanism.
    """
    checks, effects = model.checks, sparse.vstack([model.checks, model.observables], format="csc")
    totals: dict[int, dict[int, float]] = {2: {}, 4: {}}
    for detector in np.flatnonzero(np.isin(np.diff(checks.indptr), [2, 4])).tolist():
        own = checks.indices[checks.indptr[detector] : checks.indptr[detector + 1]]
        columns = (effects.indices[effects.indptr[m] : effects.indptr[m + 1]] for m in own)
        rows = {frozenset(column) - {detector} for column in columns}
        rates = model.probabilities[own]
        if {one ^ other for one in rows for other in rows} == rows and np.ptp(rates) <= _ROUNDING * rates[0]:
            totals[len(own)][detector] = round(float(rates.sum()), 12)
    known = set(totals[4].values())
    found = np.sort([*totals[4], *(each for each, total in totals[2].items() if total in known)]).astype(int)
    is_clear = 2 * len(found) >= checks.shape[0] and checks[found].sum(axis=0).max(initial=0) <= 1
    return found if is_clear else found[:0]


@functools.lru_cache(maxsize=1024)
def as_independent_flips(chances: tuple[float, ...]) -> Float[np.ndarray, " outcomes"] | None:
    """Write a distribution over outcomes g, which add by XOR, as a sum of independent flips.

    Gives for each g the probability of adding it, or None if there is no way. An erasure, for example, is X,
    Y and Z each with probability a half. Under the Walsh-Hadamard transform a sum of flips is a product.
    """
    outcomes, transform = np.arange(len(chances)), hadamard(len(chances))
    likeliest = int(np.argmax(np.array(chances) > max(chances) - _ROUNDING))
    spectrum = transform @ np.array(chances)[outcomes ^ likeliest]
    if (spectrum < -_ROUNDING).any():
        return None
    logs = np.where(spectrum > _ROUNDING, np.log(np.maximum(spectrum, _ROUNDING)), -100.0 * len(chances))
    flips = -np.expm1(np.minimum(-2 / len(chances) * (transform @ logs), 1)) / 2
    flips[0] = 0
    if (flips < -_ROUNDING).any():
        return None
    flips[flips < _ROUNDING] = 0
    if likeliest:
        flips[likeliest] = 1 - flips[likeliest]
    return flips
