"""The values that a batch's shots supply, and how they are loaded into the lanes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree, Shaped

from fgraph._batch.lane_state import for_each, pack, unpack
from fgraph._batch.plan import Plan
from fgraph._factors.matrix_rows import not_residues
from fgraph._messages.algebra import Parameters
from fgraph._messages.flow import Flow
from fgraph._messages.iteration import algebra_for, begin
from fgraph._messages.readout import evidence_product
from fgraph._model.network import as_lane
from fgraph._numerics.xla import fence

Loaded = dict[int, Parameters]
# Among a shot's values, the key of the number of its first leg. No group has this position.
FIRST_LEG = 2**30


class ShotValues:
    """The shots' values while the loop is traced: for each group a row for each shot, or one row for all.

    With a `count`, that many rows have been validated and the rest are padding. Without, each is validated
    here. The key ~group has the bits that erase that group's factors. `own` has the values that differ
    between shots: bits are cheap enough to fetch in every iteration, and the rest load when a shot begins.
    """

    def __init__(self, plan: Plan, values: dict[int, Array], count: Int[Array, ""] | None) -> None:
        self.network = network = plan.network
        self.algebra = algebra_for(network, plan.lanes)
        self.size = max(map(len, values.values()), default=1)
        values = dict(values)
        self._first_legs = values.pop(FIRST_LEG, None)
        self.valid = jnp.arange(self.size) < (self.size if count is None else count)
        self.own = {group: rows for group, rows in values.items() if len(rows) == self.size}
        self._evidence: PyTree[Array] = evidence_product(network, self.algebra, None)
        self._shared = dict(enumerate(map(self.algebra.load, network.groups, network.parameters())))
        self._shared |= dict.fromkeys(plan.zero_syndromes, jnp.zeros((1, 1), bool))  # XLA folds this away.
        self._packed: dict[int, Array] = {}
        for group, rows in values.items():
            if count is None and rows.dtype != bool:
                flat = fence(rows.reshape(len(rows), -1))
                faults = not_residues(flat, 2) if group < 0 else network.groups[group]._faults(flat)
                self.valid &= ~faults.any(1)
            if len(rows) < self.size or self.size == 1:
                self._shared[group] = self.load(group, self.own.pop(group, rows)[0])
            elif group < 0:
                self._packed[group] = pack(rows != 0, 1)
            elif (parameters := network.groups[group]._convert(rows)).dtype == bool and rows.ndim == 2:
                self._packed[group] = pack(parameters, 1)

    def load(self, group: int, row: Shaped[Array, "factors ..."]) -> Parameters:
        if group < 0:
            return as_lane(row != 0)
        return self.algebra.kernel(self.network.groups[group]).load_values(as_lane(row))

    def load_lanes(self, shot: Int[Array, " lanes"]) -> Loaded:
        def load_group(group: int) -> Parameters:
            rows = self.own[group].at[shot].get(mode="clip")
            return jax.vmap(lambda row: self.load(group, row)[..., 0], out_axes=-1)(rows)

        return {group: load_group(group) for group in self.own if group not in self._packed}

    def reload(self, loaded: Loaded, shot: Int[Array, " lanes"], lanes: Bool[Array, " lanes"]) -> Loaded:
        def load_lane(lane: Array, loaded: Loaded) -> Loaded:
            new = {
                g: self.load(g, lax.dynamic_index_in_dim(self.own[g], shot[lane], 0, False)) for g in loaded
            }
            return {g: lax.dynamic_update_slice_in_dim(loaded[g], new[g], lane, -1) for g in loaded}

        return for_each(lanes & (shot < self.size), load_lane, loaded) if loaded else {}

    def fetch_bits(self, shot: Int[Array, " lanes"]) -> Loaded:
        fetched = {}
        for group, packed in self._packed.items():
            words = fence(packed.at[shot].get(mode="clip", wrap_negative_indices=False).T)
            fetched[group] = fence(unpack(words, self.own[group].shape[1], 0))
        return fetched

    def first_leg(self, shot: Int[Array, " lanes"]) -> Int[Array, " lanes"] | int:
        return 0 if self._first_legs is None else self._first_legs.at[shot].get(mode="clip")

    def first_flow(self, loaded: Loaded, lanes: int) -> Flow:
        """The flow before any iteration, for lanes with these values. Erased tables become uniform."""
        given = self._shared | loaded
        for group in [~key for key in given if key < 0]:
            shape = np.shape(self.network.groups[group]._parameters())[1:]
            given[group] = jnp.where(given[~group], self.load(group, jnp.ones((1, *shape))), given[group])
        parameters = [given[group] for group in range(len(self.network.groups))]
        return begin(self.network, self.algebra, parameters, self._evidence, lanes)
