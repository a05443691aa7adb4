"""The counts of one task, with its identity and its intervals."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable
from typing import Any

from scipy.special import betaincinv

COUNTS = ("failures", "unsolved", "logical")
_TAIL = 0.025


def digest(value: Any) -> str:
    """A SHA-256 hex digest of JSON data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


@dataclasses.dataclass(frozen=True)
class Tally:
    """What one decoder did on one code under one noise model.

    A shot is `unsolved` if its correction does not reproduce the syndrome, and a `logical` failure if it
    does, but differs from the error by more than a stabilizer. `seconds` were spent decoding, summed over
    the workers. `metadata` holds every setting, as the results file does.
    """

    decoder: str
    metadata: dict[str, Any] = dataclasses.field(repr=False)
    shots: int = 0
    unsolved: int = 0
    logical: int = 0
    seconds: float = dataclasses.field(default=0.0, compare=False)

    @property
    def code(self) -> str:
        """The name of the code."""
        return str(self.metadata["code"])

    @property
    def channel(self) -> str:
        """The channel, such as "biased:10"."""
        return str(self.metadata["channel"])

    @property
    def p(self) -> float:
        """The physical error rate."""
        return float(self.metadata["p"])

    @property
    def failures(self) -> int:
        """Unsolved shots and logical failures together."""
        return self.unsolved + self.logical

    @property
    def rate(self) -> float:
        """Failures per shot."""
        return self.failures / max(self.shots, 1)

    def interval(self, count: str = "failures") -> tuple[float, float]:
        """The 95% Clopper-Pearson interval of the rate of "failures", "unsolved" or "logical"."""
        if count not in COUNTS:
            raise ValueError(f"count must be one of {', '.join(COUNTS)}, not {count!r}")
        hits = getattr(self, count)
        misses = self.shots - hits
        low = betaincinv(hits, misses + 1, _TAIL) if hits else 0
        high = betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1
        return float(low), float(high)


def key_of(tally: Tally, *ignored: str) -> str:
    """What tells a task from any other: the code's content and every setting, but no name."""
    return digest({name: value for name, value in tally.metadata.items() if name not in ("code", *ignored)})


def added(tally: Tally, other: Any, sign: int = 1) -> Tally:
    """`tally` with the counts of `other` added, or taken away."""
    names = ("shots", "unsolved", "logical", "seconds")
    return dataclasses.replace(tally, **{n: getattr(tally, n) + sign * getattr(other, n) for n in names})


def noise_label(tally: Tally) -> str:
    """The channel, with any rounds and measurement error."""
    rounds, wrong = tally.metadata["rounds"], tally.metadata["measurement_error"]
    return tally.channel + (f" x{rounds}" if rounds > 1 else "") + (f" q={wrong}" if wrong else "")


def first_names(tallies: Iterable[Tally]) -> dict[str, str]:
    """The first name of each code, by its digest."""
    return {tally.metadata["digest"]: tally.code for tally in reversed(list(tallies))}


def code_labels(tallies: list[Tally]) -> dict[str, str]:
    """A label for each code's digest: its first name, with the digest's start if another code shares it."""
    names = first_names(tallies)
    taken = list(names.values())
    return {key: name if taken.count(name) == 1 else f"{name}#{key[:6]}" for key, name in names.items()}
