"""The threshold of a family of codes, from the rows of a study."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from css._figures.crossing import MIN_COUNT, Curve, crossing
from css._figures.plot import Mark, plot
from css._files.errors import PathLike
from css._results.tally import Tally, code_labels, curves_of, in_one_round, noise_label
from css._support.arguments import listed


@dataclasses.dataclass(frozen=True, repr=False)
class Threshold:
    """The `p` at which the curves of a family cross, with its 95% `interval`.

    `drifts` says that they miss a common point by more than chance, as those of small codes do. The interval
    then also covers the crossing of each code with the next.
    """

    p: float
    interval: tuple[float, float]
    drifts: bool
    _family: str
    _rows: list[Tally]
    _per_round: bool

    def plot(self, path: PathLike | None = None, *, title: str | None = None) -> Any:
        """A Matplotlib figure of the curves and their crossing. It is saved if `path` is given."""
        return plot_thresholds([self], path, title)

    def __repr__(self) -> str:
        p, low, high = _rounded(self)
        drift = ", widened because the crossing moves with the size of the code" if self.drifts else ""
        rates = ", per round" if self._per_round else ""
        return f"{self._family}{rates}: threshold p = {p}, 95% interval [{low}, {high}]{drift}"


def plot_thresholds(thresholds: list[Threshold], path: PathLike | None, title: str | None) -> Any:
    marks = []
    for each in thresholds:
        whose = f"{each._family}:\n" if len(thresholds) > 1 else ""
        marks.append(Mark(whose + "threshold {}\n[{}, {}]".format(*_rounded(each)), each.p, each.interval))
    rows = [row for each in thresholds for row in each._rows]
    return plot(rows, path, "failures", title, thresholds[0]._per_round, marks)


def _rounded(threshold: Threshold) -> list[str]:
    """p and the ends of its interval, rounded to two significant digits of the interval's width."""
    low, high = threshold.interval
    digits = 1 - math.floor(math.log10(max(high - low, 1e-12)))
    return [f"{value:.{digits}f}" for value in (threshold.p, low, high)]


def families(
    tallies: list[Tally], decoder: str | None, channel: str | None, codes: Iterable[str] | None
) -> dict[str, list[Tally]]:
    """The chosen rows, grouped by their noise and decoder. Each group is a family, whose curves should cross.

    The codes of a family may differ in their rounds.
    """
    rows, labels = [tally for tally in tallies if tally.p and tally.kept], code_labels(tallies)
    if not rows:
        cure = "run simulate on codes of several sizes first"
        raise ValueError(f"there are no results with a p above 0; {cure}")
    if decoder is not None:
        rows = _chosen(rows, "decoder", [decoder], [row.decoder for row in rows])
    if channel is not None:
        label = noise_label if channel not in map(_channel, rows) and " x" in channel else _channel
        rows = _chosen(rows, "channel", [channel], list(map(label, rows)))
    if codes is not None:
        rows = _chosen(rows, "code", listed(codes, "codes"), [labels[row.metadata["digest"]] for row in rows])
    found: dict[str, list[Tally]] = {}
    for row in rows:
        schedule = " (general schedule)" * (row.metadata.get("cnot_schedule") == "general")
        found.setdefault(f"{_channel(row)}{schedule}, {row.decoder}", []).append(row)
    return found


def _chosen(rows: list[Tally], kind: str, wanted: list[str], names: list[str]) -> list[Tally]:
    if missing := [name for name in wanted if name not in names]:
        present = ", ".join(map(repr, dict.fromkeys(names)))
        raise ValueError(f"no {kind} is named {missing[0]!r}; there are {present}")
    return [row for row, name in zip(rows, names, strict=True) if name in wanted]


def _channel(tally: Tally) -> str:
    return noise_label(tally, of_family=True)


def threshold_of(family: str, rows: list[Tally], per_round: bool) -> Threshold:
    labels, curves = code_labels(rows), sorted(curves_of(rows), key=_size)
    names = [repr(labels[curve[0].metadata["digest"]]) for curve in curves]
    if len(curves) < 2:
        raise ValueError(f"a threshold needs codes of two sizes or more, but there is only {names[0]}")
    for place, name in enumerate(names[1:]):
        if name == names[place]:
            raise ValueError(
                f"{name} has two curves, which differ in their rounds or settings; choose the channel with "
                "its rounds, as the table names it, or keep the rows of one"
            )
        if _size(curves[place]) == _size(curves[place + 1]):
            raise ValueError(f"{names[place]} and {name} have the same size; choose the codes of one family")
    found = crossing([_log_odds(name, curve, per_round) for name, curve in zip(names, curves, strict=True)])
    p, low, high = map(math.exp, found[:3])
    return Threshold(p, (low, high), found.drifts, family, [row for c in curves for row in c], per_round)


def _size(curve: list[Tally]) -> int:
    metadata = curve[0].metadata
    return int(metadata["n"] if "n" in metadata else metadata["detectors"])


def _log_odds(name: str, curve: list[Tally], per_round: bool) -> Curve:
    """The tallies as log-odds of failure against log p. Half a count on each side keeps the odds finite."""
    p, failed, passed = np.array([(row.p, row.failures, row.kept - row.failures) for row in curve], float).T
    reliable, failed, passed = np.minimum(failed, passed) >= MIN_COUNT, failed + 0.5, passed + 0.5
    rate = failed / (failed + passed)
    error = np.sqrt(1 / failed + 1 / passed)
    if per_round:
        round_rate = np.array([in_one_round(curve[0], each) for each in rate])
        rate, error = round_rate, error * rate / (round_rate * curve[0].metadata["rounds"])
    return Curve(name, np.log(p), np.log(rate) - np.log1p(-rate), error, reliable)
