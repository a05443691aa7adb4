"""What a worker does: draw a range of shots, and have each decoder decode it."""

import abc
import dataclasses
from typing import Any, NamedTuple

import jax


class Counts(NamedTuple):
    shots: int
    unsolved: int
    logical: int
    seconds: float
    discards: int = 0


class AbstractExperiment(abc.ABC):
    """What a study takes shots of. It is pickled for workers, which need no files."""

    @abc.abstractmethod
    def chunk_size(self, settings: dict[str, Any]) -> int:
        """A power of two, at most 4,096, that bounds the memory and the time. Timing plays no part."""

    @abc.abstractmethod
    def draw(self, stream: int, start: int, stop: int) -> Any:
        """Shots `start` to `stop` of an endless stream. A shot is the same in any range that holds it."""

    @abc.abstractmethod
    def count(self, shots: Any, settings: dict[str, Any]) -> Counts:
        """What the decoder with these stored settings does on them."""


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Shots `start` to `stop` of a stream, and the stored settings of their decoders by key."""

    experiment: AbstractExperiment
    stream: int
    start: int
    stop: int
    decoders: dict[str, dict[str, Any]]
    float64: bool

    def run(self) -> dict[str, Counts]:
        shots = self.experiment.draw(self.stream, self.start, self.stop)
        with jax.enable_x64(self.float64):
            return {key: self.experiment.count(shots, settings) for key, settings in self.decoders.items()}
