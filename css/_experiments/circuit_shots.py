"""A circuit or an error model in a study: its reproducible stream of shots, and their decoding."""

import dataclasses
import functools
import time
from typing import Any, final

import numpy as np
from jaxtyping import UInt8

from css._decoders.compiling import compile_dem
from css._decoders.dem_decoder import DemDecoder, answers
from css._experiments.chunk import AbstractExperiment, Counts, from_blocks
from css._models.postselection import packed_mask
from css._problem.shots import Wanted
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
        return 2 ** min(8, max(0, 22 - self.detectors.bit_length()))

    def chunk_size(self, settings: dict[str, Any]) -> int:
        # The time for a shot grows with the mechanisms.
        return 2 ** (max(self.block_size, min(4096, 2**26 // (self.mechanisms + 1))).bit_length() - 1)

    def draw(self, stream: int, start: int, stop: int) -> list[UInt8[np.ndarray, "shots _"]]:
        """The events and the flips of the observables, bit-packed."""
        return from_blocks(self._draw_block, self.block_size, stream, range(start, stop))

    def _draw_block(self, rng: np.random.Generator) -> Any:
        source, seed = _parsed(self), int(rng.integers(2**63))
        if not self.is_circuit:
            return source.compile_sampler(seed=seed).sample(self.block_size, bit_packed=True)[:2]
        sampler = source.compile_detector_sampler(seed=seed)
        return sampler.sample(self.block_size, separate_observables=True, bit_packed=True)

    def compile(self, given: dict[str, Any]) -> DemDecoder:
        del given["decision"]  # It is always stored, but only decoders of codes take it.
        decoder = compile_dem(_parsed(self), heralds=self.heralds, **given)
        decoder.predict(np.zeros((0, self.detectors), bool))
        return decoder

    def count(self, shots: Any, decoder: DemDecoder) -> Counts:
        is_kept = ~(shots[0] & packed_mask(self.postselected, self.detectors)).any(axis=1)
        events, flips = (array[is_kept] for array in shots)
        began = time.perf_counter()
        predicted, solved, *_ = answers(decoder, events, Wanted(warnings=False), is_packed=True)
        seconds = time.perf_counter() - began
        wrong = (np.packbits(predicted, axis=1, bitorder="little") != flips).any(axis=1)
        unsolved, logical, discards = (int(each.sum()) for each in (~solved, wrong & solved, ~is_kept))
        return Counts(len(is_kept), unsolved, logical, seconds, discards)


@functools.lru_cache(maxsize=16)
def _parsed(experiment: CircuitExperiment) -> Any:
    stim = require("stim")
    return (stim.Circuit if experiment.is_circuit else stim.DetectorErrorModel)(experiment.text)
