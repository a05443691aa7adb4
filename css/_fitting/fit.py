"""`fit_noise`: expectation-maximization from a model and detection events, and the model that it gives."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Int

from css._binary.arrays import as_bits
from css._figures.plot import PICTURE_FORMATS, format_of
from css._files.formats import PathLike
from css._fitting import misfits
from css._fitting.beliefs import Batch, Beliefs, batch_size
from css._fitting.missing import missing_errors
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
    After them come errors for pairs of detectors that fire together, though no error of the model flips both.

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
    shots, size = shape[0], batch_size(nominal)

    def batches(start: int, stop: int) -> Iterator[Batch]:
        for first in range(start, stop, size):
            yield as_bits(events[first : min(first + size, stop)], f"events[{first}:]", detectors)

    observed = misfits.observed_band(batches(0, shots), detectors)
    model += type(model)("\n".join(missing_errors(nominal, observed, shots)))
    found = mechanisms(model)
    rates = _fit(found, find_copies(model, found.checks), batches, shots, progress)
    before = misfits.expected_band(nominal.checks, nominal.probabilities, observed)
    after = misfits.expected_band(found.checks, rates, observed)
    if observed[:, 0].mean() > 0.4 > 2 * before[:, 0].mean():
        warnings.warn(
            "the events are nearly random; are they measurements, or another model's?", stacklevel=2
        )
    if report:
        print(f"{shots:,} shots, {len(rates):,} mechanisms, {len(rates) - len(nominal.probabilities):,} new")
        print(misfits.table(observed, before, after, shots))
    if plot is not None:
        misfits.draw(observed, before, after, plot)
    return _with_rates(model, found.columns, found.probabilities, rates)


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


def _fit(
    model: Mechanisms,
    copies: Int[np.ndarray, " mechanisms"],
    batches: Callable[[int, int], Iterator[Batch]],
    shots: int,
    progress: bool,
) -> Values:
    """Steps on more and more of the shots, since the first, long ones need few; then on all until settled."""
    rates, free = model.probabilities.copy(), _is_free(model)
    beliefs, pool = Beliefs(model, copies), Pool(rates[free], copies[free])
    sizes = [round(1024 * 1.2**k) for k in range(11)] + [2**k for k in range(13, 64)]
    sizes, stop = [size for size in sizes if size < 0.7 * shots], 0
    passes = int(np.clip(_MOST_BELIEFS // (shots * len(rates)), 2, _MOST_PASSES))
    with bar(progress, total=sum(sizes) + shots, unit="shot", unit_scale=True, desc="fitting") as shown:

        def counted(batch: Batch) -> Batch:
            shown.update(len(batch))
            return batch

        for size in itertools.chain(sizes, [shots] * passes):
            stop = stop + size if stop + size <= shots else size
            shown.total = max(shown.total, shown.n + size)
            counts, information = beliefs.totals(rates, map(counted, batches(stop - size, stop)), size)
            old = rates[free]
            rates[free] = pool.update(old, counts[free], information[free], size).clip(old / 100, 0.499)
            if size == shots and shots * np.mean((rates[free] - old) ** 2 / old) < _SETTLED:
                break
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
