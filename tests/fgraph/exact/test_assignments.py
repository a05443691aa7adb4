"""The likeliest assignment and samples, against enumeration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

import fgraph
from fgraph import FactorGraph, Table


def loopy(seed):
    """A graph with zeros and ties, evidence on it, and both as the factors of an enumeration."""
    rng = np.random.default_rng(seed)
    states = rng.integers(1, 4, 6).tolist()
    scopes = [rng.permutation(6)[: rng.integers(4)] for _ in range(7)]
    factors = [(scope, rng.choice([0, *[1] * 5, *[2] * 5, 7], np.take(states, scope))) for scope in scopes]
    graph = FactorGraph(states, [Table([scope], table) for scope, table in factors])
    soft, hard = rng.random(states[0]), rng.integers(states[1])
    return graph, {0: soft, 1: hard}, [*factors, ([0], soft), ([1], np.arange(states[1]) == hard)]


def test_exact_map_equals_enumeration(enumerated):
    possible = 0
    for seed in range(30):
        graph, evidence, factors = loopy(seed)
        joint, best = enumerated(graph.states.tolist(), factors).joint, fgraph.exact_map(graph, evidence)
        assert_allclose([joint[*best.assignment], np.exp(best.log_weight)], joint.max(), rtol=1e-12)
        possible += joint.any()
    assert 10 < possible < 30


def test_samples_follow_the_joint_posterior(enumerated):
    for seed in range(15):
        graph, evidence, factors = loopy(seed)
        joint = enumerated(graph.states.tolist(), factors).joint
        if not joint.any():
            with pytest.raises(ValueError, match="nothing to sample"):
                fgraph.sample(graph, 1, evidence)
            continue
        samples = fgraph.sample(graph, 20_000, evidence=evidence, seed=seed)
        counts = np.bincount(np.ravel_multi_index(samples.T, joint.shape), minlength=joint.size)
        low, high = binom.interval(1 - 1e-7, 20_000, joint.ravel() / joint.sum())
        assert ((low <= counts) & (counts <= high)).all()


def test_a_seed_repeats_its_samples_and_others_do_not():
    graph = FactorGraph([2] * 3, [Table([[0, 1], [1, 2], [2, 0]], log_weights=2000 + np.eye(2))])
    one, again, other = (fgraph.sample(graph, 50, seed=seed).tolist() for seed in (1, 1, 2))
    assert one == again != other
    assert fgraph.sample(graph, 0).shape == (0, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": -1}, "shots must be"),
        ({"shots": 2**30}, "past the limit of 268,435,456"),
        ({"shots": 1, "seed": -1}, "seed must be"),
        ({"shots": 1, "seed": "a"}, "seed must be"),
        ({"shots": 1, "limit": 3}, "past the limit of 3"),
    ],
)
def test_bad_requests_for_samples_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fgraph.sample(FactorGraph([2, 2], [Table([[0, 1]], np.ones((2, 2)))]), **options)


def test_exact_map_is_at_least_as_good_as_a_published_assignment(data):
    path = data / "uai_map/Promedas_70.uai"
    graph = fgraph.read_uai(path, f"{path}.evid")
    best = fgraph.exact_map(graph)

    def score(assignment):
        return sum(
            t.parameters[np.arange(len(t.scopes)), *assignment[t.scopes.T]].sum() for t in graph.factors
        )

    published = np.array(path.with_suffix(".uai.MAP").read_text().split()[2:], int)
    assert_allclose(score(best.assignment), best.log_weight, rtol=1e-12)
    assert best.log_weight >= max(-9.4904, score(published) - 1e-9)
