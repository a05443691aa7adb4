"""Splitting: sample failures in stronger noise, then cool them, as a population, to the true noise.

This is sequential Monte Carlo in the inverse temperature `beta` of `Faults`. A *chain* holds one error on
which the decoder fails. At each level of `beta` the chains are weighted by the change in their probability,
resampled by those weights, and moved among the errors that fail. The product of the mean weights is the ratio
of the failure rates. Chains that mix badly add variance, and not bias, and the variance shows in how few
failures of the first sample have descendants at the end.
"""

import dataclasses
import math

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax
from tqdm import tqdm

from css._estimates.experiments import FailureTest
from css._estimates.faults import Errors, Faults

START_RATE = 4e-3  # The failure rate to start at: finding a failure then costs about as much as cooling it.
_PILOT_FAILURES = 25  # failures that measure a rate well enough to choose the start
_TARGET_ESS = 0.9  # the least effective sample size of each level's weights, as a share of the chains
_TARGET_ACCEPTANCE = 0.25  # The size of a move is tuned so that this share of the proposals still fail.

ByChain = Float[np.ndarray, " chains"]


@dataclasses.dataclass(frozen=True)
class Sample:
    """The errors that failed, among `shots` drawn at `beta`."""

    beta: float
    failures: Errors
    shots: int

    @property
    def count(self) -> int:
        return int(self.failures.shape[0])


@dataclasses.dataclass(frozen=True)
class Sampler:
    """Finds failures by drawing errors and decoding them."""

    experiment: FailureTest
    rng: np.random.Generator
    progress_bar: tqdm

    def first_sample(self, chains: int) -> Sample:
        """About `chains` failures: in the true noise if they are common there, or else in stronger noise.

        A pilot run fixes the number of shots, since stopping at a count of failures would bias the rate.
        """
        pilot = self._pilot()
        shots = math.ceil(chains / max(pilot.count / pilot.shots, START_RATE / 4))
        self.progress_bar.total = self.progress_bar.n + shots
        sample = self._sample(pilot.beta if pilot.count else 1, shots)
        return sample if sample.count or sample.beta == 1 else self._sample(1, shots)

    def _pilot(self) -> Sample:
        """Heats until failures are common, then cools until their rate is near `START_RATE`."""
        faults, beta = self.experiment.faults, 1.0
        while beta > 0 and self._sample(beta, 128).count < 2:
            beta = _hotter(faults, beta)
        most = round(4 * _PILOT_FAILURES / START_RATE)
        sample = self._sample(beta, most, enough=_PILOT_FAILURES)
        while sample.beta < 1 and sample.count > 1.5 * START_RATE * sample.shots:
            colder = self._sample(_colder(faults, sample), most, enough=_PILOT_FAILURES)
            if colder.count < _PILOT_FAILURES:
                break
            sample = colder
        return sample

    def _sample(self, beta: float, shots: int, enough: float = math.inf) -> Sample:
        faults, parts, done, found = self.experiment.faults, [], 0, 0
        largest = int(np.clip(2**20 / (1 + faults.probabilities(beta).sum()), 1, 4096))
        while done < shots and found < enough:
            errors = faults.draw(self.rng, beta, min(shots - done, largest, max(128, done // 2)))
            parts.append(errors[np.flatnonzero(self.experiment.fails(errors))])
            done, found = done + errors.shape[0], found + parts[-1].shape[0]
            self.progress_bar.update(errors.shape[0])
        return Sample(beta, sparse.vstack(parts, format="csr"), done)


def _hotter(faults: Faults, beta: float) -> float:
    """The `beta` at which an error has 1.4 times as many faults on average, or 0 if there is none."""
    wanted = max(1.4 * faults.probabilities(beta).sum(), 0.02)
    if faults.probabilities(0).sum() <= wanted:
        return 0
    return float(brentq(lambda hotter: faults.probabilities(hotter).sum() - wanted, 0, beta))


def _colder(faults: Faults, sample: Sample) -> float:
    """The `beta` where the reweighted sample predicts a quarter of its rate, or `START_RATE` if more."""
    wanted = math.log(max(sample.count / 4, START_RATE * sample.shots))
    energies = sample.failures @ faults.energy

    def excess(beta: float) -> float:
        return float(logsumexp(_log_weights(faults, energies, sample.beta, beta))) - wanted

    return 1 if excess(1) >= 0 else float(brentq(excess, sample.beta, 1))


def _log_weights(faults: Faults, energies: ByChain, beta: float, colder: float) -> ByChain:
    """The log of how much likelier each error is at `colder` than at `beta`."""
    return (beta - colder) * energies + faults.log_total(beta) - faults.log_total(colder)


def cool(
    experiment: FailureTest,
    rng: np.random.Generator,
    sample: Sample,
    chains: int,
    steps: int,
    progress_bar: tqdm,
) -> tuple[float, Float[np.ndarray, " failures"]]:
    """The log of the rate in the true noise, and the share of it that descends from each first failure."""
    faults, beta, errors = experiment.faults, sample.beta, sample.failures
    log_rate, ancestors = math.log(sample.count / sample.shots), np.arange(sample.count)
    share = 1 / (1 + errors.nnz / sample.count)
    while True:
        energies = errors @ faults.energy
        # The chains need time to find lighter failures, so a level at most halves a typical fault's odds,
        # unless that would take more than 40 levels.
        stride = max(0.7 * errors.nnz / max(energies.sum(), 1e-9), (1 - sample.beta) / 40)
        colder = _next_level(energies, beta, min(1, beta + stride) if errors.nnz else 1)
        log_weights = _log_weights(faults, energies, beta, colder)
        log_rate += float(logsumexp(log_weights)) - math.log(len(energies))
        if colder == 1:
            return log_rate, np.bincount(ancestors, softmax(log_weights), sample.count)
        chosen = _resampled(rng, softmax(log_weights), chains)
        errors, ancestors = errors[chosen], ancestors[chosen]
        for _ in range(steps):
            errors, acceptance = _moved(experiment, errors, faults.refreshed(rng, colder, errors, share))
            share = min(0.9, share * math.exp(acceptance - _TARGET_ACCEPTANCE))
            progress_bar.update((colder - beta) / (1 - sample.beta) / steps)
        beta = colder


def _next_level(energies: ByChain, beta: float, coldest: float) -> float:
    """The largest `beta`, up to `coldest`, whose weights keep the effective sample size at its target."""

    def excess(colder: float) -> float:
        return float(1 / np.square(softmax((beta - colder) * energies)).sum() / len(energies) - _TARGET_ESS)

    return coldest if excess(coldest) >= 0 else float(brentq(excess, beta, coldest))


def _resampled(rng: np.random.Generator, weights: ByChain, count: int) -> Int[np.ndarray, " count"]:
    """Systematic resampling. It keeps the order, so one ancestor's descendants stay together.

    Their number is then their total weight times `count`, rounded at random.
    """
    return np.searchsorted(np.cumsum(weights)[:-1], (rng.random() + np.arange(count)) / count, side="right")


def _moved(experiment: FailureTest, errors: Errors, proposed: Errors) -> tuple[Errors, float]:
    """Accepts the proposals on which the decoder fails, and gives their share. Decodes only changed ones."""
    failing = np.diff((errors != proposed).indptr) == 0
    changed = np.flatnonzero(~failing)
    failing[changed] = experiment.fails(proposed[changed])
    both = sparse.vstack([errors, proposed], format="csr")
    return both[np.arange(len(failing)) + len(failing) * failing], float(failing.mean())
