"""A code under a channel in a study: the decoding of its shots."""

import dataclasses
import functools
import time
from typing import Any, final

import jax
import numpy as np

from css._codes.base import AbstractCode
from css._decoders.code_decoder import Decoder, compile
from css._experiments.channels import Noise, Samples, block_size, draw
from css._experiments.chunk import AbstractExperiment, Counts
from css._settings.names import keywords


@final
@dataclasses.dataclass(frozen=True)
class CodeExperiment(AbstractExperiment):
    code: AbstractCode
    noise: Noise

    def chunk_size(self, settings: dict[str, Any]) -> int:
        code, noise = self.code, self.noise
        iterations = (
            1 + settings["max_iter"] + settings.get("relay_legs", 0) * settings.get("relay_leg_iter", 0) // 4
        )
        if settings["osd"] is not None:
            iterations += code.n * noise.rounds
        by_time = 2**33 // (iterations * noise.rounds * (code.checks.nnz + 1))
        by_memory = 2 ** (22 if noise.heralded else 24) // (code.n * noise.rounds)
        return 2 ** (max(block_size(code, noise), min(4096, by_time, by_memory)).bit_length() - 1)

    def draw(self, stream: int, start: int, stop: int) -> Samples:
        return draw(_cached_copy(self.code), self.noise, stream, start, stop)

    def count(self, shots: Samples, settings: dict[str, Any]) -> Counts:
        code, noise = _cached_copy(self.code), self.noise
        decoder = _decoder(code, noise, tuple(settings.items()), jax.config.read("jax_enable_x64"))
        began = time.perf_counter()
        out = decoder.decode_batch(shots.syndromes, erased=shots.erased if noise.heralded else None)
        seconds = time.perf_counter() - began
        solved = out.converged
        right = code.is_stabilizer((shots.x ^ out.x)[solved], (shots.z ^ out.z)[solved])
        return Counts(len(solved), int((~solved).sum()), int((~right).sum()), seconds)


@functools.lru_cache(maxsize=16)
def _cached_copy(code: AbstractCode) -> AbstractCode:
    """The first equal code that this process saw.

    Each chunk brings a new unpickled copy, which would have to compute its logical operators again.
    """
    return code


@functools.lru_cache(maxsize=16)
def _decoder(
    code: AbstractCode, noise: Noise, settings: tuple[tuple[str, Any], ...], float64: bool
) -> Decoder:
    """A decoder that has run once, so that no compilation is timed."""
    given = keywords(dict(settings) | {"preset": None}, {})  # The settings already hold its choices.
    decoder = compile(code, noise.prior, rounds=noise.rounds, measurement_error=noise.flips(code), **given)
    erased = np.zeros((0, code.n), bool) if noise.heralded else None
    decoder.decode_batch(np.zeros((0, noise.rounds, code.checks.shape[0]), bool), erased=erased)
    return decoder
