"""What the decoders of codes, matrices and circuits share: checking a call's inputs, and running it."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array

import fgraph
from css._binary.arrays import as_bits, as_count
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
            checks, observables = (
                np.zeros((each.shape[0], 1), np.uint8) for each in (problem.checks, problem.observables)
            )
            problem = independent_problem(checks, observables, np.zeros(1))
        with jax.ensure_compile_time_eval():
            return compile_engine(problem, self.settings.plain())


class Compiled(QuickModule):
    """The inside of a public decoder."""

    decoder: Engine | HostDecoder
    described: tuple[fgraph.FactorGraph, Engine] | LazyEngine
    # If it was compiled under a JAX transformation, the traced prior that a `HostDecoder` could not be given.
    traced_prior: Any
    settings: Settings = eqx.field(static=True)
    widths: tuple[int, int] = eqx.field(static=True)  # of the observables, and of an error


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
        shapes = [
            (compiled.widths[:1], np.uint8),
            ((), bool),
            ((), np.int32),
            (compiled.widths[1:], np.uint8),
        ]
        like = Answers(
            *(jax.ShapeDtypeStruct(*each) for each in shapes + [((), np.float32)] * 2 * confidence)
        )
        uses_engine = compiled.settings.schedule != "local" or confidence  # Its judge may be on the engine.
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


def beliefs(
    compiled: Compiled, events: Any, prior: Any, iterations: int | None, finish: Callable[..., Array]
) -> Array:
    """`finish(engine, beliefs of the prior's factors)` after plain BP."""
    count = compiled.settings.max_iter if iterations is None else as_count(iterations, "iterations", least=0)
    graph, engine = described(compiled)
    weights = engine.weights(compiled.traced_prior if prior is None else prior)
    return _beliefs(graph, engine, events, weights, count, finish)


@functools.partial(fgraph.bounded_jit, static=2)
def _beliefs(
    graph: fgraph.FactorGraph, engine: Engine, events: Array, weights: Any, count: int, finish: Any
) -> Array:
    return finish(engine, engine.belief(graph, events, weights, count))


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


def batch_of(events: np.ndarray, prior: Any, erased: Any, prior_axes: int, is_packed: bool = False) -> Shots:
    """Checked arguments as `Shots`. One shot's prior has so many axes."""
    if is_traced(prior) or is_traced(erased):
        raise ValueError("decode_batch takes concrete arrays: under jit or vmap, use jax.vmap(decoder)")
    prior = prior if prior is None or prior.ndim > prior_axes else prior[None]
    return Shots(
        events.view(np.uint8), prior, erased if erased is None or erased.ndim > 1 else erased[None], is_packed
    )


def as_erased(erased: Any, width: int, shots: int | None = None) -> Any:
    """Validate any erasure bits: one row, or a row for each of `shots`. A tracer's values go unchecked."""
    if erased is None:
        return None
    erased = erased if is_traced(erased) else as_bits(erased, "erased", width)
    shapes = [(width,)] + ([] if shots is None else [(shots, width)])
    if erased.shape not in shapes:
        raise ValueError(
            f"erased must have shape {' or '.join(map(str, shapes))}, but has shape {erased.shape}"
        )
    return erased


def as_syndromes(syndromes: Any, shape: tuple[int, ...], *, batched: bool) -> Any:
    """Validate bits of this shape, after an axis of shots if `batched`. A tracer's values go unchecked."""
    if type(syndromes) is np.ndarray and syndromes.dtype == bool and syndromes.shape[batched:] == shape:
        return syndromes
    name = "syndromes" if batched else "syndrome"
    if is_traced(syndromes):
        if batched:
            raise ValueError("decode_batch takes concrete arrays: under jit or vmap, use jax.vmap(decoder)")
    elif batched and isinstance(syndromes, list | tuple) and not syndromes:
        return np.zeros((0, *shape), bool)
    else:
        syndromes = as_bits(syndromes, name, shape[-1])
    if syndromes.shape[batched:] != shape:
        wanted = f"(shots, {', '.join(map(str, shape))})" if batched else shape
        is_batch = not batched and syndromes.ndim > len(shape)
        hint = "; for many shots use decode_batch or jax.vmap" if is_batch else ""
        raise ValueError(f"{name} must have shape {wanted}, but has shape {syndromes.shape}{hint}")
    return syndromes
