"""What a worker does: draw a range of shots, and have each decoder decode it."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from css._settings.names import keywords


class Counts(NamedTuple):
    shots: int
    unsolved: int
    logical: int
    seconds: float
    discards: int = 0


class AbstractExperiment(abc.ABC):
    """Something to draw shots of and decode. It is pickled for workers, so that they need no files."""

    @abc.abstractmethod
    def chunk_size(self, settings: dict[str, Any]) -> int:
        """The shots in a chunk: a power of two, at most 4,096, that bounds its memory and time.

        It must come from sizes and not from a clock, or a seeded study would stop at different counts.
        """

    @abc.abstractmethod
    def draw(self, stream: int, start: int, stop: int) -> Any:
        """Shots `start` to `stop` of an endless stream. A shot is the same in any range that holds it."""

    @abc.abstractmethod
    def compile(self, given: dict[str, Any]) -> Any:
        """The decoder with these keywords. It has run once, so that no compilation is timed."""

    @abc.abstractmethod
    def count(self, shots: Any, decoder: Any) -> Counts:
        """Decodes the result of `draw` and counts the failures."""


def from_blocks(
    draw_block: Callable[[np.random.Generator], Sequence[np.ndarray]], size: int, stream: int, shots: range
) -> list[np.ndarray]:
    """Some shots of a stream, in which each block of `size` shots has a random generator of its own.

    A change to a size would alter every stream, and so stored results.
    """
    indices = range(shots.start // size, -(-shots.stop // size))
    blocks = [draw_block(np.random.default_rng([index, stream])) for index in indices]
    return [np.concatenate(part)[shots.start % size :][: len(shots)] for part in zip(*blocks, strict=True)]


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Shots `start` to `stop` of a stream. `decoders` has the stored settings of each task, by its key."""

    experiment: AbstractExperiment
    stream: int
    start: int
    stop: int
    decoders: dict[str, dict[str, Any]]
    float64: bool

    def run(self) -> dict[str, Counts]:
        shots = self.experiment.draw(self.stream, self.start, self.stop)
        with jax.enable_x64(self.float64):
            return {
                key: self.experiment.count(shots, _decoder(self.experiment, self.float64, **settings))
                for key, settings in self.decoders.items()
            }


@functools.lru_cache(maxsize=16)
def _decoder(experiment: AbstractExperiment, float64: bool, **settings: Any) -> Any:
    return experiment.compile(keywords(settings | {"preset": None}, {}))  # The settings hold its choices.
