"""A *tally*: the counts of one *task*, which is one decoder on one code or circuit under one noise model.

A task's *key* is a hash of its metadata. Counts with the same key are added up, within a run and across runs.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import betaincinv

COUNTS = ("failures", "unsolved", "logical")
OWN_NOISE = "stim"  # the channel of a circuit or a model that was given in place of a code
_SCHEDULES = {"general": "general", "search": "searched", "given": "given"}


def canonical_json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def digest(value: Any) -> str:
    """A SHA-256 hex digest of JSON data."""
    return hashlib.sha256(canonical_json(value).encode()).hexdigest()


@dataclasses.dataclass(frozen=True)
class Tally:
    """What one decoder did on one code under one noise model.

    A shot is `unsolved` if its correction does not reproduce the syndrome, and a `logical` failure if it
    does, but differs from the error by more than a stabilizer, or in a circuit by an observable. `seconds`
    were spent decoding, summed over the workers. `metadata` holds every setting, as the results file does.
    The `shots` include the `discards` of post-selection, but all rates are of the shots that were `kept`.
    """

    decoder: str
    metadata: dict[str, Any] = dataclasses.field(repr=False)
    shots: int = 0
    unsolved: int = 0
    logical: int = 0
    seconds: float = dataclasses.field(default=0.0, compare=False)
    discards: int = 0

    @property
    def code(self) -> str:
        """The name of the code."""
        return str(self.metadata["code"])

    @property
    def channel(self) -> str:
        """The channel, such as "biased:10"."""
        return str(self.metadata["channel"])

    @property
    def p(self) -> Any:
        """The physical error rate, or None for a circuit that was given with no such label."""
        return None if self.metadata["p"] is None else float(self.metadata["p"])

    @property
    def kept(self) -> int:
        """The shots that were not discarded."""
        return self.shots - self.discards

    @property
    def failures(self) -> int:
        """Unsolved shots and logical failures together."""
        return self.unsolved + self.logical

    @property
    def rate(self) -> float:
        """Failures per shot that was kept."""
        return self.failures / max(self.kept, 1)

    @property
    def rate_per_round(self) -> float:
        """The rate at which rounds, failing independently, would give `rate`."""
        return in_one_round(self, self.rate)

    def interval(self, count: str = "failures", *, per_round: bool = False) -> tuple[float, float]:
        """The 95% Clopper-Pearson interval of the rate of "failures", "unsolved" or "logical"."""
        if count not in COUNTS:
            raise ValueError(f"count must be one of {', '.join(COUNTS)}, not {count!r}")
        low, high = map(float, clopper_pearson(getattr(self, count), self.kept))
        return (in_one_round(self, low), in_one_round(self, high)) if per_round else (low, high)


def clopper_pearson(hits: Any, shots: Any) -> tuple[Any, Any]:
    """The 95% interval of a rate, from two counts or two arrays of them."""
    low = np.where(hits > 0, betaincinv(hits, shots - hits + 1, 0.025), 0)
    return low, np.where(hits < shots, betaincinv(hits + 1, shots - hits, 0.975), 1)


def in_one_round(tally: Tally, rate: float) -> float:
    """The failure rate per round that gives this `rate` per shot: 1 - (1 - rate)^(1 / rounds)."""
    if (rounds := tally.metadata["rounds"]) is None:
        raise ValueError(
            f"{tally.code!r} was simulated without saying how many rounds it has, so it has no rate per "
            "round; give simulate its rounds"
        )
    return float(rate) if rounds == 1 or rate in (0, 1) else -math.expm1(math.log1p(-rate) / rounds)


def key_of(tally: Tally, *ignored: str) -> str:
    """A hash of a task's metadata, without the code's name and the `ignored` entries."""
    return digest({name: value for name, value in tally.metadata.items() if name not in ("code", *ignored)})


def added(tally: Tally, other: Any, sign: int = 1) -> Tally:
    """`tally` with the counts of `other` added, or taken away."""
    names = ("shots", "unsolved", "logical", "seconds", "discards")
    return dataclasses.replace(tally, **{n: getattr(tally, n) + sign * getattr(other, n) for n in names})


def noise_label(tally: Tally, *, of_family: bool = False) -> str:
    """The channel as tables and plots show it: with its rounds, measurement error and circuit options.

    The label `of_family` leaves out the rounds and the schedule, which a threshold's codes need not share.
    """
    rounds, wrong = tally.metadata["rounds"], tally.metadata["measurement_error"]
    label = tally.channel + (f" x{rounds}" if (rounds or 1) > 1 and not of_family else "")
    label += f" q={wrong}" if wrong else ""
    label += f" {tally.metadata['noise']}" if "noise" in tally.metadata else ""
    schedule = None if of_family else _SCHEDULES.get(tally.metadata.get("cnot_schedule", ""))
    label += f" ({schedule} schedule)" if schedule else ""
    return label + (" (post-selected)" if "postselected" in tally.metadata else "")


def first_names(tallies: Iterable[Tally]) -> dict[str, str]:
    """For the digest of each code, the name that it has in the first of its tallies."""
    return {tally.metadata["digest"]: tally.code for tally in reversed(list(tallies))}


def code_labels(tallies: list[Tally]) -> dict[str, str]:
    """A label for each code's digest: its first name, with the digest's start if another code shares it.

    Circuits of one size may share a name, as the points of one curve, as long as each has its own p.
    """
    names = first_names(tallies)

    def is_unambiguous(name: str) -> bool:
        rows = [tally.metadata for tally in tallies if names[tally.metadata["digest"]] == name]
        if len({row["digest"] for row in rows}) == 1:
            return True
        sizes, points = {row.get("detectors") for row in rows}, {(row["p"], row["digest"]) for row in rows}
        return len(sizes) == 1 and None not in sizes and len(points) == len(dict(points))

    unambiguous = set(filter(is_unambiguous, set(names.values())))
    return {key: name if name in unambiguous else f"{name}#{key[:6]}" for key, name in names.items()}


def curves_of(tallies: list[Tally]) -> list[list[Tally]]:
    """Groups tallies that differ only in p, sorted by p. Different seeds are independent, and are pooled."""
    curves: dict[tuple[str, str, bool], dict[float, Tally]] = {}
    labels = code_labels(tallies)
    for tally in tallies:
        key = labels[tally.metadata["digest"]], key_of(tally, "p", "seed", "digest"), tally.p is None
        curve = curves.setdefault(key, {})
        curve[tally.p] = added(curve[tally.p], tally) if tally.p in curve else tally
    return [[curve[p] for p in sorted(curve)] for curve in curves.values()]
