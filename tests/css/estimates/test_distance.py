import itertools

import numpy as np
import pytest
from scipy import sparse

import css


def is_logical(code, found):
    weight_is_right = (found.x | found.z).sum() == found.upper
    return weight_is_right and not (
        code.syndrome(found.x, found.z).any() or code.is_stabilizer(found.x, found.z)
    )


@pytest.mark.parametrize(
    ("name", "published"),
    [("five_qubit", 3), ("bb72", 6), ("gross", 12), ("toric:10", 10), ("surface:9", 9), ("xzzx:9", 9)],
)
def test_the_bound_is_the_published_distance_and_its_operator_proves_it(name, published):
    code = css.codes.get(name)
    found = css.distance(code, trials=40)
    assert found.upper == published and is_logical(code, found)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_code_gets_the_distance_that_enumeration_gives(seed):
    rng, n = np.random.default_rng(seed), 7
    every = np.array(list(itertools.product([0, 1], repeat=2 * n)), np.uint8)[1:]
    rows, commuting = [], every
    for _ in range(n - seed % 2):
        rows.append(commuting[rng.integers(len(commuting))])
        commuting = commuting[commuting @ np.roll(rows[-1], n) % 2 == 0]
    code, (x, z) = css.StabilizerCode(np.array(rows)), np.hsplit(commuting, 2)
    wanted = ~code.is_stabilizer(x, z) if code.k else slice(None)
    assert css.distance(code, trials=30).upper == (x | z)[wanted].sum(axis=1).min()


def test_the_lighter_of_the_two_types_counts():
    repetition = np.eye(4, 5, dtype=int) + np.eye(4, 5, 1, dtype=int)
    first, second = css.distance((repetition, None), trials=2), css.distance((None, repetition), trials=2)
    assert (first.x.sum(), first.z.sum(), second.x.sum(), second.z.sum()) == (1, 0, 0, 1)


def test_a_y_counts_once():
    assert css.distance(css.StabilizerCode(["YYI", "IYY"]), trials=10).upper == 1


def test_without_logical_qubits_the_lightest_stabilizer_counts():
    hexacode = css.StabilizerCode(["XZZXII", "IXZZXI", "XIXZZI", "ZXIXZI", "XXXXXX", "ZZZZZZ"])
    found = css.distance(hexacode, trials=10)
    assert (hexacode.k, found.upper) == (0, 4) and hexacode.is_stabilizer(found.x, found.z)
    assert css.distance((None, np.eye(3)), trials=1).upper == 1


def test_a_seed_fixes_the_search_and_more_trials_only_improve_it():
    code = css.codes.get("gb254")
    first, again, other, longer = (
        css.distance(code, trials=t, seed=s) for t, s in [(1, 5), (1, 5), (1, 6), (30, 5)]
    )
    assert np.array_equal(first.x, again.x) and not np.array_equal(first.x, other.x)
    assert longer.upper < first.upper and is_logical(code, first) and is_logical(code, longer)


@pytest.mark.parametrize(
    ("code", "keywords", "message"),
    [
        (144, {}, "css.codes.get"),
        (([[1, 1]], None), {"trials": 0}, "trials must be"),
        (([[1, 1]], None), {"trials": 10**12}, "trials is limited"),
        (([[1, 1]], None), {"seed": -1}, "seed must be"),
        ((sparse.eye_array(5, 20_000), None), {}, "too large to search"),
    ],
)
def test_bad_arguments_are_refused(code, keywords, message):
    with pytest.raises(ValueError, match=message):
        css.distance(code, **keywords)
