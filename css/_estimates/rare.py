"""`css.rare_failures`: the estimate, its interval, and the checks of whether it can be trusted."""

import dataclasses
import math
import sys
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import gammaincinv

from css._binary.arrays import Seed, as_count, as_generator
from css._estimates.experiments import FailureTest, as_experiment
from css._estimates.splitting import Sample, Sampler, cool
from css._estimates.spot_check import spot_check
from css._experiments.named_codes import looked_up
from css._results.tally import clopper_pearson
from css._support.arguments import also_named_code
from css._support.progress import bar

UNTRUSTED = "this estimate cannot be trusted"
MAX_CHAINS, MAX_STEPS = 1_000_000, 10_000
_MIN_FAILURES = 20  # With fewer effective failures, the variance cannot be estimated.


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

    Markov chains follow failures sampled in stronger noise down to the true noise, whose decoder is used
    throughout. Nothing is extrapolated. An estimate that fails a check has `doubts`, and gives a warning.

    Args:
        code_or_circuit: A code as for `css.compile`, its name, a path, or a stim circuit or error model.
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
    chains = as_count(chains, "chains", least=10, most=MAX_CHAINS)
    steps = as_count(steps, "steps", least=1, most=MAX_STEPS)
    rng = as_generator(seed)
    found = estimate(as_experiment(looked_up(code_or_circuit), prior, settings), rng, chains, steps, progress)
    if found.doubts:
        warnings.warn(f"{UNTRUSTED}: {'; and '.join(found.doubts)}", RuntimeWarning, stacklevel=3)
    return found


def estimate(
    experiment: FailureTest, rng: np.random.Generator, chains: int, steps: int, progress: bool = False
) -> RareFailures:
    """Sample failures in strong noise, follow them down to the true noise, and check the result.

    `beta` is an inverse temperature: 1 is the true noise, and less is stronger. `shares` is the part of the
    estimate that descends from each failure of the first sample. `floor` is the total probability of the
    failing errors of `size` faults that a direct search found.
    """
    with bar(progress, desc="finding failures", unit=" shots", unit_scale=True) as progress_bar:
        sample = Sampler(experiment, rng, progress_bar).first_sample(chains)
    if sample.beta == 1:
        return _direct_estimate(sample)
    no_counts = "{l_bar}{bar}| [{elapsed}<{remaining}]"
    with bar(progress, desc="lowering the noise", total=1, bar_format=no_counts) as progress_bar:
        log_rate, shares = cool(experiment, rng, sample, chains, steps, progress_bar)
        floor, size = spot_check(experiment, rng, sample.beta, 4 * chains)
    rate, effective, doubts = math.exp(log_rate), float(1 / (shares @ shares)), []
    low, high = (min(1.0, rate * factor) for factor in _gamma_interval(shares))
    if effective < _MIN_FAILURES:
        doubts.append(
            f"it rests on about {effective:.0f} of the first failures, and {_MIN_FAILURES} are needed, "
            "so the rate may be far above the interval; raise chains or steps"
        )
    if floor > 2 * high:  # The spot check adds up events that overlap, so it can be somewhat too high.
        doubts.append(
            f"errors of {size} fault{'s' * (size > 1)} that the chains missed make the rate about "
            f"{floor:.1e} or more; raise chains, or use a decoder that corrects them"
        )
    if low < sys.float_info.min:
        doubts.append(f"the rate, about 1e{log_rate / math.log(10):.0f}, is too small for a float")
    interval = low, max(high, sys.float_info.min)
    return RareFailures(min(1.0, rate), interval, "splitting", effective, tuple(doubts))


def _direct_estimate(sample: Sample) -> RareFailures:
    """The estimate from failures that were sampled in the true noise."""
    low, high = map(float, clopper_pearson(sample.count, sample.shots))
    none = "no failure was found, even in the strongest noise, so only the top of the interval is known"
    doubts = () if sample.count else (none,)
    rate = sample.count / sample.shots
    return RareFailures(rate, (low, high), "direct sampling", float(sample.count), doubts)


def _gamma_interval(shares: Float[np.ndarray, " failures"]) -> tuple[float, float]:
    """Fay and Feuer's 95% interval for a weighted sum of Poisson counts, relative to that sum.

    Each failure of the first sample is one count, weighted by its share of the estimate. The upper end allows
    for one more of the largest weight. With equal shares this is the exact interval of a Poisson count.
    """
    variance, largest = shares @ shares, shares.max()
    mean, wider = 1 + largest, variance + largest**2
    low = gammaincinv(1 / variance, 0.025) * variance
    return float(low), float(gammaincinv(mean**2 / wider, 0.975) * wider / mean)
