import itertools
import os
import pickle
import subprocess
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fgraph

pytestmark = pytest.mark.as_users
BITS = 30
RNG = np.random.default_rng(0)
# Checks of uneven degree, from 1 to 13, and a variable that is in 20 of them.
CHECKS = np.array([RNG.permutation(BITS) < degree for degree in [1, 13, 11, *[3, 4, 5] * 7]])
CHECKS[4:, 0] = True
FLIPS = RNG.uniform(0.02, 0.12, BITS)
SYNDROMES = (RNG.random((150, BITS)) < FLIPS).astype(int) @ CHECKS.T % 2 == 1


def graph_of(checks, flips, **settings):
    prior = fgraph.Table(np.arange(len(flips))[:, None], np.stack([1 - flips, flips], axis=1))
    return fgraph.FactorGraph([2] * len(flips), [prior, fgraph.Parity(checks)], **settings)


def likeliest_bits(lanes):
    belief = lanes.factor_beliefs(0)
    bits = belief[1] > belief[0]
    return bits, lanes.satisfies(1, bits)


def plain_bp(syndrome, flips, max_iter):
    """Flooding on log-likelihood ratios, with dense arrays and the tanh rule."""
    prior, sent = np.log((1 - flips) / flips), np.zeros(CHECKS.shape)
    for iteration in range(max_iter + 1):
        belief = prior + sent.sum(0)
        if (solved := (CHECKS @ (belief < 0).astype(int) % 2 == syndrome).all()) or iteration == max_iter:
            return belief < 0, solved, iteration
        heard = np.where(CHECKS, np.tanh((belief - sent) / 2), 1)
        others = np.stack([np.delete(heard, j, 1).prod(1) for j in range(BITS)], axis=1)
        sent = CHECKS * (1 - 2 * syndrome[:, None]) * 2 * np.arctanh(others.clip(-1 + 1e-15, 1 - 1e-15))


def assert_same(outcome, expected):
    for ours, theirs in zip(outcome, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.fixture(scope="module")
def runner():
    return fgraph.Runner(graph_of(CHECKS, FLIPS), likeliest_bits, max_iter=5)


@pytest.fixture(scope="module")
def expected():
    bits, solved, iterations = map(np.array, zip(*(plain_bp(s, FLIPS, 5) for s in SYNDROMES), strict=True))
    assert 0 < solved.sum() < len(solved) and len(set(iterations)) > 3
    return bits, solved, iterations


def test_a_batch_agrees_with_plain_bp_shot_by_shot(runner, expected):
    assert_same(runner.run({1: SYNDROMES}), expected)


@pytest.mark.parametrize("shots", [0, 1, 17, 65, 9000])
def test_any_number_of_shots_runs_through_the_same_program(runner, expected, shots):
    order = np.random.default_rng(shots).integers(len(SYNDROMES), size=shots)
    assert_same(runner.run({1: SYNDROMES[order]}), [part[order] for part in expected])


def test_vmap_agrees_with_plain_bp_and_leaves_an_invalid_shot_unsolved(runner, expected):
    zero_and_invalid = np.outer([0, 2], CHECKS[:, 5])
    outcome = jax.jit(jax.vmap(runner))({1: np.vstack([SYNDROMES, zero_and_invalid])})
    assert_same([np.asarray(part)[:-2] for part in outcome], expected)
    assert outcome.solved.tolist()[-2:] == [True, False]


def test_a_single_call_agrees_with_plain_bp_after_pickling(runner, expected):
    assert_same(pickle.loads(pickle.dumps(runner))({1: SYNDROMES[7]}), [part[7] for part in expected])


def test_each_shot_can_have_its_own_weights(runner):
    flips = np.random.default_rng(1).uniform(0.02, 0.3, (len(SYNDROMES), BITS))
    outcome = runner.run({0: np.stack([1 - flips, flips], axis=-1), 1: SYNDROMES})
    assert_same(outcome, zip(*map(plain_bp, SYNDROMES, flips, itertools.repeat(5)), strict=True))


def test_a_wide_alphabet_runs_in_lanes_too():
    table = np.random.default_rng(2).random((3, 3))
    weights = np.random.default_rng(3).random((40, 2, 3))
    graph = fgraph.FactorGraph([3, 3], [fgraph.Table([[0], [1]], weights[0]), fgraph.Table([[0, 1]], table)])

    def stop(lanes):
        states = lanes.beliefs().argmax(0)
        return states, jnp.ones(states.shape[-1], bool)

    outcome = fgraph.Runner(graph, stop, max_iter=2, early_stop=False).run({0: weights})
    joint = weights[:, 0, :, None] * table * weights[:, 1, None, :]
    best = np.stack([joint.sum(2).argmax(1), joint.sum(1).argmax(1)], axis=1)
    assert_same(outcome, [best, np.ones(40, bool), np.full(40, 2)])


def test_a_variable_of_high_degree_does_not_overflow():
    # Nine checks say 1 with odds of 1e20 each, then ten say 0: a running product would reach infinity.
    checks = np.hstack([np.ones((19, 1)), np.eye(19)])
    for count in 9, 19:
        graph = graph_of(checks[:count], np.array([0.5, *[1e-20] * 19]))
        graph = graph.with_values({1: np.arange(count) < count // 2})
        np.testing.assert_allclose(
            fgraph.step(fgraph.start(graph, odds=True)).marginals[0], [1, 1e-20], rtol=1e-3
        )


def test_relay_solves_shots_that_plain_bp_leaves_and_rescue_gets_only_the_rest(expected):
    def all_ones(lanes):
        return jnp.ones((BITS, 1), bool), jnp.zeros(1, bool)

    relay = fgraph.Relay(legs=2, leg_iter=5)
    runner = fgraph.Runner(graph_of(CHECKS, FLIPS), likeliest_bits, max_iter=5, relay=relay, rescue=all_ones)
    bits, solved, iterations = runner.run({1: SYNDROMES})
    assert expected[1].sum() < solved.sum() < len(solved)
    np.testing.assert_array_equal(bits[solved].astype(int) @ CHECKS.T % 2, SYNDROMES[solved])
    assert bits[~solved].all() and (iterations[~solved] == 15).all()


def test_restarts_keep_the_likeliest_answer_and_stop_once_it_is_confirmed():
    # The stop test always passes with the heavy solution, which is not trusted, and the rescue is lighter.
    graph = graph_of([[1, 1]], np.array([0.1, 0.2]))

    def answer(*bits):
        return lambda lanes: (
            jnp.array(bits, bool)[:, None],
            lanes.parameters(1)[0] & (lanes.beliefs()[1, 0] > lanes.beliefs()[0, 0] / 5),
        )

    relay = fgraph.Relay(legs=0, solutions=9, restart=True, confirmations=2, strengths=(0, 0))
    runner = fgraph.Runner(
        graph, answer(1, 0), relay=relay, rescue=answer(0, 1), trust=lambda lanes, bits: bits[1]
    )
    assert_same(runner({1: [1]}), [[0, 1], True, 3])


def test_a_report_comes_back_for_each_shot_that_ends_unsolved(expected):
    def chance_of_one(lanes):
        zero, one = lanes.factor_beliefs(0)
        return one / (zero + one)

    runner = fgraph.Runner(graph_of(CHECKS, FLIPS), likeliest_bits, max_iter=5, report=chance_of_one)
    ((_, (outcome, needs_more, reports)),) = runner.reports({1: SYNDROMES})
    assert_same(outcome, expected)
    np.testing.assert_array_equal(needs_more, ~expected[1])
    np.testing.assert_array_equal(reports > 0.5, expected[0][needs_more])
    np.testing.assert_array_equal(jax.vmap(runner.one_report)({1: SYNDROMES})[2][needs_more], reports)


@pytest.mark.parametrize(
    ("shots", "cause"),
    [
        ({1: SYNDROMES[:, 1:]}, "need shape"),
        ({1: 2 * SYNDROMES}, "cannot take the value 2"),
        ({0: -np.ones((3, BITS, 2))}, "cannot take the value -1"),
        ({0: np.ones((3, BITS, 2)), 1: SYNDROMES}, "agree on a number of shots"),
        ({2: SYNDROMES}, "not a position"),
        (SYNDROMES, "dictionary"),
    ],
)
def test_bad_shots_are_refused(runner, shots, cause):
    with pytest.raises(ValueError, match=cause):
        runner.run(shots)


def test_a_part_with_gaps_is_refused():
    with pytest.raises(ValueError, match="consecutive"):
        fgraph.Runner(graph_of(CHECKS, FLIPS), lambda lanes: None, parts=[slice(0, 4, 2)])


def test_a_stop_test_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"\(variables, lanes\)"):
        fgraph.Runner(graph_of(CHECKS, FLIPS), lambda lanes: (lanes.beliefs(), True))({1: SYNDROMES[0]})


def test_with_relay_it_lowers_for_cuda_with_many_lanes_and_no_host_callback(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    runner = fgraph.Runner(graph_of(CHECKS, FLIPS), likeliest_bits, relay=fgraph.Relay(solutions=2))
    shots = {1: jax.ShapeDtypeStruct((10_000, len(CHECKS)), bool)}
    program = jax.export.export(jax.jit(lambda s: tuple(jax.vmap(runner)(s))), platforms=["cuda"])(shots)
    text = program.mlir_module()
    assert program.platforms == ("cuda",) and f"{BITS}x4096xf32" in text
    assert "4096x4096" not in text  # Nothing is quadratic in the lanes.
    assert "custom_call" not in text  # which is what a callback lowers to


def test_a_batch_is_split_among_devices(expected, tmp_path):
    script = """
        import pickle, sys
        import jax, numpy as np
        sys.path.insert(0, sys.argv[1])
        from test_runner import CHECKS, FLIPS, SYNDROMES, fgraph, graph_of, likeliest_bits
        assert jax.local_device_count() == 3
        runner = fgraph.Runner(graph_of(CHECKS, FLIPS), likeliest_bits, max_iter=5, lanes=8)
        outcomes = [tuple(runner.run({1: s})) for s in (np.tile(SYNDROMES, (101, 1)), SYNDROMES[:2])]
        pickle.dump(outcomes, open("outcomes", "wb"))
    """
    flags = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=3"
    command = [sys.executable, "-c", textwrap.dedent(script), os.path.dirname(__file__)]
    subprocess.run(command, cwd=tmp_path, env={**os.environ, "XLA_FLAGS": flags}, check=True)
    many, two = pickle.loads((tmp_path / "outcomes").read_bytes())
    assert_same(many, [np.concatenate([part] * 101) for part in expected])
    assert_same(two, [part[:2] for part in expected])


def test_a_group_built_with_one_shared_table_takes_another():
    graph = fgraph.FactorGraph([2, 2], [fgraph.Table([[0], [1]], [1, 1])]).with_values({0: [1, 3]})
    np.testing.assert_allclose(np.exp(graph.log_weight([1, 1]) - graph.log_weight([0, 0])), 9, rtol=1e-6)
