"""The results of a study, as rows, a table and a plot."""

from collections.abc import Iterable
from typing import Any

from css._figures.plot import plot
from css._figures.threshold import Threshold, families, threshold_of
from css._files.errors import PathLike
from css._results.csv_file import read_totals
from css._results.tally import OWN_NOISE, Tally, code_labels, noise_label

_COUNTS = ("shots", "discards", "unsolved", "logical")
_LABELS = ("code", "channel", "p", "decoder")
_COLUMNS = (*_LABELS, *_COUNTS, "failure rate", "95% interval", "per round", "shots/s")
_LEFT_ALIGNED = (*_LABELS, "95% interval")


class Results(tuple[Tally, ...]):
    """A row for each code, channel, error rate and decoder. It prints as a table.

    A row has `code`, `channel`, `p`, `decoder`, `shots`, `discards`, `unsolved`, `logical`, `failures`,
    `rate`, `rate_per_round`, `interval()`, `seconds` and `metadata`.
    """

    @classmethod
    def read(cls, *paths: PathLike) -> "Results":
        """The totals of results files, which may still be growing."""
        return cls(read_totals(paths))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        count: str = "failures",
        title: str | None = None,
        per_round: bool = False,
    ) -> Any:
        """A Matplotlib figure of the rate of "failures", "unsolved" or "logical" against p.

        It is saved if `path` is given, as PNG, SVG or PDF by its extension.
        """
        return plot(list(self), path, count, title, per_round)

    def threshold(
        self,
        *,
        decoder: str | None = None,
        channel: str | None = None,
        codes: Iterable[str] | None = None,
        per_round: bool = False,
    ) -> Threshold:
        """Where the curves of a family of codes cross: `.p`, its 95% `.interval`, and `.plot(path)`.

        If there are several families, choose one by the names in the table. Curves that do not cross raise a
        ValueError, which says what to run next.
        """
        found = families(list(self), decoder, channel, codes)
        if len(found) > 1:
            raise ValueError(f"choose a decoder and a channel, for there are several: {'; '.join(found)}")
        return threshold_of(*found.popitem(), per_round)

    def table(self, *, per_round: bool = False) -> str:
        """The text that it prints as, or that with the rates and intervals of one round."""
        labels = code_labels(list(self))
        optional = {
            "per round": any(map(_is_memory, self)) and not per_round,
            "discards": any("postselected" in tally.metadata for tally in self),
        }
        shown = [name for name in _COLUMNS if optional.get(name, True)]
        header = {name: name for name in _COLUMNS} | ({"failure rate": "rate per round"} if per_round else {})
        cells = [header, *(_cells(tally, labels[tally.metadata["digest"]], per_round) for tally in self)]
        pads = {name: str.ljust if name in _LEFT_ALIGNED else str.rjust for name in shown}
        widths = {name: max(len(row[name]) for row in cells) for name in shown}
        return "\n".join("  ".join(pads[name](row[name], widths[name]) for name in shown) for row in cells)

    def __repr__(self) -> str:
        return self.table()


def _is_memory(tally: Tally) -> bool:
    is_circuit = tally.channel == OWN_NOISE or "circuit" in tally.metadata
    return is_circuit and tally.metadata["rounds"] is not None


def _cells(tally: Tally, code: str, per_round: bool) -> dict[str, str]:
    low, high = tally.interval(per_round=per_round)
    cells = [
        code if code.isprintable() else repr(code),
        noise_label(tally),
        "-" if tally.p is None else f"{tally.p:.10g}",
        tally.decoder,
        *(str(getattr(tally, count)) for count in _COUNTS),
        _rate(tally, per_round),
        f"[{low:.2e}, {high:.2e}]" if tally.failures else f"[0, {high:.2e}]",
        "-" if tally.metadata["rounds"] is None else _rate(tally, True),
        f"{tally.kept / tally.seconds:.0f}" if tally.seconds else "-",
    ]
    return dict(zip(_COLUMNS, cells, strict=True))


def _rate(tally: Tally, per_round: bool) -> str:
    if not tally.failures:
        return f"< {tally.interval(per_round=per_round)[1]:.2e}"
    return f"{tally.rate_per_round if per_round else tally.rate:.2e}"
