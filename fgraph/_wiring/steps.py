"""The stages of an iteration (see `FactorGraph`), with those that repeat in a row as one step."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple


class Step(NamedTuple):
    """A stage, run `repeats` times as a loop."""

    groups: tuple[int, ...]
    repeats: int = 1


def plan_steps(stages: Sequence[tuple[int, ...]]) -> tuple[Step, ...]:
    return tuple(Step(stage, len(list(run))) for stage, run in itertools.groupby(stages))
