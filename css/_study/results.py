"""The results of a study, as rows, a table and a plot."""

from typing import Any

from css._files.formats import PathLike
from css._study.csv_file import read_totals
from css._study.plot import plot
from css._study.tally import Tally, code_labels, noise_label

_COLUMNS = {
    "code": "<",
    "channel": "<",
    "p": "<",
    "decoder": "<",
    "shots": ">",
    "unsolved": ">",
    "logical": ">",
    "failure rate": ">",
    "95% interval": "<",
    "shots/s": ">",
}


class Results(tuple[Tally, ...]):
    """A row for each code, channel, error rate and decoder. It prints as a table.

    A row has `code`, `channel`, `p`, `decoder`, `shots`, `unsolved`, `logical`, `failures`, `rate`,
    `interval()`, `seconds` and `metadata`.
    """

    @classmethod
    def read(cls, *paths: PathLike) -> "Results":
        """The totals of results files, which may still be growing."""
        return cls(read_totals(paths))

    def plot(self, path: PathLike | None = None, *, count: str = "failures", title: str | None = None) -> Any:
        """A Matplotlib figure of the rate of "failures", "unsolved" or "logical" against p.

        It is saved if `path` is given, as PNG, SVG or PDF by its extension.
        """
        return plot(list(self), path, count, title)

    def __repr__(self) -> str:
        labels = code_labels(list(self))
        rows = [list(_COLUMNS), *(_cells(tally, labels[tally.metadata["digest"]]) for tally in self)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        formats = [f"{side}{width}" for side, width in zip(_COLUMNS.values(), widths, strict=True)]
        return "\n".join("  ".join(map(format, row, formats)) for row in rows)


def _cells(tally: Tally, code: str) -> list[str]:
    low, high = tally.interval()
    return [
        code if code.isprintable() else repr(code),
        noise_label(tally),
        f"{tally.p:.10g}",
        tally.decoder,
        *map(str, (tally.shots, tally.unsolved, tally.logical)),
        f"{tally.rate:.2e}" if tally.failures else f"< {high:.2e}",
        f"[{low:.2e}, {high:.2e}]" if tally.failures else f"[0, {high:.2e}]",
        f"{tally.shots / tally.seconds:.0f}" if tally.seconds else "-",
    ]
