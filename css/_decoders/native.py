"""The decoder with a native stage: local BP or BP on the engine, and then the search under Numba."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64, Int64
from scipy import sparse

import fgraph
from css._bp.graph import graph_of
from css._decoders.host import HostDecoder
from css._engine.engine import Engine
from css._engine.precision import enough_precision
from css._problem.problem import Problem
from css._problem.shots import Answers, Shots, Wanted
from css._search.driver import WANTS_ATTEMPTS
from css._search.preparing import NO_LABELS, NO_PRIORS, new_search
from css._search.search import EngineAttempts, Search
from css._settings.settings import Settings

_NO_ERRORS, _NO_CONFIDENCE = np.zeros((0, 0), np.uint8), np.zeros((0, 2), np.float32)


class NativeDecoder(HostDecoder):
    """Without an `engine` it runs local BP. `outputs` are reported in place of the problem's observables."""

    def __init__(
        self, problem: Problem, settings: Settings, engine: Engine | None, outputs: sparse.csc_array
    ) -> None:
        self.problem, self.settings, self.engine, self.outputs = problem, settings, engine, outputs
        # For local BP this bounds not memory but the time of one call, which Ctrl-C cannot interrupt.
        self.bytes_per_shot = problem.tanner.nnz if engine is None else 16 * problem.columns
        self._graph, self._own_prior = graph_of(problem, outputs), self._rows(Shots(_NO_ERRORS))
        self._widths = outputs.shape[0], problem.columns
        # A call takes a search from here and puts it back, so each thread has one of its own. With it go its
        # compiled loop, and whether it holds the problem's own prior.
        self._idle: list[tuple[Search, Callable[..., None], bool]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return NativeDecoder, (self.problem, self.settings, self.engine, self.outputs)

    def decode(self, shots: Shots, wanted: Wanted, asked: Int64[np.ndarray, " shots"] = NO_LABELS) -> Answers:
        """The gap and the probability are of the classes with the labels `asked`, or else of the best."""
        if self.engine is None:
            return self._search(shots, wanted, asked, None)
        with enough_precision(self.engine.tiny, shots.prior):
            return self._after_engine(self.engine, shots, wanted, asked)

    def _search(self, shots: Shots, wanted: Wanted, asked: Any, attempts: EngineAttempts | None) -> Answers:
        try:
            search, decode_shots, has_own_prior = self._idle.pop()
        except IndexError:
            (search, decode_shots), has_own_prior = (
                new_search(self.problem, self._graph, self.outputs, self.settings),
                False,
            )
        if attempts is not None:
            search.replace("engine", attempts)
        if asked is not search.asked:
            search.replace("asked", asked)
        count, is_own = len(shots.events), shots.prior is None and shots.erased is None
        priors = self._rows(shots) if not is_own else NO_PRIORS if has_own_prior else self._own_prior
        outputs = np.zeros((count, self._widths[0]), np.uint8)
        converged, iterations = np.zeros(count, bool), np.zeros(count, np.int32)
        errors = np.zeros((count, self._widths[1]), np.uint8) if wanted.error else _NO_ERRORS
        sureness = np.zeros((count, 2), np.float32) if wanted.confidence else _NO_CONFIDENCE
        events = np.ascontiguousarray(shots.events)
        decode_shots(
            search, events, shots.is_packed, priors, outputs, converged, iterations, errors, sureness
        )
        self._idle.append((search, decode_shots, is_own if count else has_own_prior))
        gap, probability = sureness.T if wanted.confidence else (None, None)
        return Answers(outputs, converged, iterations, errors if wanted.error else None, gap, probability)

    def _rows(self, shots: Shots) -> Float64[np.ndarray, "#shots _"]:
        """The priors as `set_prior` takes them."""
        problem = self.problem
        priors = shots.priors(problem.prior)
        if not problem.qubits:
            return np.ascontiguousarray(priors)
        if self.settings.graph == "separate":
            priors = priors.sum(-1, keepdims=True) * priors.sum(-2, keepdims=True)
        rows = np.empty((len(priors), 4 * problem.qubits + len(problem.probabilities)))
        rows[:, : 4 * problem.qubits] = priors.reshape(len(priors), 4 * problem.qubits)
        rows[:, 4 * problem.qubits :] = problem.probabilities
        return rows

    def _after_engine(self, engine: Engine, shots: Shots, wanted: Wanted, asked: Any) -> Answers:
        """The engine makes an attempt at all the shots. Those that need it then go to the search.

        The search cannot call the engine. Where it wants more attempts than it is given, the engine makes
        four times as many, and the search starts again.
        """
        relay = self.settings.relay
        most = relay.solutions if relay is not None and relay.restart else 1
        outcome, attempts = self._attempts(engine, shots, range(1))
        answers: dict[str, Any] = engine.answers(outcome)._asdict() | (
            {} if wanted.error else {"error": None}
        )
        if wanted.confidence:
            answers |= {name: np.zeros(len(shots.events), np.float32) for name in ("gap", "probability")}
        is_unfinished = attempts[2][:, 0] | wanted.confidence
        if relay is not None and most > 1 and relay.confirmations != 0:
            is_unfinished |= outcome.iterations > 0
        rows, made = np.flatnonzero(is_unfinished), 1
        attempts = [each[rows] for each in attempts]
        while len(rows) or not len(shots.events):  # A caller passes no shots to have everything compiled.
            labels = asked[rows] if len(asked) else asked
            found = self._search(shots.take(rows), wanted, labels, EngineAttempts(*attempts))
            for name, array in found._asdict().items():
                if array is not None:
                    answers[name][rows] = array
            if not (waits := found.iterations == WANTS_ATTEMPTS).any():
                break
            rows, more = rows[waits], range(made, made := min(4 * made, most))
            later = self._attempts(engine, shots.take(rows), more)[1]
            attempts = [
                np.concatenate([old[waits], new], axis=1) for old, new in zip(attempts, later, strict=True)
            ]
        return Answers(**answers)

    def _attempts(
        self, engine: Engine, shots: Shots, numbers: range
    ) -> tuple[fgraph.Outcome, list[np.ndarray]]:
        """BP's outcomes in these attempts at each shot, and the fields of their `EngineAttempts`."""
        count, relay = len(shots.events), self.settings.relay
        # Relay's strengths depend on the leg's number, so each attempt starts where the last would have
        # ended.
        legs = np.tile(numbers, count) * (relay.legs + 1) if relay is not None and relay.restart else None
        shots = shots if len(numbers) == 1 else shots.take(np.repeat(np.arange(count), len(numbers)))
        chunks = (
            self._one_by_one(engine, shots, legs) if shots.is_single else _in_batches(engine, shots, legs)
        )
        outcome = fgraph.Outcome(*map(np.concatenate, zip(*(chunk[0] for chunk in chunks), strict=True)))
        has_report, sent = (np.concatenate([chunk[field] for chunk in chunks]) for field in (1, 2))
        reports = np.zeros((len(has_report), sent.shape[1]), np.float32)
        with np.errstate(over="ignore"):
            reports[has_report] = sent
        fields = (
            engine.decision.bits(outcome.assignment),
            outcome.iterations.astype(np.int32),
            has_report,
            reports,
        )
        return outcome, [
            np.ascontiguousarray(each).reshape(count, len(numbers), *each.shape[1:]) for each in fields
        ]

    @functools.cached_property
    def _flat_engine(self) -> tuple[list[Any], Any]:
        """To flatten the engine at each call would take longer than to decode."""
        return jax.tree.flatten(self.engine)

    def _one_by_one(self, engine: Engine, shots: Shots, legs: Any) -> list[Any]:
        chunks, (leaves, tree) = [], self._flat_engine
        weights = None if shots.prior is None else engine.weights(shots.prior[0])
        given = shots.events[0].view(bool), weights, None if shots.erased is None else shots.erased[0]
        for leg in [None] if legs is None else legs.astype(np.int32):
            *outcome, has_report, report = (
                np.asarray(each)[None] for each in _report(leaves, *given, leg, tree)
            )
            chunks.append((outcome, has_report, report[has_report]))
        return chunks


def _in_batches(engine: Engine, shots: Shots, legs: Any) -> list[Any]:
    values, erased = engine.inputs(shots)
    chunks = engine.runner.reports(values, erased=erased, first_leg=legs)
    return [chunk for _, chunk in sorted(chunks, key=lambda each: each[0].start)]


@functools.partial(fgraph.bounded_jit, static=1)
def _report(
    leaves: list[Any], events: Any, weights: Any, erased: Any, leg: Any, tree: Any
) -> tuple[Any, ...]:
    engine = tree.unflatten(leaves)
    outcome, *rest = engine.runner.one_report(
        engine.values(events, weights), erased=engine.erasures(erased), first_leg=leg
    )
    return *outcome, *rest
