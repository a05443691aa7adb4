"""The estimator alone, on rules of failure whose rates have formulas."""

import numpy as np
import pytest
from scipy import sparse, stats

from css._estimates.experiments import from_tables
from css._estimates.faults import Faults
from css._estimates.rare import estimate


def run(chances, judge, seed=0, chains=200, steps=5):
    """Independent bits in a row, with a check between each two."""
    n = len(chances)
    flips = sparse.kron(sparse.eye_array(n), [[0], [1]], format="csr")
    checks = sparse.csr_array(sparse.eye_array(n - 1, n) + sparse.eye_array(n - 1, n, k=1))
    subject = from_tables(np.stack([1 - np.array(chances), chances], axis=1), flips, checks, judge)
    return estimate(subject, np.random.default_rng(seed), chains, steps)


def holds(found, rate):
    return found.interval[0] <= rate <= found.interval[1]


def test_draws_and_moves_have_the_tempered_distribution():
    odds = np.array([0.5, 0.1, 0.02, 0.3])
    faults, rng = Faults(np.array([0, 0, 0, 1]), -np.log(odds), None), np.random.default_rng(0)
    first, second = np.append(1, odds[:3]) ** 0.5, np.append(1, odds[3]) ** 0.5
    assert faults.log_total(0.5) == pytest.approx(np.log(first.sum() * second.sum()))
    expected = 20_000 * np.outer(second / second.sum(), first / first.sum()).ravel()
    drawn, moved = faults.draw(rng, 0.5, 20_000), faults.draw(rng, 9, 20_000)
    for _ in range(15):
        moved = faults.refreshed(rng, 0.5, moved, 0.6)
    for errors in (drawn, moved):
        assert stats.chisquare(np.bincount(errors @ np.arange(1, 5)), expected).pvalue > 1e-3


def test_intervals_hold_a_binomial_tail_about_as_often_as_they_say():
    rate = stats.binom.sf(4, 30, 0.002)
    runs = [run([0.002] * 30, lambda bits: bits.sum(axis=1) > 4, seed, 100, 4) for seed in range(20)]
    assert rate < 1e-8 and sum(holds(found, rate) for found in runs) >= 17
    assert np.mean([found.rate for found in runs]) == pytest.approx(rate, rel=0.15)
    assert all(found.interval[1] < 4 * found.interval[0] for found in runs)


def test_an_unlikely_fault_that_decides_the_rate_is_found():
    def judge(bits):
        return (bits[:, 0] == 1) | (bits[:, 1:].sum(axis=1) > 7)

    found = run([1e-9] + [0.01] * 15, judge, chains=1000)
    assert found.trusted and holds(found, 1e-9 + stats.binom.sf(7, 15, 0.01))


def test_faults_that_are_likely_or_certain_or_impossible_are_exact():
    found = run([1 - 1e-4, 1 - 1e-3, 1, 0, 0.5], lambda bits: (bits == [0, 0, 1, 0, 1]).all(axis=1))
    assert found.trusted and holds(found, 0.5e-7)


def test_a_common_failure_is_counted_directly():
    found = run([0.2] * 3, lambda bits: bits.sum(axis=1) > 1)
    assert found.method == "direct sampling" and found.trusted and holds(found, 0.104)


def test_an_estimate_that_rests_on_few_failures_is_doubted():
    found = run([0.01] * 400, lambda bits: bits.sum(axis=1) > 40, chains=30, steps=1)
    assert not found.trusted and "cannot be trusted: it rests on about" in str(found)


def test_a_light_failure_that_strong_noise_hides_is_reported():
    def judge(bits):
        return (bits.sum(axis=1) > 8) | ((bits.sum(axis=1) == 2) & (bits[:, 3] & bits[:, 4] == 1))

    found = run([1e-4] * 200, judge)
    assert found.rate < 1e-15 and "errors of 2 faults" in found.doubts[-1] and "1.0e-08" in found.doubts[-1]


@pytest.mark.parametrize("chance", [0, 0.01])
def test_no_failure_gives_only_an_upper_bound(chance):
    found = run([chance] * 2, lambda bits: np.zeros(len(bits), bool), chains=10)
    assert found.rate == found.interval[0] == 0 < found.interval[1] and not found.trusted


def test_a_rate_below_the_floats_is_doubted():
    found = run([1e-200] * 2, lambda bits: bits.all(axis=1), chains=50, steps=1)
    assert "about 1e-400" in found.doubts[-1] and found.interval[1] > 0
