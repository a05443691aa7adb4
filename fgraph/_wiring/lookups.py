"""Where to read what the groups say to some variables.

A lookup goes straight to the groups that touch its variables. So a message through a variable of degree two
costs one gather, and nothing is computed for the variables that no one is asking about.
"""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Int

from fgraph._wiring.blocks import Wiring, places_of
from fgraph._wiring.gathers import Gather
from fgraph._wiring.steps import Step, slots_of, stands_apart


class Lookup(eqx.Module):
    """For each group that touches `variables`, their rows in its `reach`, and among its first slots."""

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
    """The lookups of a network. One that belongs to a group leaves that group out."""

    everyone: Lookup
    # For a group that stands apart, one for each block. For one that is not disjoint, one for its reach.
    blocks: dict[int, tuple[Lookup, ...]]
    reach: dict[int, Lookup]
    # For a group that runs in halves, one for its first slots and one for the rest.
    halves: dict[int, tuple[Lookup, ...]]

    def __init__(self, wirings: Sequence[Wiring], steps: Sequence[Step], size: int) -> None:
        halved = {step.groups[0]: slots_of(wirings[step.groups[0]]) for step in steps if step.half}
        # One place more, so that the padding of a lookup finds no row.
        rows = {g: places_of(wiring.reach.listed(), size + 1) for g, wiring in enumerate(wirings)}
        firsts = {g: places_of(slots[0], size + 1) for g, slots in halved.items()}

        def lookup(variables: Int[np.ndarray, " _"], owner: int | None) -> Lookup:
            found = {g: at for g in rows if g != owner and ((at := rows[g][variables]) >= 0).any()}
            heads = {g: Gather(firsts[g][variables]) for g in found if g in firsts}
            return Lookup(
                Gather(variables), {g: Gather(at) for g, at in found.items()}, heads, len(variables)
            )

        stages = [step.groups for step in steps]
        self.everyone = lookup(np.arange(size), None)
        self.blocks = {
            g: tuple(lookup(block.variables.listed(), g) for block in wiring.blocks)
            for g, wiring in enumerate(wirings)
            if stands_apart(wirings, stages, g)
        }
        self.reach = {g: lookup(w.reach.listed(), g) for g, w in enumerate(wirings) if not w.disjoint}
        self.halves = {g: tuple(lookup(part, g) for part in slots) for g, slots in halved.items()}
