"""Where measured curves cross. docs/studies.md gives the method.

Here x is log p, and y is the log-odds of failure. In those terms a curve is close to a line.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import chdtri

FEWEST = 5  # failures, and successes, for y to be about normal
_CLEAR = 2.5  # standard errors; more than 2, because the best of many stretches is taken
_GRID = 401


class Curve(NamedTuple):
    """Points in the order of x. Those that are `sound` have enough counts to be fitted."""

    name: str
    x: Float[np.ndarray, " points"]
    y: Float[np.ndarray, " points"]
    error: Float[np.ndarray, " points"]
    sound: Bool[np.ndarray, " points"]

    def only(self, kept: np.ndarray) -> "Curve":
        return Curve(self.name, self.x[kept], self.y[kept], self.error[kept], self.sound[kept])


class Crossing(NamedTuple):
    """Values of x. `drifts` says that the curves miss a common point by more than chance."""

    best: float
    low: float
    high: float
    drifts: bool


def crossing(curves: Sequence[Curve]) -> Crossing:
    """For curves in the order of their codes' sizes."""
    guess = _first_guess(curves[0], curves[-1])
    near = [_near(curve, guess) for curve in curves]
    span = max(c.x[c.sound][0] for c in curves), min(c.x[c.sound][-1] for c in curves)
    whole = _fit(near, span, guess)
    if not span[0] < whole.best < span[1]:
        raise ValueError(
            f"the curves seem to cross near p = {np.exp(guess):.3g}, but too few points there have {FEWEST} "
            "failures or more; add values of p on both sides of it, or shots"
        )
    if not whole.drifts:
        return whole
    fits = [whole, *(_fit(pair, span, guess) for pair in itertools.pairwise(near))]
    return whole._replace(low=min(fit.low for fit in fits), high=max(fit.high for fit in fits))


def _first_guess(small: Curve, large: Curve) -> float:
    """Where the largest code goes from clearly better than the smallest to clearly worse."""
    large = large.only((small.x[0] <= large.x) & (large.x <= small.x[-1]))
    if len(large.x) < 2:
        raise ValueError(f"{small.name} and {large.name} share no range of p; run them at the same values")
    gaps = large.y - np.interp(large.x, small.x, small.y)
    # With no failures on either side, a gap would only compare the numbers of shots.
    told = large.sound | (np.interp(large.x, small.x, small.sound) > 0)
    scores = told * gaps / np.hypot(large.error, np.interp(large.x, small.x, small.error))
    better = [_pooled(-scores[: stop + 1][::-1]) for stop in range(len(scores))]
    worse = [_pooled(scores[start:]) for start in range(len(scores))]
    turns = np.minimum(better[:-1], worse[1:])
    if turns[place := int(turns.argmax())] > _CLEAR:
        sides = np.abs(gaps[place : place + 2]) + 1e-12
        return float(np.average(large.x[place : place + 2], weights=sides[::-1]))
    low, high = (f"{np.exp(x):.4g}" for x in large.x[[0, -1]])
    verdict = {
        (
            True,
            False,
        ): f"fails less than {small.name}, and never clearly more; add higher p, or shots near {high}",
        (
            False,
            True,
        ): f"fails more than {small.name}, and never clearly less; any threshold is near or below {low}",
        (
            True,
            True,
        ): f"does not go from failing less than {small.name} to failing more, as it would at a threshold",
        (False, False): f"cannot be told from {small.name}; add shots, or widen the range",
    }[max(better) > _CLEAR, max(worse) > _CLEAR]
    raise ValueError(f"the curves do not cross between p = {low} and {high}: {large.name} {verdict}")


def _pooled(scores: Float[np.ndarray, " points"]) -> float:
    """The strongest evidence, in standard errors, from any stretch that starts at the first point."""
    return float((np.cumsum(scores) / np.sqrt(1 + np.arange(len(scores)))).max())


class _Polynomial(NamedTuple):
    """A weighted least-squares fit to some points."""

    curve: Curve
    terms: int

    def shares(self, x: Float[np.ndarray, " grid"]) -> Float[np.ndarray, "grid points"]:
        """What one standard error at each point adds to the fit at each x."""
        curve, centre = self.curve, self.curve.x.mean()
        design = np.vander(curve.x - centre, self.terms) / curve.error[:, None]
        return np.vander(x - centre, self.terms) @ np.linalg.pinv(design)

    def __call__(self, x: Float[np.ndarray, " grid"]) -> Float[np.ndarray, " grid"]:
        return self.shares(x) @ (self.curve.y / self.curve.error)


Fits = tuple[_Polynomial, _Polynomial]


def _near(curve: Curve, guess: float) -> Fits:
    """A cubic through the points around the guess, and a parabola to check it. Three points get less."""
    curve = curve.only(curve.sound)
    if len(curve.x) < 3 or not curve.x[0] <= guess <= curve.x[-1]:
        raise ValueError(
            f"the curves seem to cross near p = {np.exp(guess):.3g}, but {curve.name} lacks three points "
            f"around it with {FEWEST} failures and successes or more; add values of p, or shots"
        )
    terms = min(4, len(curve.x))
    return _widest(curve, terms, guess), _widest(curve, terms - 1, guess)


def _widest(curve: Curve, terms: int, guess: float) -> _Polynomial:
    """The fit that reaches as far from the guess as chi-squared allows."""
    while (spare := len(curve.x) - terms) > 0:
        misses = (_Polynomial(curve, terms)(curve.x) - curve.y) / curve.error
        if misses @ misses < chdtri(spare, 0.2):
            break
        # The further end goes, unless it is the last point on its side.
        below = (guess - curve.x[0]) * (curve.x[1] <= guess)
        above = (curve.x[-1] - guess) * (curve.x[-2] >= guess)
        curve = curve.only(np.arange(len(curve.x) - 1) + (below > above))
    return _Polynomial(curve, terms)


def _spread(curves: Sequence[Fits], x: Float[np.ndarray, " grid"]) -> Float[np.ndarray, " grid"]:
    """Chi-squared for the curves having one value, at each x."""
    values = np.array([fit(x) for fit, _ in curves])
    # Where points are far apart, doubt about the shape between them is larger than that of the counts.
    variances = [np.sum(fit.shares(x) ** 2, axis=1) + (fit(x) - check(x)) ** 2 for fit, check in curves]
    weights = 1 / np.array(variances)
    return np.sum(weights * (values - np.average(values, axis=0, weights=weights)) ** 2, axis=0)


def _fit(curves: Sequence[Fits], span: tuple[float, float], guess: float) -> Crossing:
    """The minimum of the spread that lies downhill of the guess, and the interval of its profile."""
    x = np.linspace(*span, _GRID)
    for _ in range(2):  # Each pass narrows the grid to the interval.
        spread, place = _spread(curves, x), int(np.abs(x - guess).argmin())
        for step in -1, 1:
            while 0 <= place + step < _GRID and spread[place + step] < spread[place]:
                place += step
        outside = np.flatnonzero(spread > spread[place] + chdtri(1, 0.05))
        low, high = outside[outside < place].max(initial=0), outside[outside > place].min(initial=_GRID - 1)
        guess, least, x = float(x[place]), spread[place], np.linspace(x[low], x[high], _GRID)
    return Crossing(guess, x[0], x[-1], bool(len(curves) > 2 and least > chdtri(len(curves) - 2, 0.05)))
