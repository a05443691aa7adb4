"""The public entry to rare failures: the estimate, its interval, and the reasons to doubt it."""

import dataclasses
import math
import sys
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import gammaincinv

from css._binary.arrays import Seed, as_count, as_generator
from css._estimates.experiments import Experiment, experiment
from css._estimates.splitting import Sample, cool, first_sample
from css._estimates.spot_check import spot_check
from css._experiments.named_codes import looked_up
from css._results.tally import Tally
from css._support.arguments import also_named_code
from css._support.progress import bar

UNTRUSTED = "this estimate cannot be trusted"
MAX_CHAINS, MAX_STEPS = 1_000_000, 10_000
_ENOUGH = 20  # independent failures, below which their spread says little about the variance


@dataclasses.dataclass(frozen=True)
class RareFailures:
    """From `css.rare_failures`: the `rate` of failures per shot, and its 95% `interval`.

    `method` is "splitting" or "direct sampling". The estimate is as precise as a count of
    `effective_failures`. It is `trusted` unless there are `doubts`, each of which is a sentence.
    """

    rate: float
    interval: tuple[float, float]
    method: str
    effective_failures: float
    doubts: tuple[str, ...]

    @property
    def trusted(self) -> bool:
        """Whether every check passed."""
        return not self.doubts

    def __str__(self) -> str:
        lines = [
            f"failure rate: {self.rate:.2e} per shot",
            f"95% interval: [{self.interval[0]:.2e}, {self.interval[1]:.2e}]",
            f"method: {self.method}",
            f"effective failures: {self.effective_failures:.0f}",
        ]
        return "\n".join(lines + [f"{UNTRUSTED}: {doubt}" for doubt in self.doubts])


@also_named_code
def rare_failures(
    code_or_circuit: Any,
    prior: Any = None,
    *,
    chains: int = 1000,
    steps: int = 20,
    seed: Seed = None,
    progress: bool = True,
    **settings: Any,
) -> RareFailures:
    """Estimate a decoder's failure rate, even one far too low to sample, with a 95% interval.

    Failures are sampled in stronger noise, and followed down to the true noise by Markov chains. The decoder
    is that of the true noise throughout, and nothing is extrapolated. An estimate that fails a check has
    `doubts`, and gives a warning.

    Args:
        code_or_circuit: A code, as for `css.compile`; or a `stim.Circuit` or `stim.DetectorErrorModel`;
            or the name of a code, or a path.
        prior: The noise on a code, such as `css.depolarizing(0.01)`. A circuit holds its own.
        chains: The number of failures to follow. Four times as many halve the interval.
        steps: The moves of each chain at each level of noise.
        seed: Fixes the estimate. Without it, every call draws new errors.
        progress: Whether to show a progress bar on stderr.
        **settings: Keywords of `css.compile` or `css.compile_dem`, such as `preset="fast"`.

    Example:
        >>> estimate = rare_failures(css.codes.get("surface:3"), css.depolarizing(1e-5), preset="fast")
        >>> estimate.trusted and estimate.interval[1] < 1e-8
        True
    """
    chains, steps = _within(chains, "chains", 10, MAX_CHAINS), _within(steps, "steps", 1, MAX_STEPS)
    rng = as_generator(seed)
    found = estimate(experiment(looked_up(code_or_circuit), prior, settings), rng, chains, steps, progress)
    if found.doubts:
        warnings.warn(f"{UNTRUSTED}: {'; and '.join(found.doubts)}", RuntimeWarning, stacklevel=3)
    return found


def _within(value: Any, name: str, least: int, most: int) -> int:
    if (count := as_count(value, name, least=least)) > most:
        raise ValueError(f"{name} is limited to {most:,}, but is {count:,}")
    return count


def estimate(
    subject: Experiment, rng: np.random.Generator, chains: int, steps: int, progress: bool = False
) -> RareFailures:
    """The estimate for any experiment."""
    with bar(progress, desc="finding failures", unit=" shots", unit_scale=True) as shown:
        sample = first_sample(subject, rng, chains, shown)
    if sample.beta == 1:
        return _counted(sample)
    with bar(
        progress, desc="lowering the noise", total=1, bar_format="{l_bar}{bar}| [{elapsed}<{remaining}]"
    ) as shown:
        log_rate, shares = cool(subject, rng, sample, chains, steps, shown)
        floor, size = spot_check(subject, rng, sample.beta, 4 * chains)
    rate, effective, doubts = math.exp(log_rate), float(1 / (shares @ shares)), []
    low, high = (min(1.0, rate * factor) for factor in _gamma_interval(shares))
    if effective < _ENOUGH:
        doubts.append(
            f"it rests on about {effective:.0f} of the first failures, and {_ENOUGH} are needed, so the rate "
            "may be far above the interval; raise chains or steps"
        )
    if floor > 2 * high:  # Clusters overlap, so their sum can be somewhat more than their union.
        doubts.append(
            f"errors of {size} fault{'s' * (size > 1)} that the chains missed make the rate about "
            f"{floor:.1e} or more; raise chains, or use a decoder that corrects them"
        )
    if low < sys.float_info.min:
        doubts.append(f"the rate, about 1e{log_rate / math.log(10):.0f}, is too small for a float")
    return RareFailures(
        min(1.0, rate), (low, max(high, sys.float_info.min)), "splitting", effective, tuple(doubts)
    )


def _counted(sample: Sample) -> RareFailures:
    tally = Tally("", {}, shots=sample.shots, logical=sample.count)
    none = "no failure was found, even in the strongest noise, so only the top of the interval is known"
    doubts = () if sample.count else (none,)
    return RareFailures(tally.rate, tally.interval(), "direct sampling", float(sample.count), doubts)


def _gamma_interval(shares: Float[np.ndarray, " failures"]) -> tuple[float, float]:
    """Fay and Feuer's 95% interval for a weighted sum of Poisson counts, relative to that sum.

    Each first failure is one count, and its weight is its share. The upper end allows for one more failure
    as weighty as the weightiest. With equal shares this is the exact interval of a Poisson count.
    """
    variance, largest = shares @ shares, shares.max()
    mean, wider = 1 + largest, variance + largest**2
    return (
        float(gammaincinv(1 / variance, 0.025) * variance),
        float(gammaincinv(mean**2 / wider, 0.975) * wider / mean),
    )
