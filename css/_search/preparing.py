"""From a problem and its settings to a `Search`, with each stage that it needs compiled."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import fgraph
from css._binary.gf2 import mod_2
from css._bp.graph import Graph
from css._bp.local import Leg
from css._bp.state import new_state
from css._native.compiling import compiled, stage
from css._native.containers import index_set
from css._problem.problem import Problem
from css._search.attempt import make_attempt, run_local_bp
from css._search.classes import sum_regions
from css._search.clusters import new_clusters
from css._search.driver import decode_shots, find_likeliest_error
from css._search.from_engine import load_engine_bp
from css._search.osd import osd
from css._search.regions import new_region
from css._search.rivals import find_likeliest_class, weigh_classes
from css._search.search import TRUST, ClassSum, EngineAttempts, Options, Search, Stages
from css._search.solutions import new_solutions
from css._search.steps import new_steps
from css._search.trellis import new_trellis
from css._settings.settings import Settings

NO_LABELS, NO_BITS, NO_PRIORS = np.zeros(0, np.int64), np.zeros(0, np.uint32), np.zeros((0, 0))
_CLASSES = 128  # the most that a shot's probabilities are kept for


def new_search(
    problem: Problem, graph: Graph, outputs: sparse.csc_array, settings: Settings
) -> tuple[Search, Callable[..., None]]:
    """A search, and the compiled `decode_shots` to call with it."""
    checks, sums = problem.checks.shape[0], settings.class_sum is not None
    kinds = (np.uint8, 3), (np.int32, 2), (bool, 2), (np.float32, 3)
    search = Search(
        Stages(0, 0, 0, 0, 0, 0),
        _options(problem, outputs, settings),
        new_state(graph, settings.scale, settings.clip),
        Leg(settings.relay.seed % 2**63 if settings.relay else 0, 0, 0.0, 0.0, 0),
        EngineAttempts(*(np.zeros((0,) * axes, kind) for kind, axes in kinds)),
        new_clusters(graph, min(settings.osd.order, len(graph.column)) if settings.osd else 0),
        new_solutions(graph),
        new_region(problem, sums),
        _new_class_sum(graph, settings.class_sum or 0),
        index_set(checks),
        index_set(checks),
        NO_LABELS,
    )
    functions: dict[str, Any] = {
        "goal": find_likeliest_class if sums else find_likeliest_error,
        "attempt": make_attempt,
        "bp": run_local_bp if settings.is_local else load_engine_bp,
        "post_processor": settings.osd and osd,
        "class_sum": sums and sum_regions,
        "confidence": sums and settings.confidence and weigh_classes,
    }
    addresses = {name: stage(each, search) if each else 0 for name, each in functions.items()}
    search.replace("stages", Stages(**addresses))

    events, priors, outputs = np.zeros((0, 0), np.uint8), np.zeros((0, 0)), np.zeros((0, 0), np.uint8)
    events.flags.writeable = priors.flags.writeable = False
    answers = outputs, np.zeros(0, bool), np.zeros(0, np.int32), outputs, np.zeros((0, 2), np.float32)
    function = compiled(decode_shots, search, events, True, priors, NO_BITS, priors, *answers)
    # Choosing by the arguments' types would take longer than an easy shot. So a caller must give these types.
    return search, function.get_overload(function.signatures[0])


def _new_class_sum(graph: Graph, states: int) -> ClassSum:
    rivals, troubled, old_rivals = (index_set(len(graph.family)) for _ in range(3))
    labels, chances = np.zeros((2, _CLASSES), np.int64), np.zeros((2, _CLASSES))
    steps, trellis = new_steps(graph), new_trellis(states)
    return ClassSum(states, steps, trellis, rivals, troubled, old_rivals, labels, chances)


def _options(problem: Problem, outputs: sparse.csc_array, settings: Settings) -> Options:
    relay = settings.relay or fgraph.Relay(legs=0, first_strength=0)
    attempts = relay.solutions if relay.restart else 1
    confirmations = attempts if relay.confirmations is None else relay.confirmations
    first, second = problem.pure[problem.parts]
    is_additive = not mod_2(outputs[:, problem.mixed] + outputs[:, first] + outputs[:, second]).nnz
    stop = "observed" if settings.class_sum and settings.is_local else settings.stop
    most_checks = int(np.diff(problem.checks.indptr)[problem.pure].max())
    return Options(
        is_local=settings.is_local,
        max_iter=settings.max_iter,
        sweeps=settings.sweeps,
        legs=relay.legs,
        leg_iter=relay.leg_iter,
        first_strength=relay.first_strength,
        low_strength=relay.strengths[0],
        high_strength=relay.strengths[1],
        attempts=attempts,
        confirmations=confirmations if attempts > 1 and not settings.class_sum else 0,
        trust=TRUST.index("none" if settings.class_sum else settings.trust),
        first_required=int(not problem.required_checks(stop).all()),
        is_graphlike=most_checks <= 2,
        few_events=2 * most_checks * len(np.unique(problem.families)),
        needs_faults=bool(settings.class_sum) or not is_additive,
    )
