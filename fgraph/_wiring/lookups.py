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


class Lookup(eqx.Module):
    """For each group that touches `variables`, the `rows` that they have in its `reach`."""

    variables: Gather
    rows: dict[int, Gather]
    size: int = eqx.field(static=True)

    def part(self, start: int, stop: int) -> "Lookup":
        """The lookup of some of these variables. This one must be concrete."""
        rows = {g: at for g, gather in self.rows.items() if ((at := gather.listed()[start:stop]) >= 0).any()}
        variables = Gather(self.variables.listed()[start:stop])
        return Lookup(variables, {g: Gather(at) for g, at in rows.items()}, stop - start)


class Lookups(eqx.Module):
    """The lookups of a network. Those for a group's own variables leave that group's messages out."""

    all_variables: Lookup
    # For a disjoint group that updates alone, one by each block's `start`: it has no message to divide out.
    blocks: dict[int, dict[int, Lookup]]
    # For a group that is not disjoint, one for its `reach`.
    reach: dict[int, Lookup]

    def __init__(self, wirings: Sequence[Wiring], stages: Sequence[Sequence[int]], size: int) -> None:
        # The extra entry is -1. A padding variable, whose index is -1, reads that and so finds no row.
        rows = {g: places_of(wiring.reach.listed(), size + 1) for g, wiring in enumerate(wirings)}

        def lookup(variables: Int[np.ndarray, " _"], owner: int | None) -> Lookup:
            found = {g: at for g in rows if g != owner and ((at := rows[g][variables]) >= 0).any()}
            return Lookup(Gather(variables), {g: Gather(at) for g, at in found.items()}, len(variables))

        self.all_variables = lookup(np.arange(size), None)
        self.blocks = {
            g: {block.start: lookup(block.variables.listed(), g) for block in wiring.blocks}
            for g, wiring in enumerate(wirings)
            if wiring.disjoint and all(len(stage) == 1 for stage in stages if g in stage)
        }
        self.reach = {g: lookup(w.reach.listed(), g) for g, w in enumerate(wirings) if not w.disjoint}
