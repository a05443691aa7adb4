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
    def count(self, shots: Any, settings: dict[str, Any]) -> Counts:
        """Decodes the result of `draw` and counts the failures. `settings` is from `Settings.stored`."""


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
            return {key: self.experiment.count(shots, settings) for key, settings in self.decoders.items()}
