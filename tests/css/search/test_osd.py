"""OSD on its own: it is given beliefs, as if the engine had ended with them."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse

import css
from css import OSD
from css._decoders.native import NativeDecoder
from css._problem.problem import code_problem, independent_problem
from css._problem.shots import Shots, Wanted
from css._search.preparing import NO_LABELS
from css._search.search import EngineAttempts
from css._settings.settings import Settings

NO_QUBITS = np.zeros((0, 2, 2))
R = [[1, 1, 0], [0, 1, 1]]
T = [*R, [1, 0, 1]]


def costs(probabilities):
    with np.errstate(divide="ignore"):
        return -np.log(probabilities)


def solve(matrix, order, syndromes, llr, pair_cost, bit_cost):
    """Solves each syndrome. The beliefs are for all shots or for each, and so is a prior with no qubits."""
    matrix, shots = scipy.sparse.csr_array(np.asarray(matrix, np.uint8)), len(syndromes)
    flips, prior = 1 / (1 + np.exp(bit_cost[..., 1] - bit_cost[..., 0])), None
    if len(pair_cost):
        tables = np.exp(-pair_cost)
        problem = code_problem(matrix, matrix[:0], tables / tables.sum((1, 2), keepdims=True), flips)
    else:
        prior = np.atleast_2d(flips)
        problem = independent_problem(matrix, matrix[:0], prior[0])
    decoder = NativeDecoder(problem, Settings(osd=OSD(order=order)), problem.observables)
    odds = np.broadcast_to(np.exp(-llr), (shots, matrix.shape[1]))[:, None].astype(np.float32, order="C")
    bits = (
        np.zeros(odds.shape, np.uint8)
        if prior is None
        else np.uint8(np.zeros(odds.shape) + (prior[:, None] > 0.5))
    )
    engine = EngineAttempts(bits, np.ones((shots, 1), np.int32), np.ones((shots, 1), bool), odds)
    given = Shots(np.asarray(syndromes, np.uint8), prior)
    found = pickle.loads(pickle.dumps(decoder)).decode(given, Wanted(error=True), NO_LABELS, engine)
    return found.error.astype(int), found.converged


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
    """From each check still unsatisfied, take the most suspect column beside the cluster until solved."""
    error, covered = np.zeros(matrix.shape[1], int), np.zeros(len(matrix), bool)
    for seed in np.flatnonzero(syndrome):
        inside, taken, left = np.arange(len(matrix)) == seed, [], (syndrome + matrix @ error) % 2
        while left[seed] and not covered[seed]:
            rank = np.where(
                error, np.minimum(llr, -1e-3), llr
            )  # A bit that is flipped already is taken in any case.
            beside = sorted(
                set(np.flatnonzero(matrix[inside].any(0))) - set(taken), key=lambda c: (rank[c], c)
            )
            others = error * ~np.isin(np.arange(len(error)), taken)
            found = dense_solution(matrix, taken, (syndrome + matrix @ others) % 2 * inside)
            if found is not None and (not beside or rank[beside[0]] >= 0):
                error, covered = others ^ found, covered | inside
                break
            taken.append(beside[0])
            inside = inside | (matrix[:, beside[0]] == 1)
    return error


def random_matrix(rng, rows, columns):
    matrix = (rng.random((rows, columns)) < 3 / rows).astype(int)
    matrix[rng.integers(rows - 1, size=columns), np.arange(columns)] = 1
    matrix[-1] = matrix[0] ^ matrix[1]
    return matrix


def random_shots(seed, shots, rate=0.08):
    """On more than 64 rows, so that a vector spans two words. The beliefs take few values, so many tie."""
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng, 70, 110)
    errors = rng.random((shots, 110)) < rate
    return matrix, errors @ matrix.T % 2, np.round(rng.normal(3, 2, errors.shape)) - 2 * errors + 1 / 32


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
    pair_cost = rng.uniform(0, 5, (shots, 3, 2, 2))
    pair_cost[..., 1, 0] = 2.0
    bit_cost = rng.uniform(0, 5, (shots, 1, 2))
    given = zip(syndromes[:, None], rng.normal(size=(shots, 7)), pair_cost, bit_cost, strict=True)
    errors = [solve(matrix, 2, *shot)[0][0] for shot in given]
    everything = every_vector(7)
    for error, syndrome, *prior in zip(errors, syndromes, pair_cost, bit_cost, strict=True):
        fitting = everything[(everything @ matrix.T % 2 == syndrome).all(axis=1)]
        assert (fitting == error).all(axis=1).any()
        assert score(error, *prior) == pytest.approx(
            min(score(option, *prior) for option in fitting), abs=0.01
        )


@pytest.mark.parametrize(
    ("matrix", "order"),
    [
        ([[1, 1, 0, 0], [0, 0, 0, 0], [0, 1, 0, 1], [1, 0, 0, 1], [1, 1, 0, 0], [0, 1, 0, 0]], 0),
        (T, 0),
        (np.zeros((2, 3), int), 3),
        (np.zeros((0, 3), int), 3),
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


def test_a_cluster_may_have_thousands_of_checks():
    chain = scipy.sparse.eye_array(2500, 2501) + scipy.sparse.eye_array(2500, 2501, k=1)
    syndrome = np.isin(np.arange(2500), [100, 2400])
    found = css.compile_matrix(chain, np.r_[0, np.full(2499, 0.1), 0], preset="fast")(syndrome)
    assert found.converged and np.flatnonzero(found.error).tolist() == list(range(101, 2401))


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
        OSD(order=order).check_size(*matrix.shape, is_local=False)
