"""Decoders for a bare check matrix, whose columns flip independently."""

import functools
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8
from scipy import sparse

import fgraph
from css._binary.arrays import as_count
from css._decoding.compiled import Core, as_erased, as_syndromes, compile_posterior
from css._decoding.graphs import flip_weights
from css._decoding.posterior import Posterior
from css._decoding.precision import enough_precision, tiny_values
from css._decoding.presets import with_preset
from css._decoding.settings import Settings
from css._noise.priors import as_probabilities
from css._support.tracing import is_traced


class Flips(eqx.Module):
    """The columns that a decoder inferred to have flipped, and whether they reproduce the syndrome."""

    error: UInt8[Any, "*shots columns"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]


class MatrixDecoder(eqx.Module):
    """A compiled decoder, from `css.compile_matrix`. It is called as a `Decoder` is.

    A `prior` here is a probability for each column, and `erased` a bit for each: 1 makes that a half.
    """

    graph: fgraph.FactorGraph
    _core: Core = eqx.field(repr=False)
    shape: tuple[int, int] = eqx.field(static=True)
    _settings: Settings = eqx.field(static=True, repr=False)
    # The `tiny_values` of the default prior.
    _tiny: int = eqx.field(static=True, repr=False, default=0)

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that it runs with, those that a preset chose included."""
        return self._settings.keywords("matrix")

    def __call__(self, syndrome: Any, *, prior: Any = None, erased: Any = None) -> Flips:
        """Decode one shot. `jax.vmap` of this runs at batch speed."""
        erased = None if erased is None else {0: as_erased(erased, self.shape[1])}
        with enough_precision(self._tiny, prior, syndrome, erased and erased[0]):
            return _decode(self._core, *_checked(self.shape, syndrome, prior), erased, self.shape[1])

    def decode_batch(self, syndromes: Any, *, prior: Any = None, erased: Any = None) -> Flips:
        """Decode any number of shots, from NumPy to NumPy. `prior` and `erased` may have an axis of shots."""
        syndromes, core = as_syndromes(syndromes, self.shape[:1], batched=True), self._core
        shape = (len(syndromes), self.shape[1]) if np.ndim(prior) == 2 else self.shape[1:]
        erased = None if erased is None else {0: as_erased(erased, self.shape[1], len(syndromes))}
        with enough_precision(self._tiny, prior):
            outcome = core.run(core.shot(syndromes, as_weights(prior, shape)), erased)
        return _flips(outcome, self.shape[1])

    def beliefs(
        self, syndrome: Any, *, iterations: int | None = None, prior: Any = None
    ) -> Float[Array, "columns 2"]:
        """The belief of each column after exactly `iterations` iterations of plain belief propagation."""
        count = self._core.max_iter if iterations is None else as_count(iterations, "iterations", least=0)
        return _beliefs(self.graph, self._core, *_checked(self.shape, syndrome, prior), count)


def _checked(shape: tuple[int, int], syndrome: Any, prior: Any) -> tuple[Any, Any]:
    syndrome = as_syndromes(syndrome, shape[:1], batched=False)
    return syndrome, as_weights(prior, shape[1:])


def as_weights(prior: Any, shape: tuple[int, ...]) -> Any:
    """Validate a call's flip probabilities, and turn them into the weights of the prior. None stays None."""
    return None if prior is None else fgraph.rounded(flip_weights(as_probabilities(prior, "prior", shape)), 1)


def _flips(outcome: fgraph.Outcome, columns: int) -> Flips:
    """The columns are the last variables of any graph."""
    return Flips(outcome.assignment[..., -columns:].view("uint8"), outcome.solved, outcome.iterations)


@functools.partial(fgraph.bounded_jit, static=1, per_device=True)
def _decode(
    core: Core, syndrome: Array, weights: Array | None, erased: dict[int, Array] | None, columns: int
) -> Flips:
    return _flips(core.run(core.shot(syndrome, weights), erased), columns)


@functools.partial(fgraph.bounded_jit, static=1)
def _beliefs(
    graph: fgraph.FactorGraph, core: Core, syndrome: Array, weights: Array | None, iterations: int
) -> Array:
    return core.belief(graph, core.shot(syndrome, weights), iterations)


def matrix_decoder(
    matrix: sparse.csr_array, flips: Float[Any, " columns"], settings: Settings
) -> MatrixDecoder:
    settings = with_preset(settings, [matrix], rates=None if is_traced(flips) else flips)
    built, core, _ = compile_posterior(Posterior(matrix, 0, None, flips, ()), settings)
    return MatrixDecoder(built, core, matrix.shape, settings, tiny_values(flips))
