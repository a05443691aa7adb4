"""Small inputs with known answers, in both precisions. With `max_iter=0`, OSD does all the work."""

import numpy as np
import pytest

import css

pytestmark = pytest.mark.usefixtures("tolerance")

R = [[1, 1, 0], [0, 1, 1]]
T = [*R, [1, 0, 1]]


def decode(hx, syndrome, p=0.1, **settings):
    """The Z errors that are inferred, as text, and whether they reproduce the syndrome."""
    prior = css.pauli(0, 0, np.broadcast_to(p, len(hx[0])))
    out = css.compile((hx, None), prior, **settings)([int(bit) for bit in syndrome])
    assert not out.x.any()
    return "".join(map(str, out.z.tolist())), bool(out.converged)


@pytest.mark.parametrize("graph", ["joint", "four_state"])
def test_zeros_and_ones_in_a_prior_are_exact(graph):
    assert decode(R, "10", [0, 0.1, 0.1], graph=graph) == ("011", True)
    assert decode(R, "00", [1, 0.1, 0.1], graph=graph) == ("111", True)
    assert decode(R, "10", [0, 1e-12, 1e-12], graph=graph) == ("011", True)
    assert not decode(R, "10", [0, 0, 0.1], graph=graph)[1]


@pytest.mark.parametrize("p", [(1e-9, 1e-12), (1e-20, 1e-21), (1e-20, 1e-30), (1e-29, 1e-30)])
def test_tiny_probabilities_keep_their_order(p):
    assert decode([[1, 1]], "1", p) == ("10", True)
    assert decode([[1, 1]], "1", p[::-1]) == ("01", True)


def test_a_check_of_degree_one_settles_its_qubit():
    assert decode([[1, 0], [1, 1]], "11") == ("10", True)


def test_a_syndrome_that_no_error_gives_is_not_converged():
    assert not decode(T, "100")[1]
    assert not decode(T, "100", osd=css.OSD(order=10), max_iter=0)[1]


def test_the_osd_order_may_exceed_the_free_columns():
    assert decode(T, "101", osd=css.OSD(order=10), max_iter=0) == ("100", True)


def test_osd_takes_more_rows_than_columns():
    assert decode([[1, 0], [1, 1], [0, 1]], "110", osd=css.OSD(), max_iter=0) == ("10", True)


def test_a_row_of_zeros_cannot_fire_and_a_column_of_zeros_follows_its_prior():
    hx = [[1, 1, 0], [0, 0, 0]]
    assert not decode(hx, "01")[1]
    assert decode(hx, "10", [0.2, 0.1, 0.1]) == ("100", True)
    assert decode(hx, "10", [0.2, 0.1, 0.9]) == ("101", True)


@pytest.mark.parametrize("graph", ["joint", "four_state"])
def test_with_no_checks_each_qubit_takes_its_likeliest_pauli_and_ties_go_in_the_order_ixzy(graph):
    px, py, pz = np.transpose([[1, 1, 1], [4 / 3, 4 / 3, 4 / 3], [0, 2, 2], [2, 2, 0], [1, 3, 0]]) / 4
    out = css.compile((np.zeros((0, 5)), None), css.pauli(px, py, pz), graph=graph)([])
    assert "".join("IXZY"[label] for label in out.x + 2 * out.z) == "IXZXY"
    assert (out.converged, out.iterations) == (True, 0)


def test_a_hundred_iterations_at_a_low_rate_give_no_nan():
    code = css.codes.get("gross")
    x, z = np.zeros((2, code.n), int)
    x[[0, 3, 6, 12]] = 1
    decoder = css.compile(code, css.depolarizing(0.001), early_stop=False)
    out, beliefs = decoder(code.syndrome(x, z)), decoder.beliefs(code.syndrome(x, z))
    np.testing.assert_allclose(beliefs.sum((1, 2)), 1, rtol=1e-5)
    assert out.iterations == 100
    assert out.converged == np.array_equal(code.syndrome(out.x, out.z), code.syndrome(x, z))


def test_single_errors_are_corrected_at_any_rate_however_low():
    code = css.codes.get("gross")
    errors = np.eye(code.n, dtype=np.uint8)[[0, 100]]
    for p in 1e-3, 1e-20, 1e-30:
        decoder = css.compile(code, css.depolarizing(p), early_stop=False)
        for x, z in (errors[0], 0 * errors[0]), (errors[1], errors[1]):
            out = decoder(code.syndrome(x, z))
            np.testing.assert_array_equal((out.x, out.z), (x, z))
