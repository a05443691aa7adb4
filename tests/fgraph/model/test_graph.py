"""Building graphs, and what it costs to compile them."""

import gc
import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fgraph import FactorGraph, Table, Variables, max_product, sum_product

PRIOR, EMIT = np.array([0.8, 0.2]), np.array([[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]])


def weather(prior=PRIOR):
    """One hidden bit and a 2 x 2 array of readings."""
    variables = Variables(rain=2, gauge=np.full((2, 2), 3))
    scopes = [["rain", gauge] for gauge in variables["gauge"].ravel()]
    return FactorGraph(variables, [Table([["rain"]], prior), Table(scopes, EMIT)])


def posterior(*likelihoods):
    weights = np.prod([PRIOR, *likelihoods], axis=0)
    return weights / weights.sum()


def chain(length):
    links = np.stack([np.arange(length - 1), np.arange(1, length)], axis=1)
    return FactorGraph([2] * length, [Table(links, [[2, 1], [1, 2]])])


def test_results_are_read_by_name_in_the_shape_of_the_name():
    result = sum_product(weather(), {"gauge": [[2, -1], [-1, 0]]})
    rain = posterior(EMIT[:, 2], EMIT[:, 0])
    assert_allclose(result["rain"], rain, atol=1e-6)
    assert_allclose(result["gauge"], [[[0, 0, 1], rain @ EMIT], [rain @ EMIT, [1, 0, 0]]], atol=1e-6)
    assert_allclose(result.log_z, np.log(PRIOR @ (EMIT[:, 2] * EMIT[:, 0])), atol=1e-5)
    with pytest.raises(KeyError, match="no variable is named 'snow'"):
        result["snow"]


def test_an_assignment_is_read_by_name():
    best = max_product(weather(), {"gauge": [[2, 2], [1, -1]]})
    assert best["rain"] == 1 and best["gauge"].tolist() == [[2, 2], [1, 2]]
    assert_allclose(best.log_weight, np.log(0.2 * 0.7**3 * 0.2), atol=1e-5)


def test_evidence_by_name_and_by_index_multiplies():
    result = sum_product(weather(), {"rain": [1, 3], 0: [2, 1], 1: [0.5, 0, 2]})
    assert_allclose(result["rain"], posterior([1, 3], [2, 1], EMIT @ [0.5, 0, 2]), atol=1e-6)


def test_hard_and_soft_evidence_can_be_vmapped():
    hard, soft = np.array([0, 2, -1]), np.array([[1.0, 1], [0, 1], [3, 1]])
    result = jax.vmap(lambda h, s: sum_product(weather(), {1: h, "rain": s}))(hard, soft)
    expected = [posterior(EMIT[:, 0]), [0, 1], posterior([3, 1])]
    assert_allclose(result["rain"], expected, atol=1e-6)
    assert result.converged.all() and result.factor_beliefs[1].shape == (3, 4, 2, 3)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"rain": 2}, "variable 0 has no state 2"),
        ({"rain": 0.5}, "has no state 0.5"),
        ({"snow": 0}, "no variable is named 'snow'"),
        ({5: 0}, "an index from 0 to 4"),
        ({"rain": [1, -1]}, "not negative"),
        ({"gauge": [0, 1]}, r"states of shape \(2, 2\)"),
    ],
)
def test_bad_evidence_is_refused(evidence, message):
    with pytest.raises(ValueError, match=message):
        sum_product(weather(), evidence)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: FactorGraph([2, 0]), "at least 1"),
        (lambda: FactorGraph([]), "one or more variables"),
        (lambda: FactorGraph([2], [[1, 1]]), "must be a group"),
        (lambda: FactorGraph({"a": 2}, [Table([["b"]], [1, 1])]), "no variable is named 'b'"),
        (lambda: FactorGraph({"a": [2, 2]}, [Table([["a"]], [1, 1])]), "an array of variables"),
        (lambda: FactorGraph([2], [Table([[0]], [1, 1])], stages=[[1]]), "stages must cover"),
        (lambda: Table([0, 1], np.ones((2, 2))), r"write \[\[0, 1\]\]"),
        (lambda: Table([[0]], [1, 1], log_weights=[0, 0]), "either weights or log_weights"),
        (lambda: Table.from_function([range(30)], [2] * 30, max), "past the limit"),
    ],
)
def test_bad_graphs_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    "table",
    [
        Table([[0, 1]], log_weights=[[-np.inf, 0], [np.log(2), np.log(3)]]),
        Table([[0, 1]], log_weights=np.array([[-np.inf, 0], [np.log(2), np.log(3)]]) + 200),
        Table.from_function([[0, 1]], [2, 2], lambda a, b: 2 * a + b),
        Table.from_function(
            [[0, 1]], [2, 2], lambda a, b: np.log(2 * a + b) if a or b else -np.inf, log=True
        ),
    ],
)
def test_tables_come_from_log_weights_and_functions(table):
    (beliefs,) = sum_product(FactorGraph([2, 2], [table])).factor_beliefs
    assert_allclose(beliefs[0], np.array([[0, 1], [2, 3]]) / 6, atol=2e-5)


def test_a_graph_takes_new_values_on_the_same_wiring():
    graph = weather()
    assert_allclose(sum_product(graph.with_values({0: [[1, 3]]}), {})["rain"], [0.25, 0.75], atol=1e-6)
    assert_allclose(sum_product(graph, {})["rain"], PRIOR, atol=1e-6)


def test_many_groups_of_one_factor_each_keep_their_own_beliefs():
    tables = np.random.default_rng(0).uniform(0.1, 1, (20, 2, 2))
    result = sum_product(FactorGraph([2] * 40, [Table([[i, 20 + i]], t) for i, t in enumerate(tables)]))
    expected = tables / tables.sum((1, 2), keepdims=True)
    assert_allclose(np.concatenate(list(result.factor_beliefs)), expected, atol=1e-6)


def test_a_graph_can_be_built_inside_jit():
    assert_allclose(jax.jit(lambda prior: sum_product(weather(prior))["rain"])(PRIOR), PRIOR, atol=1e-6)


def test_graphs_and_results_survive_pickling():
    graph = pickle.loads(pickle.dumps(weather()))
    result = pickle.loads(pickle.dumps(sum_product(graph, {1: 2})))
    assert_allclose(result["rain"], posterior(EMIT[:, 2]), atol=1e-6)


def test_graphs_of_one_shape_share_one_compilation_and_leave_nothing_behind(tolerance, caplog):
    def run(p):
        graph = FactorGraph([7], [Table([[0]], [p, 1 - p, 0, 0, 0, 0, 0])])
        assert_allclose(np.asarray(sum_product(graph).marginals)[0, 0], p, atol=tolerance)

    def alive():
        gc.collect()
        return len(jax.live_arrays()), sum(type(thing) is Table for thing in gc.get_objects())

    with jax.log_compiles():
        run(0.5)
        before = alive()
        for p in np.linspace(0.1, 0.9, 30):
            run(p)
    assert caplog.text.count("Finished XLA compilation") == 1
    assert alive() == before


def test_the_program_does_not_grow_with_the_number_of_factors():
    small, large = (str(jax.make_jaxpr(sum_product)(chain(n))).count(" = ") for n in (2_000, 50_000))
    assert large <= 1.2 * small


def test_the_program_does_not_grow_with_the_number_of_tables():
    def size(count):
        graph = FactorGraph([2] * 2 * count, [Table([[i, count + i]], np.eye(2)) for i in range(count)])
        return str(jax.make_jaxpr(lambda: sum_product(graph).log_z)()).count(" = ")

    assert size(200) <= size(20)
