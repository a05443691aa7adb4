import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

from css._osd.solver import OSD, Solver

NO_QUBITS = np.zeros((0, 2, 2))
R = [[1, 1, 0], [0, 1, 1]]
T = [*R, [1, 0, 1]]


@jax.jit
def run(solver, *shots):
    return jax.lax.map(lambda shot: solver(*shot), shots)


def costs(probabilities):
    with np.errstate(divide="ignore"):
        return -np.log(probabilities)


def solve(matrix, order, syndromes, llr, pair_cost, bit_cost):
    """Solves each syndrome. The other arrays are for all shots or for each."""
    matrix = scipy.sparse.csr_array(np.asarray(matrix, np.uint8))
    solver = Solver(matrix, pair_cost.shape[-3], OSD(order=order))
    shots = [
        jnp.asarray(np.broadcast_to(values, (len(syndromes), *values.shape[-axes:])), float)
        for values, axes in [(llr, 1), (pair_cost, 3), (bit_cost, 2)]
    ]
    errors, solved = run(pickle.loads(pickle.dumps(solver)), np.asarray(syndromes, bool), *shots)
    return np.asarray(errors, int), np.asarray(solved)


def solve_bits(matrix, order, syndromes, p):
    cost = costs(np.stack([1 - np.asarray(p), p], axis=-1))
    return solve(matrix, order, syndromes, cost[..., 1] - cost[..., 0], NO_QUBITS, cost)


def every_vector(size):
    return np.array(list(itertools.product([0, 1], repeat=size)), int)


def score(error, pair_cost, bit_cost):
    """The number of impossible entries, then the cost of the others."""
    n = len(pair_cost)
    pairs = pair_cost[np.arange(n), error[:n], error[n : 2 * n]]
    terms = np.concatenate([pairs, bit_cost[np.arange(len(bit_cost)), error[2 * n :]]])
    return np.isinf(terms).sum(), terms[np.isfinite(terms)].sum()


def plain_osd(matrix, blocks, order, syndrome, llr, pair_cost, bit_cost):
    """Dense elimination and a list of candidates, for priors whose likeliest error is zero."""
    reduced = np.column_stack([matrix, syndrome])
    ranking = np.argsort(llr, kind="stable")
    pivots = []
    for column in ranking:
        row = len(pivots)
        below = row + np.flatnonzero(reduced[row:, column])
        if below.size:
            reduced[[row, below[0]]] = reduced[[below[0], row]]
            reduced[(reduced[:, column] == 1) & (np.arange(len(reduced)) != row)] ^= reduced[row]
            pivots.append(column)

    def combination(column):
        vector = (np.arange(len(llr)) == column).astype(int)
        vector[pivots] = reduced[: len(pivots), column]
        return vector

    error = combination(-1)
    for block in blocks if order else []:
        singles = [combination(column) for column in ranking if column in block and column not in pivots]
        pairs = [a ^ b for a, b in itertools.combinations(singles[:order], 2)]
        options = [error] + [error ^ flip for flip in singles + pairs]
        error = min(options, key=lambda option: score(option, pair_cost, bit_cost))
    return error


def random_matrix(rng, rows, columns):
    matrix = (rng.random((rows, columns)) < 3 / rows).astype(int)
    matrix[rng.integers(rows - 1, size=columns), np.arange(columns)] = 1
    matrix[-1] = matrix[0] ^ matrix[1]
    return matrix


@pytest.mark.parametrize(
    ("kind", "order", "double"),
    [("css", 0, True), ("css", 6, False), ("coupled", 1000, True)],
)
def test_the_answer_is_that_of_plain_elimination(kind, order, double):
    rng = np.random.default_rng(1)
    n, lone, shots = 40, 6, 30
    columns = np.arange(2 * n + lone)
    blocks = [columns] if kind == "coupled" else [np.r_[:n, 80:83], np.r_[n:80, 83:86]]
    matrix = np.zeros((0, columns.size), int)
    for block, rows in zip(blocks, [66] if kind == "coupled" else [32, 35], strict=False):
        part = np.zeros((rows, columns.size), int)
        part[:, block] = random_matrix(rng, rows, block.size)
        matrix = np.vstack([matrix, part])
    syndromes = (rng.random((shots, columns.size)) < 0.2) @ matrix.T % 2
    llr = rng.normal(1, 2, (shots, columns.size))
    pair_cost = rng.uniform(1, 5, (shots, n, 2, 2))
    pair_cost[..., 0, 0] = 0.5
    pair_cost[::2, ::3, 1, 1] = pair_cost[::4, 1::3, 0, 1] = np.inf
    bit_cost = np.sort(rng.uniform(0, 4, (shots, lone, 2)))
    with jax.enable_x64(double):
        errors, solved = solve(matrix, order, syndromes, llr, pair_cost, bit_cost)
    expected = [
        plain_osd(matrix, blocks, order, *shot)
        for shot in zip(syndromes, llr, pair_cost, bit_cost, strict=True)
    ]
    assert solved.all()
    np.testing.assert_array_equal(errors, expected)


def test_with_two_free_columns_the_sweep_finds_the_likeliest_error():
    rng = np.random.default_rng(2)
    matrix = np.column_stack([np.eye(5, dtype=int), [1, 1, 0, 1, 1], [0, 1, 1, 1, 0]])
    shots = 200
    syndromes = rng.integers(2, size=(shots, 5))
    pair_cost = np.where(rng.random((shots, 3, 2, 2)) < 0.3, np.inf, rng.uniform(0, 5, (shots, 3, 2, 2)))
    pair_cost[..., 1, 0] = 2.0
    bit_cost = rng.uniform(0, 5, (shots, 1, 2))
    errors, _ = solve(matrix, 2, syndromes, rng.normal(size=(shots, 7)), pair_cost, bit_cost)
    everything = every_vector(7)
    for error, syndrome, *prior in zip(errors, syndromes, pair_cost, bit_cost, strict=True):
        fitting = everything[(everything @ matrix.T % 2 == syndrome).all(axis=1)]
        assert (fitting == error).all(axis=1).any()
        assert score(error, *prior) == pytest.approx(min(score(option, *prior) for option in fitting))


@pytest.mark.parametrize(
    ("matrix", "order"),
    [
        ([[1, 1, 0, 0], [0, 0, 0, 0], [0, 1, 0, 1], [1, 0, 0, 1], [1, 1, 0, 0], [0, 1, 0, 0]], 0),
        (T, 0),
        (np.zeros((2, 3), int), 3),
        (np.zeros((0, 3), int), 3),
        (np.zeros((2, 0), int), 3),
    ],
)
def test_exactly_the_syndromes_that_some_error_gives_are_reproduced(matrix, order):
    matrix = np.array(matrix)
    syndromes = every_vector(len(matrix))
    possible = every_vector(matrix.shape[1]) @ matrix.T % 2
    errors, solved = solve_bits(matrix, order, syndromes, np.full(matrix.shape[1], 0.1))
    np.testing.assert_array_equal(solved, (syndromes[:, None] == possible).all(axis=2).any(axis=1))
    np.testing.assert_array_equal(solved, (errors @ matrix.T % 2 == syndromes).all(axis=1))


@pytest.mark.parametrize(
    ("matrix", "order", "p", "syndrome", "expected"),
    [
        (T, 10, [0.1, 0.1, 0.1], [1, 0, 1], [1, 0, 0]),
        ([[1, 0], [1, 1], [0, 1]], 0, [0.1, 0.1], [1, 1, 0], [1, 0]),
        (R, 0, [0, 0.1, 0.1], [1, 0], [0, 1, 1]),
        (R, 0, [1, 0.1, 0.1], [0, 0], [1, 1, 1]),
        (T, 10, [1, 1e-9, 1e-9], [0, 0, 0], [1, 1, 1]),
        (R, 0, [0.9, 0.9, 0.9], [0, 0], [1, 1, 1]),
        ([[1, 1]], 0, [1e-9, 1e-12], [1], [1, 0]),
        ([[1, 0, 0]], 0, [0.1, 0.8, 0.2], [1], [1, 1, 0]),
    ],
)
def test_small_cases_give_the_likeliest_error(matrix, order, p, syndrome, expected):
    errors, solved = solve_bits(matrix, order, [syndrome], p)
    assert solved.all()
    assert errors.tolist() == [expected]


@pytest.mark.parametrize("order", [0, 4])
def test_with_pure_erasure_only_erased_bits_differ_from_their_known_values(order):
    rng = np.random.default_rng(3)
    matrix = random_matrix(rng, 20, 40)
    p = rng.choice([0, 0.5, 1], size=(50, 40))
    syndromes = (rng.random(p.shape) < p) @ matrix.T % 2
    errors, solved = solve_bits(matrix, order, syndromes, p)
    assert solved.all()
    np.testing.assert_array_equal(errors @ matrix.T % 2, syndromes)
    np.testing.assert_array_equal(errors[p != 0.5], p[p != 0.5])


def test_the_certainty_of_bp_is_kept_unless_the_prior_is_certain_too():
    cost = costs([[[0.9, 0.1]] * 3, [[0.9, 0.1], [0.9, 0.1], [1, 0]]])
    llr = np.array([[1, 1, -np.inf], [np.inf, -np.inf, -np.inf]])
    errors, _ = solve(R, 0, [[0, 0], [0, 0]], llr, NO_QUBITS, cost)
    assert errors.tolist() == [[1, 1, 1], [0, 0, 0]]


def test_a_bit_in_no_check_follows_its_partner():
    # Only I and Y occur, and only z is checked: one unlikely Y loses to two likely ones.
    p = np.array([0.01, 0.3, 0.3])
    prior = np.einsum("xj,xz->jxz", [1 - p, p], np.eye(2))
    matrix = np.hstack([np.zeros((2, 3)), R])
    errors, _ = solve(matrix, 1, [[1, 0]], np.ones(6), costs(prior), np.zeros((0, 2)))
    assert errors.tolist() == [[0, 1, 1, 0, 1, 1]]


def test_vmap_gives_the_same_answers_as_a_loop():
    solver = Solver(scipy.sparse.csr_array(T), 0, OSD())
    syndromes, cost = every_vector(3).astype(bool), costs([[0.9, 0.1]] * 3)
    shared = jnp.ones(3), jnp.asarray(NO_QUBITS), jnp.asarray(cost)
    errors, solved = jax.jit(jax.vmap(lambda syndrome: solver(syndrome, *shared)))(syndromes)
    looped, expected = solve_bits(T, 0, syndromes, [0.1] * 3)
    np.testing.assert_array_equal(solved, expected)
    np.testing.assert_array_equal(errors[expected], looped[expected])


@pytest.mark.parametrize("order", [-1, 1.5, "2", None, True])
def test_an_order_that_is_no_natural_number_is_refused(order):
    with pytest.raises(ValueError, match="order must be an integer"):
        OSD(order=order)


@pytest.mark.parametrize(("rows", "order"), [(200_000, 0), (10, 10**9)])
def test_a_problem_past_the_memory_limit_is_refused_with_its_size(rows, order):
    columns = np.arange(200_000)
    matrix = scipy.sparse.csr_array((np.ones(columns.size), (columns % rows, columns)))
    with pytest.raises(ValueError, match=rf"{rows:,} checks and 200,000 bits needs about .* GiB"):
        Solver(matrix, 0, OSD(order=order))
