"""The stages of an iteration, as the steps that run them with the least work."""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Int

from fgraph._wiring.blocks import Wiring


class Step(NamedTuple):
    """A stage, run `repeats` times as a loop.

    A group that speaks twice, and in between is heard at its factors' first slots alone, need only send to
    those the first time and to the rest the second. `half` says which of the two this step is.
    """

    groups: tuple[int, ...]
    repeats: int = 1
    half: Literal["first", "rest"] | None = None


def stands_apart(wirings: Sequence[Wiring], stages: Sequence[Sequence[int]], group: int) -> bool:
    """Whether what a group hears never includes its own messages, so that none is divided out."""
    return wirings[group].disjoint and all(len(stage) == 1 for stage in stages if group in stage)


def plan_steps(wirings: Sequence[Wiring], stages: Sequence[tuple[int, ...]]) -> tuple[Step, ...]:
    steps = [Step(stage, len(list(run))) for stage, run in itertools.groupby(stages)]
    for i, step in enumerate(steps):
        group = step.groups[0]
        again = next((j for j in range(i + 1, len(steps)) if steps[j] == Step((group,))), None)
        if again is None or step != Step((group,)) or not stands_apart(wirings, stages, group):
            continue
        between = [wirings[g].reach.listed() for other in steps[i + 1 : again] for g in other.groups]
        rest = slots_of(wirings[group])[1]
        if (rest >= 0).any() and not np.isin(rest[rest >= 0], np.concatenate(between)).any():
            steps[i], steps[again] = step._replace(half="first"), step._replace(half="rest")
    return tuple(steps)


def slots_of(wiring: Wiring) -> tuple[Int[np.ndarray, " factors"], Int[np.ndarray, " rows"]]:
    """The variables in the first slots of a disjoint group, and those in the rest, block by block."""
    first, rest = zip(*(np.split(b.variables.listed(), [b.count]) for b in wiring.blocks), strict=True)
    return np.concatenate(first), np.concatenate(rest)
