"""The search for the likeliest logical class: it gathers evidence from BP and OSD, and runs the class sum.

`_postprocessing/class_sum.py` defines faults and their levels. `tiers.py` decides how much work a shot gets.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, final

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, Int32, Shaped, UInt8, UInt32

from css._decoding.post_processor import AbstractPostProcessor, Inputs, for_each_shot
from css._decoding.stages import AbstractSearch, Reported
from css._decoding.tiers import (
    FEW_FAULTS,
    SMALL,
    TIERS,
    effort_of,
    is_enough,
    is_obvious,
    surprise,
    surprise_of_relay,
)
from css._postprocessing.class_sum import ClassSum, Effort, SumOfShot, as_levels

# `solutions` holds up to 32 errors: bit k of a fault's entry says whether the fault is in error k. Bits 0 and
# 1 are the likeliest errors of the last sum's best two classes. Bits 2 and 3 are for the answers that
# `probability.py` weighs. The attempts' solutions take the other bits in rotation.
_BITS = np.uint32(1) << np.arange(32, dtype=np.uint32)
_BEST, _RIVAL, ANSWER_BITS, _ATTEMPTS = _BITS[0], _BITS[1], _BITS[2:4], _BITS[4:]
# About the memory that the search takes for each fault of each shot.
BYTES_PER_FAULT = 8


class Evidence(NamedTuple):
    """What the attempts at a shot have shown, and the number of its sums so far."""

    levels: UInt8[Any, "*shots faults"]  # each fault's lowest level in any attempt
    solutions: UInt32[Any, "*shots faults"]  # a bit for each known solution
    sums: Int[Any, "*shots"]


class ClassFindings(NamedTuple):
    """The search's state for each shot. One that `is_settled` needs no more attempts."""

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


@final
class LikeliestClass(AbstractSearch):
    """Each attempt adds BP's beliefs and one solution, BP's or else OSD's, to the evidence that is summed."""

    post_processor: AbstractPostProcessor
    class_sum: ClassSum
    # For each row of the class sum's matrix, its position once the groups of checks are concatenated.
    row_positions: Int32[np.ndarray, " checks"]
    states: int = eqx.field(static=True)
    attempts: int = eqx.field(static=True)

    def start(self, xp: Any, shots: tuple[int, ...], assignment: Any) -> ClassFindings:
        faults = (*shots, len(self.class_sum.sites))
        return ClassFindings(
            assignment=xp.zeros((*shots, assignment.shape[-1]), assignment.dtype),
            solved=xp.zeros(shots, bool),
            iterations=xp.zeros(shots, "int32"),
            attempts=xp.zeros(shots, "int32"),
            is_settled=xp.zeros(shots, bool),
            levels=xp.full(faults, 255, "uint8"),
            solutions=xp.zeros(faults, "uint32"),
            sums=xp.zeros(shots, "int32"),
        )

    def load_kernels(self) -> None:
        super().load_kernels()
        checks, faults = map(np.zeros, self.class_sum.matrix.shape)
        self.class_sum.of_one_shot()(checks, faults, faults, faults, Effort(0, 1, 0.0))

    def wants_attempt(self, found: ClassFindings) -> Bool[Any, "*shots"]:
        return ~found.is_settled

    def update(self, inputs: Inputs, found: ClassFindings, attempt: Reported) -> None:
        outcome, has_report, reports = attempt
        if not (shots := len(has_report)):
            return
        post_processor, class_sum = self.post_processor, self.class_sum
        # One solution for each shot: BP's, or else OSD's.
        assignments, solved = outcome.assignment.copy(), outcome.solved.copy()
        if post_processor.finishes_solutions:
            solved &= ~has_report
        elif len(class_sum.sites) <= SMALL:  # In doubt, OSD's sweep may find a lighter solution than BP's.
            solved &= ~has_report | (found.attempts == 0)
        if len(unsolved := np.flatnonzero(has_report & ~solved)):
            given = inputs.take(unsolved), assignments[unsolved], reports[~solved[has_report]]
            assignments[unsolved], solved[unsolved] = post_processor.solve(*given)
        is_first = ~found.solved
        found.assignment[is_first], found.solved[is_first] = assignments[is_first], solved[is_first]
        found.iterations[:] += outcome.iterations

        # Add that solution's faults and BP's beliefs to the evidence.
        prior = post_processor.costs(inputs)
        likeliest, costs = for_each_shot(prior.likeliest(), shots), prior.of_faults()
        faults = class_sum.faults(post_processor.errors(assignments, prior) ^ likeliest)
        shot_of, fault = np.divmod(np.flatnonzero(faults), faults.shape[1])
        bits = _ATTEMPTS[found.attempts % len(_ATTEMPTS)]
        if (found.attempts >= len(_ATTEMPTS)).any():
            found.solutions[:] &= ~bits[:, None]
        found.solutions[shot_of, fault] |= (solved * bits)[shot_of]
        beliefs = post_processor.beliefs(reports)
        if likeliest.any():
            beliefs = np.where(likeliest[has_report], -beliefs, beliefs)
        found.levels[has_report] = np.minimum(found.levels[has_report], class_sum.levels(beliefs))
        found.levels[~has_report] = as_levels(for_each_shot(costs, shots)[~has_report])
        found.attempts[:] += 1

        syndromes = class_sum.remaining(post_processor.syndromes(inputs, shots)[:, self.row_positions], prior)
        starts = class_sum.matrix.column_starts
        degrees, first_checks = np.diff(starts), np.append(class_sum.matrix.column_rows, 0)[starts[:-1]]
        stops_at_one_family = post_processor.finishes_solutions

        def surprise_at(shot: int, error: Int[np.ndarray, " _"]) -> float:
            iterations = found.iterations[shot] / found.attempts[shot]
            if stops_at_one_family:
                return surprise_of_relay(iterations)
            return surprise(found.levels[shot, error], first_checks[error], syndromes[shot], iterations)

        found.is_settled[:] = ~solved  # If OSD found no solution, none exists.
        # A first solution that is clearly right needs no sum.
        for shot, error in enumerate(np.split(fault, np.searchsorted(shot_of, np.arange(1, shots)))):
            if found.attempts[shot] == 1 and len(degrees) > FEW_FAULTS:
                sizes = degrees[error], int(np.count_nonzero(syndromes[shot])), len(degrees)
                # A shot with no report was solved by the prior alone.
                found.is_settled[shot] |= not has_report[shot] or is_obvious(surprise_at(shot, error), *sizes)

        # Sum the classes of the other shots, and answer with the likeliest error of the best class.
        has_answer, sum_of_shot = np.zeros(shots, bool), class_sum.of_one_shot()
        for shot in np.flatnonzero(~found.is_settled).tolist():
            problem = syndromes[shot], costs[shot % len(costs)], surprise_at
            has_answer[shot] = _sum_if_due(sum_of_shot, self.attempts, self.states, found, shot, *problem)
        best = (found.solutions[has_answer] & _BEST).astype(bool)
        found.assignment[has_answer] = post_processor.assignments(
            class_sum.flips(best) ^ likeliest[has_answer]
        )


def _sum_if_due(
    sum_of_shot: SumOfShot,
    attempts: int,
    states: int,
    found: ClassFindings,
    shot: int,
    syndrome: Shaped[np.ndarray, " checks"],
    costs: Float[np.ndarray, " faults"],
    surprise_at: Callable[[int, Int[np.ndarray, " _"]], float],
) -> bool:
    """Run the sum of each tier that has had enough attempts. Says whether any of them found a class."""
    levels, solutions, has_answer = found.levels[shot], found.solutions[shot], False
    while not found.is_settled[shot]:
        tier = TIERS[found.sums[shot]]
        if found.attempts[shot] < min(tier.attempts, attempts):
            break
        # Successive sums pass the checks in opposite directions, so one finds errors that the other pruned.
        effort = effort_of(tier, syndrome, costs, states)._replace(backwards=bool(found.sums[shot] % 2))
        classes = sum_of_shot(syndrome, costs, levels, solutions, effort)
        found.sums[shot] += 1
        is_sure = effort.margin == np.inf or is_enough(
            tier, classes, surprise_at(shot, classes.best), len(syndrome)
        )
        found.is_settled[shot] = is_sure or found.sums[shot] == len(TIERS)
        if len(classes.labels):
            solutions &= ~(_BEST | _RIVAL)
            solutions[classes.best] |= _BEST
            solutions[classes.rival] |= _RIVAL
            has_answer = True
    return has_answer
