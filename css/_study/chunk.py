"""What a worker does: draw a range of shots, and have each decoder decode it."""

import dataclasses
import functools
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from css._codes.base import AbstractCode
from css._decoding.code_decoder import Decoder, compile
from css._decoding.names import keywords
from css._study.channels import Noise, block_size, draw


class Counts(NamedTuple):
    shots: int
    unsolved: int
    logical: int
    seconds: float


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Shots `start` to `stop` of a stream, and the stored settings of their decoders by key."""

    code: AbstractCode
    noise: Noise
    stream: int
    start: int
    stop: int
    decoders: dict[str, dict[str, Any]]
    float64: bool

    def run(self) -> dict[str, Counts]:
        code, noise, counts = _resident(self.code), self.noise, {}
        x, z, syndromes, erased = draw(code, noise, self.stream, self.start, self.stop)
        for key, settings in self.decoders.items():
            with jax.enable_x64(self.float64):
                decoder = _decoder(code, noise, tuple(settings.items()), self.float64)
                began = time.perf_counter()
                out = decoder.decode_batch(syndromes, erased=erased if noise.heralded else None)
                seconds = time.perf_counter() - began
            solved = out.converged
            right = code.is_stabilizer((x ^ out.x)[solved], (z ^ out.z)[solved])
            counts[key] = Counts(len(x), int((~solved).sum()), int((~right).sum()), seconds)
        return counts


def chunk_size(code: AbstractCode, noise: Noise, settings: dict[str, Any]) -> int:
    """A power of two, at most 4,096, that bounds the memory and the slowest case. Timing plays no part."""
    iterations = (
        1 + settings["max_iter"] + settings.get("relay_legs", 0) * settings.get("relay_leg_iter", 0) // 4
    )
    if settings["osd"] is not None:
        iterations += code.n * noise.rounds
    by_time = 2**33 // (iterations * noise.rounds * (code.checks.nnz + 1))
    by_memory = 2 ** (22 if noise.heralded else 24) // (code.n * noise.rounds)
    return 2 ** (max(block_size(code, noise), min(4096, by_time, by_memory)).bit_length() - 1)


@functools.lru_cache(maxsize=16)
def _resident(code: AbstractCode) -> AbstractCode:
    """This process's first copy of a code, which keeps the logical operators that a pickle drops."""
    return code


@functools.lru_cache(maxsize=16)
def _decoder(
    code: AbstractCode, noise: Noise, settings: tuple[tuple[str, Any], ...], float64: bool
) -> Decoder:
    """A decoder that has run once, so that no compilation is timed."""
    given = keywords(dict(settings) | {"preset": None}, {})  # What a preset chose is among the settings.
    decoder = compile(code, noise.prior, rounds=noise.rounds, measurement_error=noise.flips(code), **given)
    erased = np.zeros((0, code.n), bool) if noise.heralded else None
    decoder.decode_batch(np.zeros((0, noise.rounds, code.checks.shape[0]), bool), erased=erased)
    return decoder
