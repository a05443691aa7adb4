import itertools

import numpy as np
import pytest

from css import codes

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
# Each matrix of kasai24 is the incidence matrix of a connected graph on 8 vertices, so it has rank 7.
PARAMETERS = {
    "five_qubit": (5, 1),
    "kasai24": (24, 10),
    "bb72": (72, 12),
    "gross": (144, 12),
    "gb254": (254, 28),
    "ghp882": (882, 24),
    "kasai9216": (9216, 4612),
}


def distance(code):
    for weight in itertools.count(1):
        supports = np.array(list(itertools.combinations(range(code.n), weight)))
        labels = np.array(list(itertools.product([1, 2, 3], repeat=weight)))
        errors = labels @ np.eye(code.n, dtype=int)[supports]
        x, z = errors & 1, errors >> 1
        if (~code.syndrome(x, z).any(axis=-1) & ~code.is_stabilizer(x, z)).any():
            return weight


def test_named_codes_have_their_published_parameters():
    named = {name: codes.get(name) for name in codes.names()}
    assert {name: (code.n, code.k) for name, code in named.items()} == PARAMETERS


def test_kasai24_has_the_weights_and_intersections_of_the_paper():
    code = codes.get("kasai24")
    for h in (code.hx, code.hz):
        assert set(h.sum(axis=0)) == {2} and set(h.sum(axis=1)) == {6}
    assert np.bincount((code.hx @ code.hz.T).toarray().ravel()).tolist() == [17, 0, 46, 0, 1]


@pytest.mark.parametrize(
    ("code", "parameters"),
    [
        (codes.five_qubit(), (5, 1, 3)),
        (codes.toric(2), (8, 2, 2)),
        (codes.get("toric:3"), (18, 2, 3)),
        *((codes.get(f"{family}:{d}"), (d * d, 1, d)) for family in ("surface", "xzzx") for d in (2, 3, 4)),
        (codes.hypergraph_product([[1, 1, 0], [0, 1, 1]]), (13, 1, 3)),
        (codes.hypergraph_product(HAMMING, [[1, 1, 0], [0, 1, 1]]), (27, 4, 3)),
        (codes.generalized_bicycle(5, [0, 1], [0, 2]), (10, 2, 3)),
        (codes.bivariate_bicycle(3, 3, [(0, 0), (1, 0)], [(0, 0), (0, -1)]), (18, 2, 3)),
    ],
)
def test_small_codes_have_their_known_distance(code, parameters):
    assert (code.n, code.k, distance(code)) == parameters


def test_every_xzzx_check_of_the_bulk_reads_xzzx():
    code = codes.xzzx(5)
    rows = [
        "".join("IXZY"[label] for label in row if label) for row in (code.x_part + 2 * code.z_part).toarray()
    ]
    assert [row for row in rows if len(row) == 4] == ["XZZX"] * 16


def test_the_lifted_product_of_the_tanner_code_is_1054_140():
    code = codes.lifted_product(31, [[1, 2, 4, 8, 16], [5, 10, 20, 9, 18], [25, 19, 7, 14, 28]])
    assert (code.n, code.k) == (1054, 140)


def test_a_lift_of_size_one_is_the_hypergraph_product():
    polynomials = [[0 if entry else None for entry in row] for row in HAMMING]
    assert codes.lifted_product(1, polynomials, [[[0], 0]]) == codes.hypergraph_product(HAMMING, [[1, 1]])


def test_equal_terms_cancel():
    assert codes.generalized_bicycle(5, [0, 1, 3, 8], [0, 2]) == codes.generalized_bicycle(5, [0, 1], [0, 2])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: codes.get("gros"), "gross, .*toric:D"),
        (lambda: codes.get("toric:x"), "toric:D"),
        (lambda: codes.get("toric:1"), "at least 2"),
        (lambda: codes.get("surface:1000000"), "limit"),
        (lambda: codes.toric(2.5), "integer"),
        (lambda: codes.generalized_bicycle(5, [0.5], [1]), "a must be a list of exponents"),
        (lambda: codes.bivariate_bicycle(3, 3, [(0, 1)], [1, 2]), "b must be .* pairs"),
        (lambda: codes.lifted_product(3, [[0, 1], [0]]), "equal length"),
        (lambda: codes.lifted_product(3, [[0, -1]]), r"a\[0\]\[1\] is -1"),
    ],
)
def test_bad_definitions_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
