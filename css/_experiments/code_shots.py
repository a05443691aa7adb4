"""A code under a channel in a study: its reproducible stream of shots, and their decoding."""

import dataclasses
import functools
import time
from typing import Any, NamedTuple, final

import numpy as np
from jaxtyping import Bool, UInt8

from css._codes.base import AbstractCode
from css._decoders.code_decoder import Decoder, compile
from css._experiments.channels import Noise
from css._experiments.chunk import AbstractExperiment, Counts, from_blocks
from css._noise.sampling import sample


class Samples(NamedTuple):
    """Errors, summed over the rounds, with what a decoder is told about them."""

    x: UInt8[np.ndarray, "shots n"]
    z: UInt8[np.ndarray, "shots n"]
    syndromes: UInt8[np.ndarray, "shots rounds checks"]
    erased: Bool[np.ndarray, "shots erasable"]


@final
@dataclasses.dataclass(frozen=True)
class CodeExperiment(AbstractExperiment):
    code: AbstractCode
    noise: Noise

    @property
    def block_size(self) -> int:
        return 2 ** min(8, max(0, 20 - (self.code.n * self.noise.rounds).bit_length()))

    def chunk_size(self, settings: dict[str, Any]) -> int:
        code, noise = self.code, self.noise
        in_relay = settings.get("relay_legs", 0) * settings.get("relay_leg_iter", 0)
        iterations = 1 + settings["max_iter"] + in_relay // 4
        if settings["osd"] is not None:
            iterations += code.n * noise.rounds
        by_time = 2**33 // (iterations * noise.rounds * (code.checks.nnz + 1))
        by_memory = 2 ** (22 if noise.heralded else 24) // (code.n * noise.rounds)
        return 2 ** (max(self.block_size, min(4096, by_time, by_memory)).bit_length() - 1)

    def draw(self, stream: int, start: int, stop: int) -> Samples:
        code = _cached_copy(self.code)
        draw_block = functools.partial(self._draw_block, flips := self.noise.flips(code))
        x, z, erased, wrong = from_blocks(draw_block, self.block_size, stream, range(start, stop))
        for later in range(1, self.noise.rounds):
            x[:, later] ^= x[:, later - 1]
            z[:, later] ^= z[:, later - 1]
        syndromes = code.syndrome(x, z)
        return Samples(x[:, -1], z[:, -1], syndromes if flips is None else syndromes ^ wrong, erased)

    def _draw_block(self, flips: np.ndarray | None, rng: np.random.Generator) -> list[np.ndarray]:
        size, n, noise = self.block_size, self.code.n, self.noise
        x, z = (bits.reshape(size, -1, n) for bits in sample(noise.prior, n, size * noise.rounds, seed=rng))
        erased = wrong = np.zeros((size, 0), bool)
        if noise.heralded:
            erased = rng.random((size, n)) < noise.p
            x[:, 0][erased], z[:, 0][erased] = rng.integers(2, size=(2, erased.sum()), dtype=np.uint8)
        if flips is not None:
            wrong = rng.random((size, *flips.shape)) < flips
        return [x, z, erased, wrong]

    def compile(self, given: dict[str, Any]) -> Decoder:
        code, noise = _cached_copy(self.code), self.noise
        flips = noise.flips(code)
        decoder = compile(code, noise.prior, rounds=noise.rounds, measurement_error=flips, **given)
        erased = np.zeros((0, code.n), bool) if noise.heralded else None
        decoder.decode_batch(np.zeros((0, noise.rounds, code.checks.shape[0]), bool), erased=erased)
        return decoder

    def count(self, shots: Samples, decoder: Decoder) -> Counts:
        began = time.perf_counter()
        out = decoder.decode_batch(shots.syndromes, erased=shots.erased if self.noise.heralded else None)
        seconds, solved = time.perf_counter() - began, out.converged
        right = _cached_copy(self.code).is_stabilizer((shots.x ^ out.x)[solved], (shots.z ^ out.z)[solved])
        return Counts(len(solved), int((~solved).sum()), int((~right).sum()), seconds)


@functools.lru_cache(maxsize=16)
def _cached_copy(code: AbstractCode) -> AbstractCode:
    """The first equal code seen here. Each chunk unpickles a copy that lacks the cached logical operators."""
    return code
