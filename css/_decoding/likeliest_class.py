"""The search for the likeliest logical class, which spends its effort where the answer is in doubt.

A shot passes through up to four *tiers*. Each sums the classes over more suspects than the one before, with
more states, and the later ones first make more attempts with BP. Most shots end in the first.
"""

from typing import Any, NamedTuple, final

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, Int32, Shaped, UInt8, UInt32

from css._decoding.post_processor import AbstractPostProcessor, Inputs, for_each_shot
from css._decoding.stages import AbstractSearch, Reported
from css._postprocessing.class_sum import RATIOS, Classes, ClassSum, Effort, SumOfShot, as_levels


class Tier(NamedTuple):
    """Its sum comes after so many attempts in all. It has a share of the states that the user allows.

    The shot ends here if the second class costs `gap` more than the best, and BP's *surprise* at the answer
    is small. That is minus the log of its belief in each fault of the answer, summed. Its limit is
    `surprise` for a shot in which no check fired, and as much again for each 30 that did.
    """

    attempts: float
    suspects_per_fired_check: int
    share_of_states: float
    margin: float
    gap: float
    surprise: float


# docs/settings.md says what these were tuned on.
TIERS = [
    Tier(1, 16, 1 / 32, 12, 5, 8),
    Tier(1, 32, 1 / 8, 14, 5, 11),
    Tier(4, 40, 1 / 4, 14, 3, 9),
    Tier(np.inf, 64, 1, 16, 0, np.inf),
]
# With no more faults than this all are suspects, and there is one sum, with all the states and no margin.
_FEW_FAULTS = 64
# Each iteration of an attempt past so many adds 1 to the surprise.
_FEW_ITERATIONS = 20
# The bits of `solutions`: for the last sum's best error and its rival, for two answers that are to be
# weighed, and for the attempts in rotation.
_BITS = np.uint32(1) << np.arange(32, dtype=np.uint32)
_BEST, _RIVAL, ANSWERS, _ATTEMPTS = _BITS[0], _BITS[1], _BITS[2:4], _BITS[4:]
# About what a shot holds for each fault while it is searched.
BYTES_OF_FAULT = 8


class Evidence(NamedTuple):
    """What the attempts at a shot have shown, and the number of its sums so far."""

    levels: UInt8[Any, "*shots faults"]  # the lowest in any attempt
    solutions: UInt32[Any, "*shots faults"]  # a bit for each known solution
    sums: Int[Any, "*shots"]


class Findings(NamedTuple):
    assignment: Shaped[Any, "*shots variables"]
    solved: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    attempts: Int[Any, "*shots"]
    is_settled: Bool[Any, "*shots"]
    # The fields of an `Evidence`.
    levels: UInt8[Any, "*shots faults"]
    solutions: UInt32[Any, "*shots faults"]
    sums: Int[Any, "*shots"]

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.levels, self.solutions, self.sums)


def effort_of(tier: Tier, syndrome: np.ndarray, costs: Float[np.ndarray, " faults"], states: int) -> Effort:
    """Erased faults cost nothing, and are all suspects."""
    if len(costs) <= _FEW_FAULTS:
        return Effort(len(costs), states, np.inf)
    suspects = tier.suspects_per_fired_check * (np.count_nonzero(syndrome) + 4) + np.count_nonzero(costs == 0)
    return Effort(int(suspects), max(int(tier.share_of_states * states), 1), float(tier.margin))


@final
class LikeliestClass(AbstractSearch):
    """Each attempt adds BP's beliefs and one solution, BP's or else OSD's, to the evidence that is summed."""

    post_processor: AbstractPostProcessor
    class_sum: ClassSum
    # Where each row of the class sum's matrix lies when the groups of checks are put end to end.
    places: Int32[np.ndarray, " checks"]
    states: int = eqx.field(static=True)
    attempts: int = eqx.field(static=True)

    def start(self, xp: Any, shots: tuple[int, ...], assignment: Any) -> Findings:
        faults = (*shots, len(self.class_sum.sites))
        return Findings(
            xp.zeros((*shots, assignment.shape[-1]), assignment.dtype),
            *(xp.zeros(shots, kind) for kind in (bool, "int32", "int32", bool)),
            xp.full(faults, 255, "uint8"),
            xp.zeros(faults, "uint32"),
            xp.zeros(shots, "int32"),
        )

    def load_kernels(self) -> None:
        super().load_kernels()
        checks, faults = map(np.zeros, self.class_sum.matrix.shape)
        self.class_sum.of_one_shot()(checks, faults, faults, faults, Effort(0, 1, 0.0))

    def goes_on(self, found: Findings) -> Bool[Any, "*shots"]:
        return ~found.is_settled

    def update(self, inputs: Inputs, found: Findings, attempt: Reported) -> None:
        outcome, has_report, reports = attempt
        shots = len(has_report)
        post_processor, class_sum = self.post_processor, self.class_sum
        assignments, solved = outcome.assignment.copy(), outcome.solved.copy()
        if len(stuck := np.flatnonzero(has_report & ~solved)):
            own = inputs.take(stuck), assignments[stuck], reports[~solved[has_report]]
            assignments[stuck], solved[stuck] = post_processor.solve(*own)
        is_first = ~found.solved
        found.assignment[is_first], found.solved[is_first] = assignments[is_first], solved[is_first]
        found.iterations[:] += outcome.iterations

        prior = post_processor.costs(inputs)
        likeliest, costs = for_each_shot(prior.likeliest(), shots), prior.of_faults()
        faults = class_sum.faults(post_processor.errors(assignments, prior) ^ likeliest)
        shot, fault = np.divmod(np.flatnonzero(faults), faults.shape[1])
        bits = _ATTEMPTS[found.attempts % len(_ATTEMPTS)]
        if (found.attempts >= len(_ATTEMPTS)).any():
            found.solutions[:] &= ~bits[:, None]
        found.solutions[shot, fault] |= (solved * bits)[shot]
        beliefs = post_processor.beliefs(reports)
        if likeliest.any():
            beliefs = np.where(likeliest[has_report], -beliefs, beliefs)
        found.levels[has_report] = np.minimum(found.levels[has_report], class_sum.levels(beliefs))
        found.levels[~has_report] = as_levels(for_each_shot(costs, shots)[~has_report])
        found.attempts[:] += 1

        # A shot with no report was solved by the prior alone, and one that OSD cannot solve has no error.
        found.is_settled[:] = ~solved | (~has_report & (costs.shape[1] > _FEW_FAULTS))
        syndromes = class_sum.remaining(post_processor.syndromes(inputs, shots)[:, self.places], prior)
        sum_of_shot, limits = class_sum.of_one_shot(), (self.attempts, self.states)
        has_answer = [
            _sum_if_due(sum_of_shot, *limits, found, shot, syndromes[shot], costs[shot % len(costs)])
            for shot in range(shots)
        ]
        best = (found.solutions[has_answer] & _BEST).astype(bool)
        found.assignment[has_answer] = post_processor.assignments(
            class_sum.flips(best) ^ likeliest[has_answer]
        )


def _sum_if_due(
    sum_of_shot: SumOfShot,
    attempts: int,
    states: int,
    found: Findings,
    shot: int,
    syndrome: Shaped[np.ndarray, " checks"],
    costs: Float[np.ndarray, " faults"],
) -> bool:
    """Make the sums of the tiers whose attempts are all in. Says whether they gave a new best error."""
    levels, solutions, has_answer = found.levels[shot], found.solutions[shot], False
    while not found.is_settled[shot]:
        tier = TIERS[found.sums[shot]]
        if found.attempts[shot] < min(tier.attempts, attempts):
            break
        # Each sum goes through the checks the other way, and so finds what the one before has dropped.
        effort = effort_of(tier, syndrome, costs, states)._replace(backwards=bool(found.sums[shot] % 2))
        classes = sum_of_shot(syndrome, costs, levels, solutions, effort)
        found.sums[shot] += 1
        work = np.count_nonzero(syndrome), found.iterations[shot] / found.attempts[shot]
        is_sure = len(classes.labels) and (effort.margin == np.inf or _is_sure(classes, levels, *work, tier))
        found.is_settled[shot] = is_sure or found.sums[shot] == len(TIERS)
        if len(classes.labels):
            solutions &= ~(_BEST | _RIVAL)
            solutions[classes.best] |= _BEST
            solutions[classes.rival] |= _RIVAL
            has_answer = True
    return has_answer


def _is_sure(
    classes: Classes, levels: UInt8[np.ndarray, " faults"], fired: int, iterations: float, tier: Tier
) -> bool:
    """BP that converges only after many `iterations` is sure of its answer, but often wrong."""
    gap = classes.costs[1] - classes.costs[0] if len(classes.costs) > 1 else np.inf
    surprise = np.logaddexp(0, RATIOS[levels[classes.best]]).sum() + max(iterations - _FEW_ITERATIONS, 0)
    return bool(gap >= tier.gap and surprise <= tier.surprise * (1 + fired / 30))
