"""What a model does not explain: how often detectors and pairs of them fire, beside how often it says."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from css._figures.plot import new_figure, save_figure
from css._files.formats import PathLike

# How often detectors i and i + k fire together, at [i, k]. So column 0 has each detector's own rate.
Band = Float[np.ndarray, "detectors reach"]

# Pairs are counted up to this far apart in the model's order, so that memory is linear in the detectors.
_REACH = 512
_LISTED = 5


def observed_band(batches: Iterable[Bool[np.ndarray, "shots detectors"]], detectors: int) -> Band:
    reach, shots = min(detectors, _REACH), 0
    counts = np.zeros((detectors, reach))
    for batch in batches:
        events, shots = np.pad(batch, [(0, 0), (0, reach)]).astype(np.float32), shots + len(batch)
        for start in range(0, detectors, reach):
            rows = np.arange(min(reach, detectors - start))[:, None]
            both = events[:, start : start + len(rows)].T @ events[:, start : start + 2 * reach]
            counts[start : start + reach] += both[rows, rows + np.arange(reach)]
    return counts / shots


def expected_band(checks: sparse.csr_array, rates: Float[np.ndarray, " mechanisms"], observed: Band) -> Band:
    """The model's rates, exactly. A pair's is its covariance plus the product of its two `observed` rates.

    So a detector that fires too often does not make all its pairs look wrong too.
    """
    # The mean of (-1)^(a sum of events) is the product of 1 - 2p over the mechanisms that flip the sum.
    logs, signs = (
        np.log(np.maximum(np.abs(1 - 2 * rates), 1e-30)),
        (-1) ** (checks @ (rates > 0.5).astype(int)),
    )
    own, shared = checks @ logs, np.zeros(observed.shape)
    pairs = sparse.coo_array(sparse.triu(checks.multiply(logs) @ checks.T))
    near = pairs.col - pairs.row < observed.shape[1]
    shared[pairs.row[near], (pairs.col - pairs.row)[near]] = pairs.data[near]

    def partners(values: Float[np.ndarray, " detectors"]) -> Band:
        reach = observed.shape[1]
        return np.lib.stride_tricks.sliding_window_view(np.pad(values, (0, reach - 1)), reach)

    apart = own[:, None] + partners(own)
    covariance = signs[:, None] * partners(signs) * (np.exp(apart - 2 * shared) - np.exp(apart)) / 4
    expected = observed[:, :1] * partners(observed[:, 0]) + covariance
    expected[:, 0] = (1 - signs * np.exp(own)) / 2
    return expected.clip(0, 1)


def deviations(observed: Band, expected: Band, shots: int) -> Band:
    """The differences in standard deviations. The arcsine gives every rate, even zero, the same variance."""
    return 2 * np.sqrt(shots) * (np.arcsin(np.sqrt(observed)) - np.arcsin(np.sqrt(expected)))


def table(observed: Band, before: Band, after: Band, shots: int) -> str:
    """The detectors, and then the pairs, whose rates are furthest from the fit's."""
    sigmas = deviations(observed, after, shots)
    lines = [f"{'furthest from the fit':<22}{'observed':>10}{'before':>10}{'fitted':>10}{'sigmas':>8}"]
    first, gap = np.indices(sigmas.shape)
    for kind in gap == 0, (gap > 0) & (first + gap < len(sigmas)):
        worst = np.argsort(-np.abs(sigmas[kind]), kind="stable")[:_LISTED]
        for i, k in np.argwhere(kind)[worst]:
            name = f"D{i} D{i + k}" if k else f"D{i}"
            rates = "".join(f"{band[i, k]:10.5f}" for band in (observed, before, after))
            lines.append(f"{name:<22}{rates}{sigmas[i, k]:+8.1f}")
    return "\n".join(lines)


def draw(observed: Band, before: Band, after: Band, path: PathLike) -> None:
    """Each detector's rate in the model against that in the shots, before the fit and after."""
    figure, axes = new_figure()
    axes.plot(observed[:, 0], before[:, 0], "x", markersize=4, label="before the fit")
    axes.plot(observed[:, 0], after[:, 0], "o", markersize=3, label="fitted")
    axes.axline((observed[0, 0],) * 2, slope=1, color="gray", linewidth=0.8, zorder=0)
    axes.set(xlabel="a detector's rate in the shots", ylabel="its rate in the model")
    axes.legend(frameon=False)
    save_figure(figure, path)
