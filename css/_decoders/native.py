"""The decoder whose work is all in one compiled call: `decode_shots`, in `_search/driver.py`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float64, Int64
from scipy import sparse

from css._bp.graph import graph_of
from css._decoders.host import HostDecoder
from css._problem.problem import Problem
from css._problem.shots import Answers, Shots, Wanted
from css._search.preparing import NO_BITS, NO_LABELS, NO_PRIORS, new_search
from css._search.search import EngineAttempts, Search
from css._settings.settings import Settings

_NO_ERRORS, _NO_CONFIDENCE = np.zeros((0, 0), np.uint8), np.zeros((0, 2), np.float32)


class NativeDecoder(HostDecoder):
    """`outputs` are the observables, or what a window reports in their place."""

    def __init__(self, problem: Problem, settings: Settings, outputs: sparse.csc_array) -> None:
        self.problem, self.settings, self.outputs = problem, settings, outputs
        # This bounds not memory but the time of one call, which Ctrl-C cannot interrupt.
        self.bytes_per_shot = problem.tanner.nnz
        self._graph, self._own_prior = graph_of(problem, outputs), self._prior_rows(Shots(_NO_ERRORS))
        self._widths = outputs.shape[0], problem.columns
        # A call takes a `Search`, which is all its working memory, from here and puts it back. So each thread
        # has its own. With it go the compiled function, and the bits on which its prior may differ from the
        # problem's own, or None for all.
        self._idle: list[tuple[Search, Callable[..., None], np.ndarray | None]] = []
        self._revisable: dict[bytes, np.ndarray | None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return NativeDecoder, (self.problem, self.settings, self.outputs)

    def decode(
        self,
        shots: Shots,
        wanted: Wanted,
        asked: Int64[np.ndarray, " shots"] = NO_LABELS,
        engine_attempts: EngineAttempts | None = None,
    ) -> Answers:
        """Run local BP, unless BP on the engine has made the attempts.

        The gap and the probability are of the classes with the labels `asked`, or else of the best.
        """
        try:
            search, decode_shots, stale = self._idle.pop()
        except IndexError:
            search, decode_shots = new_search(self.problem, self._graph, self.outputs, self.settings)
            stale = None
        if engine_attempts is not None:
            search.replace("engine_attempts", engine_attempts)
        if asked is not search.asked:
            search.replace("asked", asked)
        count, revised = len(shots.events), self._revised_bits(shots)
        priors, chances = self._priors(shots, revised, stale)
        outputs = np.zeros((count, self._widths[0]), np.uint8)
        converged, iterations = np.zeros(count, bool), np.zeros(count, np.int32)
        errors = np.zeros((count, self._widths[1]), np.uint8) if wanted.error else _NO_ERRORS
        sureness = np.zeros((count, 2), np.float32) if wanted.confidence else _NO_CONFIDENCE
        events = np.ascontiguousarray(shots.events, np.uint8)
        inputs = events, shots.is_packed, priors, NO_BITS if revised is None else revised, chances
        decode_shots(search, *inputs, outputs, converged, iterations, errors, sureness)
        self._idle.append((search, decode_shots, revised if count else stale))
        gap, probability = sureness.T if wanted.confidence else (None, None)
        return Answers(outputs, converged, iterations, errors if wanted.error else None, gap, probability)

    def _priors(self, shots: Shots, revised: Any, stale: Any) -> tuple[np.ndarray, np.ndarray]:
        """The priors to load, which are none if the search holds the right one; and the revised chances."""
        if revised is None:
            return self._prior_rows(shots.with_readout_in_prior()), NO_PRIORS
        is_loaded = stale is NO_BITS or stale is revised  # Revising overwrites all that is stale.
        priors = NO_PRIORS if is_loaded else self._own_prior
        if shots.readout is None:
            return priors, NO_PRIORS
        return priors, np.ascontiguousarray(shots.readout.chances(shots.readout_errors), float)

    def _revised_bits(self, shots: Shots) -> np.ndarray | None:
        """The bits on which the shots' priors differ from the problem's; or None to set them whole."""
        if shots.prior is not None or shots.erased is not None:
            return None
        if shots.readout is None:
            return NO_BITS
        if (key := shots.readout.faults.tobytes()) not in self._revisable:
            own, bits = self.problem.probabilities, np.argsort(self._graph.column)[shots.readout.faults]
            can_revise = (bits < self._graph.bits).all() and ((own > 0) & (own <= 0.5)).all()
            self._revisable[key] = bits.astype(np.uint32) if can_revise else None
        return self._revisable[key]

    def _prior_rows(self, shots: Shots) -> Float64[np.ndarray, "#shots _"]:
        """The priors as `set_prior` takes them."""
        problem = self.problem
        priors = shots.priors(problem.prior)
        if not problem.qubits:
            return np.ascontiguousarray(priors, float)
        if self.settings.graph == "separate":
            priors = priors.sum(-1, keepdims=True) * priors.sum(-2, keepdims=True)
        rows = np.empty((len(priors), 4 * problem.qubits + len(problem.probabilities)))
        rows[:, : 4 * problem.qubits] = priors.reshape(len(priors), 4 * problem.qubits)
        rows[:, 4 * problem.qubits :] = problem.probabilities
        return rows
