"""The class sum on its own, with no JAX, against the enumeration of every error."""

import numpy as np
import pytest
from scipy import sparse

from css._postprocessing.class_sum import ClassSum, Effort, label_words
from css._postprocessing.costs import Costs


def every_vector(size):
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(np.uint8)


def random_problem(seed, qubits, lone, observables):
    """Some priors are above a half, and some are zero. The last column is in no check."""
    rng, bits = np.random.default_rng(seed), 2 * qubits + lone
    checks, effects = ((rng.random((rows, bits)) < 0.3).astype(np.uint8) for rows in (5, observables))
    checks[:, -1] = 0
    paulis = rng.dirichlet([3, 1, 1, 1], qubits) * (rng.random((qubits, 4)) > [0, 0.2, 0.2, 0.2])
    flips = rng.choice([0, 1, 0.7, *rng.uniform(0.01, 0.3, 9)], lone)
    errors = every_vector(bits)
    x, z, rest = np.split(errors, [qubits, 2 * qubits], axis=1)
    weights = paulis[np.arange(qubits), 2 * x + z].prod(1) * np.where(rest, flips, 1 - flips).prod(1)
    prior = Costs.of_weights(paulis.reshape(1, qubits, 2, 2), np.stack([1 - flips, flips], -1)[None])
    return checks, effects, prior, errors, weights


@pytest.mark.parametrize(("qubits", "lone", "observables"), [(0, 12, 1), (0, 11, 70), (5, 2, 3), (6, 0, 2)])
@pytest.mark.parametrize("backwards", [False, True])
def test_with_every_fault_a_suspect_and_no_pruning_it_is_exact(qubits, lone, observables, backwards):
    for seed in range(6):
        checks, effects, prior, errors, weights = random_problem(seed, qubits, lone, observables)
        class_sum = ClassSum(sparse.csr_array(checks), sparse.csr_array(effects), qubits)
        (costs,), likeliest = prior.of_faults(), prior.likeliest()
        words = label_words(sparse.csr_array(effects)).view(np.int64)[:, 0]
        labels = np.bitwise_xor.reduce((errors ^ likeliest) * words, axis=1)
        assert len(np.unique(labels)) == len(np.unique(errors @ effects.T % 2, axis=0))
        levels = np.random.default_rng(seed).integers(256, size=len(costs))
        for syndrome in every_vector(5):
            (remaining,) = class_sum.remaining(syndrome[None], prior)
            found = class_sum.of_one_shot()(
                remaining, costs, levels, 0 * levels, Effort(99, 4096, np.inf, backwards)
            )
            fits = (errors @ checks.T % 2 == syndrome).all(1) & (weights > 0)
            expected = {label: weights[fits & (labels == label)].sum() for label in set(labels[fits])}
            summed = dict(zip(found.labels, weights.max() * np.exp(-found.costs), strict=True))
            assert summed == pytest.approx(expected, rel=1e-9) and found.crowding == 0
            for label, faults in zip(found.labels, [found.best, found.rival], strict=False):
                error = class_sum.flips(np.isin(np.arange(len(costs)), faults)[None])[0] ^ likeliest[0]
                number, members = error @ 2 ** np.arange(len(error)), fits & (labels == label)
                assert members[number] and weights[number] == pytest.approx(weights[members].max(), rel=0.01)
            assert not expected or expected[found.labels[0]] >= 0.998 * max(expected.values())


def ring(length):
    """A repetition code on a ring has two errors for each syndrome, one in each class."""
    checks = np.eye(length, dtype=np.uint8) + np.roll(np.eye(length, dtype=np.uint8), 1, axis=1)
    return checks, ClassSum(sparse.csr_array(checks), sparse.csr_array(np.eye(1, length))).of_one_shot()


def test_a_known_solution_survives_any_pruning_and_is_always_among_the_suspects():
    (checks, classes), error = ring(200), np.arange(200) % 9 == 0
    shot = checks @ error % 2, np.ones(200), np.where(error, 0, 200)
    assert classes(*shot, np.zeros(200), Effort(error.sum(), 1, 1.0)).costs.tolist() == [error.sum()]
    found = classes(*shot, ~error, Effort(error.sum(), 1, 1.0))
    assert found.costs.tolist() == [error.sum(), 200 - error.sum()]
    assert sorted(found.rival) == np.flatnonzero(~error).tolist()


def test_more_checks_can_be_open_at_once_than_a_word_has_bits():
    # One fault fires all 150 checks and the observable, and each check has a fault of its own.
    checks = sparse.csr_array(np.hstack([np.ones((150, 1)), np.eye(150)]).astype(np.uint8))
    classes = ClassSum(checks, sparse.csr_array(np.eye(1, 151))).of_one_shot()
    zeros = np.zeros(151)
    found = classes(np.arange(150) < 80, np.ones(151), zeros, zeros, Effort(151, 4, np.inf))
    assert found.costs.tolist() == [71, 80]


def test_a_fired_check_with_no_suspect_leaves_no_class():
    checks, classes = ring(6)
    levels = np.array([9, 9, 9, 0, 9, 9])
    assert not len(classes(checks[:, 0], np.ones(6), levels, np.zeros(6), Effort(1, 8, 9.0)).labels)
