"""OSD on its own, with no JAX: NumPy arrays in, NumPy arrays out."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse

from css._postprocessing.costs import IMPOSSIBLE, Costs
from css._postprocessing.osd import OSD, Solver

NO_QUBITS = np.zeros((0, 2, 2))
R = [[1, 1, 0], [0, 1, 1]]
T = [*R, [1, 0, 1]]


def costs(probabilities):
    with np.errstate(divide="ignore"):
        return -np.log(probabilities)


def solve(matrix, order, syndromes, llr, pair_cost, bit_cost):
    """Solves each syndrome. The other arrays are for all shots or for each."""
    matrix = scipy.sparse.csr_array(np.asarray(matrix, np.uint8))
    solver = pickle.loads(pickle.dumps(Solver(matrix, OSD(order=order), pair_cost.shape[-3])))
    llr, pair_cost, bit_cost = (
        np.broadcast_to(values, (len(syndromes), *values.shape[-axes:]))
        for values, axes in [(llr, 1), (pair_cost, 3), (bit_cost, 2)]
    )
    prior = Costs(np.minimum(pair_cost, IMPOSSIBLE), bit_cost[..., 1] - bit_cost[..., 0])
    errors, solved = solver(np.asarray(syndromes, bool), llr, prior)
    return errors.astype(int), solved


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


def dense_solution(matrix, columns, syndrome):
    """The solution on the first independent ones of these columns, or None if they have none."""
    reduced, pivots = np.column_stack([matrix[:, columns], syndrome]), []
    for place, column in enumerate(columns):
        row = len(pivots)
        below = row + np.flatnonzero(reduced[row:, place])
        if below.size:
            reduced[[row, below[0]]] = reduced[[below[0], row]]
            reduced[(reduced[:, place] == 1) & (np.arange(len(reduced)) != row)] ^= reduced[row]
            pivots.append(column)
    error = np.zeros(matrix.shape[1], int)
    error[pivots] = reduced[: len(pivots), -1]
    return None if reduced[len(pivots) :, -1].any() else error


def plain_osd_0(matrix, syndrome, llr):
    """Take the most suspect column beside an unexplained cluster, until there is no such cluster."""
    cluster, taken = np.arange(len(matrix)), []
    while True:
        unexplained = [
            each
            for each in set(cluster[syndrome == 1])
            if dense_solution(matrix, taken, syndrome * (cluster == each)) is None
        ]
        if not unexplained:
            return dense_solution(matrix, taken, syndrome)
        beside = np.flatnonzero(matrix[np.isin(cluster, unexplained)].any(0))
        taken.append(min(set(beside) - set(taken), key=lambda column: (llr[column], column)))
        joined = cluster[matrix[:, taken[-1]] == 1]
        cluster[np.isin(cluster, joined)] = joined[0]


def random_matrix(rng, rows, columns):
    matrix = (rng.random((rows, columns)) < 3 / rows).astype(int)
    matrix[rng.integers(rows - 1, size=columns), np.arange(columns)] = 1
    matrix[-1] = matrix[0] ^ matrix[1]
    return matrix


def random_shots(seed, shots, rate=0.08):
    """On more than 64 rows, so that a vector spans two words. The beliefs are whole numbers, so many tie."""
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng, 70, 110)
    errors = rng.random((shots, 110)) < rate
    return matrix, errors @ matrix.T % 2, np.round(rng.normal(3, 2, errors.shape)) - 2 * errors


def test_order_0_is_plain_elimination_on_growing_clusters_and_ties_go_to_the_lower_column():
    matrix, syndromes, llr = random_shots(1, 12)
    errors, solved = solve(matrix, 0, syndromes, llr, NO_QUBITS, costs([[0.9, 0.1]] * 110))
    assert solved.all()
    np.testing.assert_array_equal(
        errors, [plain_osd_0(matrix, *shot) for shot in zip(syndromes, llr, strict=True)]
    )


def test_rounding_in_the_beliefs_or_the_prior_changes_no_answer():
    matrix, syndromes, llr = random_shots(2, 200)
    rng, cost = np.random.default_rng(0), costs([[0.9, 0.1]] * 110)
    exact = solve(matrix, 10, syndromes, llr, NO_QUBITS, cost)[0]
    llr, cost = (values + rng.normal(0, 1e-6, values.shape) for values in (llr, cost))
    np.testing.assert_array_equal(solve(matrix, 10, syndromes, llr, NO_QUBITS, cost)[0], exact)


def test_a_higher_order_finds_lighter_errors_with_the_same_syndrome():
    matrix, syndromes, llr = random_shots(3, 200, rate=0.12)
    found = [
        solve(matrix, order, syndromes, llr, NO_QUBITS, costs([[0.9, 0.1]] * 110))[0] for order in (0, 3, 40)
    ]
    assert all((errors @ matrix.T % 2 == syndromes).all() for errors in found)
    assert found[0].sum() > found[1].sum() > found[2].sum()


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


def test_a_shots_answer_does_not_depend_on_the_shots_before_it():
    matrix, syndromes, llr = random_shots(4, 50)
    prior = NO_QUBITS, costs([[0.9, 0.1]] * 110)
    forwards, backwards = (solve(matrix, 5, syndromes[::way], llr[::way], *prior)[0] for way in (1, -1))
    np.testing.assert_array_equal(forwards, backwards[::-1])


@pytest.mark.parametrize("order", [-1, 1.5, "2", None, True])
def test_an_order_that_is_no_natural_number_is_refused(order):
    with pytest.raises(ValueError, match="order must be an integer"):
        OSD(order=order)


@pytest.mark.parametrize(
    ("rows", "order", "cause"), [(200_000, 0, "needs about .* GiB"), (10, 10**9, "tries .* pairs")]
)
def test_a_problem_past_a_limit_is_refused_with_its_size(rows, order, cause):
    columns = np.arange(200_000)
    matrix = scipy.sparse.csr_array((np.ones(columns.size), (columns % rows, columns)))
    with pytest.raises(ValueError, match=f"{rows:,} checks and 200,000 bits {cause}"):
        Solver(matrix, OSD(order=order))
