"""The probability that an answer's logical class is right: its share of the weight of all the classes."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float32, Shaped

from css._decoding.compiled import Core
from css._decoding.likeliest_class import (
    ANSWER_BITS,
    BYTES_PER_FAULT,
    ClassFindings,
    Evidence,
    LikeliestClass,
)
from css._decoding.on_host import on_host_or_directly
from css._decoding.parts import in_parts
from css._decoding.post_processor import Errors, Inputs, for_each_shot
from css._decoding.tiers import TIERS, effort_of
from css._postprocessing.class_sum import ClassSum
from css._postprocessing.costs import Costs

# For a shot whose search ended before the last tier: that tier's suspects, with fewer states.
_TIER_IF_ENDED_EARLY = TIERS[-1]._replace(share_of_states=1 / 4)
# A trellis that is short of states prunes more errors from the other classes than from the best, and so is
# overconfident. The cost gaps between classes are therefore divided by 1 + this * `Classes.crowding`. The
# value was fitted on generated circuits.
_CROWDING_CORRECTION = 1.5


def probabilities(
    class_sum: ClassSum,
    states: int,
    syndromes: Shaped[np.ndarray, "#shots checks"],
    prior: Costs,
    evidence: Evidence,
    errors: tuple[Errors, Errors],
) -> Float32[np.ndarray, " shots"]:
    """The probability of the class of `errors[0]`. `errors[1]` is the answer of the search behind `evidence`.

    The sum is run again with as many suspects as the last tier has, since a class that is too unlikely to
    change the answer still matters here. A shot that no error explains gets 0.
    """
    if not (shots := len(evidence.sums)):
        return np.zeros(0, np.float32)
    syndromes = for_each_shot(class_sum.remaining(syndromes != 0, prior), shots)
    costs, sum_of_shot, labels = prior.of_faults(), class_sum.of_one_shot(), class_sum.labels
    asked, found = (for_each_shot(class_sum.faults(each ^ prior.likeliest()), shots) for each in errors)
    chances = np.zeros(shots, np.float32)
    for shot in range(shots):
        solutions = evidence.solutions[shot] | asked[shot] * ANSWER_BITS[0] | found[shot] * ANSWER_BITS[1]
        own = syndromes[shot], costs[shot % len(costs)]
        effort = effort_of(
            TIERS[-1] if evidence.sums[shot] == len(TIERS) else _TIER_IF_ENDED_EARLY, *own, states
        )
        classes = sum_of_shot(*own, evidence.levels[shot], solutions, effort)
        if len(classes.costs):
            weights = np.exp(
                (classes.costs[0] - classes.costs) / (1 + _CROWDING_CORRECTION * classes.crowding)
            )
            chances[shot] = (
                weights[classes.labels == np.bitwise_xor.reduce(labels[asked[shot]])].sum() / weights.sum()
            )
    return chances


def code_probabilities(core: Core, shot: Any, erased: Any, error: Any) -> Float32[Any, "*shots"]:
    """Each error's probability, by a core that sums classes: a batch in NumPy, or one shot in JAX."""
    stages: Any = core.stages
    inputs, like = core.inputs(shot, erased), jax.ShapeDtypeStruct((), np.float32)

    def weigh(decode: Callable[..., Any], inputs: Inputs, error: Any) -> Any:
        found = decode(core.runner, inputs, None)
        return on_host_or_directly(_weigh_code, stages.search, inputs, (found, error), like)

    if error.ndim == 1:
        return weigh(stages.decode_one, inputs, error)
    size = BYTES_PER_FAULT * len(stages.search.class_sum.sites)
    return in_parts(lambda rows: weigh(stages.decode_batch, inputs.take(rows), error[rows]), len(error), size)


def _weigh_code(search: LikeliestClass, inputs: Inputs, given: tuple[ClassFindings, Errors]) -> Any:
    (found, error), osd = given, search.post_processor
    syndromes, prior = osd.syndromes(inputs, len(error))[:, search.row_positions], osd.costs(inputs)
    errors = error, osd.errors(found.assignment, prior)
    return probabilities(search.class_sum, search.states, syndromes, prior, found.evidence, errors)
