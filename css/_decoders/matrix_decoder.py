"""Decoders for a bare check matrix, whose columns flip independently."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int, UInt8

from css._decoders import calls
from css._decoders.batches import as_column_prior, as_erased, as_shots, as_syndromes, decode_in_slices
from css._decoders.calls import AbstractDecoder, Compiled
from css._problem.shots import Answers, Wanted


class Flips(eqx.Module):
    """The columns that a decoder inferred to have flipped, and whether they reproduce the syndrome."""

    error: UInt8[Any, "*shots columns"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]


class MatrixDecoder(AbstractDecoder):
    """A compiled decoder, from `css.compile_matrix`. It is called as a `Decoder` is.

    A `prior` here is a probability for each column, and `erased` a bit for each: 1 makes that a half.
    """

    _decodes = "matrix"
    _compiled: Compiled = eqx.field(repr=False)
    shape: tuple[int, int] = eqx.field(static=True)

    def __init__(self, graph: None, _compiled: Compiled, shape: tuple[int, int]) -> None:
        self._compiled, self.shape = _compiled, shape

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    def __call__(self, syndrome: Any, *, prior: Any = None, erased: Any = None) -> Flips:
        """Decode one shot. `jax.vmap` of this runs at batch speed."""
        events, columns = as_syndromes(syndrome, self.shape[:1], batched=False), self.shape[1]
        prior, erased = as_column_prior(prior, columns), as_erased(erased, columns)
        return calls.decode_one(self._compiled, events, prior, erased, _flips)

    def decode_batch(self, syndromes: Any, *, prior: Any = None, erased: Any = None) -> Flips:
        """Decode any number of shots, from NumPy to NumPy. `prior` and `erased` may have an axis of shots."""
        events, columns = as_syndromes(syndromes, self.shape[:1], batched=True), self.shape[1]
        prior, erased = as_column_prior(prior, columns, len(events)), as_erased(erased, columns, len(events))
        shots = as_shots(events, prior, erased)
        return _flips(decode_in_slices(self._compiled.decoder, shots, Wanted(error=True)))

    def beliefs(
        self, syndrome: Any, *, iterations: int | None = None, prior: Any = None
    ) -> Float[Array, "columns 2"]:
        """The belief of each column after exactly `iterations` iterations of plain belief propagation."""
        events = as_syndromes(syndrome, self.shape[:1], batched=False)
        return calls.beliefs(self._compiled, events, as_column_prior(prior, self.shape[1]), iterations)


def _flips(answers: Answers) -> Flips:
    return calls.result(
        Flips, {name: getattr(answers, name) for name in ("error", "converged", "iterations")}
    )
