"""Each special kind of factor against its explicit table."""

import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import fgraph
from fgraph import FactorGraph, ModularSum, Or, Parity, Status, max_product, sum_product

DEGREES = [3, 0, 1, 13, 2, 35, 8]


class Case(NamedTuple):
    """Factors on disjoint scopes, a tree. `allows(row, values)` defines their tables."""

    graph: FactorGraph
    scopes: list
    allows: Any


def disjoint(degrees):
    """A matrix of disjoint rows, and the columns of each."""
    row = np.random.default_rng(0).permutation(np.repeat(np.arange(len(degrees)), degrees))
    matrix = (row == np.arange(len(degrees))[:, None]).astype(int)
    return matrix, [np.flatnonzero(r) for r in matrix]


def parity(degrees=DEGREES):
    (matrix, scopes), syndrome = disjoint(degrees), np.array(degrees) % 2
    graph = FactorGraph([2] * sum(degrees), [Parity(matrix, syndrome)])
    return Case(graph, scopes, lambda row, values: values.sum(-1) % 2 == syndrome[row])


def labelled_parity(degrees=DEGREES):
    (matrix, scopes), syndrome = disjoint(degrees), np.array(degrees) % 2
    bits = np.array([[0, 1, 0, 1], [0, 1, 1, 0], [1, 0, 0, 0]])[np.arange(sum(degrees)) % 3]
    edges = np.split(np.arange(sum(degrees)), np.cumsum(degrees))
    graph = FactorGraph(2 + np.arange(sum(degrees)) % 3, [Parity(matrix, syndrome, bits=bits)])
    return Case(graph, scopes, lambda row, values: bits[edges[row], values].sum(-1) % 2 == syndrome[row])


def modular(degrees=DEGREES):
    """Modulo 4, where 2 has no inverse, on alphabets below and above the modulus."""
    matrix, scopes = disjoint(degrees)
    matrix, targets = (
        matrix * (1 + np.arange(sum(degrees)) % 3),
        matrix @ (1 + np.arange(sum(degrees)) % 3) % 4,
    )
    states = 2 + np.arange(sum(degrees)) % 4
    graph = FactorGraph(states, [ModularSum(matrix, targets, modulus=4)])
    return Case(graph, scopes, lambda row, values: values @ matrix[row, scopes[row]] % 4 == targets[row])


def disjunction(degrees=DEGREES):
    _, scopes = disjoint([degree + 1 for degree in degrees])
    scopes = [np.roll(scope, 1) for scope in scopes]
    group = Or([scope[1:] for scope in scopes], [scope[0] for scope in scopes])
    graph = FactorGraph([2] * sum(map(len, scopes)), [group])
    return Case(graph, scopes, lambda _, values: values[:, 0] == values[:, 1:].any(-1))


KINDS = [parity, labelled_parity, modular, disjunction]


def evidence_for(case, seed):
    """Weights with zeros. Six variables of each factor are open, so that its table can be listed."""
    rng, states = np.random.default_rng(seed), case.graph.states
    weights = rng.choice([0, 0.01, 1, 1, 1, 2, 2, 2, 30, 30], (len(states), states.max()))
    weights *= np.arange(states.max()) < states[:, None]
    weights[~weights.any(1), 1] = 1
    for scope in case.scopes:
        for variable in rng.permutation(scope)[6:]:
            weights[variable] = np.arange(states.max()) == rng.integers(states[variable]) * (seed % 2)
    return weights


def tabulated(case, evidence):
    """The marginals, log Z and the best log-weight, from the rows of each table that the evidence allows."""
    marginals, log_z, best = np.zeros(evidence.shape), 0, 0
    for row, scope in enumerate(case.scopes):
        values = np.array(list(itertools.product(*map(np.flatnonzero, evidence[scope]))), int)
        weights = evidence[scope, values].prod(1) * case.allows(row, values)
        if not weights.any():
            return 0 * marginals, -np.inf, -np.inf
        for variable, column in zip(scope, values.T, strict=True):
            marginals[variable] = np.bincount(column, weights / weights.sum(), evidence.shape[1])
        log_z, best = log_z + np.log(weights.sum()), best + np.log(weights.max())
    return marginals, log_z, best


@pytest.mark.parametrize("kind", KINDS)
def test_sum_product_equals_the_table(kind, tolerance):
    case, possible = kind(), 0
    for seed in range(30):
        evidence = evidence_for(case, seed)
        result, (marginals, log_z, _) = sum_product(case.graph, evidence), tabulated(case, evidence)
        assert result.status == (Status.CONVERGED if marginals.any() else Status.CONTRADICTION)
        assert_allclose(result.marginals, marginals, atol=tolerance)
        assert np.array_equal(result.marginals == 0, marginals == 0)
        assert_allclose(result.log_z, log_z, rtol=tolerance)
        possible += marginals.any()
    assert 10 < possible < 30


@pytest.mark.parametrize("kind", KINDS)
def test_max_product_finds_the_best_row_of_the_table(kind):
    case = kind([3, 0, 1, 13])
    for seed in range(30):
        evidence = evidence_for(case, seed)
        result, best = max_product(case.graph, evidence), tabulated(case, evidence)[2]
        assert_allclose(result.log_weight, best, atol=1e-4)
        values = np.asarray(result.assignment)[None]
        assert all(case.allows(i, values[:, scope]) for i, scope in enumerate(case.scopes)) or best == -np.inf


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_equal_finite_differences_of_the_table_beside_zeros(kind, float64):
    case = kind([3, 1, 4])
    evidence = next(e for s in range(30) if tabulated(case, e := evidence_for(case, s))[0].any())
    probe, direction = np.random.default_rng(0).normal(size=(2, *evidence.shape))

    def score(marginals, log_z, *_):
        return (marginals * probe).sum() + log_z

    def by_propagation(evidence):
        result = sum_product(case.graph, evidence, max_iter=2)
        return score(result.marginals, result.log_z)

    gradient, nudge = jax.jit(jax.grad(by_propagation))(evidence), 1e-5 * direction * evidence
    above, below = (score(*tabulated(case, evidence + sign * nudge)) for sign in (1, -1))
    assert_allclose((gradient * nudge).sum(), (above - below) / 2, rtol=1e-6)
    assert not np.asarray(gradient)[evidence == 0].any()


@pytest.mark.parametrize("kind", KINDS)
def test_factor_beliefs_are_the_table_times_the_evidence(kind):
    case = kind([2, 1])
    evidence = np.random.default_rng(0).uniform(0.1, 1, (len(case.graph.states), case.graph.states.max()))
    evidence *= np.arange(evidence.shape[1]) < case.graph.states[:, None]
    beliefs = np.asarray(sum_product(case.graph, evidence).factor_beliefs[0])
    for row, scope in enumerate(case.scopes):
        values = np.array(list(np.ndindex(*beliefs.shape[1 : 1 + len(scope)])))
        weights = evidence[scope, values].prod(1) * case.allows(row, values)
        assert_allclose(beliefs[row].reshape(len(values), -1)[:, 0], weights / weights.sum(), atol=1e-6)


@pytest.mark.parametrize("kind", [modular, disjunction])
def test_the_program_does_not_grow_with_the_degree(kind):
    programs = [str(jax.make_jaxpr(sum_product)(kind([degree]).graph)) for degree in (40, 1000)]
    assert programs[1].count(" = ") <= programs[0].count(" = ")


def test_an_or_of_many_rare_causes_keeps_its_precision():
    case = disjunction()
    scope, evidence = case.scopes[DEGREES.index(35)], np.tile([1, 1e-20], (len(case.graph.states), 1))
    evidence[scope[0]] = 0, 1
    assert_allclose(sum_product(case.graph, evidence).marginals[scope[1:], 1], 1 / 35, rtol=1e-4)


def test_an_empty_row_forbids_any_target_but_zero():
    for target, status in (0, Status.CONVERGED), (2, Status.CONTRADICTION):
        assert sum_product(FactorGraph([3], [ModularSum([[0]], [target], modulus=3)])).status == status


def test_targets_vary_from_shot_to_shot():
    def stop(lanes):
        assignment = lanes.beliefs().argmax(0)
        return assignment, lanes.satisfies(0, assignment)

    matrix, words = np.array([[2, 0], [1, 3]]), np.array(list(np.ndindex(5, 5)))
    runner = fgraph.Runner(FactorGraph([5, 5], [ModularSum(matrix, modulus=5)]), stop, lanes=2)
    outcome = runner.run({0: words @ matrix.T % 5})
    assert outcome.solved.all() and np.array_equal(outcome.assignment, words)
    with pytest.raises(ValueError, match="cannot take the value 5"):
        runner.run({0: [[0, 5]]})


@pytest.mark.parametrize(
    "inputs", [[[0, 1], [1, 2]], np.array([[0, 1], [1, 2]]), scipy.sparse.csr_array([[1, 1, 0], [0, 1, 1]])]
)
def test_or_takes_lists_arrays_and_sparse_matrices(inputs):
    assert Or(inputs, [4, 3]).scopes.tolist() == [[4, 0, 1], [3, 1, 2]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ModularSum([[1, 3]], modulus=3), "3 in row 0, column 1"),
        (lambda: ModularSum([[1, 1]], [0.5], modulus=3), "targets has 0.5"),
        (lambda: ModularSum([[1, 1]], [0, 0], modulus=3), "each of the matrix's 1 rows"),
        (lambda: ModularSum([[0]], modulus=1), "modulus must be a whole number from 2"),
        (lambda: ModularSum([[1]], modulus=10**6), "past the limit of 1,024"),
        (lambda: Or([0, 1], [2]), "a row for each output"),
        (lambda: Or([[0]], [1, 2]), "each of the 1 rows"),
        (lambda: Or([["a"]], [1]), "inputs must list indices"),
        (lambda: Or([[0]], [0]), "variable 0 twice"),
        (lambda: Or([[0]], [2]), "variable 2, which has 3 states"),
        (lambda: Or([[0]], [7]), "variable 7, out of the range"),
        (lambda: Parity([[1, 0, 1]]), "pass bits="),
        (lambda: Parity([[1, 1]], [2]), "the syndrome has 2"),
    ],
)
def test_bad_groups_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        FactorGraph([2, 2, 3], [build()])


class Distance(fgraph.AbstractFactors):
    scopes: np.ndarray = eqx.field(converter=np.asarray)
    parameters: np.ndarray = eqx.field(converter=np.asarray)

    def log_weight(self, parameters, values):
        return -parameters * jnp.abs(values[0] - values[1])


def test_a_new_kind_needs_only_its_log_weight(enumerated):
    gaps = np.abs(np.arange(3)[:, None] - np.arange(3))
    truth = enumerated([3, 3, 3], [([0, 1], np.exp(-gaps)), ([1, 2], np.exp(-2 * gaps))])
    result = sum_product(FactorGraph([3, 3, 3], [Distance([[0, 1], [1, 2]], [1.0, 2.0])]))
    assert_allclose(result.marginals, truth.marginals, atol=1e-6)
    assert_allclose(result.log_z, truth.log_z, atol=1e-5)
