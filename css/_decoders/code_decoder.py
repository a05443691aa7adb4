"""`css.compile` and its `Decoder`, for stabilizer codes with perfect or noisy syndromes."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8
from scipy import sparse

from css._binary.arrays import as_count
from css._binary.gf2 import MAX_ELIMINATION
from css._codes.base import AbstractCode
from css._codes.css_code import Code, as_code
from css._decoders import calls
from css._decoders.batches import as_erased, as_shots, as_syndromes, decode_in_slices
from css._decoders.building import compile_problem
from css._decoders.calls import AbstractDecoder, Compiled
from css._engine.stop_rules import as_table
from css._noise.priors import Prior, as_prior, as_probabilities
from css._problem.problem import Problem, code_problem
from css._problem.shots import Answers, Wanted
from css._settings.presets import with_preset
from css._settings.settings import Settings, takes_settings

MAX_EDGES = 200_000_000


class Correction(eqx.Module):
    """The error that a decoder inferred, as bits `x` and `z` (summed over the rounds, if there are several).

    `converged` says whether it reproduces the syndrome. `iterations` counts the check updates, over all
    legs of a relay. `measurement_errors` has the syndrome's shape, or is None if measurements are perfect.
    With `confidence=True`, `probability` is the chance that the correction is right up to a stabilizer, and
    `gap` is the log of its ratio to that of the likeliest other class. `confidence` is the gap less ln 20.
    Otherwise all three are None.
    """

    x: UInt8[Any, "*shots n"]
    z: UInt8[Any, "*shots n"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    measurement_errors: UInt8[Any, "..."] | None
    confidence: Float[Any, "*shots"] | None = None
    probability: Float[Any, "*shots"] | None = None
    gap: Float[Any, "*shots"] | None = None


class _Layout(NamedTuple):
    """Translates a code's syndromes and Paulis to and from the problem of its rounds, in NumPy or JAX."""

    n: int
    shape: tuple[int, ...]  # of one syndrome: (checks,), or (rounds, checks)
    rounds: int
    is_noisy: bool  # whether measurements can be wrong

    def events(self, syndrome: Any) -> Any:
        """Over several rounds, the checks are the changes between measurements."""
        if len(self.shape) == 1:
            return syndrome
        xp, now, before = syndrome.__array_namespace__(), syndrome[..., 1:, :], syndrome[..., :-1, :]
        # An entry other than 0 or 1 is passed on unchanged, so that the shot is marked as invalid.
        changes = now ^ before if syndrome.dtype == bool else xp.where(now * now == now, now != before, now)
        events = xp.concat([syndrome[..., :1, :], changes], axis=-2)
        return events.reshape(*events.shape[:-2], self.shape[0] * self.shape[1])

    def prior(self, prior: Any, shots: int | None = None) -> Any:
        """A call's prior, checked, with a table for each qubit in each round."""
        if prior is None:
            return None
        prior = as_prior(prior, self.n, shots=shots)
        return self.each_round(prior if prior.ndim > 2 else prior[None].repeat(self.n, axis=0), -3)

    def each_round(self, values: Any, axis: int) -> Any:
        if values is None or self.rounds == 1:
            return values
        return values.__array_namespace__().concat([values] * self.rounds, axis=axis)

    def __call__(self, answers: Answers) -> Correction:
        error, size, batch = answers.error, self.rounds * self.n, answers.converged.shape
        assert error is not None
        x, z = error[..., :size], error[..., size : 2 * size]
        if self.rounds > 1:
            x, z = (bits.reshape(*batch, self.rounds, self.n).sum(-2, dtype="uint8") & 1 for bits in (x, z))
        if answers.probability is not None:  # A correction with the wrong syndrome is surely wrong.
            answers = answers._replace(probability=answers.probability * answers.converged)
        return calls.result(
            Correction,
            x=x,
            z=z,
            converged=answers.converged,
            iterations=answers.iterations,
            measurement_errors=error[..., 2 * size :].reshape(*batch, *self.shape) if self.is_noisy else None,
            confidence=calls.confidence_of(answers),
            probability=answers.probability,
            gap=answers.gap,
        )


class Decoder(AbstractDecoder):
    """A compiled decoder, from `css.compile`."""

    _decodes = "code"
    _compiled: Compiled = eqx.field(repr=False)
    _layout: _Layout = eqx.field(static=True, repr=False)

    def __init__(self, graph: None, _compiled: Compiled, _layout: _Layout) -> None:
        self._compiled, self._layout = _compiled, _layout

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    def __call__(self, syndrome: Any, *, prior: Any = None, erased: Any = None) -> Correction:
        """Decode one shot, with its own `prior` if one is given. `jax.vmap` of this runs at batch speed.

        `erased` has a bit for each qubit: 1 makes its four Paulis equally likely.
        Under a JAX transformation bad values cannot be refused: such a shot comes back as not converged.
        """
        layout: Any = self._layout
        events = layout.events(as_syndromes(syndrome, layout.shape, batched=False))
        erased = layout.each_round(as_erased(erased, layout.n), -1)
        return calls.decode_one(self._compiled, events, layout.prior(prior), erased, layout)

    def decode_batch(self, syndromes: Any, *, prior: Any = None, erased: Any = None) -> Correction:
        """Decode any number of shots, from NumPy to NumPy. `prior` and `erased` may have an axis of shots."""
        layout, compiled = self._layout, self._compiled
        events = layout.events(as_syndromes(syndromes, layout.shape, batched=True))
        erased = layout.each_round(as_erased(erased, layout.n, len(events)), -1)
        shots = as_shots(events, layout.prior(prior, len(events)), erased, prior_axes=3)
        return layout(decode_in_slices(compiled.decoder, shots, Wanted(True, compiled.settings.confidence)))

    def beliefs(
        self, syndrome: Any, *, iterations: int | None = None, prior: Any = None
    ) -> Float[Array, "*rounds n 2 2"]:
        """Each qubit's table P[x, z] after exactly `iterations` check updates, by default `max_iter`.

        This is plain belief propagation, with no early stop, relay or OSD, and it can be differentiated.
        A qubit whose messages contradict each other gets all zeros.
        """
        layout = self._layout
        events = layout.events(as_syndromes(syndrome, layout.shape, batched=False))
        tables = calls.beliefs(self._compiled, events, layout.prior(prior), iterations, _as_tables)
        return tables.reshape(*layout.shape[:-1], layout.n, 2, 2)


def _as_tables(engine: Any, beliefs: Array) -> Float[Array, "qubits 2 2"]:
    return as_table(engine.decision.paulis(jnp.moveaxis(beliefs, 0, -1)[..., None]))


@takes_settings("code")
def compile(
    code: Any, prior: Any, *, measurement_error: Any = None, rounds: int | None = None, **settings: Any
) -> Decoder:
    """Compile a code and a prior Q[x, z], of shape (2, 2) or (n, 2, 2), into a decoder.

    Args:
        code: A `Code`, a pair (hx, hz), a `StabilizerCode` or a code of the qldpc package.
        prior: Q[x, z] is the probability of the error X^x Z^z on a qubit, so Q[1, 1] is that of Y.
        measurement_error: The probability that a syndrome bit is flipped: a number, one for each check,
            or one for each round and check.
        rounds: The checks are measured this many times, each after new errors from `prior`, and a
            syndrome is those measurements, of shape (rounds, checks).
    """
    code = as_code(code)
    checks, repeats = code.checks, 1 if rounds is None else as_count(rounds, "rounds", least=1)
    check_size(code, repeats)
    chosen = settings_for(code, settings, repeats)
    shape = checks.shape[:1] if rounds is None else (repeats, checks.shape[0])
    flips = None
    if measurement_error is not None:
        flips = as_probabilities(measurement_error, "measurement_error", shape)
    layout, prior = _Layout(code.n, shape, repeats, flips is not None), as_prior(prior, code.n)
    tables = prior if prior.ndim == 2 else layout.each_round(prior, -3)
    problem = _problem(code, tables, flips, repeats, with_classes=bool(chosen.class_sum or chosen.confidence))
    judging = None
    if chosen.confidence and (not chosen.class_sum or chosen.graph == "separate"):
        schedule = {"schedule": "local"} if isinstance(code, Code) else {}
        accurate = settings_for(code, {"preset": "accurate", "confidence": True} | schedule, repeats)
        if not accurate.class_sum:
            raise ValueError("this code is too large for the sum over classes, which confidence needs")
        judging = problem, accurate
    return Decoder(None, compile_problem(problem, chosen, judging), layout)


def _problem(code: AbstractCode, tables: Prior, flips: Any, rounds: int, *, with_classes: bool) -> Problem:
    """The problem of a code whose checks are measured `rounds` times, each time after new errors.

    Its checks are the differences between successive measurements, so each sees the errors of one round
    and two measurement errors. `flips` has shape (rounds, checks), or is None for perfect measurements.
    """
    checks, n, each_round = code.checks, code.n, sparse.eye_array(rounds, dtype=np.uint8)
    parts = [sparse.kron(each_round, half, format="csr") for half in (checks[:, :n], checks[:, n:])]
    wrong = 0 if flips is None else rounds * checks.shape[0]
    if wrong:
        later = sparse.eye_array(wrong, k=-checks.shape[0]) if rounds > 1 else 0
        parts.append((sparse.eye_array(wrong) + later).astype(np.uint8))
    # Two errors are in one class if they differ by a stabilizer. With wrong measurements they may differ in
    # their syndromes too, so there the checks count as observables.
    classes = [code._logical_checks, *[checks] * bool(wrong)] if with_classes else [checks[:0]]
    rows = sparse.vstack(classes, format="csr")
    halves = [rows[:, :n]] * rounds + [rows[:, n:]] * rounds
    observables = sparse.hstack([*halves, sparse.csr_array((rows.shape[0], wrong), dtype=np.uint8)])
    probabilities = np.zeros(0) if flips is None else flips.ravel()
    return code_problem(sparse.hstack(parts), observables, tables, probabilities)


def check_size(code: AbstractCode, rounds: int) -> None:
    """Refuses a graph that is too large to build."""
    if (edges := rounds * (code.checks.nnz + 2 * sum(code.checks.shape))) > MAX_EDGES:
        whose = f"with {rounds:,} rounds the" if rounds > 1 else "this"
        raise ValueError(f"{whose} graph would have about {edges:,} edges, past the limit of {MAX_EDGES:,}")


def settings_for(
    code: AbstractCode, given: Mapping[str, Any], rounds: int = 1, name: str = "this code"
) -> Settings:
    """The settings that decode a code, with its graph filled in."""
    settings, is_css = Settings.of("code", given), isinstance(code, Code)
    usual = "joint" if is_css else "four_state"
    graph = settings.graph or usual
    if not is_css and graph != "four_state":
        raise ValueError(
            f"{name} is a StabilizerCode, not a CSS code, so it is decoded with graph='four_state', "
            f"not {graph!r}; css.Code takes a CSS code"
        )
    if not is_css and settings.is_local:
        raise ValueError(f"{name} is a StabilizerCode, and schedule='local' needs a CSS code")
    tanners = [code.hx, code.hz] if isinstance(code, Code) else [code.checks]
    # Past this size the logical operators cannot be found, so there is no sum over classes.
    has_classes = code.checks.shape[0] * 2 * code.n <= MAX_ELIMINATION
    settings = dataclasses.replace(settings, graph=graph)
    return with_preset(
        settings, tanners, is_code=True, rounds=rounds, has_classes=has_classes, usual_graph=usual
    )
