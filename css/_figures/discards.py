"""The plot of how the failure rate falls as the shots of lowest confidence are discarded."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from css._binary.arrays import as_bits
from css._figures.plot import BOUND_LABEL, BOUND_STYLE, check_picture, new_figure, save_figure
from css._files.errors import PathLike
from css._results.tally import clopper_pearson


def plot_discards(confidence: Any, failed: Any, path: PathLike | None = None) -> Any:
    """A Matplotlib figure of the failure rate of the kept shots, against the share that is discarded.

    Each point discards the shots below one level, so shots of equal confidence go together.

    Args:
        confidence: A number for each shot, from a decoder with `confidence=True`.
        failed: Whether each shot was decoded wrongly.
        path: A .png, .svg or .pdf file to write it to.
    """
    check_picture(path)
    kept, failures = _kept(confidence, failed)
    figure, axes = new_figure()
    share, seen = 1 - kept / kept[0], failures > 0
    low, high = clopper_pearson(failures, kept)
    axes.plot(share, np.where(seen, failures / kept, np.nan), "o-", markersize=3)
    axes.fill_between(share, np.where(seen, low, np.nan), high, alpha=0.2, linewidth=0)
    # Where the failures run out, show an upper bound, unless it is looser than that with no discards.
    if not seen.all() and (not seen.any() or high[seen.argmin()] < high[0]):
        bound = share[seen.argmin()], high[seen.argmin()]
        axes.plot(*bound, color="C0", markersize=8, label=BOUND_LABEL, **BOUND_STYLE)
        axes.legend(frameon=False)
    # The scale is linear up to about the failure rate, the smallest share that could hold every failure.
    rate = np.clip(failures[0], 1, 0.1 * kept[0]) / kept[0]
    axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(rate)))
    axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    axes.set(xlim=(0, 1), xlabel=f"discarded, of {kept[0]:,} shots, least sure first", yscale="log")
    axes.set_ylabel("failures per kept shot, with 95% interval")
    save_figure(figure, path)
    return figure


def _kept(confidence: Any, failed: Any) -> tuple[Int[np.ndarray, " levels"], Int[np.ndarray, " levels"]]:
    """For each distinct confidence, from the lowest: the shots that reach it, and the failures among them."""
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
    shots, failures = (np.bincount(ranks, minlength=rank.max() + 1) for ranks in (rank, rank[wrong]))
    return shots[::-1].cumsum()[::-1], failures[::-1].cumsum()[::-1]
