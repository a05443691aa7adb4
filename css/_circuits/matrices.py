"""The public way to compile a bare matrix, which with observables is decoded as a circuit's model is."""

from typing import Any

from css._binary.arrays import as_matrix
from css._circuits.dem_decoder import DemDecoder, compile_mechanisms
from css._circuits.models import Mechanisms
from css._decoding.matrix_decoder import MatrixDecoder, matrix_decoder
from css._decoding.settings import Settings, takes_settings
from css._noise.priors import as_probabilities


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
    if not matrix.shape[1]:
        raise ValueError(f"matrix must have at least one column, but has shape {matrix.shape}")
    flips = as_probabilities(prior, "prior", matrix.shape[1:])
    if observables is None:
        return matrix_decoder(matrix, flips, Settings.of("matrix", settings))
    observables = as_matrix(observables, "observables")
    if observables.shape[1] != matrix.shape[1]:
        raise ValueError(
            f"observables must have the {matrix.shape[1]} columns of matrix, but has shape {observables.shape}"
        )
    if settings.get("window") is not None:
        raise ValueError("a bare matrix has no rounds, so it takes no window; use css.compile_dem")
    chosen = Settings.of("circuit", settings | {"graph": settings.get("graph") or "mechanisms"})
    return compile_mechanisms(Mechanisms(matrix, observables, flips.copy()), chosen)
