"""Where measured curves cross. docs/studies.md gives the method.

Here x is log p, and y is the log-odds of failure. In those terms a curve is close to a line.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import chdtri

MIN_COUNT = 5  # A point needs this many failures, and successes, for y to be about normally distributed.
# A gap of this many standard errors is significant. It is over 2, as the best of many ranges of p is taken.
_SIGNIFICANT = 2.5
_GRID = 401


class Curve(NamedTuple):
    """Points sorted by x, with the standard `error` of y. The `reliable` ones have enough counts to fit."""

    name: str
    x: Float[np.ndarray, " points"]
    y: Float[np.ndarray, " points"]
    error: Float[np.ndarray, " points"]
    reliable: Bool[np.ndarray, " points"]

    def only(self, kept: np.ndarray) -> "Curve":
        return Curve(self.name, self.x[kept], self.y[kept], self.error[kept], self.reliable[kept])


class Crossing(NamedTuple):
    """The x of a crossing, and its 95% interval. It `drifts` if the curves significantly miss one point."""

    best: float
    low: float
    high: float
    drifts: bool


def crossing(curves: Sequence[Curve]) -> Crossing:
    """Where the curves cross. They must be sorted by the size of their codes."""
    guess = _first_guess(curves[0], curves[-1])
    local_fits = [_local_fits(curve, guess) for curve in curves]
    span = max(c.x[c.reliable][0] for c in curves), min(c.x[c.reliable][-1] for c in curves)
    whole = _best_crossing(local_fits, span, guess)
    if not span[0] < whole.best < span[1]:
        raise ValueError(
            f"the curves seem to cross near p = {np.exp(guess):.3g}, but too few points there have "
            f"{MIN_COUNT} failures or more; add values of p on both sides of it, or shots"
        )
    if not whole.drifts:
        return whole
    fits = [whole, *(_best_crossing(pair, span, guess) for pair in itertools.pairwise(local_fits))]
    return whole._replace(low=min(fit.low for fit in fits), high=max(fit.high for fit in fits))


def _first_guess(small: Curve, large: Curve) -> float:
    """Where the largest code goes from clearly better than the smallest to clearly worse."""
    large = large.only((small.x[0] <= large.x) & (large.x <= small.x[-1]))
    if len(large.x) < 2:
        raise ValueError(f"{small.name} and {large.name} share no range of p; run them at the same values")
    gaps = large.y - np.interp(large.x, small.x, small.y)
    # With no failures on either side, a gap would only compare the numbers of shots.
    informative = large.reliable | (np.interp(large.x, small.x, small.reliable) > 0)
    scores = informative * gaps / np.hypot(large.error, np.interp(large.x, small.x, small.error))
    better = [_best_combined_score(-scores[: stop + 1][::-1]) for stop in range(len(scores))]
    worse = [_best_combined_score(scores[start:]) for start in range(len(scores))]
    turns = np.minimum(better[:-1], worse[1:])
    if turns[place := int(turns.argmax())] > _SIGNIFICANT:
        sides = np.abs(gaps[place : place + 2]) + 1e-12
        return float(np.average(large.x[place : place + 2], weights=sides[::-1]))
    low, high = (f"{np.exp(x):.4g}" for x in large.x[[0, -1]])
    is_better, is_worse = max(better) > _SIGNIFICANT, max(worse) > _SIGNIFICANT
    if is_better and is_worse:
        verdict = (
            f"does not go from failing less than {small.name} to failing more, as it would at a threshold"
        )
    elif is_better:
        verdict = f"fails less than {small.name}, and never clearly more; add higher p, or shots near {high}"
    elif is_worse:
        conclusion = f"any threshold is near or below {low}"
        verdict = f"fails more than {small.name}, and never clearly less; {conclusion}"
    else:
        verdict = f"cannot be told from {small.name}; add shots, or widen the range"
    raise ValueError(f"the curves do not cross between p = {low} and {high}: {large.name} {verdict}")


def _best_combined_score(scores: Float[np.ndarray, " points"]) -> float:
    """The largest combined z-score of the first k points, over all k."""
    return float((np.cumsum(scores) / np.sqrt(1 + np.arange(len(scores)))).max())


class _Polynomial(NamedTuple):
    """A weighted least-squares fit to some points."""

    curve: Curve
    terms: int

    def sensitivities(self, x: Float[np.ndarray, " grid"]) -> Float[np.ndarray, "grid points"]:
        """What one standard error at each point adds to the fit at each x."""
        curve, centre = self.curve, self.curve.x.mean()
        design = np.vander(curve.x - centre, self.terms) / curve.error[:, None]
        return np.vander(x - centre, self.terms) @ np.linalg.pinv(design)

    def __call__(self, x: Float[np.ndarray, " grid"]) -> Float[np.ndarray, " grid"]:
        return self.sensitivities(x) @ (self.curve.y / self.curve.error)


Fits = tuple[_Polynomial, _Polynomial]


def _local_fits(curve: Curve, guess: float) -> Fits:
    """A cubic fitted around the guess, and a parabola to check it. Three points get a parabola and a line."""
    curve = curve.only(curve.reliable)
    if len(curve.x) < 3 or not curve.x[0] <= guess <= curve.x[-1]:
        raise ValueError(
            f"the curves seem to cross near p = {np.exp(guess):.3g}, but {curve.name} lacks three points "
            f"around it with {MIN_COUNT} failures and successes or more; add values of p, or shots"
        )
    terms = min(4, len(curve.x))
    return _widest_fit(curve, terms, guess), _widest_fit(curve, terms - 1, guess)


def _widest_fit(curve: Curve, terms: int, guess: float) -> _Polynomial:
    """A fit to the points around the guess. Far ones are dropped until it passes a chi-squared test."""
    while (freedom := len(curve.x) - terms) > 0:
        residuals = (_Polynomial(curve, terms)(curve.x) - curve.y) / curve.error
        if residuals @ residuals < chdtri(freedom, 0.2):
            break
        # Drop the end that is further from the guess, unless it is the last point on its side.
        below = (guess - curve.x[0]) * (curve.x[1] <= guess)
        above = (curve.x[-1] - guess) * (curve.x[-2] >= guess)
        curve = curve.only(np.arange(len(curve.x) - 1) + (below > above))
    return _Polynomial(curve, terms)


def _chi_squared(curves: Sequence[Fits], x: Float[np.ndarray, " grid"]) -> Float[np.ndarray, " grid"]:
    """At each x, chi-squared for the hypothesis that all the curves have the same value there."""
    values = np.array([fit(x) for fit, _ in curves])
    # The gap between the two fits counts as error too: between distant points it exceeds the sampling error.
    sampling = np.array([np.sum(fit.sensitivities(x) ** 2, axis=1) for fit, _ in curves])
    weights = 1 / (sampling + (values - [check(x) for _, check in curves]) ** 2)
    return np.sum(weights * (values - np.average(values, axis=0, weights=weights)) ** 2, axis=0)


def _best_crossing(curves: Sequence[Fits], span: tuple[float, float], guess: float) -> Crossing:
    """The local minimum of chi-squared that is downhill from the guess, with its 95% profile interval."""
    x = np.linspace(*span, _GRID)
    for _ in range(2):  # Each pass narrows the grid to the interval.
        chi_squared, place = _chi_squared(curves, x), int(np.abs(x - guess).argmin())
        for step in -1, 1:
            while 0 <= place + step < _GRID and chi_squared[place + step] < chi_squared[place]:
                place += step
        outside = np.flatnonzero(chi_squared > chi_squared[place] + chdtri(1, 0.05))
        low, high = outside[outside < place].max(initial=0), outside[outside > place].min(initial=_GRID - 1)
        guess, least, x = float(x[place]), chi_squared[place], np.linspace(x[low], x[high], _GRID)
    return Crossing(guess, x[0], x[-1], bool(len(curves) > 2 and least > chdtri(len(curves) - 2, 0.05)))
