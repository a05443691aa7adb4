"""Relay, OSD and the layered schedule: what each gains over plain belief propagation."""

import functools

import numpy as np
import pytest

import css

pytestmark = pytest.mark.optimized
CODE, PRIOR = css.codes.get("bb72"), css.depolarizing(0.07)
X, Z = css.sample(PRIOR, CODE.n, 400, seed=0)
SYNDROMES = CODE.syndrome(X, Z)
RELAY = {"legs": 20, "leg_iter": 20, "first_strength": 0.125, "strengths": (-0.24, 0.66)}


def one_by_one(decoder, syndromes):
    """The corrections, verdicts and iterations. A single call is the quickest to compile."""
    outs = [decoder(syndrome) for syndrome in syndromes]
    names = "x", "z", "converged", "iterations"
    return css.Correction(*(np.array([getattr(out, name) for out in outs]) for name in names), None)


@functools.cache
def decoded(**settings):
    return one_by_one(css.compile(CODE, PRIOR, **{"max_iter": 20} | settings), SYNDROMES)


def failures(out):
    return (~CODE.is_stabilizer(out.x ^ X, out.z ^ Z)).sum()


def reproduces(out):
    return (CODE.syndrome(out.x, out.z) == SYNDROMES).all(1)


def weights(out):
    return (out.x | out.z).sum(1, dtype=int)


def test_joint_bp_fails_less_often_than_separate_bp():
    assert failures(decoded(graph="joint")) < 0.7 * failures(decoded(graph="separate"))


@pytest.mark.parametrize("graph", ["joint", "four_state", "separate"])
def test_relay_solves_most_of_what_plain_bp_cannot(graph):
    plain, relayed = decoded(graph=graph), decoded(graph=graph, relay=css.Relay(**RELAY))
    np.testing.assert_array_equal(relayed.converged, reproduces(relayed))
    assert (~relayed.converged).sum() < (~plain.converged).sum() / 3
    assert failures(relayed) < failures(plain)
    assert 20 < relayed.iterations.max() <= 20 + 20 * 20


def test_relay_keeps_the_likeliest_of_several_solutions():
    first, best = (decoded(graph="joint", relay=css.Relay(**RELAY, solutions=count)) for count in (1, 5))
    np.testing.assert_array_equal(reproduces(best), first.converged)
    gain = (weights(first) - weights(best))[first.converged]
    assert gain.min() == 0 < gain.max()


@pytest.mark.parametrize("graph", ["joint", "separate"])
def test_osd_reproduces_every_syndrome_and_leaves_solved_shots_alone(graph):
    plain, out = decoded(graph=graph), decoded(graph=graph, osd=css.OSD())
    assert out.converged.all() and reproduces(out).all()
    np.testing.assert_array_equal(out.x[plain.converged], plain.x[plain.converged])
    np.testing.assert_array_equal(out.iterations, plain.iterations)
    assert failures(out) < failures(plain)


def test_the_combination_sweep_finds_likelier_errors_than_osd_0():
    zero, swept = (decoded(graph="joint", osd=css.OSD(order=order)) for order in (0, 8))
    assert reproduces(swept).all()
    assert (gain := weights(zero) - weights(swept)).min() == 0 < gain.max()


def test_layers_need_fewer_iterations_than_flooding():
    flooding, layered = decoded(graph="joint"), decoded(graph="joint", schedule="layered")
    np.testing.assert_array_equal(layered.converged, reproduces(layered))
    both = flooding.converged & layered.converged
    assert both.mean() > 0.8
    assert layered.iterations[both].mean() < 0.8 * flooding.iterations[both].mean()


def test_osd_finishes_what_relay_leaves_and_both_stay_inside_an_erased_set():
    erased = np.random.default_rng(1).random((300, CODE.n)) < 0.3
    priors = css.erasure(erased)
    x, z = css.sample(priors, CODE.n, len(erased), seed=2)
    decoder = css.compile(CODE, PRIOR, max_iter=10, relay=css.Relay(legs=1, leg_iter=5), osd=css.OSD(order=2))
    out = decoder.decode_batch(CODE.syndrome(x, z), prior=priors)
    assert out.converged.all() and 10 < (out.iterations == 15).sum() < 290
    np.testing.assert_array_equal(CODE.syndrome(out.x, out.z), CODE.syndrome(x, z))
    # All errors inside the set are equally likely, so no decoder does better than this.
    assert not ((out.x | out.z) & ~erased).any()


def single_errors(code):
    one, none = np.eye(code.n, dtype=np.uint8), np.zeros((code.n, code.n), np.uint8)
    return np.vstack([one, none, one]), np.vstack([none, one, one])


def corrected(code, **settings):
    x, z = single_errors(code)
    out = one_by_one(css.compile(code, css.depolarizing(0.05), **settings), code.syndrome(x, z))
    return code.is_stabilizer(out.x ^ x, out.z ^ z)


def test_the_five_qubit_code_corrects_every_single_error():
    assert corrected(css.codes.five_qubit(), relay=css.Relay(**RELAY, solutions=5)).all()


def test_an_xzzx_code_corrects_every_single_error():
    assert corrected(css.codes.xzzx(3), osd=css.OSD(order=4)).all()


def test_a_code_that_is_not_css_needs_the_four_state_graph():
    with pytest.raises(ValueError, match="graph='four_state'"):
        css.compile(css.codes.five_qubit(), PRIOR, graph="joint")
