"""Speed beside ldpc, relay-bp and PGMax: the same input, in the same run, on one core.

    pip install ldpc relay-bp==0.2.1 numba && pip install --no-deps pgmax
    python examples/benchmarks/speed.py [--part headline codes ...]

Run it on an idle machine. relay-bp 0.2.1 needs Python 3.11; without it, ldpc is the only min-sum peer.
"""

import argparse
import itertools
import json
import os
import platform
import subprocess
import sys

import grids
import growth
import jax
import numpy as np
import peers
from common import pin_to_one_core, print_table, timed
from shots import SEED, Shots, bits

import css

HEADER = ["Work", "Shots/s", "Failed", "Against", "Its shots/s", "It failed", "Ratio", "Compile, s"]
ITERATIONS = 32
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def row(work, ours, against, theirs):
    (speed, failed), (its_speed, it_failed) = (
        (f"{run.speed:,.0f}", f"{run.failures / run.shots:.2%}") for run in (ours, theirs)
    )
    ratio = f"**{ours.speed / theirs.speed:.{2 if ours.speed < 2 * theirs.speed else 1}f}x**"
    return [work, speed, failed, against, its_speed, it_failed, ratio, f"{ours.compiling:.1f}"]


def fastest_min_sum(shots, max_iter):
    """The name and the decoder of the peer that is fastest on the first eighth of the shots."""
    decoders, some = (
        peers.min_sums(shots.code, shots.p, max_iter),
        shots.syndromes[: len(shots.syndromes) // 8],
    )
    return min(decoders.items(), key=lambda item: min(timed(item[1], some)[1] for _ in range(2)))


def against_min_sum(work, shots, max_iter=ITERATIONS):
    name, peer = fastest_min_sum(shots, max_iter)
    ours, theirs = shots.race([shots.ours(max_iter=max_iter), peer])
    return row(f"{work}, p = {shots.p}", ours, name, theirs)


def headline():
    shots = Shots("ghp882", 0.06, 8192)
    yield against_min_sum("ghp882", shots)
    product_sum = peers.ldpc_bp(shots.code, shots.p, ITERATIONS, "product_sum")
    ours, theirs = shots.race([shots.ours(max_iter=ITERATIONS), product_sum], rounds=2)
    yield row("the same", ours, "ldpc product-sum", theirs)
    yield against_min_sum("ghp882", Shots("ghp882", 0.02, 16384))


def irregular_400():
    """A [[400, 16]] hypergraph product of a (3, 4)-regular code of girth 6: qubits have degree 3 or 4."""
    rng, triples = np.random.default_rng(0), list(itertools.combinations(range(12), 3))
    while True:
        columns = np.zeros((0, 12), int)
        for triple in rng.permutation(triples):
            column = np.bincount(triple, minlength=12)
            if (columns @ column <= 1).all() and (columns.sum(0) + column <= 4).all():
                columns = np.vstack([columns, column])
        if len(columns) == 16 and (code := css.codes.hypergraph_product(columns.T)).k == 16:
            return code


def codes(hgp400=None):
    yield against_min_sum("gross", Shots("gross", 0.08, 32768))
    yield against_min_sum("gb254", Shots("gb254", 0.07, 16384))
    yield against_min_sum("hgp400", Shots(css.load(*hgp400) if hgp400 else irregular_400(), 0.04, 16384))
    yield against_min_sum("kasai9216, 100 iterations", Shots("kasai9216", 0.05, 512), max_iter=100)


def calls():
    shots = Shots("ghp882", 0.06, 8192)
    decoder = css.compile(shots.code, shots.prior, max_iter=ITERATIONS)
    ways = {"jax.vmap(decoder)": jax.vmap(decoder), "jax.jit(jax.vmap(decoder))": jax.jit(jax.vmap(decoder))}
    decoders = [lambda syndromes, way=way: bits(way(syndromes)) for way in ways.values()]
    batch, *runs = shots.race([shots.ours(max_iter=ITERATIONS), *decoders], rounds=7, warm_up=None)
    yield from (row(name, run, "decode_batch", batch) for name, run in zip(ways, runs, strict=True))

    def one_by_one(syndromes):
        corrections = map(decoder, syndromes)
        return np.array([(np.asarray(out.x), np.asarray(out.z)) for out in corrections]).swapaxes(0, 1)

    shots = Shots("ghp882", 0.06, 4096)
    ours, theirs = shots.race([one_by_one, peers.ldpc_bp(shots.code, shots.p, ITERATIONS, scale=0.8)])
    yield row("one shot per call", ours, "ldpc min-sum 0.8", theirs)


def relay():
    shots = Shots("ghp882", 0.10, 2048)
    ours, theirs = shots.race(
        [shots.ours(relay=css.Relay()), peers.ldpc_bp_osd(shots.code, shots.p)], rounds=2
    )
    yield row("ghp882, p = 0.1, relay", ours, "ldpc BP+OSD-CS 7", theirs)


STUDY = """
import json, os, sys, time
cores, shots, seed, iterations = json.loads(sys.argv[1])
os.sched_setaffinity(0, cores)
import css
def seconds(shots):
    start = time.perf_counter()
    (row,) = css.simulate(
        "ghp882", p=0.06, shots=shots, decoders="joint", max_iter=iterations, seed=seed, progress=False
    )
    return time.perf_counter() - start, row.failures
few = 8192 * len(cores)
seconds(few)
start_up, (whole, failures) = seconds(few)[0], seconds(few + shots)
print(json.dumps([shots, failures * shots / (few + shots), whole - start_up, start_up]))
"""


def study():
    """The time of a short study, which is starting workers and compiling, is taken off that of a long one."""
    shots = Shots("ghp882", 0.06, 32768)
    (batch,) = shots.race([shots.ours(max_iter=ITERATIONS)], rounds=5)
    runs = []
    for count in 1, 2:
        if len(CORES) >= count:
            command = [
                sys.executable,
                "-c",
                STUDY,
                json.dumps([CORES[:count], 2**19 * count, SEED, ITERATIONS]),
            ]
            runs.append(
                type(batch)(*json.loads(subprocess.run(command, capture_output=True, check=True).stdout))
            )
    names = ["decode_batch", "simulate, one core", "simulate, two cores"]
    for (against, theirs), (work, ours) in itertools.pairwise(zip(names, [batch, *runs], strict=False)):
        yield row(work, ours, against, theirs)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = {
        "headline": (HEADER, headline),
        "codes": (HEADER, lambda: codes(arguments.hgp400)),
        "calls": (HEADER, calls),
        "relay": (HEADER, relay),
        "study": (HEADER, study),
        "grids": (grids.HEADER, lambda: itertools.starmap(grids.row, [(100, 2), (64, 8)])),
        "growth": (growth.HEADER, growth.rows),
    }
    parser.add_argument("--part", nargs="+", choices=parts, default=parts, help="run only these parts")
    parser.add_argument(
        "--hgp400", nargs="+", metavar="FILE", help="a code to use in place of the built-in one"
    )
    arguments = parser.parse_args()
    pin_to_one_core()
    print(f"Python {platform.python_version()}, JAX {jax.__version__}", os.environ.get("XLA_FLAGS", ""))
    for name in arguments.part:
        header, rows = parts[name]
        print_table(name, header, rows())


if __name__ == "__main__":
    main()
