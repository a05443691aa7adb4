"""From a circuit, a model or a pair of matrices to a `DemDecoder`."""

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from css._binary.arrays import as_bits, as_matrix
from css._decoders.building import compile_problem, decoder_of
from css._decoders.calls import Compiled, LazyEngine
from css._decoders.dem_decoder import DemDecoder
from css._decoders.matrix_decoder import MatrixDecoder
from css._decoders.windows import WindowDecoder
from css._decoders.wrappers import Heralded, Judged
from css._models.families import find_families
from css._models.heralds import heralds_of
from css._models.repeats import ONCE, shortened
from css._models.rounds import Rounds, find_rounds, given_rounds
from css._models.stim_models import Mechanisms, as_model, mechanisms
from css._noise.priors import as_probabilities
from css._problem.conditioning import condition
from css._problem.problem import Problem, independent_problem
from css._settings.presets import with_preset
from css._settings.settings import Settings, takes_settings
from css._settings.window import Window
from css._support.tracing import is_traced


@takes_settings("circuit")
def compile_dem(
    dem: Any, *, families: Any = None, detector_rounds: Any = None, heralds: Any = None, **settings: Any
) -> DemDecoder:
    """Compile a `stim.DetectorErrorModel` or a `stim.Circuit` into a decoder.

    An error is taken whole, across any `^`. Errors that flip the same detectors and the same observables
    are merged into one mechanism. A model past a million detectors or observables is refused. So is one past
    20 million instructions and targets when flattened, unless a window lets its `repeat` block be read once.

    Args:
        families: For the joint graph, a 0 or 1 for each detector: X or Z. By default they are found.
        detector_rounds: For a `window`, the round of each detector. By default they are found.
        heralds: The detectors that announce an erasure: exactly one of the errors that flip such a detector
            has occurred if it fires, and none otherwise. By default those of a circuit are found.
    """
    chosen = Settings.of("circuit", settings)
    if families is not None and not chosen.is_joint:
        raise ValueError("families are those of the joint graph: add graph='joint' or a preset")
    if detector_rounds is not None and chosen.window is None:
        raise ValueError("detector_rounds are those of windows: add window=css.Window(size, commit)")
    has_no_heralds = heralds is None or (isinstance(heralds, list | tuple) and not heralds)
    can_repeat = families is None and detector_rounds is None and has_no_heralds and not chosen.confidence
    if chosen.window and can_repeat and (decoder := _compile_repeating(dem, chosen, chosen.window)):
        return decoder

    model = as_model(dem)
    rounds = None if detector_rounds is None else given_rounds(detector_rounds, model.num_detectors)
    heralds, found = heralds_of(dem, heralds), mechanisms(model)
    if families is not None and (families := as_bits(families, "families", model.num_detectors)).ndim != 1:
        raise ValueError(f"families must hold a 0 or 1 for each detector, but has shape {families.shape}")
    if chosen.window is not None and rounds is None:
        rounds = find_rounds(model, found.checks, heralds)
    if len(heralds) and len(found.columns):
        compiled = _compile_heralded(found, heralds, chosen, families, rounds)
    else:
        compiled = _compile(found, chosen, families, rounds)
    return _dem_decoder(found, compiled, rounds, ONCE, None if model is dem else dem.copy())


@takes_settings("matrix")
def compile_matrix(
    matrix: Any, prior: Any, *, observables: Any = None, **settings: Any
) -> MatrixDecoder | DemDecoder:
    """Compile a dense or sparse check matrix into a decoder.

    Args:
        prior: The probability that a column flips: a number, or one for each column.
        observables: A second matrix over the same columns, which tells the logical class of an error. The
            result is then a `DemDecoder`, and the settings are those of `css.compile_dem`. Its graph is
            "mechanisms" unless you ask for "joint".
    """
    matrix = as_matrix(matrix, "matrix")
    if not (width := matrix.shape[1]):
        raise ValueError(f"matrix must have at least one column, but has shape {matrix.shape}")
    flips = as_probabilities(prior, "prior", (width,))
    if observables is None:
        problem = independent_problem(matrix, sparse.csc_array((0, width), dtype=np.uint8), flips)
        chosen = with_preset(
            Settings.of("matrix", settings), [matrix], rates=None if is_traced(flips) else flips
        )
        return MatrixDecoder(None, compile_problem(problem, chosen), matrix.shape)
    if (observables := as_matrix(observables, "observables")).shape[1] != width:
        raise ValueError(f"observables must have the {width} columns of matrix, not {observables.shape[1]}")
    if settings.get("window") is not None:
        raise ValueError("a bare matrix has no rounds, so it takes no window; use css.compile_dem")
    chosen = Settings.of("circuit", settings | {"graph": settings.get("graph") or "mechanisms"})
    found = Mechanisms(matrix, observables, np.array(flips), np.arange(width))
    return _dem_decoder(found, _compile(found, chosen))


def _dem_decoder(found: Mechanisms, *rest: Any) -> DemDecoder:
    return DemDecoder(found.probabilities, found.checks, found.observables, found.columns, *rest)


def problem_and_settings(
    found: Mechanisms, settings: Settings, families: Any = None
) -> tuple[Problem, Settings]:
    """A model's problem, with families if its graph is joint; and the settings, with a preset filled in."""
    if families is None and settings.is_joint:
        families = find_families(found)
    problem = independent_problem(found.checks, found.observables, found.probabilities, families)
    tanners, rates = [problem.tanner], problem.definitions @ found.probabilities
    settings = with_preset(settings, tanners, rates=rates, has_classes=True)
    return problem, dataclasses.replace(settings, graph="joint") if settings.is_joint else settings


def _compile(
    found: Mechanisms, given: Settings, families: Any = None, rounds: Rounds | None = None
) -> Compiled:
    """The decoder of a model with no heralds left in it. A window needs the `rounds` of the detectors."""
    problem, settings = problem_and_settings(found, given, families)
    judging = None  # the problem and the settings of a second decoder, if this one cannot give a confidence
    if settings.confidence and (settings.window or not settings.class_sum):
        accurate = Settings(preset="accurate", confidence=True)
        judging = problem_and_settings(found, accurate, problem.families if settings.is_joint else None)
    if settings.window is None or rounds is None:
        return compile_problem(problem, settings, judging)
    windows = WindowDecoder(problem, rounds, settings.window, settings)
    decoder = windows if judging is None else Judged(windows, decoder_of(*judging))
    widths = problem.observables.shape[0], problem.columns
    return Compiled(decoder, LazyEngine(windows.commonest, settings), None, settings, widths)


def _compile_heralded(
    found: Mechanisms, heralds: Any, given: Settings, families: Any, rounds: Rounds | None
) -> Compiled:
    reduced, conditioning = condition(found, heralds)
    kept = conditioning.kept_detectors
    families, rounds = (None if each is None else each[kept] for each in (families, rounds))
    inner = _compile(reduced, given, families, rounds)
    # `beliefs` must match the user's columns, so its graph has the heralds still in it.
    whole = None if given.window else LazyEngine(*problem_and_settings(found, inner.settings.plain()))
    widths = found.observables.shape[0], len(found.probabilities)
    return Compiled(
        Heralded(inner.decoder, conditioning), whole or inner.described, None, inner.settings, widths
    )


def _compile_repeating(source: Any, settings: Settings, window: Window) -> DemDecoder | None:
    """Compile windows without unrolling the model's `repeat` block; or None if it is not periodic enough.

    The windows are those of a shortened model, and the ones in its middle are then repeated.
    """
    model = as_model(source, folded=True)
    if "HERALDED_" in str(source) or not (short := shortened(model, window.size, window.commit)):
        return None
    (found, rounds), period = short
    compiled: Any = _compile(found, settings, None, rounds)
    if not compiled.decoder.repeat(period, period.rounds // window.commit):
        return None
    widths = compiled.widths[0], compiled.widths[1] + period.times * period.mechanisms
    compiled = dataclasses.replace(compiled, widths=widths)
    return _dem_decoder(found, compiled, rounds, period, None if model is source else source.copy())
