"""From a problem and its settings to the decoder that runs it."""

import dataclasses
from typing import Any

import jax
import numpy as np
from scipy import sparse

from css._decoders.calls import Compiled, LazyEngine
from css._decoders.wrappers import Judged, Noiseless
from css._engine.engine import Engine, compile_engine
from css._problem.problem import Problem
from css._settings.settings import Settings
from css._support.tracing import is_traced


def compile_problem(
    problem: Problem, settings: Settings, judging: tuple[Problem, Settings] | None = None
) -> Compiled:
    """A whole problem's decoder. With `judging`, that problem and those settings give the confidence."""
    widths, traced_prior = (problem.observables.shape[0], problem.columns), None
    if not settings.is_native and judging is None and problem.columns:
        graph, engine = compile_engine(problem, settings)
        return Compiled(engine, (graph, engine), None, settings, widths)
    if is_traced(problem.prior):  # Native code is built on a stand-in, and given the prior at each call.
        traced_prior, problem = problem.prior, _with_stand_in(problem)
        judging = judging and (_with_stand_in(judging[0]), judging[1])
    if is_traced(problem.probabilities):
        raise ValueError("with osd, confidence or schedule='local', measurement_error cannot be traced")
    decoder = decoder_of(problem, settings)
    decoder = decoder if judging is None else Judged(decoder, decoder_of(*judging))
    return Compiled(decoder, LazyEngine(problem, settings), traced_prior, settings, widths)


def _with_stand_in(problem: Problem) -> Problem:
    if problem.qubits:
        return dataclasses.replace(problem, tables=np.array([[0.97, 0.01], [0.01, 0.01]]))
    return dataclasses.replace(problem, probabilities=np.full(problem.columns, 0.01))


def decoder_of(problem: Problem, settings: Settings, outputs: sparse.csc_array | None = None) -> Any:
    """An `Engine` or a `HostDecoder`, which reports these `outputs` in place of the observables."""
    outputs = problem.observables if outputs is None else outputs
    if not problem.columns:
        return Noiseless(outputs.shape[0], problem.checks.shape[0])
    engine: Engine | None = None
    if not settings.is_local:
        with jax.ensure_compile_time_eval():
            engine = compile_engine(problem, settings, outputs)[1]
    if not settings.is_native:
        return engine
    from css._decoders.after_engine import EngineThenSearch  # Plain BP does without Numba.
    from css._decoders.native import NativeDecoder

    if settings.osd is not None:
        settings.osd.check_size(*problem.tanner.shape, is_local=settings.is_local)
    search = NativeDecoder(problem, settings, outputs)
    return search if engine is None else EngineThenSearch(engine, search)
