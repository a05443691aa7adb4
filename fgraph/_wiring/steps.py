"""Turning the stages of an iteration (see `FactorGraph`) into steps that do the same with less work."""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Int

from fgraph._wiring.blocks import Wiring


class Step(NamedTuple):
    """A stage, run `repeats` times as a loop.

    Suppose that a group is updated twice, and the stages in between touch only the variables in its first
    slots. Then it can send in two halves: to the first slots in one update, and to the rest in the other.
    `half` says which of the two this step is.
    """

    groups: tuple[int, ...]
    repeats: int = 1
    half: Literal["first", "rest"] | None = None


def needs_no_division(wirings: Sequence[Wiring], stages: Sequence[Sequence[int]], group: int) -> bool:
    """Whether a group's incoming messages can be read from the other groups, with none divided out."""
    return wirings[group].disjoint and all(len(stage) == 1 for stage in stages if group in stage)


def plan_steps(wirings: Sequence[Wiring], stages: Sequence[tuple[int, ...]]) -> tuple[Step, ...]:
    steps = [Step(stage, len(list(run))) for stage, run in itertools.groupby(stages)]
    for i, step in enumerate(steps):
        group = step.groups[0]
        again = next((j for j in range(i + 1, len(steps)) if steps[j] == Step((group,))), None)
        if again is None or step != Step((group,)) or not needs_no_division(wirings, stages, group):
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
