"""BP on the JAX engine, for many shots at once, and then the native search on those that need it."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Int64

import fgraph
from css._decoders.host import HostDecoder
from css._decoders.native import NativeDecoder
from css._engine.engine import Engine
from css._engine.precision import enough_precision
from css._problem.shots import Answers, Shots, Wanted
from css._search.driver import WANTS_ATTEMPTS
from css._search.preparing import NO_LABELS
from css._search.search import EngineAttempts


class EngineThenSearch(HostDecoder):
    """The search cannot call the engine. So where it wants more attempts than it is given, the engine makes
    four times as many, and the search starts again.
    """

    def __init__(self, engine: Engine, search: NativeDecoder) -> None:
        self.engine, self.search, self.relay = engine, search, search.settings.relay
        self.bytes_per_shot = 16 * search.problem.columns
        self._flat_engine = jax.tree.flatten(engine)  # To do that at each call takes longer than to decode.

    def __reduce__(self) -> tuple[Any, ...]:
        return EngineThenSearch, (self.engine, self.search)

    def decode(self, shots: Shots, wanted: Wanted, asked: Int64[np.ndarray, " shots"] = NO_LABELS) -> Answers:
        shots = shots.with_readout_in_prior()
        with enough_precision(self.engine.tiny, shots.prior):
            return self._decode(shots, wanted, asked)

    def _decode(self, shots: Shots, wanted: Wanted, asked: Int64[np.ndarray, " shots"]) -> Answers:
        relay = self.relay
        most = relay.solutions if relay is not None and relay.restart else 1
        outcome, attempts = self._attempts(shots, range(1))
        answers: dict[str, Any] = self.engine.answers(outcome)._asdict()
        if not wanted.error:
            answers["error"] = None
        if wanted.confidence:
            answers |= {name: np.zeros(len(shots.events), np.float32) for name in ("gap", "probability")}
        is_unfinished = attempts["has_report"][:, 0] | wanted.confidence
        if relay is not None and most > 1 and relay.confirmations != 0:
            is_unfinished |= outcome.iterations > 0
        rows, made = np.flatnonzero(is_unfinished), 1
        attempts = {name: array[rows] for name, array in attempts.items()}
        while len(rows) or not len(shots.events):  # A caller passes no shots to have everything compiled.
            labels = asked[rows] if len(asked) else asked
            found = self.search.decode(shots.take(rows), wanted, labels, EngineAttempts(**attempts))
            for name, array in found._asdict().items():
                if array is not None:
                    answers[name][rows] = array
            waits = found.iterations == WANTS_ATTEMPTS
            if not waits.any():
                break
            rows, more = rows[waits], range(made, min(4 * made, most))
            later, made = self._attempts(shots.take(rows), more)[1], more.stop
            attempts = {name: np.concatenate([attempts[name][waits], later[name]], axis=1) for name in later}
        return Answers(**answers)

    def _attempts(self, shots: Shots, numbers: range) -> tuple[fgraph.Outcome, dict[str, np.ndarray]]:
        """BP's outcomes in these attempts at each shot, and the fields of their `EngineAttempts`."""
        count, relay = len(shots.events), self.relay
        # Relay's strengths depend on the leg's number, so each attempt starts where the last one could end.
        legs = np.tile(numbers, count) * (relay.legs + 1) if relay is not None and relay.restart else None
        shots = shots if len(numbers) == 1 else shots.take(np.repeat(np.arange(count), len(numbers)))
        chunks = self._one_by_one(shots, legs) if shots.is_single else self._in_batches(shots, legs)
        outcome = fgraph.Outcome(*map(np.concatenate, zip(*(chunk[0] for chunk in chunks), strict=True)))
        has_report, sent = (np.concatenate([chunk[field] for chunk in chunks]) for field in (1, 2))
        reports = np.zeros((len(has_report), sent.shape[1]), np.float32)
        with np.errstate(over="ignore"):
            reports[has_report] = sent
        bits, iterations = self.engine.decision.bits(outcome.assignment), outcome.iterations.astype(np.int32)
        fields = {"bits": bits, "iterations": iterations, "has_report": has_report, "reports": reports}
        for name, array in fields.items():
            fields[name] = np.ascontiguousarray(array).reshape(count, len(numbers), *array.shape[1:])
        return outcome, fields

    def _one_by_one(self, shots: Shots, legs: Any) -> list[Any]:
        chunks, (leaves, tree) = [], self._flat_engine
        weights = None if shots.prior is None else self.engine.weights(shots.prior[0])
        given = shots.events[0].view(bool), weights, None if shots.erased is None else shots.erased[0]
        for leg in [None] if legs is None else legs.astype(np.int32):
            arrays = _report(leaves, *given, leg, tree)
            *outcome, has_report, report = (np.asarray(each)[None] for each in arrays)
            chunks.append((outcome, has_report, report[has_report]))
        return chunks

    def _in_batches(self, shots: Shots, legs: Any) -> list[Any]:
        values, erased = self.engine.inputs(shots)
        chunks = self.engine.runner.reports(values, erased=erased, first_leg=legs)
        return [chunk for _, chunk in sorted(chunks, key=lambda each: each[0].start)]


@functools.partial(fgraph.bounded_jit, static=1)
def _report(
    leaves: list[Any], events: Any, weights: Any, erased: Any, leg: Any, tree: Any
) -> tuple[Any, ...]:
    engine = tree.unflatten(leaves)
    values, erasures = engine.values(events, weights), engine.erasures(erased)
    outcome, *rest = engine.runner.one_report(values, erased=erasures, first_leg=leg)
    return *outcome, *rest
