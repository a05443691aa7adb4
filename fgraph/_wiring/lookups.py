"""Where to find the messages that each group sends to a given list of variables.

A lookup reads only the groups that touch its variables. So a message through a variable of degree two costs
one gather, and nothing is computed for variables outside the list.
"""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Int

from fgraph._wiring.blocks import Wiring, places_of
from fgraph._wiring.gathers import Gather
from fgraph._wiring.steps import Step, needs_no_division, slots_of


class Lookup(eqx.Module):
    """For each group that touches `variables`, the `rows` that they have in its `reach`.

    For a group that sends in two halves (see `Step`), `firsts` has their rows in the first half.
    """

    variables: Gather
    rows: dict[int, Gather]
    firsts: dict[int, Gather]
    size: int = eqx.field(static=True)

    def part(self, start: int, stop: int) -> "Lookup":
        """The lookup of some of these variables. This one must be concrete."""
        rows = {g: at for g, gather in self.rows.items() if ((at := gather.listed()[start:stop]) >= 0).any()}
        variables = Gather(self.variables.listed()[start:stop])
        return Lookup(variables, {g: Gather(at) for g, at in rows.items()}, {}, stop - start)


class Lookups(eqx.Module):
    """The lookups of a network. Those for a group's own variables leave that group's messages out."""

    all_variables: Lookup
    # For a group that `needs_no_division`, one for each block.
    blocks: dict[int, tuple[Lookup, ...]]
    # For a group that is not disjoint, one for its `reach`.
    reach: dict[int, Lookup]
    # For a group that sends in two halves, one for its first slots and one for the rest.
    halves: dict[int, tuple[Lookup, ...]]

    def __init__(self, wirings: Sequence[Wiring], steps: Sequence[Step], size: int) -> None:
        halved = {step.groups[0]: slots_of(wirings[step.groups[0]]) for step in steps if step.half}
        # The extra entry is -1. A padding variable, whose index is -1, reads that and so finds no row.
        rows = {g: places_of(wiring.reach.listed(), size + 1) for g, wiring in enumerate(wirings)}
        firsts = {g: places_of(slots[0], size + 1) for g, slots in halved.items()}

        def lookup(variables: Int[np.ndarray, " _"], owner: int | None) -> Lookup:
            found = {g: at for g in rows if g != owner and ((at := rows[g][variables]) >= 0).any()}
            heads = {g: Gather(firsts[g][variables]) for g in found if g in firsts}
            return Lookup(
                Gather(variables), {g: Gather(at) for g, at in found.items()}, heads, len(variables)
            )

        stages = [step.groups for step in steps]
        self.all_variables = lookup(np.arange(size), None)
        self.blocks = {
            g: tuple(lookup(block.variables.listed(), g) for block in wiring.blocks)
            for g, wiring in enumerate(wirings)
            if needs_no_division(wirings, stages, g)
        }
        self.reach = {g: lookup(w.reach.listed(), g) for g, w in enumerate(wirings) if not w.disjoint}
        self.halves = {g: tuple(lookup(part, g) for part in slots) for g, slots in halved.items()}
