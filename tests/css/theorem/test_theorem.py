import dataclasses

import hypothesis
import jax
import numpy as np
import pytest
from hypothesis import strategies as st

import css
import fgraph
from css._engine import graphs

CODE = css.codes.get("kasai24")
PARTS = ["weights", "check_messages", "variable_messages", "beliefs", "decisions"]


def each_qubit(prior):
    """Priors of one shape share their compiled programs."""
    return np.broadcast_to(prior, (CODE.n, 2, 2))


RNG = np.random.default_rng(0)
PRIORS = {
    "depolarizing": each_qubit(css.depolarizing(0.1)),
    "uneven": css.pauli(*RNG.uniform(0.01, 0.1, (3, CODE.n))),
    "only_y": each_qubit(css.pauli(0, 0.1, 0)),
    "dephasing": each_qubit(css.biased(0.1, np.inf)),
    "erasure": css.erasure(RNG.random(CODE.n) < 0.4),
}


def gaps(prior, **options):
    return css.verify(CODE, prior, **{"shots": 4} | options)


@pytest.mark.parametrize("initial", ["uniform", "random"])
@pytest.mark.parametrize("prior", PRIORS)
def test_the_theorem_holds_on_the_papers_code(prior, initial):
    assert gaps(PRIORS[prior], initial=initial).largest_gap < 1e-9


@pytest.mark.parametrize(
    "settings",
    [
        {"rule": "min_sum", "scale": 0.8, "clip": 3.0, "damping": 0.4},
        {"schedule": "layered", "damping": 0.2},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_approximations_and_layers_keep_the_equivalence(settings):
    for prior in PRIORS.values():
        assert gaps(prior, initial="random", shots=2, **settings).largest_gap < 1e-9


@st.composite
def codes(draw):
    """Any CSS code can be reached by CNOTs from checks on single qubits. Some rows are zero or repeated."""
    n = draw(st.integers(4, 8))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    split = draw(st.integers(1, n - 2))
    hx, hz = np.eye(n, dtype=int)[:split], np.eye(n, dtype=int)[split : n - 1]
    for _ in range(3 * n):
        control, target = rng.choice(n, 2, replace=False)
        hx[:, target] ^= hx[:, control]
        hz[:, control] ^= hz[:, target]
    return css.Code(*(rng.integers(0, 2, (len(h) + 1, len(h))) @ h % 2 for h in (hx, hz)))


TABLES = st.lists(st.sampled_from([0, 1e-6, 0.03, 0.2, 1]), min_size=4, max_size=4).filter(any)


@hypothesis.settings(max_examples=3, phases=[hypothesis.Phase.generate])
@hypothesis.given(codes(), st.data())
def test_the_theorem_holds_on_any_code_and_prior(code, data):
    for seed, initial in enumerate(["uniform", "random"] * 4):
        weights = np.array(data.draw(st.lists(TABLES, min_size=code.n, max_size=code.n)), float)
        prior = (weights / weights.sum(1, keepdims=True)).reshape(-1, 2, 2)
        assert css.verify(code, prior, iterations=5, shots=2, seed=seed, initial=initial).largest_gap < 1e-9


def test_the_theorem_holds_with_checks_of_one_type_or_none():
    for hx in [[1, 1]], np.zeros((0, 2)):
        assert css.verify((hx, None), css.depolarizing(0.3), shots=4, initial="random").largest_gap < 1e-9


def test_separate_bp_differs_in_every_part_under_a_correlated_prior():
    report = gaps(PRIORS["depolarizing"], against="separate")
    assert min(getattr(report, part).max() for part in PARTS) > 0.01
    # Before any check has spoken, the two differ by the correlation alone: Q(I) - Q^X(0) Q^Z(0).
    assert report.beliefs[0] == pytest.approx(0.9 - (1 - 0.2 / 3) ** 2)


def test_separate_bp_agrees_under_a_product_prior():
    prior = css.independent(np.linspace(0, 0.1, CODE.n), 0.07)
    assert gaps(prior, against="separate", initial="random").largest_gap < 1e-9


def test_a_prior_that_lags_a_round_breaks_the_equivalence(monkeypatch):
    def flooded(posterior, **settings):
        graph = graphs.joint(posterior, **settings)
        return fgraph.FactorGraph(graph.states, graph.factors, stages=[[0, 1]])

    monkeypatch.setitem(graphs.GRAPHS, "joint", flooded)
    report = gaps(PRIORS["depolarizing"], iterations=2)
    assert report.weights.max() < 1e-9
    assert report.check_messages[1] > 0.01


def test_four_state_bp_has_variables_and_messages_of_four_states():
    graph = css.compile(CODE, PRIORS["depolarizing"], graph="four_state").graph
    assert graph.states.tolist() == [4] * CODE.n
    with jax.enable_x64():
        assert fgraph.start(graph).to_factors(1).shape == (CODE.checks.nnz, 4)


def test_the_seed_the_syndromes_and_the_first_messages_decide_what_is_run():
    def beliefs(**options):
        return gaps(PRIORS["depolarizing"], against="separate", iterations=2, **options).beliefs.tolist()

    assert beliefs(seed=1) == beliefs(seed=1) != beliefs(seed=2)
    assert beliefs(initial="random")[0] != beliefs()[0]
    given = CODE.syndrome(*css.sample(css.depolarizing(0.2), CODE.n, 2, seed=5))
    assert beliefs(syndromes=given, seed=1) == beliefs(syndromes=given, seed=2)
    assert beliefs(syndromes=given) != beliefs(syndromes=0 * given)


def test_the_report_is_a_table_with_a_row_for_each_iteration():
    report = css.Verification(*np.array([[0, 1e-16, 0, 0.25, 0], [0, 3e-12, 2e-16, 0, 0.5]]).T)
    assert report.largest_gap == 0.5
    assert str(report).splitlines() == [
        "iteration  weights  check messages  variable messages  beliefs  decisions",
        "        0        0         1.0e-16                  0  2.5e-01          0",
        "        1        0         3.0e-12            2.0e-16        0    5.0e-01",
        "  largest        0         3.0e-12            2.0e-16  2.5e-01    5.0e-01",
    ]
    assert np.shape(dataclasses.astuple(gaps(PRIORS["uneven"], iterations=3))) == (len(PARTS), 4)


def test_verify_leaves_the_precision_as_it_was():
    gaps(PRIORS["uneven"], iterations=0)
    assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"code": css.codes.five_qubit()}, "about CSS codes"),
        ({"prior": 0.1}, "prior must be a table"),
        ({"against": "joint"}, "against must be"),
        ({"initial": "zeros"}, "initial must be"),
        ({"iterations": -1}, "iterations must be"),
        ({"shots": 0}, "number of shots"),
        ({"syndromes": []}, "number of shots"),
        ({"syndromes": np.zeros(16)}, r"shape \(shots, 16\)"),
        ({"seed": 0.5}, "seed must be"),
        ({"rule": "max"}, "rule must be"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        css.verify(**{"code": CODE, "prior": PRIORS["uneven"]} | options)
