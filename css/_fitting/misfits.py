"""What a model does not explain: how often detectors and pairs of them fire, beside how often it says."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float
from scipy import sparse

from css._figures.plot import new_figure, save_figure
from css._files.formats import PathLike
from css._fitting.beliefs import Batch

# How often each detector fires, and then how often both of each pair do.
Rates = Float[np.ndarray, " detectors+pairs"]
# To bound the memory, pairs are among this many detectors, the first. Later rounds mostly repeat those.
_PAIRED = 2048


class Observed:
    """The rates of the detectors, and of their pairs, in some shots."""

    def __init__(self, batches: Iterable[Batch], checks: sparse.csr_array) -> None:
        self._checks, self.detectors, self.shots = checks, checks.shape[0], 0
        self._pairs = np.triu_indices(min(self.detectors, _PAIRED), 1)
        counts = np.zeros(self.detectors + len(self._pairs[0]))
        for events in batches:
            paired = events[:, :_PAIRED].astype(np.float32)
            counts += np.append(events.sum(axis=0), (paired.T @ paired)[self._pairs])
            self.shots += len(events)
        self.rates = counts / self.shots

    def expected(self, p: Float[np.ndarray, " mechanisms"]) -> Rates:
        """A model's rates. A pair's uses its two observed ones, so that a bad detector taints no pair."""
        checks, (one, other) = self._checks, self._pairs
        # The mean of (-1)^(a sum of events) is the product of 1 - 2p over the mechanisms that flip the sum.
        logs, signs = np.log(np.maximum(np.abs(1 - 2 * p), 1e-30)), (-1) ** (checks @ (p > 0.5).astype(int))
        own, shared = checks @ logs, (checks[:_PAIRED].multiply(logs) @ checks[:_PAIRED].T).toarray()
        means, both = signs * np.exp(own), np.exp(own[one] + own[other] - 2 * shared[one, other])
        covariance = (signs[one] * signs[other] * both - means[one] * means[other]) / 4
        return np.append((1 - means) / 2, self.rates[one] * self.rates[other] + covariance).clip(0, 1)

    def table(self, before: Rates, after: Rates) -> str:
        """The five detectors, and then the five pairs, whose rates are furthest from the fit's."""
        # The arcsine gives every rate, even zero, the same variance.
        sigmas = 2 * np.sqrt(self.shots) * (np.arcsin(np.sqrt(self.rates)) - np.arcsin(np.sqrt(after)))
        order, count = np.argsort(-np.abs(sigmas), kind="stable"), self.detectors
        lines = [f"{'furthest from the fit':<22}{'observed':>10}{'before':>10}{'fitted':>10}{'sigmas':>8}"]
        for k in *order[order < count][:5], *order[order >= count][:5]:
            name = f"D{k}" if k < count else " ".join(f"D{side[k - count]}" for side in self._pairs)
            lines.append(f"{name:<22}{self.rates[k]:10.5f}{before[k]:10.5f}{after[k]:10.5f}{sigmas[k]:+8.1f}")
        return "\n".join(lines)

    def draw(self, before: Rates, after: Rates, path: PathLike) -> None:
        """Each detector's rate in the model against that in the shots, before the fit and after."""
        (figure, axes), seen = new_figure(), self.rates[: self.detectors]
        axes.plot(seen, before[: len(seen)], "x", markersize=4, label="before the fit")
        axes.plot(seen, after[: len(seen)], "o", markersize=3, label="fitted")
        axes.axline((seen[0], seen[0]), slope=1, color="gray", linewidth=0.8, zorder=0)
        axes.set(xlabel="a detector's rate in the shots", ylabel="its rate in the model")
        axes.legend(frameon=False)
        save_figure(figure, path)
