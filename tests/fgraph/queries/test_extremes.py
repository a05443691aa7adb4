"""Inputs on which saturation, rounding or a growing derivative could give a wrong answer silently."""

import itertools

import jax
import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax

from fgraph import FactorGraph, Parity, Runner, Table, max_product, sum_product

EQUAL = np.eye(2)
# Log-odds that add up to -400 and then back to -1.
OPPOSED = np.array([-20.0] * 20 + [21.0] * 19 + [0.0])


def chain(fields, links):
    """Bits that must all be equal, with these log-odds for 1."""
    sites = np.arange(len(fields))
    equal = Table(np.c_[sites[:-1], sites[1:]], EQUAL)
    parity = Parity(np.eye(len(sites) - 1, len(sites)) + np.eye(len(sites) - 1, len(sites), 1))
    prior = Table(sites[:, None], log_weights=np.c_[np.zeros(len(sites)), fields])
    return FactorGraph([2] * len(sites), [prior, {"table": equal, "parity": parity}[links]])


@pytest.mark.parametrize("differentiate", [jax.grad, jax.jacfwd])
def test_gradients_stay_right_on_a_graph_of_many_cycles(differentiate, float64):
    def answers(coupling):
        edges = Table(list(itertools.combinations(range(4), 2)), log_weights=coupling * EQUAL)
        result = sum_product(FactorGraph([2] * 4, [Table([[0]], [1, 2]), edges]), tol=1e-13)
        return result.marginals[1, 0] + result.log_z

    expected = float(answers(0.3 + 1e-5) - answers(0.3 - 1e-5)) / 2e-5
    assert float(differentiate(answers)(0.3)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("links", "tolerance"),
    [("table", "float32"), ("parity", "float32"), ("parity", "float64")],
    indirect=["tolerance"],
)
def test_evidence_adds_up_without_limit_along_a_tree(links, tolerance):
    result = sum_product(chain(OPPOSED, links))
    assert result.converged
    np.testing.assert_allclose(result.marginals[:, 1], expit(-1), atol=5 * tolerance)
    assert float(result.log_z) == pytest.approx(
        np.log1p(np.exp(-1)), abs=400 * tolerance
    )  # its terms reach 400


@pytest.mark.parametrize("links", ["table", "parity"])
def test_evidence_adds_up_without_limit_in_max_product(links):
    assert not max_product(chain(OPPOSED, links)).assignment.any()


def test_tiny_doubts_add_in_a_wide_check(tolerance):
    fields = -200 - np.array([0.0, 0, 1, 3, 3, 2, 9, 150, 4, 0.5])
    prior = Table(np.arange(10)[:, None], log_weights=np.c_[np.zeros(10), fields])
    result = sum_product(FactorGraph([2] * 10, [prior, Parity(np.ones((1, 10)), [1])]))
    np.testing.assert_allclose(result.marginals[:, 1], softmax(fields), atol=5 * tolerance)


def test_damping_does_not_stop_while_a_huge_message_is_still_moving():
    graph = FactorGraph(
        [2, 2], [Table([[0], [1]], log_weights=[[0, -1000], [-900, 0]]), Table([[0, 1]], EQUAL)]
    )
    result = sum_product(graph, damping=0.5)
    assert result.converged and result.marginals.tolist() == [[1, 0], [1, 0]]


def test_damping_forgets_the_zeros_of_resumed_messages():
    graph = FactorGraph([2, 2], [Table([[0, 1]], EQUAL)])
    result = sum_product(graph, {0: [1, 1]}, damping=0.5, messages=sum_product(graph, {0: 0}).messages)
    assert result.converged
    np.testing.assert_allclose(result.marginals, 0.5, atol=1e-5)


def test_ties_are_broken_consistently_under_huge_weights():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        half = 1e4 * rng.normal(size=20)
        assert (
            len(set(max_product(chain(rng.permutation([*half, *-half]), "table")).assignment.tolist())) == 1
        )


def test_a_tree_has_converged_once_messages_have_crossed_it():
    fields = np.random.default_rng(0).normal(size=300)
    result = sum_product(chain(fields - fields.mean(), "table"), max_iter=305)
    assert result.converged
    np.testing.assert_allclose(result.marginals, 0.5, atol=1e-3)


@pytest.mark.parametrize("scale", [1, 1e-50, 1e50])
def test_the_weights_of_a_shot_may_lie_outside_float32(scale):
    graph = FactorGraph([2, 2], [Table([[0], [1]], [1, 1]), Parity([[1, 1]], [1])])
    outcome = Runner(graph, likeliest).run({0: scale * np.array([[[0.9, 0.1], [0.6, 0.4]]])})
    assert outcome.solved.all() and outcome.assignment.tolist() == [[False, True]]


def likeliest(lanes):
    zero, one = lanes.beliefs()
    return one > zero, lanes.satisfies(1, one > zero)


def test_merged_tables_can_be_replaced_and_an_empty_group_is_harmless():
    empty = Table(np.zeros((0, 1), int), np.ones(3))
    graph = FactorGraph([2], [*(Table([[0]], [1, 2]) for _ in range(9)), empty]).with_values({4: [[256, 1]]})
    np.testing.assert_allclose(sum_product(graph).marginals, [[0.5, 0.5]], atol=1e-5)


@pytest.mark.parametrize("span", [3, 300])
def test_large_tables_are_exact_whether_their_range_is_narrow_or_wide(span):
    rng, pairs = np.random.default_rng(0), np.arange(4000).reshape(-1, 2)
    logs, fields = span * rng.random((2000, 8, 7)), 200 * rng.random((2000, 8))
    fields[:, 3] = -np.inf

    def log_z(logs):
        tables = [Table(pairs[:, :1], log_weights=fields), Table(pairs, log_weights=logs)]
        result = sum_product(FactorGraph([8, 7] * 2000, tables), max_iter=3)
        return result.log_z, result.marginals

    (total, marginals), gradient = jax.value_and_grad(log_z, has_aux=True)(logs)
    joint = softmax(logs + fields[..., None], axis=(1, 2))
    np.testing.assert_allclose(marginals[1::2, :7], joint.sum(1), atol=1e-4)
    np.testing.assert_allclose(gradient, joint, atol=1e-4)
    np.testing.assert_allclose(total, logsumexp(logs + fields[..., None], axis=(1, 2)).sum(), rtol=1e-5)
