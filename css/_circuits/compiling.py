"""From a circuit, a model or a pair of matrices to a `DemDecoder`."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from jaxtyping import Int
from scipy import sparse

from css._binary.arrays import as_bits, as_matrix
from css._circuits.conditioning import condition
from css._circuits.dem_decoder import DemDecoder
from css._circuits.judge import Judge
from css._circuits.model_decoder import Model, compile_model
from css._circuits.whole import AbstractCircuitDecoder, WholeCircuitDecoder
from css._circuits.windows import compile_windows
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.compiled import Weights
from css._decoding.graphs import flip_weights
from css._decoding.matrix_decoder import MatrixDecoder, matrix_decoder
from css._decoding.precision import tiny_values
from css._decoding.settings import Settings, takes_settings
from css._models.families import find_families, given_families
from css._models.heralds import heralds_of
from css._models.repeats import shortened
from css._models.rounds import Rounds, find_rounds, given_rounds
from css._models.stim_models import Mechanisms, as_model, mechanisms_and_columns
from css._noise.priors import as_probabilities
from css._postprocessing.class_sum import ClassSum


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
    if chosen.window is not None and can_repeat and (decoder := _compile_repeating(dem, chosen)) is not None:
        return decoder

    model = as_model(dem)
    rounds = None if detector_rounds is None else given_rounds(detector_rounds, model.num_detectors)
    heralds, (found, columns) = heralds_of(dem, heralds), mechanisms_and_columns(model)
    if chosen.window is not None and rounds is None:
        rounds = find_rounds(model, found.checks, heralds)
    if not len(heralds) or not len(columns):
        return _compile(found, columns, chosen, families, rounds)

    reduced, conditioning = condition(found, heralds)
    kept = conditioning.kept_detectors
    families = None if families is None else as_bits(families, "families", model.num_detectors)[..., kept]
    inner = _compile(reduced, columns, chosen, families, None if rounds is None else rounds[kept])
    return dataclasses.replace(
        inner,
        probabilities=found.probabilities,
        _checks=BinaryMatrix(found.checks),
        _observables=BinaryMatrix(found.observables),
        detector_rounds=rounds,
        _conditioning=conditioning,
        _unconditioned=None if chosen.window else _for_beliefs(found, inner._decoder._settings),
        _tiny=tiny_values(found.probabilities),
    )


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
        return matrix_decoder(matrix, flips, Settings.of("matrix", settings))
    if (observables := as_matrix(observables, "observables")).shape[1] != width:
        raise ValueError(f"observables must have the {width} columns of matrix, not {observables.shape[1]}")
    if settings.get("window") is not None:
        raise ValueError("a bare matrix has no rounds, so it takes no window; use css.compile_dem")
    chosen = Settings.of("circuit", settings | {"graph": settings.get("graph") or "mechanisms"})
    return _compile(Mechanisms(matrix, observables, np.array(flips)), np.arange(width), chosen)


def _compile(
    found: Mechanisms,
    columns: Int[np.ndarray, " errors"],
    settings: Settings,
    families: Any = None,
    rounds: Rounds | None = None,
) -> DemDecoder:
    """The decoder of a model with no heralds left in it. A window needs the `rounds` of the detectors."""
    model = _model(found, families, settings)
    described, decoder = _whole_or_windows(model, rounds, settings)
    judge = None
    if settings.confidence:
        judge_described, judge_decoder = described, decoder
        if not described._settings.class_sum:
            accurate = Settings(preset="accurate", window=settings.window)
            with warnings.catch_warnings(action="ignore"):  # Any warning about the windows was given above.
                judge_described, judge_decoder = _whole_or_windows(
                    _model(found, families, accurate), rounds, accurate
                )
        if states := judge_described._settings.class_sum:
            class_sum = ClassSum(model.effects[: model.detectors], model.effects[model.detectors :])
            judge = Judge(judge_decoder, class_sum, Weights(flip_weights(model.probabilities)), states)
    matrices = BinaryMatrix(found.checks), BinaryMatrix(found.observables)
    tiny = tiny_values(found.probabilities)
    return DemDecoder(found.probabilities, *matrices, described, decoder, rounds, columns, judge, _tiny=tiny)


def _compile_repeating(source: Any, settings: Settings) -> DemDecoder | None:
    """Compile windows without unrolling the model's `repeat` block; or None if it is not periodic enough.

    The windows are those of a shortened model, and the ones in its middle are then repeated.
    """
    model, window = as_model(source, folded=True), settings.window
    if (
        window is None
        or "HERALDED_" in str(source)
        or not (found := shortened(model, window.size, window.commit))
    ):
        return None
    short, period = found
    decoder = _compile(short.mechanisms, short.columns, settings, None, short.rounds)
    windows: Any = decoder._whole_or_windows
    if (windows := windows.repeated(period, period.rounds // window.commit)) is None:
        return None
    return dataclasses.replace(
        decoder,
        probabilities=period.repeated(decoder.probabilities, period.mechanisms),
        detector_rounds=period.repeated(short.rounds, period.detectors, period.rounds),
        _whole_or_windows=windows,
        _period=period,
    )


def _whole_or_windows(
    model: Model, rounds: Rounds | None, settings: Settings
) -> tuple[MatrixDecoder, AbstractCircuitDecoder]:
    """A `MatrixDecoder` that holds the graph and the final settings, and the decoder that runs the shots."""
    if settings.window is not None and rounds is not None:
        return compile_windows(model, rounds, settings.window, settings)
    described, decoder = compile_model(model, settings)
    observables = BinaryMatrix(model.effects[model.detectors :][:, decoder.mechanism_of_bit])
    return described, WholeCircuitDecoder(decoder, observables)


def _for_beliefs(found: Mechanisms, settings: Settings) -> MatrixDecoder:
    """Plain BP on the model with its heralds still in it, so that `beliefs` match the user's columns."""
    plain = dataclasses.replace(settings, preset=None, osd=None, relay=None, class_sum=None, confidence=False)
    return compile_model(_model(found, None, plain), plain)[0]


def _model(found: Mechanisms, families: Any, settings: Settings) -> Model:
    """Stack the detectors and the observables, and for the joint graph find their families."""
    effects, probabilities = (
        sparse.vstack([found.checks, found.observables], format="csc"),
        found.probabilities,
    )
    detectors, sides = found.checks.shape[0], None
    if not probabilities.size:  # A graph needs a variable: one that never flips stands in.
        effects, probabilities = sparse.csc_array((effects.shape[0], 1), dtype=np.uint8), np.zeros(1)
    if families is not None:
        sides = given_families(families, effects, detectors)
    elif settings.is_joint:
        sides = find_families(effects, detectors)
    return Model(effects, probabilities, detectors, sides)
