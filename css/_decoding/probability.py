"""The chance that an answer's logical class is right: its share of the weight of all the classes."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float32, Shaped

from css._decoding.compiled import Core
from css._decoding.likeliest_class import (
    ANSWERS,
    BYTES_OF_FAULT,
    Evidence,
    Findings,
    LikeliestClass,
)
from css._decoding.on_host import on_host_or_directly
from css._decoding.parts import in_parts
from css._decoding.post_processor import Errors, Inputs, for_each_shot
from css._decoding.tiers import TIERS, effort_of
from css._postprocessing.class_sum import ClassSum
from css._postprocessing.costs import Costs

# For a shot whose search ended early.
_WIDE = TIERS[-1]._replace(share_of_states=1 / 4)
# A crowded trellis drops more of a rival's errors than of the best class's, and so is too sure. The gaps
# between the classes are divided by 1 plus the crowding times this, which was fitted on generated circuits.
_CAUTION = 1.5


def probabilities(
    class_sum: ClassSum,
    states: int,
    syndromes: Shaped[np.ndarray, "#shots checks"],
    prior: Costs,
    evidence: Evidence,
    errors: tuple[Errors, Errors],
) -> Float32[np.ndarray, " shots"]:
    """For the first of `errors`. The second is the answer of the search that gathered the `evidence`.

    The sum is made again with the suspects of the last tier: a rival that is too weak to change the
    answer still matters here. A shot that no error explains gets 0.
    """
    if not (shots := len(evidence.sums)):
        return np.zeros(0, np.float32)
    syndromes = for_each_shot(class_sum.remaining(syndromes != 0, prior), shots)
    costs, sum_of_shot, labels = prior.of_faults(), class_sum.of_one_shot(), class_sum.labels
    asked, found = (for_each_shot(class_sum.faults(each ^ prior.likeliest()), shots) for each in errors)
    chances = np.zeros(shots, np.float32)
    for shot in range(shots):
        solutions = evidence.solutions[shot] | asked[shot] * ANSWERS[0] | found[shot] * ANSWERS[1]
        own = syndromes[shot], costs[shot % len(costs)]
        effort = effort_of(TIERS[-1] if evidence.sums[shot] == len(TIERS) else _WIDE, *own, states)
        classes = sum_of_shot(*own, evidence.levels[shot], solutions, effort)
        if len(classes.costs):
            weights = np.exp((classes.costs[0] - classes.costs) / (1 + _CAUTION * classes.crowding))
            chances[shot] = (
                weights[classes.labels == np.bitwise_xor.reduce(labels[asked[shot]])].sum() / weights.sum()
            )
    return chances


def of_code(core: Core, shot: Any, erased: Any, error: Any) -> Float32[Any, "*shots"]:
    """By a core that sums a code's classes: for a batch of errors in NumPy, or for one in JAX."""
    stages: Any = core.stages
    inputs, like = core.inputs(shot, erased), jax.ShapeDtypeStruct((), np.float32)

    def weigh(decode: Callable[..., Any], inputs: Inputs, error: Any) -> Any:
        found = decode(core.runner, inputs, None)
        return on_host_or_directly(_weigh_code, stages.search, inputs, (found, error), like)

    if error.ndim == 1:
        return weigh(stages.decode_one, inputs, error)
    size = BYTES_OF_FAULT * len(stages.search.class_sum.sites)
    return in_parts(lambda rows: weigh(stages.decode_batch, inputs.take(rows), error[rows]), len(error), size)


def _weigh_code(search: LikeliestClass, inputs: Inputs, given: tuple[Findings, Errors]) -> Any:
    (found, error), osd = given, search.post_processor
    syndromes, prior = osd.syndromes(inputs, len(error))[:, search.places], osd.costs(inputs)
    errors = error, osd.errors(found.assignment, prior)
    return probabilities(search.class_sum, search.states, syndromes, prior, found.evidence, errors)
