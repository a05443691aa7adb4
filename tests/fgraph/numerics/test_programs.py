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


def test_an_option_that_xla_lacks_does_not_drop_the_others(monkeypatch):
    valid, given, jit = {"xla_cpu_enable_fast_math": False}, [], jax.jit

    def recording(function, **keywords):
        given.append(keywords.get("compiler_options"))
        return jit(function, **keywords)

    monkeypatch.setattr(jax, "jit", recording)
    double = fgraph.bounded_jit(lambda value: 2 * value, compiler_options={"xla_no_such_option": 1} | valid)
    assert double(np.ones(2)).tolist() == [2, 2]
    assert given[-1] == valid
