import gc

import jax
import jax.extend
import numpy as np

import fgraph
from fgraph._numerics.programs import KEPT


def test_old_programs_are_freed_while_recent_ones_and_the_callers_own_are_kept():
    traces = []

    def add(values, more):
        traces.append(len(values))
        return values + more

    def live():
        gc.collect()
        return len(jax.extend.backend.get_backend().live_executables())

    bounded, own = fgraph.bounded_jit(add, static=1), jax.jit(add)
    own(np.ones(1000), 1)
    before = live()
    for size in range(2, KEPT + 12):
        assert bounded(np.ones(size), 2).tolist() == [3] * size
        bounded(np.ones(1), 2)
    assert live() <= before + KEPT
    own(np.ones(1000), 1)
    bounded(np.ones(2), 2)
    assert [traces.count(size) for size in (1000, 1, 2)] == [1, 1, 2]
