"""How much effort a shot's class sum gets, and when that has been enough.

A shot passes through up to four *tiers*. Each sums the classes over more suspects than the one before, with
more trellis states, and the later ones first make more attempts with BP. Most shots end in the first, or need
no sum. `_postprocessing/class_sum.py` defines faults, suspects and levels.

The *surprise* of an error measures how little BP believes in it. It is the sum of -log(belief) over the
error's faults, divided by 1 + (fired checks) / 30. In a long circuit, trouble in one round would vanish in
that average, so there it is taken over the worst stretch of 64 consecutive fired checks.

docs/settings.md says what the numbers here were tuned on.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped, UInt8

from css._postprocessing.class_sum import RATIOS, Classes, Effort


class Tier(NamedTuple):
    """A tier's sum runs after so many `attempts` in all, with a share of the states that the user allows.

    `margin` is that of `Effort`. The shot ends here if the second class costs at least `gap` more than the
    best, and the surprise of the best error is at most `surprise`.
    """

    attempts: float
    suspects_per_fired_check: int
    share_of_states: float
    margin: float
    gap: float
    surprise: float


TIERS = (
    Tier(1, 16, 1 / 32, 12, 5, 8),
    Tier(1, 32, 1 / 8, 14, 5, 11),
    Tier(4, 40, 1 / 4, 14, 3, 9),
    Tier(np.inf, 64, 1, 16, 0, np.inf),
)
# With no more faults than this all are suspects, and there is one sum, with all the states and no margin.
FEW_FAULTS = 64
# A problem with no more faults than this is full of short cycles, on which BP can be sure of a heavy error.
SMALL = 1000
# BP that converges late is sure of its answer, but often wrong. Each iteration past so many adds 1 to the
# surprise.
_FEW_ITERATIONS = 20
_STRETCH = 64
_SURPRISE_OF_LEVEL = np.logaddexp(0, RATIOS)


def effort_of(
    tier: Tier, syndrome: Shaped[np.ndarray, " checks"], costs: Float[np.ndarray, " faults"], states: int
) -> Effort:
    """The size of a tier's sum for one shot. Erased faults, whose cost is 0, add to the suspects."""
    if len(costs) <= FEW_FAULTS:
        return Effort(len(costs), states, np.inf)
    suspects = tier.suspects_per_fired_check * (np.count_nonzero(syndrome) + 4) + np.count_nonzero(costs == 0)
    return Effort(int(suspects), max(int(tier.share_of_states * states), 1), float(tier.margin))


def surprise(
    levels: UInt8[np.ndarray, " error"],
    first_checks: Int[np.ndarray, " error"],
    syndrome: Shaped[np.ndarray, " checks"],
    iterations: float,
) -> float:
    """The surprise of an error, from each of its faults' level and first check, and BP's mean iterations."""
    terms, fired = _SURPRISE_OF_LEVEL[levels], np.flatnonzero(syndrome)
    total = terms.sum()
    if len(fired) > _STRETCH:
        running = np.bincount(np.searchsorted(fired, first_checks), terms, len(fired) + 1).cumsum()
        total = (running[_STRETCH:] - np.append(0, running[: -_STRETCH - 1])).max()
    return float((total + max(iterations - _FEW_ITERATIONS, 0)) / (1 + min(len(fired), _STRETCH) / 30))


def surprise_of_relay(iterations: float) -> float:
    """The surprise where relay stops once one family is solved: its iterations say more than its beliefs."""
    return iterations / 2


def is_obvious(surprise: float, degrees: Int[np.ndarray, " _"], fired: int, faults: int) -> bool:
    """Whether the first solution is accepted with no sum. `degrees` counts each of its faults' checks.

    It is not if its faults mostly cancel each other's checks, or in a small problem, whose sums are cheap.
    """
    return surprise < 3 and degrees.sum() <= 1.5 * fired and faults > SMALL


def is_enough(tier: Tier, classes: Classes, surprise: float, checks: int) -> bool:
    """Whether a shot ends with this tier's sum.

    It does not if its best class is less likely than a syndrome drawn at random, however sure BP is. That
    happens in small, dense codes, where BP can converge on a heavy error and suspect nothing else.
    """
    gap = classes.costs[1] - classes.costs[0] if len(classes.costs) > 1 else np.inf
    is_plausible = len(classes.costs) and classes.costs[0] <= checks * np.log(2)
    return bool(is_plausible and gap >= tier.gap and surprise <= tier.surprise)
