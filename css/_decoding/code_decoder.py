"""`css.compile` and its `Decoder`, for stabilizer codes with perfect or noisy syndromes."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt8
from scipy import sparse

import fgraph
from css._binary.arrays import as_count
from css._binary.gf2 import MAX_ELIMINATION
from css._codes.base import AbstractCode
from css._codes.css_code import Code, as_code
from css._decoding import graphs
from css._decoding.compiled import Core, as_erased, as_syndromes, compile_posterior
from css._decoding.confidence import CodeConfidence, logical_effects
from css._decoding.posterior import Posterior, code_posterior, repeat_for_rounds
from css._decoding.precision import enough_precision, tiny_values
from css._decoding.presets import with_preset
from css._decoding.probability import code_probabilities
from css._decoding.settings import Settings, takes_settings
from css._decoding.stop_rules import Decision, as_table
from css._noise.priors import as_prior, as_probabilities

MAX_EDGES = 200_000_000

# The prior given to one call, as weights for the decoder's graph and for its judge's; or two Nones.
_Weights = tuple[Any, Any]


class Correction(eqx.Module):
    """The error that a decoder inferred, as bits `x` and `z` (summed over the rounds, if there are several).

    `converged` says whether it reproduces the syndrome. `iterations` counts the check updates, over all
    legs of a relay. `measurement_errors` has the syndrome's shape, or is None if measurements are perfect.
    With `confidence=True`, `probability` is the chance that the correction is right up to a stabilizer, and
    `confidence` is a score that is larger if surer. Otherwise both are None, and so is `probability` if the
    code is too large for the sum over classes.
    """

    x: UInt8[Any, "*shots n"]
    z: UInt8[Any, "*shots n"]
    converged: Bool[Any, "*shots"]
    iterations: Int[Any, "*shots"]
    measurement_errors: UInt8[Any, "..."] | None
    confidence: Float[Any, "*shots"] | None = None
    probability: Float[Any, "*shots"] | None = None


class _CodeCore(eqx.Module):
    """A `Core`, with the translation from a code's syndromes to its inputs, and from its bits to Paulis.

    The runner's inputs are dictionaries by a group's position in the graph's factors. Group 0 is the prior.
    """

    core: Core
    # The stop test, which also splits an assignment into x, z and lone bits. It counts each round's qubits.
    decision: Decision
    n: int = eqx.field(static=True)
    # Of one syndrome: (checks,), or (rounds, checks).
    shape: tuple[int, ...] = eqx.field(static=True)
    # Whether measurements can be wrong. Their errors are the lone bits.
    noisy: bool = eqx.field(static=True)
    # With `confidence=True`, what gives the score `Correction.confidence`.
    scorer: CodeConfidence | None
    # With `confidence=True`, the decoder whose sum over classes gives the probability. It may be a copy of
    # this one.
    judge: "_CodeCore | None"

    @property
    def rounds(self) -> int:
        return self.decision.qubits // self.n

    def shot(self, syndrome: Any, weights: Any) -> dict[int, Any]:
        """The runner's inputs. Over several rounds, its checks are the changes between measurements."""
        if len(self.shape) == 2:
            xp = syndrome.__array_namespace__()
            now, before = syndrome[..., 1:, :], syndrome[..., :-1, :]
            # An entry other than 0 or 1 is passed on unchanged, so that the runner marks the shot as invalid.
            changes = (
                now ^ before if syndrome.dtype == bool else xp.where(now * now == now, now != before, now)
            )
            syndrome = xp.concat([syndrome[..., :1, :], changes], axis=-2)
            syndrome = syndrome.reshape(*syndrome.shape[:-2], self.shape[0] * self.shape[1])
        return self.core.shot(syndrome, weights)

    def erased(self, qubits: Any) -> dict[int, Any] | None:
        """The runner's erasures: of a qubit in every round, and of both x and z if graph="separate"."""
        if qubits is None:
            return None
        copies = len(self.core.prior.single) // self.n
        return {0: qubits if copies == 1 else qubits.__array_namespace__().concat([qubits] * copies, axis=-1)}

    def correction(self, syndrome: Any, weights: _Weights, qubits: Any) -> Correction:
        """Decode a batch in NumPy, or one shot in JAX. `qubits` marks the erased qubits, or is None."""
        shot, erased = self.shot(syndrome, weights[0]), self.erased(qubits)
        outcome = self.core.run(shot, erased)
        score = None if self.scorer is None else self.scorer(self.core, self.decision, shot, erased, outcome)
        x, z, lone = self.decision.bits(outcome.assignment)
        probability = None
        if (judge := self.judge) is not None:
            error = x.__array_namespace__().concat([x, z, lone], axis=-1)
            own = judge.shot(syndrome, weights[1]), judge.erased(qubits)
            probability = outcome.solved * code_probabilities(judge.core, *own, error)
        batch = outcome.solved.shape
        if self.rounds > 1:
            x, z = (bits.reshape(*batch, self.rounds, self.n).sum(-2, dtype="uint8") & 1 for bits in (x, z))
        flipped = lone.reshape(*batch, *self.shape) if self.noisy else None
        return Correction(x, z, outcome.solved, outcome.iterations, flipped, score, probability)


class Decoder(eqx.Module):
    """A compiled decoder, from `css.compile`. `graph` is the factor graph that it runs."""

    graph: fgraph.FactorGraph
    _inner: _CodeCore = eqx.field(repr=False)
    _settings: Settings = eqx.field(static=True, repr=False)
    # How many distinct default probabilities are too small for float32: 0, 1, or 2 for more.
    _tiny: int = eqx.field(static=True, repr=False, default=0)

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` wants a function that it can hash.

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that it runs with, those that a preset chose included."""
        return self._settings.keywords("code")

    def __call__(self, syndrome: Any, *, prior: Any = None, erased: Any = None) -> Correction:
        """Decode one shot, with its own `prior` if one is given. `jax.vmap` of this runs at batch speed.

        `erased` has a bit for each qubit: 1 makes its four Paulis equally likely.
        Under a JAX transformation bad values cannot be refused: such a shot comes back as not converged.
        """
        erased = None if erased is None else as_erased(erased, self._inner.n)
        with enough_precision(self._tiny, prior, syndrome, erased):
            return _decode(self._inner, *_checked(self._inner, syndrome, prior), erased)

    def decode_batch(self, syndromes: Any, *, prior: Any = None, erased: Any = None) -> Correction:
        """Decode any number of shots, from NumPy to NumPy. `prior` and `erased` may have an axis of shots."""
        syndromes = as_syndromes(syndromes, self._inner.shape, batched=True)
        erased = None if erased is None else as_erased(erased, self._inner.n, len(syndromes))
        with enough_precision(self._tiny, prior):
            return self._inner.correction(syndromes, _weights(self._inner, prior, len(syndromes)), erased)

    def beliefs(
        self, syndrome: Any, *, iterations: int | None = None, prior: Any = None
    ) -> Float[Array, "*rounds n 2 2"]:
        """Each qubit's table P[x, z] after exactly `iterations` check updates, by default `max_iter`.

        This is plain belief propagation, with no early stop, relay or OSD, and it can be differentiated.
        A qubit whose messages contradict each other gets all zeros.
        """
        count = (
            self._inner.core.max_iter if iterations is None else as_count(iterations, "iterations", least=0)
        )
        return _beliefs(self.graph, self._inner, *_checked(self._inner, syndrome, prior), count)


# Not a method: Equinox walks the whole decoder to bind one, which takes as long as decoding a shot.
def _checked(inner: _CodeCore, syndrome: Any, prior: Any) -> tuple[Any, Any]:
    syndrome = as_syndromes(syndrome, inner.shape, batched=False)
    return syndrome, _weights(inner, prior)


def _weights(inner: _CodeCore, prior: Any, shots: int | None = None) -> _Weights:
    if prior is None:
        return None, None
    prior = repeat_for_rounds(as_prior(prior, inner.n, shots=shots), inner.rounds)

    def of(each: _CodeCore) -> Any:
        weights = graphs.weights(each.decision.graph, prior, each.decision.qubits)
        return fgraph.rounded(weights, each.core.prior.single.ndim - 1)

    return of(inner), inner.judge and of(inner.judge)


@functools.partial(fgraph.bounded_jit, per_device=True)
def _decode(inner: _CodeCore, syndrome: Array, weights: _Weights, erased: Array | None) -> Correction:
    return inner.correction(syndrome, weights, erased)


@functools.partial(fgraph.bounded_jit, static=1)
def _beliefs(
    graph: fgraph.FactorGraph, inner: _CodeCore, syndrome: Array, weights: _Weights, iterations: int
) -> Array:
    belief = inner.core.belief(graph, inner.shot(syndrome, weights[0]), iterations)
    table = as_table(inner.decision.paulis(jnp.moveaxis(belief, 0, -1)[..., None]))
    return table.reshape(*inner.shape[:-1], inner.n, 2, 2)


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
    flips = (
        None if measurement_error is None else as_probabilities(measurement_error, "measurement_error", shape)
    )
    # The problem, before any syndrome: the checks of all rounds, and the priors of their bits.
    posterior = code_posterior(checks, as_prior(prior, code.n), flips, repeats)

    def compiled(settings: Settings) -> tuple[fgraph.FactorGraph, _CodeCore]:
        observables = _observables(code, posterior) if settings.class_sum else None
        built, core, decision = compile_posterior(posterior, settings, observables)
        return built, _CodeCore(core, decision, code.n, shape, flips is not None, None, None)

    built, own = compiled(chosen)
    if chosen.confidence:
        # The judge must sum classes with X and Z correlated. If this decoder does not, "accurate" is built.
        judge = own if chosen.class_sum and chosen.graph != "separate" else None
        if judge is None and (accurate := settings_for(code, {"preset": "accurate"}, repeats)).class_sum:
            judge = compiled(accurate)[1]
        own = dataclasses.replace(own, scorer=CodeConfidence(code, flips), judge=judge)
    return Decoder(built, own, chosen, min(tiny_values(posterior.prior) + tiny_values(flips), 2))


def _observables(code: AbstractCode, posterior: Posterior) -> sparse.csr_array:
    """A matrix over the posterior's bits, whose parities give the logical class of all rounds' errors."""
    rows, rounds = logical_effects(code, noisy=posterior.lone > 0), posterior.qubits // code.n
    halves = [rows[:, : code.n]] * rounds + [rows[:, code.n :]] * rounds
    return sparse.hstack([*halves, sparse.csr_array((rows.shape[0], posterior.lone))], format="csr")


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
    tanners = [code.hx, code.hz] if isinstance(code, Code) else [code.checks]
    # Past this size the logical operators cannot be found, so there is no sum over classes.
    has_classes = code.checks.shape[0] * 2 * code.n <= MAX_ELIMINATION
    settings = dataclasses.replace(settings, graph=graph)
    return with_preset(settings, tanners, rounds=rounds, has_classes=has_classes, usual_graph=usual)
