"""Where to read what the groups say to some variables.

A tap goes straight to the groups that touch its variables. So a message through a variable of degree two
costs one gather, and nothing is computed for the variables that no one is asking about.
"""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Int

from fgraph._wiring.blocks import Wiring, places_of
from fgraph._wiring.picks import Pick
from fgraph._wiring.steps import Step, slots_of, stands_apart


class Tap(eqx.Module):
    """For each group that touches `variables`, their rows in its `reach`, and among its first slots."""

    variables: Pick
    rows: dict[int, Pick]
    firsts: dict[int, Pick]
    size: int = eqx.field(static=True)

    def part(self, start: int, stop: int) -> "Tap":
        """The tap of some of these variables. This one must be concrete."""
        rows = {g: at for g, pick in self.rows.items() if ((at := pick.listed()[start:stop]) >= 0).any()}
        variables = Pick(self.variables.listed()[start:stop])
        return Tap(variables, {g: Pick(at) for g, at in rows.items()}, {}, stop - start)


class Taps(eqx.Module):
    """The taps of a network. One that belongs to a group leaves that group out."""

    everyone: Tap
    # For a group that stands apart, one for each block. For one that is not disjoint, one for its reach.
    blocks: dict[int, tuple[Tap, ...]]
    reach: dict[int, Tap]
    # For a group that runs in halves, one for its first slots and one for the rest.
    halves: dict[int, tuple[Tap, ...]]

    def __init__(self, wirings: Sequence[Wiring], steps: Sequence[Step], size: int) -> None:
        halved = {step.groups[0]: slots_of(wirings[step.groups[0]]) for step in steps if step.half}
        # One place more, so that the padding of a tap finds no row.
        rows = {g: places_of(wiring.reach.listed(), size + 1) for g, wiring in enumerate(wirings)}
        firsts = {g: places_of(slots[0], size + 1) for g, slots in halved.items()}

        def tap(variables: Int[np.ndarray, " _"], owner: int | None) -> Tap:
            found = {g: at for g in rows if g != owner and ((at := rows[g][variables]) >= 0).any()}
            heads = {g: Pick(firsts[g][variables]) for g in found if g in firsts}
            return Tap(Pick(variables), {g: Pick(at) for g, at in found.items()}, heads, len(variables))

        stages = [step.groups for step in steps]
        self.everyone = tap(np.arange(size), None)
        self.blocks = {
            g: tuple(tap(block.variables.listed(), g) for block in wiring.blocks)
            for g, wiring in enumerate(wirings)
            if stands_apart(wirings, stages, g)
        }
        self.reach = {g: tap(w.reach.listed(), g) for g, w in enumerate(wirings) if not w.disjoint}
        self.halves = {g: tuple(tap(part, g) for part in slots) for g, slots in halved.items()}
