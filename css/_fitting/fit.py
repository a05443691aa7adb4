"""`fit_noise`: expectation-maximization from a model and detection events, and the model that it gives."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Int

from css._binary.arrays import as_bits
from css._figures.plot import PICTURE_FORMATS, format_of
from css._files.formats import PathLike
from css._fitting.beliefs import Batch, Beliefs, batch_size
from css._fitting.misfits import Observed
from css._fitting.pooling import Pool, Values, find_copies
from css._models.heralds import erasures_in, heralds_of
from css._models.stim_models import Mechanisms, as_model, mechanisms
from css._support.extras import require
from css._support.progress import bar

# The fit has settled when a step on all the shots moves the counts by this mean square, in units of their
# Poisson variance. The simulated shots alone move them by about half as much.
_SETTLED = 0.05
# At most this many such passes are made; or fewer, down to two, so as to compute no more than these beliefs.
_MOST_PASSES, _MOST_BELIEFS = 12, 10**9


def fit_noise(
    circuit_or_model: Any,
    events: Any,
    *,
    report: bool = False,
    plot: PathLike | None = None,
    progress: bool = True,
) -> Any:
    """A flat `stim.DetectorErrorModel` whose probabilities are fitted to a device's detection events.

    It has the errors, `^` marks, detectors, coordinates and observables of the given `stim.Circuit` or model.

    Args:
        events: Bits `(shots, detectors)`. They are read a few shots at a time, so a memory map will do.
        report: Print the detectors and the pairs whose rates are furthest from the fit's.
        plot: A .png, .svg or .pdf file, for a picture of the detectors' rates before and after.
    """
    if plot is not None and require("matplotlib") and format_of(plot) not in PICTURE_FORMATS:
        raise ValueError(f"{plot}: a figure is written as .png, .svg or .pdf, which its extension must say")
    model = _model_of(circuit_or_model)
    nominal, detectors = mechanisms(model), model.num_detectors
    if len(heralds := heralds_of(circuit_or_model)) or len(heralds := erasures_in(nominal)):
        raise ValueError(f"D{heralds[0]} is a herald, and noise with heralds cannot be fitted")
    if not _is_free(nominal).any():
        raise ValueError("there is no noise to fit: no error with a probability below 1/2 flips a detector")
    if len(shape := np.shape(events)) != 2 or not shape[0] or shape[1] != detectors:
        raise ValueError(f"events must have shape (shots, {detectors}), with at least one shot, not {shape}")

    observed = Observed(_batches(events, nominal, 0, shape[0]), nominal.checks)
    before = observed.expected(nominal.probabilities)
    if observed.rates[:detectors].mean() > 0.4 > 2 * before[:detectors].mean():
        warnings.warn("the events are nearly random; are they raw measurements?", stacklevel=2)
    with bar(progress, total=0, unit="shot", unit_scale=True, desc="fitting") as shown:
        rates = _fit(nominal, find_copies(model, nominal.checks), events, shown)
    if report:
        print(observed.table(before, observed.expected(rates)))
    if plot is not None:
        observed.draw(before, observed.expected(rates), plot)
    return _with_rates(model, nominal.columns, nominal.probabilities, rates)


def _batches(events: Any, model: Mechanisms, start: int, stop: int) -> Iterator[Batch]:
    for first in range(start, stop, size := batch_size(model)):
        yield as_bits(events[first : min(first + size, stop)], f"events[{first}:]", model.checks.shape[0])


def _model_of(source: Any) -> Any:
    """The flat model. A circuit's errors get `^` marks for matching decoders, if stim can split them all."""
    model = as_model(source)
    if model is not source:
        with contextlib.suppress(ValueError):
            model = source.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    return model.flattened()


def _is_free(model: Mechanisms) -> Any:
    """The mechanisms to fit. A probability of 0, or of 1/2 or more, is structure and not noise."""
    return (model.probabilities > 0) & (model.probabilities < 0.5) & (model.checks.sum(axis=0) > 0)


def _fit(model: Mechanisms, copies: Int[np.ndarray, " mechanisms"], events: Any, shown: Any) -> Values:
    """Steps on more and more of the shots, since the first, long ones need few; then on all until settled."""
    rates, free, shots = model.probabilities.copy(), _is_free(model), np.shape(events)[0]
    beliefs, pool = Beliefs(model, copies), Pool(rates[free], copies[free])
    sizes = [round(1024 * 1.2**k) for k in range(11)] + [2**k for k in range(13, 64)]
    sizes, stop = [size for size in sizes if size < 0.7 * shots], 0
    passes = int(np.clip(_MOST_BELIEFS // (shots * len(rates)), 2, _MOST_PASSES))
    for size in sizes + [shots] * passes:
        stop = stop + size if stop + size <= shots else size
        shown.total = max(sum(sizes) + shots, shown.n + size)
        counts, information = beliefs.totals(rates, _batches(events, model, stop - size, stop), size)
        old = rates[free]
        rates[free] = pool.update(old, counts[free], information[free], size).clip(old / 100, 0.499)
        if size == shots and shots * np.mean((rates[free] - old) ** 2 / old) < _SETTLED:
            break
        shown.update(size)
    return rates


def _with_rates(model: Any, columns: Int[np.ndarray, " errors"], old: Values, new: Values) -> Any:
    """The model with new rates. The errors that make up one mechanism keep their shares of log(1 - 2p)."""
    mechanism_of = iter(columns)

    def rescaled(error: re.Match[str]) -> str:
        if old[mechanism := next(mechanism_of)] == new[mechanism]:
            return error[0]
        chance = float(error[2])
        share = np.log1p(-2 * min(chance, 1 - chance)) / np.log1p(-2 * old[mechanism])
        return f"{error[1]}({-np.expm1(share * np.log1p(-2 * new[mechanism])) / 2})"

    return type(model)(re.sub(r"(?m)^(error(?:\[[^\]\n]*\])?)\((.*?)\)", rescaled, str(model)))
