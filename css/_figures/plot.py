"""The plot of failure rates against p, and the set-up and saving that all figures share."""

import contextlib
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from css._files.errors import PathLike
from css._files.saving import write_bytes
from css._results.tally import Tally, code_labels, curves_of, in_one_round, noise_label
from css._support.extras import require

PICTURE_FORMATS = ("png", "svg", "pdf")
_AXIS_LABELS = {"failures": "failures", "unsolved": "unsolved shots", "logical": "logical failures"}
# The marker for an upper bound, drawn where no failure was seen.
BOUND_STYLE = {"marker": "v", "linestyle": "none", "markerfacecolor": "none"}
BOUND_LABEL = "none seen: upper bound"
_MARKERS, _LINES = "osD^PX*", ("-", "--", ":", "-.")


class Mark(NamedTuple):
    """A value of p, with its interval, to show across the curves."""

    label: str
    p: float
    interval: tuple[float, float]


def format_of(path: PathLike) -> str:
    return Path(path).suffix.lower()[1:]


def check_picture(path: PathLike | None) -> None:
    if path is not None and format_of(path) not in PICTURE_FORMATS:
        raise ValueError(f"{path}: the extension sets the format, and must be .png, .svg or .pdf")


def new_figure() -> tuple[Any, Any]:
    """A Matplotlib figure and its axes."""
    require("matplotlib")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.grid(alpha=0.3)
    return figure, axes


def save_figure(figure: Any, path: PathLike | None) -> None:
    if path is not None:
        figure.savefig(picture := io.BytesIO(), format=format_of(path), dpi=150)
        write_bytes(path, picture.getvalue())


def plot(
    tallies: list[Tally],
    path: PathLike | None,
    count: str,
    title: str | None,
    per_round: bool,
    marks: Sequence[Mark] = (),
) -> Any:
    """The figure, with a curve for each code, noise model and decoder."""
    check_picture(path)
    if not tallies:
        raise ValueError("there are no results to plot yet; run simulate with this file as its output first")
    figure, axes = new_figure()
    curves, names = curves_of(tallies), code_labels(tallies)
    labels, shared = _labels(curves, names)
    code_and_noise = [(names[curve[0].metadata["digest"]], noise_label(curve[0])) for curve in curves]
    codes = list(dict.fromkeys(code_and_noise))
    decoders = list(dict.fromkeys(curve[0].decoder for curve in curves))
    handles = []
    for index, curve in enumerate(curves):
        code = codes.index(code_and_noise[index])
        decoder = decoders.index(curve[0].decoder)
        style = {"marker": _MARKERS[decoder % len(_MARKERS)], "linestyle": _LINES[decoder % len(_LINES)]}
        color = f"C{code if len(codes) > 1 else index}"
        handles.append(_draw_curve(axes, curve, count, per_round, color, style))
    if any(getattr(tally, count) == 0 for curve in curves for tally in curve):
        handles += axes.plot([], [], color="gray", **BOUND_STYLE)
        labels.append(BOUND_LABEL)
    for index, mark in enumerate(marks):
        axes.axvspan(*mark.interval, color="black", alpha=0.12, linewidth=0)
        line = _LINES[index % len(_LINES)]
        handles.append(axes.axvline(mark.p, color="black", linewidth=1, linestyle=line))
        labels.append(mark.label)
    _set_scales(axes, sorted({tally.p for tally in tallies} - {None}))
    axes.set_ylabel(f"{_AXIS_LABELS[count]} per {'round' if per_round else 'shot'}, with 95% interval")
    axes.set_title(shared if title is None else title, parse_math=False)
    legend = figure.legend(handles, [""] * len(labels), loc="outside right upper", frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)  # set afterwards, so that a leading _ or a $ is only text
    _add_fallback_fonts([axes.title, *legend.get_texts()])
    with warnings.catch_warnings():
        # Missing characters have had their one warning, from `_add_fallback_fonts`.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        box = legend.get_window_extent()
        figure.set_size_inches(6 + box.width / figure.dpi, max(4.4, box.height / figure.dpi + 0.3))
        save_figure(figure, path)
    return figure


def _labels(curves: list[list[Tally]], names: dict[str, str]) -> tuple[list[str], str]:
    """The legend's label for each curve, and a title of what all the curves share."""
    firsts = [curve[0] for curve in curves]
    columns = [
        [names[tally.metadata["digest"]] for tally in firsts],
        [noise_label(tally) for tally in firsts],
        ["float64" if tally.metadata["float64"] else "" for tally in firsts],
    ]
    varying = [column for column in columns if len(set(column)) > 1] + [[tally.decoder for tally in firsts]]
    shared = [column[0] for column in columns if len(set(column)) == 1]
    labels = [", ".join(filter(None, parts)) for parts in zip(*varying, strict=True)]
    return labels, ", ".join(filter(None, shared))


def _draw_curve(
    axes: Any, curve: list[Tally], count: str, per_round: bool, color: str, style: dict[str, str]
) -> Any:
    low, high = np.array([tally.interval(count, per_round=per_round) for tally in curve]).T
    shares = [getattr(tally, count) / max(tally.kept, 1) for tally in curve]
    rate = np.array([in_one_round(curve[0], share) for share in shares] if per_round else shares)
    p, seen = np.array([tally.p for tally in curve]), rate > 0
    if curve[0].p is None:  # A circuit with no p is drawn as a horizontal line.
        if not seen[0]:
            across = axes.get_yaxis_transform()
            return axes.plot([0.5], high, color=color, transform=across, **BOUND_STYLE)[0]
        axes.axhspan(low[0], high[0], color=color, alpha=0.15, linewidth=0)
        return axes.axhline(rate[0], color=color, linestyle=style["linestyle"])
    axes.vlines(p[seen], low[seen], high[seen], color=color)
    axes.plot(p[~seen], high[~seen], color=color, markersize=8, **BOUND_STYLE)
    return axes.plot(p, np.where(seen, rate, np.nan), color=color, markersize=4, **style)[0]


def _set_scales(axes: Any, rates: list[float]) -> None:
    axes.set_yscale("log")
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.3))
    if not rates:
        axes.set_xticks([])
        return
    axes.set_xlabel("physical error rate p")
    if rates[0] > 0 and rates[-1] > 10 * rates[0]:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=6)  # More labels would overlap at rates such as 0.0025.


def _add_fallback_fonts(texts: list[Any]) -> None:
    """Gives Matplotlib texts the installed fonts that they need, and warns of characters that none has."""
    from matplotlib import font_manager

    def lacking(characters: set[str], path: str) -> set[str]:
        font = font_manager.get_font(path)
        return {character for character in characters if not font.get_char_index(ord(character))}

    families = list(texts[0].get_fontfamily())
    missing = {character for text in texts for character in text.get_text() if character != "\n"}
    for family in families:
        missing = lacking(missing, font_manager.findfont(font_manager.FontProperties(family=[family])))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name, font.fname)):
        # Matplotlib's font of last resort has a box for every character.
        if missing and font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name:
            with contextlib.suppress(OSError, RuntimeError):  # it is gone, or cannot be scaled
                if (rest := lacking(missing, font.fname)) != missing:
                    families, missing = [*families, font.name], rest
    for text in texts:
        text.set_fontfamily(families)
    if missing:
        warnings.warn(
            f"no font that Matplotlib knows has {''.join(sorted(missing))!r:.60}, so the plot shows boxes; "
            "install one, such as Noto Sans CJK, and delete Matplotlib's font cache",
            stacklevel=4,
        )
