"""What is gained by discarding the least sure shots."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.special import betaincinv

from css._binary.arrays import as_bits
from css._figures.plot import PICTURE_FORMATS
from css._files.formats import PathLike
from css._files.output import write_bytes
from css._support.extras import require


def plot_discards(confidence: Any, failed: Any, path: PathLike | None = None) -> Any:
    """A Matplotlib figure of the failure rate of the kept shots, against the share that is discarded.

    Each point discards the shots below one level, so shots of equal confidence go together.

    Args:
        confidence: A number for each shot, from a decoder with `confidence=True`.
        failed: Whether each shot was decoded wrongly.
        path: A .png, .svg or .pdf file to write it to.
    """
    if path is not None and (kind := Path(path).suffix.lower()[1:]) not in PICTURE_FORMATS:
        raise ValueError(f"{path}: a figure is written as .png, .svg or .pdf, which its extension must say")
    kept, failures = _kept(confidence, failed)
    require("matplotlib")
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    figure = Figure(figsize=(6, 4.4), layout="constrained")
    axes, share, seen = figure.subplots(), 1 - kept / kept[0], failures > 0
    low = np.where(seen, betaincinv(failures, kept - failures + 1, 0.025), np.nan)
    high = np.where(failures < kept, betaincinv(failures + 1, kept - failures, 0.975), 1)
    axes.plot(share, np.where(seen, failures / kept, np.nan), "o-", markersize=3)
    axes.fill_between(share, low, high, alpha=0.2, linewidth=0)
    # A bound from the last few shots, above the rate of them all, would say nothing.
    if not seen.all() and (not seen.any() or high[seen.argmin()] < high[0]):
        bound = share[seen.argmin()], high[seen.argmin()]
        axes.plot(
            *bound, "v", color="C0", markerfacecolor="none", markersize=8, label="none seen: upper bound"
        )
        axes.legend(frameon=False)
    # The scale is linear up to about the failure rate, the least that could discard every failure.
    axes.set_xscale(
        "symlog", linthresh=10 ** np.floor(np.log10(np.clip(failures[0], 1, 0.1 * kept[0]) / kept[0]))
    )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
    axes.set(xlim=(0, 1), xlabel=f"discarded, of {kept[0]:,} shots, least sure first", yscale="log")
    axes.set_ylabel("failures per kept shot, with 95% interval")
    axes.grid(alpha=0.3)
    if path is not None:
        figure.savefig(picture := io.BytesIO(), format=kind, dpi=150)
        write_bytes(path, picture.getvalue())
    return figure


def _kept(confidence: Any, failed: Any) -> tuple[Int[np.ndarray, " levels"], Int[np.ndarray, " levels"]]:
    """The shots at or above each level, from the lowest, and the failures among them."""
    if confidence is None:
        raise ValueError("confidence is None: compile the decoder with confidence=True")
    levels: Float[np.ndarray, " shots"] = np.asarray(confidence)
    if levels.ndim != 1 or not levels.size or levels.dtype.kind not in "biuf" or np.isnan(levels).any():
        raise ValueError(f"confidence must be a number for each shot, and no NaN, but is {confidence!r:.60}")
    if np.shape(failed) != levels.shape:
        raise ValueError(
            f"failed needs a bit for each of the {len(levels):,} shots, but has shape {np.shape(failed)}; "
            "for a circuit it is (predicted != actual).any(axis=1)"
        )
    rank, wrong = np.unique(levels, return_inverse=True)[1], as_bits(failed, "failed", len(levels))
    kept, failures = (
        np.bincount(ranks, minlength=rank.max() + 1)[::-1].cumsum()[::-1] for ranks in (rank, rank[wrong])
    )
    return kept, failures
