"""Decoders for detector error models: a matrix decoder, and the observables that its errors flip."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8
from scipy import sparse

import fgraph
from css._binary.gf2 import parities
from css._circuits.families import find_families, given_families
from css._circuits.joint_decoder import DECODED_BITS, compile_joint
from css._circuits.joint_graph import factor
from css._circuits.models import mechanisms
from css._decoding.compiled import as_erased, as_syndromes
from css._decoding.matrix_decoder import MatrixDecoder, matrix_decoder, run_shots
from css._decoding.presets import with_preset
from css._decoding.settings import Settings, takes_settings
from css._noise.priors import as_probabilities

_SLICE_BYTES = 2**27  # of inferred errors, held at one time by `predict`


class Prediction(eqx.Module):
    """The inferred mechanisms, the observables that they flip, and whether they reproduce the events."""

    error: UInt8[Any, "*shots mechanisms"]
    observables: UInt8[Any, "*shots observables"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]


class _Ones(eqx.Module):
    """A sparse binary matrix as a pytree."""

    rows: Int[Any, " ones"]
    columns: Int[Any, " ones"]
    shape: tuple[int, int] = eqx.field(static=True)

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.rows, self.columns = matrix.nonzero()
        self.shape = matrix.shape

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.rows), np.uint8), (self.rows, self.columns)), self.shape)


@fgraph.bounded_jit
def _times(matrix: _Ones, bits: UInt8[Array, " columns"]) -> UInt8[Array, " rows"]:
    return jnp.zeros(matrix.shape[0], jnp.uint8).at[matrix.rows].add(bits[matrix.columns]) % 2


class DemDecoder(eqx.Module):
    """A compiled decoder, from `css.compile_dem`.

    Entry j of an `error` is the mechanism in column j of `check_matrix` and `observable_matrix`, which
    has `probabilities[j]`. A `prior` replaces those probabilities, with no recompiling, and a 1 in `erased`
    makes one of them a half.
    """

    probabilities: Float[Any, " mechanisms"]
    _checks: _Ones = eqx.field(repr=False)
    _observables: _Ones = eqx.field(repr=False)
    _decoder: MatrixDecoder = eqx.field(repr=False)
    # On the joint graph, the observables that each decoded bit flips. `predict` needs only those bits.
    _by_bit: _Ones | None = eqx.field(repr=False)

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    @property
    def graph(self) -> fgraph.FactorGraph:
        """The factor graph that runs: its last variables are the mechanisms."""
        return self._decoder.graph

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that it runs with, those that a preset chose included."""
        return self._decoder._settings.keywords("circuit")

    @property
    def check_matrix(self) -> sparse.csr_array:
        """The detectors that each mechanism flips, as (detectors, mechanisms)."""
        return self._checks.matrix()

    @property
    def observable_matrix(self) -> sparse.csr_array:
        """The observables that each mechanism flips, as (observables, mechanisms)."""
        return self._observables.matrix()

    def __call__(self, detection_events: Any, *, prior: Any = None, erased: Any = None) -> Prediction:
        """Decode one shot. `jax.vmap` of this runs at batch speed."""
        count = len(self.probabilities)
        flips = self._decoder(detection_events, **{"prior": prior, "erased": erased} if count else {})
        error = flips.error[:count]
        return Prediction(error, _times(self._observables, error), flips.converged, flips.iterations)

    def decode_batch(self, detection_events: Any, *, prior: Any = None, erased: Any = None) -> Prediction:
        """Decode any number of shots, from NumPy to NumPy. `prior` and `erased` may have an axis of shots."""
        count = len(self.probabilities)
        flips = self._decoder.decode_batch(
            detection_events, **{"prior": prior, "erased": erased} if count else {}
        )
        error = flips.error[:, :count]
        observables = parities(self.observable_matrix, error.view(bool))
        return Prediction(error, observables, flips.converged, flips.iterations)

    def predict(
        self, detection_events: Any, *, prior: Any = None, erased: Any = None
    ) -> UInt8[np.ndarray, "shots observables"]:
        """The `observables` of `decode_batch`, without holding the errors of all the shots in memory."""
        return predict_in_slices(self, detection_events, prior, erased)[0]


def predict_in_slices(
    decoder: DemDecoder, detection_events: Any, prior: Any = None, erased: Any = None
) -> tuple[UInt8[np.ndarray, "shots observables"], int]:
    """The observable flips and the number of unsolved shots, in memory that is flat in the shots."""
    events = as_syndromes(detection_events, decoder._checks.shape[:1], batched=True)
    if by_shot := np.ndim(prior) == 2:
        prior = as_probabilities(prior, "prior", (len(events), len(decoder.probabilities)))
    if erased is not None:
        count = len(decoder.probabilities)
        erased = np.broadcast_to(as_erased(erased, count, len(events)), (len(events), count))
    predicted, unsolved = np.empty((len(events), decoder._observables.shape[0]), np.uint8), 0
    flips, part = (decoder._observables, None) if decoder._by_bit is None else (decoder._by_bit, DECODED_BITS)
    step = 1 + _SLICE_BYTES // max(decoder._decoder.shape[1] if by_shot else flips.shape[1], 1)
    for start in range(0, len(events) or 1, step):
        shots = slice(start, start + step)
        given = prior[shots] if by_shot else prior, None if erased is None else erased[shots]
        own_prior, own_erased = given if len(decoder.probabilities) else (None, None)
        outcome = run_shots(decoder._decoder, events[shots], own_prior, own_erased, part)
        predicted[shots] = parities(flips.matrix(), outcome.assignment[:, : flips.shape[1]])
        unsolved += int(np.count_nonzero(~outcome.solved))
        del outcome  # Its bits would otherwise be held while the next slice is decoded.
    return predicted, unsolved


@takes_settings("circuit")
def compile_dem(dem: Any, *, families: Any = None, **settings: Any) -> DemDecoder:
    """Compile a `stim.DetectorErrorModel` or a `stim.Circuit` into a decoder.

    An error is taken whole, across any `^`. Errors that flip the same detectors and the same observables
    are merged into one mechanism. A model past 20 million instructions and targets when flattened, or
    past a million detectors or observables, is refused.

    Args:
        families: For the joint graph, a 0 or 1 for each detector: X or Z. By default they are found.
    """
    chosen = Settings.of("circuit", settings)
    if families is not None and not chosen.is_joint:
        raise ValueError("families are those of the joint graph: add graph='joint' or a preset")
    checks, observables, probabilities = mechanisms(dem)
    probabilities.setflags(write=False)
    effects, flips = sparse.vstack([checks, observables], format="csc"), probabilities
    if not probabilities.size:  # A graph needs a variable: one that never flips stands in.
        effects, flips = sparse.csc_array((effects.shape[0], 1), dtype=np.uint8), np.zeros(1)
    if chosen.is_joint:
        decoder, by_bit = _joint(effects, flips, checks.shape[0], families, chosen)
    else:
        decoder, by_bit = matrix_decoder(effects[: checks.shape[0]], flips, chosen), None
    return DemDecoder(probabilities, _Ones(checks), _Ones(observables), decoder, by_bit)


def _joint(
    effects: sparse.csc_array,
    flips: Float[np.ndarray, " mechanisms"],
    detectors: int,
    families: Any,
    settings: Settings,
) -> tuple[MatrixDecoder, _Ones]:
    """The decoder on the joint graph, and the observables that each of its decoded bits flips."""
    if families is None:
        sides = find_families(effects, detectors)
    else:
        sides = given_families(families, effects, detectors)
    factoring = factor(effects, flips, sides, detectors)
    tanners = [factoring.checks[family.detectors] for family in factoring.families]
    settings = with_preset(settings, tanners, coupled=True)
    graph, core, decoded = compile_joint(factoring, flips, settings)
    by_bit = _Ones(effects[detectors:][:, decoded])
    return MatrixDecoder(graph, core, (detectors, len(flips)), settings), by_bit
