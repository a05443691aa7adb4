"""Bayesian networks against pyAgrum, long chains against plain Python, and likeliest assignments.

Run `python examples/benchmarks/networks.py FOLDER`, where FOLDER holds `bif/*.bif.gz` and `uai_map/*.uai`
with their `.evid` and `.MAP` files. Needs `pip install pyagrum`. Times are CPU seconds on one core.
"""

import argparse
import gzip
import re
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import pyagrum
from common import pin_to_one_core, print_table

import fgraph

ITERATIONS, STEPS, FLIP = 20, 100_000, 1e-4


def cpu(function, repeats=1):
    """The result of a call, and the least CPU time of some repeats."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def peer_network(path):
    """pyAgrum cannot parse states such as `<7.5` or `Asy/Patch`, so their signs are spelled out for it."""

    def spelled(names):
        return re.sub(r"[^\w\s,(){}]", lambda sign: f"_{ord(sign[0])}_", re.sub(r"\b(?=\d)", "s", names[0]))

    text = gzip.decompress(path.read_bytes()).decode()
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "network.bif")
        plain.write_text(re.sub(r"(?m)(?<=\] )\{.*\}|^ *\(.*\)", spelled, text))
        return pyagrum.loadBN(str(plain))


def peer_marginals(engine, graph, evidence):
    engine.setEvidence(evidence)
    engine.makeInference()
    return {name: engine.posterior(name).toarray() for name in graph.variables}


def peer_loopy(network, graph, evidence):
    engine = pyagrum.LoopyBeliefPropagation(network)
    engine.setMaxIter(ITERATIONS)
    engine.setEpsilon(1e-300)
    engine.setMinEpsilonRate(1e-300)
    return peer_marginals(engine, graph, evidence), engine.nbrIterations()


def gap(result, marginals):
    return max(np.abs(np.asarray(result[name]) - row).max() for name, row in marginals.items())


def network_row(path):
    graph, reading = cpu(lambda: fgraph.read_bif(path))
    network, names = peer_network(path), list(graph.variables)
    (drawn,) = fgraph.sample(graph, 1, seed=0)
    leaves = [i for i, name in enumerate(names) if not network.children(name)]
    evidence = {names[i]: int(drawn[i]) for i in leaves[:3]}
    exact, exactly = cpu(lambda: fgraph.exact(graph, evidence))
    error = gap(exact, peer_marginals(pyagrum.LazyPropagation(network), graph, evidence))
    assert error < 1e-6, f"{path.name} differs from pyAgrum by {error}"

    (_, iterations), theirs = cpu(lambda: peer_loopy(network, graph, evidence), 2)

    def ours():
        return np.asarray(fgraph.sum_product(graph, evidence, max_iter=iterations, tol=None).marginals)

    jax.clear_caches()
    first, warm = cpu(ours)[1], cpu(ours, 5)[1]
    shapes = len({table.shape for table in graph.factors})
    seconds = f"{reading:.2f}", f"{exactly:.2f}", f"{error:.0e}", iterations, f"{first:.1f}", f"{warm:.4f}"
    return path.name.split(".")[0], len(names), shapes, *seconds, f"{theirs:.4f}", f"**{theirs / warm:.1f}x**"


def forward_backward(likelihoods):
    """P(1) at each step, in floats and written out for two states: the fastest that plain Python gets."""
    stay, ahead, x, y = 1 - FLIP, [], 1.0, 1.0
    for u, v in likelihoods:
        x, y = x * u, y * v
        ahead.append((x, y))
        x, y = (stay * x + FLIP * y) / (x + y), (FLIP * x + stay * y) / (x + y)
    ones, x, y = [], 1.0, 1.0
    for (u, v), (p, q) in zip(reversed(likelihoods), reversed(ahead), strict=True):
        ones.append(q * y / (p * x + q * y))
        x, y = x * u, y * v
        x, y = (stay * x + FLIP * y) / (x + y), (FLIP * x + stay * y) / (x + y)
    return ones[::-1]


def chain_rows():
    rng, sites = np.random.default_rng(0), np.arange(STEPS)
    seen = (np.cumsum(rng.random(STEPS) < FLIP) + (rng.random(STEPS) < 0.45)) % 2
    noise = np.array([[0.55, 0.45], [0.45, 0.55]])
    links = fgraph.Table(np.c_[sites[:-1], sites[1:]], [[1 - FLIP, FLIP], [FLIP, 1 - FLIP]])
    emissions = fgraph.Table(np.c_[sites, STEPS + sites], noise)
    likelihoods = noise[seen].tolist()
    for name, graph, evidence in [
        ("as soft evidence", fgraph.FactorGraph([2] * STEPS, [links]), noise[seen]),
        ("as variables", fgraph.FactorGraph([2] * 2 * STEPS, [links, emissions]), np.r_[[-1] * STEPS, seen]),
    ]:

        def ours(graph=graph, evidence=evidence):
            return np.asarray(fgraph.sum_product(graph, evidence, schedule="tree").marginals)[:STEPS, 1]

        (ones, first), warm = cpu(ours), cpu(ours, 5)[1]
        expected, theirs = cpu(lambda: forward_backward(likelihoods), 5)
        seconds = f"{first:.1f}", f"{warm:.3f}", f"{theirs:.3f}", f"**{theirs / warm:.1f}x**"
        yield name, *seconds, f"{np.abs(ones - expected).max():.0e}"


def map_row(path):
    graph = fgraph.read_uai(path, f"{path}.evid")
    best, seconds = cpu(lambda: fgraph.exact_map(graph))
    with jax.enable_x64():
        published = float(graph.log_weight(np.array(Path(f"{path}.MAP").read_text().split()[2:], int)))
        assert np.isclose(float(graph.log_weight(best.assignment)), best.log_weight)
    assert best.log_weight >= published - 1e-9, f"{path.name}: the published assignment is better"
    return path.stem, np.size(graph.states), f"{best.log_weight:.4f}", f"{published:.4f}", f"{seconds:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    networks, models = sorted(folder.glob("bif/*.bif.gz")), sorted(folder.glob("uai_map/*.uai"))
    if not networks or not models:
        parser.error(f"{folder} needs bif/*.bif.gz and uai_map/*.uai")
    pin_to_one_core()
    pyagrum.setNumberOfThreads(1)
    header = "Network", "Variables", "Shapes", "`read_bif`", "`exact`", "Gap to pyAgrum", "Iterations"
    header += "BP, first", "BP, warm", "pyAgrum's BP", "Ratio"
    print_table("Bayesian networks, with three leaves observed", header, map(network_row, networks))
    header = "Observations", "First", "Warm", "Plain Python", "Ratio", "Largest gap"
    print_table(f"A chain of {STEPS:,} bits", header, chain_rows())
    header = "Model", "Variables", "`exact_map` log-weight", "Published", "Seconds"
    print_table("Likeliest assignments", header, map(map_row, models))


if __name__ == "__main__":
    main()
