"""What the decoders of codes, matrices and circuits share: their inside, single calls and beliefs."""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array

import fgraph
from css._binary.arrays import as_count
from css._decoders.host import HostDecoder, decode_traced
from css._engine.engine import Engine, compile_engine
from css._engine.precision import enough_precision
from css._problem.problem import Problem, independent_problem
from css._problem.shots import Answers, Shots, Wanted
from css._settings.settings import Settings
from css._support.modules import QuickModule
from css._support.tracing import is_traced

Result = TypeVar("Result")
# `confidence` is the gap less this, so it is below 0 where the answer is not 20 times as likely as any other.
_SURE_GAP = math.log(20)


@jax.tree_util.register_static
class LazyEngine:
    """For `graph` and `beliefs`, which a decoder with a native stage builds only if it is asked."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings

    @functools.cached_property
    def built(self) -> tuple[fgraph.FactorGraph, Engine]:
        problem = self.problem
        if not problem.columns:  # A graph needs a variable: a fault that never occurs stands in.
            checks, observables = np.zeros((problem.checks.shape[0], 1), np.uint8), np.zeros((0, 1), np.uint8)
            problem = independent_problem(checks, observables, np.zeros(1))
        with jax.ensure_compile_time_eval():
            return compile_engine(problem, self.settings.plain())


class Compiled(QuickModule):
    """The inside of a public decoder."""

    decoder: Engine | HostDecoder
    # The graph and its engine, for `graph` and `beliefs`.
    described: tuple[fgraph.FactorGraph, Engine] | LazyEngine
    # If it was compiled under a JAX transformation, the traced prior that a `HostDecoder` could not be given.
    traced_prior: Any
    settings: Settings = eqx.field(static=True)
    widths: tuple[int, int] = eqx.field(static=True)  # of the observables, and of an error


class AbstractDecoder(QuickModule):
    """What the three public decoders have in common."""

    _compiled: eqx.AbstractVar[Compiled]
    _decodes: ClassVar[Literal["code", "matrix", "circuit"]]

    @property
    def graph(self) -> fgraph.FactorGraph:
        """The factor graph that it runs, or that local BP runs a schedule of. Of windows, the commonest."""
        return described(self._compiled)[0]

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that it runs with, those that a preset chose included."""
        return self._compiled.settings.keywords(self._decodes)


def described(compiled: Compiled) -> tuple[fgraph.FactorGraph, Engine]:
    return compiled.described.built if isinstance(compiled.described, LazyEngine) else compiled.described


def decode_one(
    compiled: Compiled, events: Any, prior: Any, erased: Any, finish: Callable[[Answers], Result]
) -> Result:
    """Decode one checked shot. `finish`, which must be hashable, makes the public result."""
    decoder, confidence = compiled.decoder, compiled.settings.confidence
    if not isinstance(decoder, HostDecoder):
        with enough_precision(decoder.tiny, prior, events, erased):
            return _on_engine(decoder, events, decoder.weights(prior), erased, finish)
    prior, wanted = compiled.traced_prior if prior is None else prior, Wanted(True, confidence)
    if isinstance(events, Tracer) or isinstance(prior, Tracer) or isinstance(erased, Tracer):
        observables, error = (jax.ShapeDtypeStruct((width,), np.uint8) for width in compiled.widths)
        flag, count, real = (jax.ShapeDtypeStruct((), kind) for kind in (bool, np.int32, np.float32))
        like = Answers(observables, flag, count, error, *((real, real) if confidence else ()))
        uses_engine = not compiled.settings.is_local  # Where a decoder is local, so is its judge.
        return finish(decode_traced(events, prior, erased, decoder, wanted, like, uses_engine))
    prior, erased = None if prior is None else prior[None], None if erased is None else erased[None]
    answers = decoder.decode(Shots(events.view(np.uint8)[None], prior, erased, False, True), wanted)
    return finish(Answers._make([None if each is None else each[0, ...].view(HostArray) for each in answers]))


@functools.partial(fgraph.bounded_jit, static=1, per_device=True)
def _on_engine(
    engine: Engine, events: Array, weights: Any, erased: Any, finish: Callable[[Answers], Any]
) -> Any:
    outcome = engine.runner(engine.values(events, weights), erased=engine.erasures(erased))
    return finish(engine.answers(outcome))


class HostArray(np.ndarray):
    """A NumPy array that can stand in for a JAX array, which would take longer to make than to decode."""

    @property
    def at(self) -> Any:
        return jnp.asarray(self).at

    def block_until_ready(self) -> "HostArray":
        return self

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def beliefs(compiled: Compiled, events: Any, prior: Any, iterations: int | None, finish: Any = None) -> Array:
    """The beliefs of the prior's factors after plain BP, or else `finish(engine, those)`."""
    count = compiled.settings.max_iter if iterations is None else as_count(iterations, "iterations", least=0)
    graph, engine = described(compiled)
    weights = engine.weights(compiled.traced_prior if prior is None else prior)
    return _beliefs(graph, engine, events, weights, count, finish)


@functools.partial(fgraph.bounded_jit, static=2)
def _beliefs(
    graph: fgraph.FactorGraph, engine: Engine, events: Array, weights: Any, count: int, finish: Any
) -> Array:
    found = engine.belief(graph, events, weights, count)
    return found if finish is None else finish(engine, found)


def result(kind: type[Result], fields: Any = (), **more: Any) -> Result:
    """A result of this class, without the checks of Equinox's constructor, which take as long as a shot."""
    made = object.__new__(kind)
    object.__getattribute__(made, "__dict__").update(fields, **more)
    return made


def confidence_of(answers: Answers) -> Any:
    if answers.gap is None:
        return None
    xp = jnp if is_traced(answers.gap) else np
    return xp.where(answers.converged, answers.gap - np.float32(_SURE_GAP), -np.float32(np.inf))
