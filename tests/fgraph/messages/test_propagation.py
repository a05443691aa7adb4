"""Runs on a graph with cycles, against textbook belief propagation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgraph import FactorGraph, Parity, Status, Table, start, step, sum_product

SCOPES = np.array([[0, 1], [1, 2], [2, 0], [2, 3], [3, 0]])
TABLES = np.random.default_rng(0).uniform(0.1, 1, (5, 2, 2)) + np.eye(2)
EVIDENCE = np.array([[1, 2], [1, 1], [3, 1], [1, 1.5]])
FLOODING = [[0, 1, 2, 3, 4]]


def loopy(tables=TABLES):
    return FactorGraph([2] * 4, [Table(SCOPES, tables)])


def textbook(iterations, *, stages=FLOODING, damping=0.0, evidence=EVIDENCE):
    """The marginals, and the messages (factors, slots, states) to the variables and to the factors."""

    def normal(weights):
        return weights / weights.sum(-1, keepdims=True)

    def beliefs():
        return normal(evidence * [sent[np.equal(SCOPES, v)].prod(0) for v in range(4)])

    sent = np.ones((5, 2, 2))
    for stage in stages * iterations:
        heard = beliefs()[SCOPES] / sent
        for f in stage:
            new = np.array([TABLES[f] @ heard[f, 1], heard[f, 0] @ TABLES[f]])
            sent[f] = normal(sent[f] ** damping * new ** (1 - damping))
    return beliefs(), sent, normal(beliefs()[SCOPES] / sent)


def test_a_run_stops_at_the_fixed_point(tolerance):
    result = sum_product(loopy(), EVIDENCE, tol=tolerance / 20)
    assert result.status == Status.CONVERGED and 2 < result.iterations < 100
    assert_allclose(result.marginals, textbook(100)[0], atol=tolerance)


def test_without_a_tolerance_every_iteration_runs():
    result = sum_product(loopy(), EVIDENCE, tol=None)
    assert result.iterations == 100 and result.converged


@pytest.mark.parametrize("damping", [0.0, 0.4])
def test_a_run_out_of_iterations_says_so_and_can_be_resumed(damping):
    first = sum_product(loopy(), EVIDENCE, max_iter=2, damping=damping)
    assert first.status == Status.MAX_ITER and not first.converged and first.iterations == 2
    assert_allclose(first.marginals, textbook(2, damping=damping)[0], atol=1e-6)
    second = sum_product(loopy(), EVIDENCE, max_iter=2, damping=damping, messages=first.messages)
    assert_allclose(second.marginals, textbook(4, damping=damping)[0], atol=1e-6)


def test_resuming_at_the_fixed_point_stops_at_once():
    settled = sum_product(loopy(), EVIDENCE, tol=None)
    assert sum_product(loopy(), EVIDENCE, messages=settled.messages).iterations == 1


def test_resuming_forgets_the_zeros_of_earlier_evidence():
    graph = loopy(np.broadcast_to(np.eye(2), TABLES.shape))
    earlier = sum_product(graph, {0: 0})
    result = sum_product(graph, {1: 1}, messages=earlier.messages)
    assert result.converged
    assert_allclose(result.marginals, [[0, 1]] * 4, atol=1e-6)


def test_resuming_under_new_evidence_reaches_the_new_fixed_point():
    earlier = sum_product(loopy(), {0: 0})
    result = sum_product(loopy(), EVIDENCE, messages=earlier.messages)
    assert_allclose(result.marginals, textbook(100)[0], atol=1e-5)


def test_the_history_holds_the_residual_of_each_iteration():
    assert sum_product(loopy(), EVIDENCE).residuals is None
    result = sum_product(loopy(), EVIDENCE, tol=1e-4, history=True)
    residuals, last = np.asarray(result.residuals), int(result.iterations) - 1
    assert residuals.shape == (100,) and residuals[last] == result.residual
    assert (residuals[:last] > 1e-4).all() and 0 < residuals[last] <= 1e-4 and not residuals[last + 1 :].any()


def test_damping_settles_an_oscillation():
    graph = loopy(np.broadcast_to([[1.0, 30], [30, 1]], TABLES.shape))
    evidence = np.tile([1, 1.1], (4, 1))
    assert sum_product(graph, evidence).status == Status.MAX_ITER
    assert sum_product(graph, evidence, damping=0.5, max_iter=1000).status == Status.CONVERGED


def test_evidence_that_contradicts_distant_evidence_is_reported():
    result = sum_product(loopy(np.broadcast_to(np.eye(2), TABLES.shape)), {1: 0, 3: 1})
    assert result.status == Status.CONTRADICTION and result.log_z == -np.inf and not result.marginals.any()


def test_a_bad_traced_weight_spoils_only_its_own_run():
    evidence = np.stack([EVIDENCE, -EVIDENCE, np.nan * EVIDENCE])
    result = jax.vmap(lambda e: sum_product(loopy(), e))(evidence)
    assert result.status.tolist() == [Status.CONVERGED, Status.INVALID_WEIGHTS, Status.INVALID_WEIGHTS]
    assert_allclose(result.marginals, [textbook(100)[0], 0 * EVIDENCE, 0 * EVIDENCE], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"damping": 1}, "damping must be"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
        ({"messages": [1]}, "messages must be"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sum_product(loopy(), **options)


@pytest.mark.parametrize("odds", [False, True])
def test_each_step_gives_the_textbook_messages(odds):
    state = start(loopy(), EVIDENCE, odds=odds)
    for iterations in 1, 2, 3:
        state = step(state, damping=0.25)
        marginals, sent, heard = textbook(iterations, damping=0.25)
        assert_allclose(state.marginals, marginals, atol=1e-6)
        assert_allclose(state.to_variables(0), sent.reshape(10, 2), atol=1e-6)
        assert_allclose(state.to_factors(0), heard.reshape(10, 2), atol=1e-6)
    beliefs = TABLES * heard[:, 0, :, None] * heard[:, 1, None, :]
    assert_allclose(state.factor_beliefs(0), beliefs / beliefs.sum((1, 2), keepdims=True), atol=1e-6)


def test_steps_can_start_from_given_messages():
    state = start(loopy(), EVIDENCE, messages={0: textbook(2)[1].reshape(10, 2)})
    assert_allclose(step(state).marginals, textbook(3)[0], atol=1e-6)


@pytest.mark.parametrize(
    ("stages", "order"),
    [(None, FLOODING), ([[1], [0]], [[2, 3, 4], [0, 1]]), ([[0], [1], [0]], [[0, 1], [2, 3, 4], [0, 1]])],
)
def test_later_stages_hear_earlier_ones(stages, order):
    graph = FactorGraph(
        [2] * 4, [Table(SCOPES[:2], TABLES[:2]), Table(SCOPES[2:], TABLES[2:])], stages=stages
    )
    assert_allclose(step(step(start(graph, EVIDENCE))).marginals, textbook(2, stages=order)[0], atol=1e-6)


def test_layers_reach_the_same_fixed_point_in_fewer_iterations():
    result = sum_product(FactorGraph([2] * 4, [Table(SCOPES, TABLES)], layered=True), EVIDENCE)
    assert_allclose(result.marginals, textbook(100)[0], atol=1e-5)
    assert result.iterations < sum_product(loopy(), EVIDENCE).iterations


def test_parity_messages_saturate_when_held_as_odds(tolerance):
    graph = FactorGraph([2, 2], [Parity([[1, 1]]), Table([[0]], log_weights=[0, -1000])])
    doubt = float(step(start(graph, odds=True)).marginals[1, 1])
    assert_allclose(np.log2(doubt), -510 if jax.config.jax_enable_x64 else -100, rtol=tolerance)
