"""The decoders against the paper's LLR equations in plain NumPy, and against enumeration."""

import itertools

import jax
import numpy as np
import pytest

import css

CODE = css.codes.get("kasai24")
# No two weights are equal, so that no decision is a tie.
PRIOR = css.pauli(*np.random.default_rng(0).uniform(0.02, 0.07, (3, CODE.n)))
SYNDROMES = CODE.syndrome(*css.sample(PRIOR, CODE.n, 12, seed=1))


def twin(code, prior, syndrome, iterations, *, layers=None, rule="sum_product", **approximations):
    """The beliefs [j, x, z], and the sums A^Z and A^X of the check messages about x and about z.

    `layers` lists the checks that update together, by default all of them.
    """
    scale, clip, damping = ({"scale": 1, "clip": np.inf, "damping": 0} | approximations).values()
    support = np.vstack([code.hx.toarray(), code.hz.toarray()]) == 1
    x_type = np.arange(len(support)) < code.hx.shape[0]
    sent = np.zeros(support.shape)

    def sums():
        return sent[~x_type].sum(0), sent[x_type].sum(0)

    def rho(total):
        return np.stack([np.exp(total), np.ones_like(total)], axis=1)

    for layer in (layers or [range(len(support))]) * iterations:
        a_z, a_x = sums()
        eta_x, eta_z = np.einsum("jxz,jx->zj", prior, rho(a_z)), np.einsum("jxz,jz->xj", prior, rho(a_x))
        about_z, about_x = a_x + np.log(eta_x[0] / eta_x[1]), a_z + np.log(eta_z[0] / eta_z[1])
        heard = np.where(x_type[:, None], about_z, about_x) - sent
        for i in layer:
            for j in np.flatnonzero(support[i]):
                others = heard[i, support[i] & (np.arange(code.n) != j)]
                if rule == "min_sum":
                    llr = np.sign(others).prod() * np.abs(others).min()
                else:
                    llr = 2 * np.arctanh(np.tanh(others / 2).prod())
                llr = np.clip(scale * (-llr if syndrome[i] else llr), -clip, clip)
                sent[i, j] = damping * sent[i, j] + (1 - damping) * llr
    a_z, a_x = sums()
    belief = prior * rho(a_z)[:, :, None] * rho(a_x)[:, None, :]
    return belief / belief.sum((1, 2), keepdims=True), a_z, a_x


def decide(decision, belief, a_z, a_x):
    if decision == "joint":
        return divmod(belief.reshape(-1, 4).argmax(1), 2)
    if decision == "marginal":
        return belief.sum(2).argmax(1), belief.sum(1).argmax(1)
    return a_z < 0, a_x < 0


def seen_by(graph, prior):
    """Separate BP is joint BP under the product of the marginals."""
    return prior.sum(2)[:, :, None] * prior.sum(1)[:, None, :] if graph == "separate" else prior


@pytest.mark.parametrize("graph", ["joint", "four_state", "separate"])
def test_beliefs_follow_the_papers_equations(graph, tolerance):
    decoder = css.compile(CODE, PRIOR, graph=graph)
    for syndrome in SYNDROMES[:4]:
        expected = twin(CODE, seen_by(graph, PRIOR), syndrome, 4)[0]
        np.testing.assert_allclose(decoder.beliefs(syndrome, iterations=4), expected, rtol=10 * tolerance)


def test_beliefs_after_no_iteration_are_the_prior():
    np.testing.assert_allclose(css.compile(CODE, PRIOR, max_iter=0).beliefs(SYNDROMES[0]), PRIOR, rtol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [{"rule": "min_sum", "scale": 0.75}, {"scale": 0.9, "clip": 1.0, "damping": 0.3}],
    ids=lambda settings: "-".join(settings),
)
def test_approximations_act_on_the_llrs_that_checks_send(settings, float64):
    decoder = css.compile(CODE, PRIOR, max_iter=4, early_stop=False, **settings)
    for syndrome in SYNDROMES:
        expected, out = twin(CODE, PRIOR, syndrome, 4, **settings), decoder(syndrome)
        np.testing.assert_allclose(decoder.beliefs(syndrome), expected[0], rtol=1e-9)
        np.testing.assert_array_equal((out.x, out.z), decide("joint", *expected))


@pytest.mark.parametrize(
    ("graph", "decision"),
    [
        *itertools.product(["joint"], ["joint", "marginal", "checks"]),
        *itertools.product(["four_state"], ["joint", "checks"]),
        ("separate", "joint"),
    ],
)
def test_decoding_stops_at_the_first_decision_that_reproduces_the_syndrome(graph, decision, float64):
    decoder = css.compile(CODE, PRIOR, graph=graph, decision=decision, max_iter=4)
    for syndrome in SYNDROMES:
        for iterations in range(5):
            bits = decide(decision, *twin(CODE, seen_by(graph, PRIOR), syndrome, iterations))
            if solved := np.array_equal(CODE.syndrome(*bits), syndrome):
                break
        out = decoder(syndrome)
        np.testing.assert_array_equal((out.x, out.z), bits)
        assert (out.converged, out.iterations) == (solved, iterations)


def test_the_shots_above_tell_the_three_decisions_apart():
    states = [twin(CODE, PRIOR, syndrome, 4) for syndrome in SYNDROMES]
    for pair in itertools.combinations(["joint", "marginal", "checks"], 2):
        assert not np.array_equal(*([decide(decision, *state) for state in states] for decision in pair))


def test_layered_checks_hear_what_earlier_layers_have_just_sent(float64):
    # Any two checks of one type overlap, so each is a layer, and only their order is free.
    hamming = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
    code, prior, syndrome = css.Code(hamming, hamming), PRIOR[:7], [1, 0, 1, 1, 1, 0]
    found = css.compile(code, prior, schedule="layered").beliefs(syndrome, iterations=2)
    orders = itertools.product(itertools.permutations([0, 1, 2]), itertools.permutations([3, 4, 5]))
    twins = [twin(code, prior, syndrome, 2, layers=[[i] for i in x + z])[0] for x, z in orders]
    assert sum(np.allclose(found, expected, rtol=1e-9, atol=0) for expected in twins) == 1


def posterior(code, prior, likelihood):
    """Each qubit's marginal [x, z], by enumeration, given the likelihood of each true syndrome."""
    x, z = np.array(list(itertools.product([0, 1], repeat=2 * code.n))).reshape(-1, 2, code.n).swapaxes(0, 1)
    weights = prior[np.arange(code.n), x, z].prod(1) * likelihood(code.syndrome(x, z))
    marginals = np.zeros((code.n, 2, 2))
    np.add.at(marginals, (np.arange(code.n), x, z), weights[:, None])
    return marginals / weights.sum()


@pytest.mark.parametrize("graph", ["joint", "four_state"])
def test_beliefs_are_exact_on_a_tree(graph, float64):
    # Checks of two types that overlap make a loop, so here they do not.
    code = css.Code([[1, 1, 0, 0, 0, 0], [0, 1, 1, 1, 0, 0]], [[0, 0, 0, 0, 1, 1]])
    prior = np.concatenate([PRIOR[:4], [css.pauli(0, 0.2, 0.1), css.pauli(0.3, 0, 0)]])
    decoder = css.compile(code, prior, graph=graph)
    for syndrome in itertools.product([0, 1], repeat=3):
        expected = posterior(code, prior, lambda true, syndrome=syndrome: (true == syndrome).all(1))
        np.testing.assert_allclose(decoder.beliefs(syndrome, iterations=3), expected, rtol=1e-9, atol=0)


def test_beliefs_are_exact_on_a_tree_whose_checks_are_not_css(float64):
    code, prior = css.StabilizerCode(["XYZI", "IIZY"]), PRIOR[:4]
    flips = np.array([0.02, 0.2])
    decoder = css.compile(code, prior, measurement_error=flips)
    for syndrome in itertools.product([0, 1], repeat=2):
        expected = posterior(
            code, prior, lambda true, s=syndrome: np.where(true == s, 1 - flips, flips).prod(1)
        )
        np.testing.assert_allclose(decoder.beliefs(syndrome, iterations=3), expected, rtol=1e-9)


@pytest.mark.parametrize("graph", ["joint", "four_state"])
def test_gradients_of_beliefs_match_finite_differences(graph, float64):
    decoder, rates = css.compile(CODE, PRIOR, graph=graph), np.array([0.03, 0.02, 0.06])
    direction = np.random.default_rng(2).normal(size=PRIOR.shape)

    def found(rates):
        return (direction * decoder.beliefs(SYNDROMES[0], iterations=4, prior=css.pauli(*rates))).sum()

    def expected(rates):
        return (
            direction * twin(CODE, np.broadcast_to(css.pauli(*rates), PRIOR.shape), SYNDROMES[0], 4)[0]
        ).sum()

    slopes = [(expected(rates + step) - expected(rates - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(jax.grad(found)(rates), slopes, rtol=1e-6)
    assert np.isfinite(jax.grad(found)(np.array([0.0, 0.05, 0.05]))).all()
