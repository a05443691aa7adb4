"""Local BP: its updates against the engine and plain versions, and its decoders against enumeration."""

import concurrent.futures

import jax
import numba
import numpy as np
import pytest
from scipy import sparse

import css
import fgraph
from css._bp import local
from css._bp.graph import graph_of
from css._bp.prior import UNIT, set_prior
from css._bp.state import new_state, set_usual_values, wake
from css._native.containers import add
from css._problem.problem import code_problem, independent_problem

stim = pytest.importorskip("stim")
pytestmark = pytest.mark.optimized


@numba.njit(boundscheck=True)
def step(state, leg, what, prior, events):
    """One of the updates that a test asks for, with every check awake."""
    if what == START:  # From messages of zero, as on the engine.
        set_prior(state.graph, state.prior, prior)
        set_usual_values(state)
        for check in range(len(events)):
            if events[check]:
                add(state.fired, check)
            wake(state, check)
    elif what == REMEMBER:
        local.remember(state, 1, leg)
    elif what == COUPLE:
        local.couple(state)
    else:
        local.sweep(state, what, leg.scale)


START, REMEMBER, COUPLE = 2, 3, 4


def started(problem, prior, events, scale=1.0, clip=None, strengths=(0.0, 0.0)):
    state, leg = (
        new_state(graph_of(problem, problem.observables), scale, clip),
        local.Leg(5, 1, *strengths, int(256 * scale)),
    )
    step(state, leg, START, prior, events)
    state.message[:], state.belief[:] = 0, state.coupled
    return state, lambda what: step(state, leg, what, prior, events)


def random_matrix(seed):
    rng = np.random.default_rng(seed)
    checks = np.array([rng.permutation(24) < 5 for _ in range(12)], np.uint8)
    p = 1 / (1 + np.exp(rng.integers(UNIT, 5 * UNIT, 24) / UNIT))  # so that no cost is rounded
    return checks, p, checks @ (rng.random(24) < p) % 2 == 1


@pytest.mark.parametrize(("scale", "clip"), [(1.0, None), (0.75, 2.0)])
def test_with_every_check_awake_each_sweep_is_the_engines_layered_min_sum(scale, clip):
    for seed in range(3):
        checks, p, events = random_matrix(seed)
        state, run = started(independent_problem(checks, checks[:0], p), p, events, scale, clip)
        layers = [
            fgraph.Parity(row[None], [event], rule="min_sum", scale=scale, clip=clip)
            for row, event in zip(checks, events, strict=True)
        ]
        prior = fgraph.Table(np.arange(24)[:, None], np.stack([1 - p, p], axis=1))
        engine = fgraph.start(
            fgraph.FactorGraph(np.full(24, 2), [prior, *layers], stages=[[k] for k in range(13)])
        )
        for _ in range(4):
            run(1)
            zero, one = np.asarray((engine := fgraph.step(engine)).factor_beliefs(0)).T
            np.testing.assert_allclose(state.belief / UNIT, np.log(zero / one), atol=0.05)


def test_relays_memory_moves_each_prior_towards_its_belief_by_a_strength_of_its_own():
    checks, p, events = random_matrix(0)
    checks[0] = 1
    state, run = started(independent_problem(checks, checks[:0], p), p, events, strengths=(-0.3, 0.7))
    prior, drawn = np.log((1 - p) / p), []
    for _ in range(3):
        run(1)
        past, messages = (
            state.belief / UNIT,
            (state.belief - state.coupled - state.memory) / UNIT,
        )
        run(REMEMBER)
        pull = np.clip(past, -10, prior + 10) - prior
        drawn.append(np.where(np.abs(pull) > 0.2, (state.belief / UNIT - messages - prior) / pull, np.nan))
    strengths = np.ma.masked_invalid(np.array(drawn))
    assert strengths.count() > 40 and (strengths.max(0) - strengths.min(0)).max() < 0.03
    assert -0.31 < strengths.min() < -0.1 and 0.5 < strengths.max() < 0.71
    state, run = started(independent_problem(checks, checks[:0], p), p, events, strengths=(0.4, 0.4))
    run(1)
    past = state.belief / UNIT
    run(REMEMBER)
    np.testing.assert_allclose(
        state.belief / UNIT, past + 0.4 * (np.clip(past, -10, prior + 10) - prior), atol=0.01
    )


def test_the_coupling_gives_z_its_exact_odds_given_what_the_checks_say_of_x():
    tables = np.array([css.pauli(0.02, 0.05, 0.01), css.pauli(0.2, 0.001, 0.1)])
    checks = sparse.block_diag([np.array([[1, 1]]), np.array([[1, 1]])], format="csr").astype(np.uint8)
    state, run = started(
        code_problem(checks, checks[:0], tables, np.zeros(0)), tables.ravel(), np.array([True, False])
    )
    run(0)
    run(COUPLE)
    x_is_one = tables[::-1, 1].sum(1) / tables[::-1, 0].sum(
        1
    )  # The check fired, so the other qubit's odds invert.
    weights = tables[:, 0] * x_is_one[:, None] + tables[:, 1]
    np.testing.assert_allclose(state.coupled[2:] / UNIT, np.log(weights[:, 0] / weights[:, 1]), atol=0.01)


def every_vector(size):
    return np.arange(2**size)[:, None] >> np.arange(size) & 1


@pytest.mark.parametrize("stop", ["all", "observed"])
def test_exactly_the_events_that_a_possible_error_gives_are_solved_under_any_prior(stop):
    for seed in range(30):
        rng, errors = np.random.default_rng(seed), every_vector(10)
        parts = sparse.block_diag([rng.random((3, 3)) < 0.6, rng.random((3, 3)) < 0.6]).toarray()
        checks = np.hstack(
            [parts, parts[:, :3] + parts[:, 3:], rng.random((6, 1)) < 0.3 * (seed % 2)]
        ).astype(int)
        observables = np.tile([[1, 0, 0, 0, 0, 0, 1, 0, 0, 0]], (70, 1))
        decoder = css.compile_matrix(
            checks, 0.1, observables=observables, preset="fast", graph="joint", stop=stop
        )
        priors = rng.choice([0, 1, 0.5, 0.9, 1e-200, 0.1, 0.02], (64, 10))
        priors[:, 9] = 0
        out = decoder.decode_batch(every_vector(6), prior=priors)
        for shot, events in enumerate(every_vector(6)):
            is_possible = np.where(errors, priors[shot], 1 - priors[shot]).all(1) & (
                errors @ checks.T % 2 == events
            ).all(1)
            assert out.converged[shot] == is_possible.any()
            assert not out.converged[shot] or is_possible[out.error[shot] @ 2 ** np.arange(10)]
        np.testing.assert_array_equal(out.observables, out.error @ observables.T % 2)


CIRCUIT = css.memory_circuit(css.codes.get("bb72"), 0.005, rounds=3)
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=0).sample(300, separate_observables=True)


@pytest.mark.parametrize("preset", ["fast", "accurate"])
def test_a_shot_has_one_answer_alone_in_any_batch_packed_traced_and_on_any_thread(preset):
    decoder = css.compile_dem(CIRCUIT, preset=preset)
    out = decoder.decode_batch(EVENTS)
    assert decoder.settings["schedule"] == "local" and out.converged.all() and out.iterations.max() > 10
    assert (out.observables != FLIPS).any(axis=1).sum() <= 12 < FLIPS.any(axis=1).sum() / 20
    np.testing.assert_array_equal(decoder.predict(EVENTS[::-1])[::-1], out.observables)
    np.testing.assert_array_equal([decoder(shot).error for shot in EVENTS], out.error)
    jax.tree.map(np.testing.assert_array_equal, jax.jit(jax.vmap(decoder))(EVENTS), out)
    packed = decoder.predict(
        np.packbits(EVENTS, axis=1, bitorder="little"), bit_packed_shots=True, bit_packed_predictions=True
    )
    np.testing.assert_array_equal(
        packed, np.packbits(out.observables, axis=1, bitorder="little"), strict=True
    )
    decoder.predict(EVENTS[:2], prior=0.3)  # which must leave no trace
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(
            np.vstack(list(pool.map(decoder.predict, np.split(EVENTS, 30)))), out.observables
        )


def test_a_single_call_gives_arrays_that_serve_as_jax_arrays_do():
    out = css.compile_dem(CIRCUIT, preset="fast")(EVENTS[0])
    assert out.observables.block_until_ready().at[0].set(7)[0] == 7 and out.converged.shape == ()


def test_a_shot_touches_no_detector_far_from_its_events():
    chain = sparse.eye_array(5000, 5001) + sparse.eye_array(5000, 5001, k=1)
    decoder, events = css.compile_matrix(chain, 0.01, preset="fast"), np.isin(np.arange(5000), [70, 73])
    assert np.flatnonzero(decoder(events).error).tolist() == [71, 72, 73]
    touched = decoder._compiled.decoder._idle[0][0].state.touched_checks.items
    assert 4 <= np.count_nonzero(touched) < 20


def test_a_css_code_takes_the_schedule_with_a_prior_for_each_shot():
    code, rng = css.codes.get("gross"), np.random.default_rng(0)
    erased = rng.random((200, code.n)) < 0.1
    priors = css.erasure(erased, css.depolarizing(0.02))
    x, z = css.sample(priors, code.n, 200, seed=0)
    decoder = css.compile(code, css.depolarizing(0.02), preset="fast", schedule="local")
    out = decoder.decode_batch(code.syndrome(x, z), erased=erased)
    assert code.is_stabilizer(out.x ^ x, out.z ^ z).all()
    np.testing.assert_array_equal(
        [decoder(*shot[:1], prior=shot[1]).x for shot in zip(code.syndrome(x, z), priors, strict=True)], out.x
    )


@pytest.mark.parametrize(
    "setting",
    [{"rule": "sum_product"}, {"damping": 0.5}, {"early_stop": False}, {"relay": css.Relay(solutions=2)}],
)
def test_what_local_bp_cannot_honour_is_refused_by_name_and_takes_a_preset_to_the_engine(setting):
    model = stim.DetectorErrorModel("error(0.1) D0 L0")
    with pytest.raises(ValueError, match=f"cannot honour .*{next(iter(setting))}"):
        css.compile_dem(model, schedule="local", **setting)
    chosen = css.compile_dem(model, preset="fast", **setting).settings
    assert chosen["schedule"] == "layered" and setting.items() <= chosen.items()


def test_a_code_that_is_not_css_is_refused():
    with pytest.raises(ValueError, match="needs a CSS code"):
        css.compile(css.codes.five_qubit(), css.depolarizing(0.1), schedule="local")
