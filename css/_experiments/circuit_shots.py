"""A circuit or an error model in a study: its reproducible stream of shots, and their decoding."""

import dataclasses
import functools
import time
from typing import Any, final

import jax
import numpy as np
from jaxtyping import UInt8

from css._decoders.compiling import compile_dem
from css._decoders.dem_decoder import DemDecoder, answers
from css._experiments.chunk import AbstractExperiment, Counts
from css._models.postselection import packed_mask
from css._problem.shots import Wanted
from css._settings.names import keywords
from css._support.extras import require


@final
@dataclasses.dataclass(frozen=True)
class CircuitExperiment(AbstractExperiment):
    """The text of a stim circuit or detector error model, its size, and the detectors with special roles."""

    text: str
    is_circuit: bool
    detectors: int
    mechanisms: int
    heralds: tuple[int, ...] = ()
    postselected: tuple[int, ...] = ()

    @property
    def block_size(self) -> int:
        """How many shots share a seed. A change would alter every stream, and so stored results."""
        return 2 ** min(8, max(0, 22 - self.detectors.bit_length()))

    def chunk_size(self, settings: dict[str, Any]) -> int:
        # The time for a shot grows with the mechanisms.
        return 2 ** (max(self.block_size, min(4096, 2**26 // (self.mechanisms + 1))).bit_length() - 1)

    def draw(
        self, stream: int, start: int, stop: int
    ) -> tuple[UInt8[np.ndarray, "shots _"], UInt8[np.ndarray, "shots _"]]:
        """The events and the flips of the observables, bit-packed."""
        source, size, blocks = _parsed(self), self.block_size, []
        for index in range(start // size, -(-stop // size)):
            seed = int(np.random.default_rng([index, stream]).integers(2**63))
            if self.is_circuit:
                sampler = source.compile_detector_sampler(seed=seed)
                blocks.append(sampler.sample(size, separate_observables=True, bit_packed=True))
            else:
                blocks.append(source.compile_sampler(seed=seed).sample(size, bit_packed=True)[:2])
        events, flips = (
            np.concatenate(part)[start % size :][: stop - start] for part in zip(*blocks, strict=True)
        )
        return events, flips

    def count(self, shots: Any, settings: dict[str, Any]) -> Counts:
        is_kept = ~(shots[0] & packed_mask(self.postselected, self.detectors)).any(axis=1)
        events, flips = (array[is_kept] for array in shots)
        decoder = _decoder(self, tuple(settings.items()), jax.config.read("jax_enable_x64"))
        began = time.perf_counter()
        predicted, solved, *_ = answers(decoder, events, Wanted(), is_packed=True)
        seconds, wrong = (
            time.perf_counter() - began,
            (np.packbits(predicted, axis=1, bitorder="little") != flips).any(axis=1),
        )
        return Counts(
            len(is_kept), int((~solved).sum()), int((wrong & solved).sum()), seconds, int((~is_kept).sum())
        )


@functools.lru_cache(maxsize=16)
def _parsed(experiment: CircuitExperiment) -> Any:
    stim = require("stim")
    return (stim.Circuit if experiment.is_circuit else stim.DetectorErrorModel)(experiment.text)


@functools.lru_cache(maxsize=16)
def _decoder(
    experiment: CircuitExperiment, settings: tuple[tuple[str, Any], ...], float64: bool
) -> DemDecoder:
    """A decoder that has run once, so that no compilation is timed."""
    given = keywords(dict(settings) | {"preset": None}, {})  # The settings already hold its choices.
    del given["decision"]  # It is always stored, but only decoders of codes take it.
    decoder = compile_dem(_parsed(experiment), heralds=experiment.heralds, **given)
    decoder.predict(np.zeros((0, experiment.detectors), bool))
    return decoder
