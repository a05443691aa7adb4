"""Codes on the engine, beside ldpc, relay-bp, PyMatching and published rates: the same shots, on one core.

    pip install matplotlib pymatching ldpc relay-bp==0.2.1
    python examples/benchmarks/codes.py DATA_FOLDER --part speed calls

DATA_FOLDER/codes/hgp400_alist holds hx.alist and hz.alist, from github.com/quantumgizmos/bp_osd. Without
them, a code of the same size and degrees is built. relay-bp 0.2.1 needs Python 3.11; without it, ldpc is the
only min-sum peer. Relay's defaults and the presets were chosen on other seeds than these.
"""

import dataclasses
import functools
import itertools
import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import peers
from common import (
    CORES,
    SEED,
    command_line,
    format_rate,
    in_new_process,
    peak_gigabytes,
    race,
    run_parts,
    timed,
)
from scipy.stats import binomtest

import css

HEADER = ["Work", "Shots/s", "Failed", "Against", "Its shots/s", "It failed", "Ratio", "Compile, s"]


ITERATIONS = 32

# Four-state BP in github.com/gongaa/Feedback-GNN: scale, the fixed prior, and failures in 10,000 at each p.
FOUR_STATE = {
    "gb254": (0.625, 0.1, {0.10: 4714, 0.09: 2786, 0.08: 1295}),
    "ghp882": (0.8, 0.3, {0.10: 4385, 0.09: 1318, 0.08: 147}),
}


TORIC = {"max_iter": 20, "osd": css.OSD(order=10)}


# The rate p at which the presets are compared on each code, and the shots.
PRESET_CASES = {
    "gross": (0.06, 50_000),
    "gb254": (0.08, 5000),
    "ghp882": (0.10, 2000),
    "toric:10": (0.10, 10_000),
}


@dataclasses.dataclass
class Run:
    shots: int
    failures: int
    seconds: float
    compiling: float

    @property
    def speed(self):
        return self.shots / self.seconds


class Shots:
    def __init__(self, code, p, count, seed=SEED):
        self.code = css.codes.get(code) if isinstance(code, str) else code
        self.p, self.prior = p, css.depolarizing(p)
        self.x, self.z = css.sample(self.prior, self.code.n, count, seed=seed)
        self.syndromes = self.code.syndrome(self.x, self.z)

    def ours(self, **settings):
        """`decode_batch`, as a function from syndromes to the bits (x, z)."""
        decoder = css.compile(self.code, settings.pop("prior", self.prior), **settings)
        return lambda syndromes: bits(decoder.decode_batch(syndromes))

    def race(self, decoders, rounds=3, warm_up=2):
        """A `Run` for each decoder. They take turns, and each keeps its best time, to shed others' noise.

        The first call, on `warm_up` shots or with None on all, is reported apart: it is what compiles.
        """
        first = [timed(decode, self.syndromes[:warm_up])[1] for decode in decoders]
        turns = [[timed(decode, self.syndromes) for decode in decoders] for _ in range(rounds)]
        runs = []
        for compiling, tries in zip(first, zip(*turns, strict=True), strict=True):
            x, z = (np.asarray(part, np.uint8) for part in tries[0][0])
            failures = np.count_nonzero(~self.code.is_stabilizer(self.x ^ x, self.z ^ z))
            runs.append(Run(len(x), failures, min(seconds for _, seconds in tries), compiling))
        return runs


def bits(correction):
    return jax.block_until_ready((correction.x, correction.z))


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


def speed(options):
    yield HEADER
    shots = Shots("ghp882", 0.06, 8192)
    yield against_min_sum("ghp882", shots)
    product_sum = peers.ldpc_bp(shots.code, shots.p, ITERATIONS, "product_sum")
    ours, theirs = shots.race([shots.ours(max_iter=ITERATIONS), product_sum], rounds=2)
    yield row("the same", ours, "ldpc product-sum", theirs)
    yield against_min_sum("ghp882", Shots("ghp882", 0.02, 16384))
    yield against_min_sum("gross", Shots("gross", 0.08, 32768))
    yield against_min_sum("gb254", Shots("gb254", 0.07, 16384))
    files = sorted(options.data.glob("codes/hgp400_alist/h[xz].alist"))
    yield against_min_sum("hgp400", Shots(css.load(*files) if files else irregular_400(), 0.04, 16384))
    yield against_min_sum("kasai9216, 100 iterations", Shots("kasai9216", 0.05, 512), max_iter=100)
    shots = Shots("ghp882", 0.10, 2048)
    ours, theirs = shots.race(
        [shots.ours(relay=css.Relay()), peers.ldpc_bp_osd(shots.code, shots.p)], rounds=2
    )
    yield row("ghp882, p = 0.1, relay", ours, "ldpc BP+OSD-CS 7", theirs)


def one_by_one(decoder, syndromes):
    corrections = map(decoder, syndromes)
    return np.array([(np.asarray(out.x), np.asarray(out.z)) for out in corrections]).swapaxes(0, 1)


def calls(_):
    yield HEADER
    shots = Shots("ghp882", 0.06, 8192)
    for name, osd in ("plain BP", None), ("with OSD", css.OSD(order=10)):
        decoder = css.compile(shots.code, shots.prior, max_iter=ITERATIONS, osd=osd)
        ways = {
            "jax.vmap(decoder)": jax.vmap(decoder),
            "jax.jit(jax.vmap(decoder))": jax.jit(jax.vmap(decoder)),
        }
        decoders = [
            lambda syndromes, way=way: bits(way(syndromes)) for way in (decoder.decode_batch, *ways.values())
        ]
        batch, *runs = shots.race([*decoders, functools.partial(one_by_one, decoder)], warm_up=None)
        for way, run in zip([*ways, "one shot per call"], runs, strict=True):
            yield row(f"{way}, {name}", run, "decode_batch", batch)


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


def study(_):
    """The time of a short study, which is starting workers and compiling, is taken off that of a long one."""
    yield HEADER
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
            runs.append(Run(*json.loads(subprocess.run(command, capture_output=True, check=True).stdout)))
    names = ["decode_batch", "simulate, one core", "simulate, two cores"]
    for (against, theirs), (work, ours) in itertools.pairwise(zip(names, [batch, *runs], strict=False)):
        yield row(work, ours, against, theirs)


def costs(_):
    yield ["Option", "Times the time"]
    shots = Shots("ghp882", 0.06, 8192)
    joint, four_state, layered = (
        css.compile(shots.code, shots.prior, max_iter=ITERATIONS, **settings).decode_batch
        for settings in ({}, {"graph": "four_state"}, {"schedule": "layered"})
    )
    # With nothing erased the iterations are the same, so the difference is the cost of the input.
    erased = np.zeros(shots.x.shape, bool)
    ways = {
        "erased=": functools.partial(joint, erased=erased),
        "a prior for each shot": functools.partial(joint, prior=css.erasure(erased, shots.prior)),
        "graph='four_state'": four_state,
        "schedule='layered', for an iteration": layered,
    }
    (plain, least), *runs = race(
        [functools.partial(way, shots.syndromes) for way in (joint, *ways.values())], 5
    )
    for (name, way), (out, seconds) in zip(ways.items(), runs, strict=True):
        iterations = out.iterations.sum() / plain.iterations.sum() if way is layered else 1
        yield [name, f"{seconds / least / iterations:.2f}"]


def on_a_torus(side, shots):
    """A bivariate bicycle code with the gross code's polynomials, on a torus of this side."""
    code = css.codes.bivariate_bicycle(side, side, [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)])
    syndromes = code.syndrome(*css.sample(css.depolarizing(0.04), code.n, shots, seed=0))
    decoder, building = timed(css.compile, code, css.depolarizing(0.04), max_iter=32)
    _, compiling = timed(decoder.decode_batch, syndromes[:1])
    out, seconds = min((timed(decoder.decode_batch, syndromes) for _ in range(3)), key=lambda run: run[1])
    edges = code.checks.nnz
    each = 1e9 * seconds / edges / out.iterations.sum()
    return [
        f"{code.n:,}",
        f"{edges:,}",
        f"{building:.2f}",
        f"{compiling:.1f}",
        f"{each:.2f}",
        f"{peak_gigabytes():.2f}",
    ]


def growth(_):
    yield ["Qubits", "Edges", "Build, s", "Compile, s", "ns per edge and iteration", "Peak memory, GB"]
    for side, shots in (23, 8192), (71, 1024), (224, 256):
        yield in_new_process(on_a_torus, side, shots)


def once(shots, *decoders):
    return shots.race(decoders, rounds=1)


def rate(run):
    return format_rate(run.failures, run.shots)


def published(_):
    yield ["Code, p", "Joint BP (95% interval)", "Published", "Difference"]
    for name, (scale, assumed, counts) in FOUR_STATE.items():
        for p, count in counts.items():
            shots = Shots(name, p, 10_000)
            decode = shots.ours(prior=css.depolarizing(assumed), scale=scale, max_iter=64, early_stop=False)
            (run,) = once(shots, decode)
            ours, theirs = run.failures / run.shots, count / 10_000
            error = np.sqrt((ours * (1 - ours) + theirs * (1 - theirs)) / 10_000)
            yield [f"{name}, {p}", rate(run), theirs, f"{(ours - theirs) / error:+.1f} standard errors"]
    shots = Shots("kasai9216", 0.05, 4000)
    (run,) = once(shots, shots.ours(max_iter=200))
    yield ["kasai9216, 0.05", rate(run), 0.015, f"{run.failures / run.shots / 0.015:.2f} times"]


def record(_):
    yield ["Seed", "ghp882, p = 0.10, relay (95% interval)"]
    for seed in 1, 2, 3:
        shots = Shots("ghp882", 0.10, 100_000, seed=seed)
        (run,) = once(shots, shots.ours(relay=css.Relay()))
        yield [seed, rate(run)]


def presets(_):
    yield ["Code", "p", "Shots", "Plain BP fails", "fast", "accurate", "Its shots/s", "fast", "accurate"]
    for name, (p, count) in PRESET_CASES.items():
        shots = Shots(name, p, count)
        runs = shots.race(
            [shots.ours(preset=each) for each in (None, "fast", "accurate")], rounds=1, warm_up=0
        )
        yield [name, p, f"{count:,}", *(f"{r.failures:,}" for r in runs), *(f"{r.speed:,.0f}" for r in runs)]


def toric(options):
    yield ["Distance, p = 0.10", "Joint BP+OSD", "PyMatching"]
    rates, distances = [0.08, 0.10, 0.12, 0.14, 0.15, 0.16, 0.17, 0.18], [6, 10, 14]
    curves = {}
    for d, p in itertools.product(distances, rates):
        shots = Shots(css.codes.toric(d), p, 20_000)
        runs = once(shots, shots.ours(**TORIC), peers.matching(shots.code))
        for name, run in zip(["joint BP+OSD", "PyMatching"], runs, strict=True):
            curves.setdefault(name, {}).setdefault(d, []).append(run)
        if p == 0.10:
            yield [d, *map(rate, runs)]
    for pair in itertools.pairwise(distances):
        crossings = [crossing(rates, *(curve[d] for d in pair)) for curve in curves.values()]
        yield [f"{pair[0]} and {pair[1]} cross at p =", *crossings]
    draw(rates, curves, options.plots / "toric.png")


def crossing(rates, small, large):
    """Where the larger code stops being the better one, by linear interpolation."""
    gaps = [b.failures - a.failures for a, b in zip(small, large, strict=True)]
    for (p, gap), (q, then) in itertools.pairwise(zip(rates, gaps, strict=True)):
        if gap < 0 <= then:
            return f"{p + (q - p) * gap / (gap - then):.3f}"
    return "none in range"


def draw(rates, curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    for (name, curve), style in zip(curves.items(), ["o-", "s--"], strict=True):
        for colour, (d, runs) in enumerate(curve.items()):
            failed = np.array([run.failures / run.shots for run in runs])
            intervals = np.array([binomtest(run.failures, run.shots).proportion_ci() for run in runs])
            bars = np.abs(intervals.T - failed)
            axes.errorbar(
                rates, failed, bars, fmt=style, color=f"C{colour}", ms=3, lw=1, label=f"{name}, d = {d}"
            )
    axes.set(yscale="log", xlabel="depolarizing probability p", ylabel="failure rate", title="Toric codes")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def hamming(bits):
    return np.arange(1, 2**bits) >> np.arange(bits)[:, None] & 1


def reed_muller_15():
    rows = hamming(4)
    return css.Code(rows, np.vstack([rows, *(a & b for a, b in itertools.combinations(rows, 2))]))


def golay():
    """Checks in systematic form: column j is x^j modulo the generator polynomial."""
    columns = [1]
    while len(columns) < 23:
        doubled = 2 * columns[-1]
        columns.append(min(doubled, doubled ^ 0b110001110101))
    checks = np.array(columns) >> np.arange(11)[:, None] & 1
    return css.Code(checks, checks)


def errors(n, weight):
    """The x and z bits of all errors on so many qubits."""
    supports = np.eye(n, dtype=int)[list(itertools.combinations(range(n), weight))]
    labels = (np.array(list(itertools.product([1, 2, 3], repeat=weight))) @ supports).reshape(-1, n)
    return labels & 1, labels >> 1


def corrected(code, preset, weight):
    x, z = errors(code.n, weight)
    out = css.compile(code, css.depolarizing(0.001), preset=preset).decode_batch(code.syndrome(x, z))
    return f"{code.is_stabilizer(x ^ out.x, z ^ out.z).sum():,} of {len(x):,}"


def small(_):
    """Every error on one qubit or two, on small codes whose short cycles mislead belief propagation."""
    yield ["Code", "One qubit, fast", "One qubit, accurate", "Two qubits, accurate"]
    codes = {"Steane": css.Code(hamming(3), hamming(3)), "rm15": reed_muller_15(), "Golay": golay()}
    codes |= {name: css.codes.get(name) for name in ("five_qubit", "surface:3", "surface:5", "xzzx:3")}
    for name, code in codes.items():
        pairs = corrected(code, "accurate", 2) if name in ("Golay", "surface:5") else "distance 3"
        yield [name, corrected(code, "fast", 1), corrected(code, "accurate", 1), pairs]


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--plots", type=Path, default=Path(), metavar="FOLDER", help="for toric.png")
    run_parts(parser, speed, calls, study, costs, growth, presets, record, published, toric, small)
