"""Taking over from BP on the JAX engine, whose attempts were made beforehand for many shots at once."""

import numpy as np

from css._bp.prior import IMPOSSIBLE, cost_of
from css._bp.state import flip
from css._native.compiling import inlined
from css._native.containers import add, add_all, members
from css._search.regions import save_evidence
from css._search.search import Search

# BP that converges later than this is sure of its answer, but often wrong.
_FEW_ITERATIONS = 15


def load_engine_bp(search: Search, _: int) -> None:
    """Take the engine's decision and beliefs as if local BP had ended with them."""
    state, engine, shot, attempt = search.state, search.engine_attempts, search.shot, search.attempts
    graph, report, opposite = state.graph, engine.reports[shot, attempt], state.visited_bits
    search.iterations += engine.iterations[shot, attempt]
    search.is_trusted = not engine.has_report[shot, attempt]
    if search.stages.class_sum and not attempt and search.iterations > _FEW_ITERATIONS:
        add_all(search.doubt, members(state.fired))
    # The engine's prior is not centred, so its bits are the opposite of ours where the baseline flips them.
    for fault in members(state.prior.baseline):
        for side in range(1 if fault < graph.bits else 2):
            bit = fault if fault < graph.bits else graph.parts[side, fault - graph.bits]
            opposite.has[bit] = not opposite.has[bit]
    for bit in range(graph.bits):
        sign = -1 if opposite.has[bit] else 1
        is_flipped = engine.bits[shot, attempt, bit] != opposite.has[bit]
        opposite.has[bit] = False
        if state.flipped[bit] != is_flipped:
            flip(state, bit)
        if not search.is_trusted:
            if attempt:
                save_evidence(state, search.region, bit)
            if len(report) > graph.bits:
                state.coupled[bit] = sign * _finite_cost(report[graph.bits + bit])
            state.belief[bit] = sign * _finite_cost(report[bit]) if state.prior.marginal[bit] else IMPOSSIBLE
            add(state.touched_bits, bit)


@inlined
def _finite_cost(odds: float) -> int:
    return cost_of(min(max(np.float64(odds), 1e-300), 1e300))
