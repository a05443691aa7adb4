"""fgraph on grids, wide alphabets, Bayesian networks and UAI models, beside PGMax and pyAgrum, on one core.

    pip install pyagrum && pip install --no-deps pgmax
    python examples/benchmarks/graphs.py DATA_FOLDER --part grids networks

DATA_FOLDER holds:
  bif/*.bif.gz        networks of the bnlearn repository, from github.com/pgmpy/pgmpy
  uai/*.uai           with X.uai.evid, and the true answers X.uai.MAR and X.uai.PR, where there are any
  uai_map/*.uai       with X.uai.evid and X.uai.MAP
  codes/kasai_gf256/  from github.com/kasaikenta/gd-css-decoder
"""

import gzip
import math
import re
import runpy
import tempfile
import time
import types
from pathlib import Path

import jax
import jax.extend
import numpy as np
from common import SEED, command_line, cpu, peak_gigabytes, race, run_parts, timed

import fgraph

GRID_ITERATIONS = 50
ITERATIONS, STEPS, FLIP = 20, 100_000, 1e-4


def grid(side, states):
    rng = np.random.default_rng(0)
    site = np.arange(side**2).reshape(side, side)
    pairs = [(site[:-1], site[1:]), (site[:, :-1], site[:, 1:])]
    edges = np.concatenate([np.stack([a.ravel(), b.ravel()], axis=1) for a, b in pairs])
    return rng.normal(size=(side**2, states)), edges, rng.normal(scale=0.5, size=(len(edges), states, states))


def grid_here(fields, edges, couplings):
    sites = np.arange(len(fields))[:, None]
    tables = [fgraph.Table(sites, log_weights=fields), fgraph.Table(edges, log_weights=couplings)]
    graph = jax.device_put(fgraph.FactorGraph([fields.shape[1]] * len(fields), tables))
    return lambda: np.asarray(fgraph.sum_product(graph, max_iter=GRID_ITERATIONS, tol=None).marginals)


def grid_in_pgmax(fields, edges, couplings):
    # PGMax 0.6.1 looks for this function where JAX no longer has it.
    jax.lib.xla_bridge = types.SimpleNamespace(get_backend=jax.extend.backend.get_backend)
    from pgmax import fgraph as graphs
    from pgmax import fgroup, infer, vgroup

    sites = vgroup.NDVarArray(num_states=fields.shape[1], shape=(len(fields),))
    graph = graphs.FactorGraph(variable_groups=sites)
    scopes = [[sites[a], sites[b]] for a, b in edges.tolist()]
    graph.add_factors(
        fgroup.PairwiseFactorGroup(variables_for_factors=scopes, log_potential_matrix=couplings)
    )
    bp = infer.build_inferer(graph.bp_state, backend="bp")
    arrays = bp.init(evidence_updates={sites: fields})

    @jax.jit
    def marginals(arrays):
        arrays = bp.run(arrays, num_iters=GRID_ITERATIONS, damping=0.0, temperature=1.0)
        return infer.get_marginals(bp.get_beliefs(arrays))[sites]

    return lambda: np.asarray(marginals(arrays))


def grids(_):
    yield ["Side", "States", "fgraph, ms", "Times PGMax's speed", "Largest gap in marginals"]
    for side, states in (100, 2), (64, 8), (16, 64):
        runs = [build(*grid(side, states)) for build in (grid_here, grid_in_pgmax)]
        (ours, here), (theirs, there) = race(runs, turns=6)
        yield [
            side,
            states,
            f"{1000 * here:.0f}",
            f"{there / here:.1f}",
            f"{np.abs(ours - theirs).max():.0e}",
        ]


def wide(options):
    """Kasai's [[312000,104000]] code. An iteration includes finding the likeliest symbols."""
    yield ["Work", "Corrected", "Iterations", "Repaired", "Seconds", "Peak memory, GB"]
    kasai = types.SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "kasai_gf256.py")))
    code, p = kasai.read_code(options.data / "codes/kasai_gf256"), 0.0945
    targets = np.random.default_rng(SEED).integers(256, size=code.checks.shape[0])
    state, times = fgraph.start(kasai.joint_graph(code, p).with_values({1: targets}), fast=True), []
    for _ in range(3):
        state, seconds = timed(lambda state: jax.block_until_ready(kasai.burst(state)[0]), state)
        times.append(seconds / kasai.BURST)
    del state
    yield ["an iteration", "", 1, "", f"{min(times):.2f}", f"{peak_gigabytes():.2f}"]
    outcomes = kasai.run(code, p, 20, np.random.default_rng(SEED))
    for shot in range(1, 21):
        outcome, seconds = timed(next, outcomes)
        yield [f"shot {shot}", *outcome, f"{seconds:.0f}", f"{peak_gigabytes():.2f}"]


def peer_network(path):
    """pyAgrum cannot parse states such as `<7.5` or `Asy/Patch`, so their signs are spelled out for it."""
    import pyagrum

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
    import pyagrum

    engine = pyagrum.LoopyBeliefPropagation(network)
    engine.setMaxIter(ITERATIONS)
    engine.setEpsilon(1e-300)
    engine.setMinEpsilonRate(1e-300)
    return peer_marginals(engine, graph, evidence), engine.nbrIterations()


def gap(result, marginals):
    return max(np.abs(np.asarray(result[name]) - row).max() for name, row in marginals.items())


def network_row(path):
    import pyagrum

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


def networks(options):
    """With three leaves observed. Times are CPU seconds."""
    import pyagrum

    pyagrum.setNumberOfThreads(1)
    header = ["Network", "Variables", "Shapes", "read_bif", "exact", "Gap to pyAgrum", "Iterations"]
    yield [*header, "BP, first", "BP, warm", "pyAgrum's BP", "Ratio"]
    yield from map(network_row, sorted(options.data.glob("bif/*.bif.gz")))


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


def chains(_):
    yield ["Observations", "First", "Warm", "Plain Python", "Ratio", "Largest gap"]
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


def assignments(options):
    yield ["Model", "Variables", "exact_map log-weight", "Published", "Seconds"]
    yield from map(map_row, sorted(options.data.glob("uai_map/*.uai")))


def beside(model, suffix):
    path = model.with_name(model.name + suffix)
    return path if path.exists() else None


def uai_row(model, **settings):
    graph = fgraph.read_uai(model, beside(model, ".evid"))
    bp = fgraph.sum_product(graph, **settings)
    started = time.process_time()
    try:
        exact = fgraph.exact(graph)
        marginals, log_z, seconds = exact.marginals, exact.log_z, f"{time.process_time() - started:.2f}"
    except ValueError:
        exact, marginals, log_z, seconds = None, None, None, "refused"
    if published := beside(model, ".MAR"):
        marginals = fgraph.read_uai_result(published)
    if path := beside(model, ".PR"):
        log_z = fgraph.read_uai_result(path)

    errors = None if marginals is None else np.abs(np.asarray(bp.marginals) - marginals).max(1)
    return [
        f"`{model.stem}`",
        len(graph.states),
        bp.iterations if bp.converged else "not converged" if bp.log_z > -np.inf else "contradiction",
        *(["", ""] if errors is None else [f"{errors.mean():.4f}", f"{errors.max():.4f}"]),
        *("" if value is None else f"{float(value) / math.log(10):z.3f}" for value in (log_z, bp.log_z)),
        f"{np.abs(exact.marginals - marginals).max():.0e}" if exact and published else "",
        seconds,
    ]


def uai(options):
    """The error of BP. Where a true answer is missing, `fgraph.exact` supplies it if it can."""
    header = ["Model", "Variables", "BP iterations", "Mean error", "Largest error", "log10 Z", "BP's log10 Z"]
    yield [*header, "exact: largest error", "exact: seconds"]
    for model in sorted(options.data.glob("uai/*.uai"), key=lambda path: path.name.lower()):
        yield uai_row(model, max_iter=1000, damping=0.5)


if __name__ == "__main__":
    run_parts(command_line(__doc__), grids, wide, networks, chains, assignments, uai)
