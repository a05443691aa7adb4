"""Decoders for a bare check matrix, whose columns flip independently."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8

import fgraph
from css._decoders import calls
from css._decoders.calls import Compiled, as_erased, as_syndromes
from css._decoders.host import decode_in_slices
from css._noise.priors import as_probabilities
from css._problem.shots import Answers, Shots, Wanted
from css._support.modules import QuickModule


class Flips(eqx.Module):
    """The columns that a decoder inferred to have flipped, and whether they reproduce the syndrome."""

    error: UInt8[Any, "*shots columns"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]


class AbstractDecoder(QuickModule):
    """What the three public decoders have in common."""

    _compiled: eqx.AbstractVar[Compiled]

    @property
    def graph(self) -> fgraph.FactorGraph:
        """The factor graph that it runs, or that local BP runs a schedule of. Of windows, the commonest."""
        return calls.described(self._compiled)[0]


class MatrixDecoder(AbstractDecoder):
    """A compiled decoder, from `css.compile_matrix`. It is called as a `Decoder` is.

    A `prior` here is a probability for each column, and `erased` a bit for each: 1 makes that a half.
    """

    _compiled: Compiled = eqx.field(repr=False)
    shape: tuple[int, int] = eqx.field(static=True)

    def __init__(self, graph: None, _compiled: Compiled, shape: tuple[int, int]) -> None:
        self._compiled, self.shape = _compiled, shape

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that it runs with, those that a preset chose included."""
        return self._compiled.settings.keywords("matrix")

    def __call__(self, syndrome: Any, *, prior: Any = None, erased: Any = None) -> Flips:
        """Decode one shot. `jax.vmap` of this runs at batch speed."""
        return calls.decode_one(self._compiled, *one_shot(self.shape, syndrome, prior, erased), _flips)

    def decode_batch(self, syndromes: Any, *, prior: Any = None, erased: Any = None) -> Flips:
        """Decode any number of shots, from NumPy to NumPy. `prior` and `erased` may have an axis of shots."""
        shots = many_shots(self.shape, as_syndromes(syndromes, self.shape[:1], batched=True), prior, erased)
        return _flips(decode_in_slices(self._compiled.decoder, shots, Wanted(error=True)))

    def beliefs(
        self, syndrome: Any, *, iterations: int | None = None, prior: Any = None
    ) -> Float[Array, "columns 2"]:
        """The belief of each column after exactly `iterations` iterations of plain belief propagation."""
        return calls.beliefs(
            self._compiled, *one_shot(self.shape, syndrome, prior, None)[:2], iterations, as_they_are
        )


def one_shot(shape: tuple[int, int], syndrome: Any, prior: Any, erased: Any) -> tuple[Any, Any, Any]:
    """Validate the arguments of a call on a matrix of this shape."""
    prior = None if prior is None else as_probabilities(prior, "prior", shape[1:])
    return as_syndromes(syndrome, shape[:1], batched=False), prior, as_erased(erased, shape[1])


def many_shots(
    shape: tuple[int, int], events: np.ndarray, prior: Any, erased: Any, is_packed: bool = False
) -> Shots:
    """Validate the other arguments of a call with these checked events."""
    if prior is not None:
        prior = as_probabilities(
            prior, "prior", (len(events), shape[1]) if np.ndim(prior) == 2 else shape[1:]
        )
    return calls.batch_of(events, prior, as_erased(erased, shape[1], len(events)), 1, is_packed)


def as_they_are(engine: Any, beliefs: Array) -> Array:
    return beliefs


def _flips(answers: Answers) -> Flips:
    return calls.result(
        Flips, error=answers.error, converged=answers.converged, iterations=answers.iterations
    )
