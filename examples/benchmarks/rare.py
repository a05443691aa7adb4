"""Checks of css.distance and css.rare_failures, on one core. Name the parts to run.

    python examples/benchmarks/rare.py distance exact gross deep
    python examples/benchmarks/rare.py circuit --circuit memz_p0.001.stim

The circuit is the bb72 memory experiment of github.com/trmue/relay. Times are seconds of CPU.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from common import format_rate, pin_to_one_core, print_table
from small_codes import hamming

import css

ESTIMATE = ["Estimate", "Effective failures", "Trusted", "Seconds"]


def estimated(*arguments, **keywords):
    """The cells of ESTIMATE."""
    start = time.process_time()
    found = css.rare_failures(*arguments, progress=False, **keywords)
    return [
        "{:.2e} ({:.2e} to {:.2e})".format(found.rate, *found.interval),
        f"{found.effective_failures:.0f}",
        "; ".join(found.doubts) or "yes",
        f"{time.process_time() - start:.0f}",
    ]


def failed(code, decoder, x, z):
    out = decoder.decode_batch(code.syndrome(x, z))
    return ~code.is_stabilizer(x ^ out.x, z ^ out.z)


def distance(options):
    def row(name):
        code, start = css.codes.get(name), time.process_time()
        found = css.distance(code, seed=options.seed, progress=False)
        seconds = time.process_time() - start
        assert not code.syndrome(found.x, found.z).any() and not code.is_stabilizer(found.x, found.z)
        return [name, found.upper, found.trials, f"{seconds:.1f}"]

    names = ["bb72", "gross", "toric:10", "xzzx:15", "gb254", "ghp882", "kasai9216"]
    print_table("Distance", ["Code", "At most", "Trials", "Seconds"], map(row, names))


def exact(options):
    def row(name, code, p):
        labels = np.arange(4**code.n)[:, None] >> 2 * np.arange(code.n) & 3
        x, z, prior = labels & 1, labels >> 1, css.depolarizing(p)
        decoder = css.compile(code, prior, preset="fast")
        rate = prior[x, z].prod(axis=1)[failed(code, decoder, x, z)].sum()
        runs = [
            css.rare_failures(code, prior, chains=100, steps=5, seed=seed, progress=False, preset="fast")
            for seed in range(options.seed, options.seed + options.runs)
        ]
        ratios = np.array([run.rate for run in runs]) / rate
        held = sum(run.interval[0] <= rate <= run.interval[1] for run in runs)
        spread = f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / len(runs) ** 0.5:.3f}"
        return [name, p, f"{rate:.3e}", spread, f"{held} of {len(runs)}", sum(run.trusted for run in runs)]

    codes = {"Steane": css.Code(hamming(3), hamming(3)), "surface:3": css.codes.get("surface:3")}
    header = ["Code", "p", "Exact", "Mean estimate / exact", "Intervals that hold it", "Trusted"]
    rows = (row(name, code, p) for name, code in codes.items() for p in (5e-3, 2e-4, 7e-6))
    print_table("Against enumeration, with 100 chains of 5 steps", header, rows)


def beside_sampling(title, options, shots, count_failures, *arguments, **settings):
    def rows():
        if options.chains:
            yield ["splitting", *estimated(*arguments, **options.effort, **settings)]
        if total := shots if options.shots is None else options.shots:
            start = time.process_time()
            failures = sum(count_failures(min(20_000, total - done)) for done in range(0, total, 20_000))
            seconds = f"{time.process_time() - start:.0f}"
            yield [f"{total:,} shots", format_rate(failures, total), failures, "", seconds]

    print_table(title, ["Method", *ESTIMATE], rows())


def gross(options):
    code, prior = css.codes.get("gross"), css.depolarizing(0.023)
    decoder, rng = css.compile(code, prior, preset="fast"), np.random.default_rng([options.seed, 1])

    def count(shots):
        return failed(code, decoder, *css.sample(prior, code.n, shots, seed=rng)).sum()

    beside_sampling("gross at p = 0.023", options, 25_000_000, count, code, prior, preset="fast")


def circuit(options):
    import stim

    text = Path(options.circuit).read_text(encoding="utf-8")
    noisy = stim.Circuit(text.replace("(0.001)", f"({options.p})"))
    # The preset alone gives many light shots to OSD, which makes direct sampling slow.
    settings = {"preset": "fast", "trust": "all"}
    decoder, sampler = css.compile_dem(noisy, **settings), noisy.compile_detector_sampler(seed=options.seed)

    def count(shots):
        events, flips = sampler.sample(shots, separate_observables=True)
        return (decoder.predict(events) != flips).any(axis=1).sum()

    beside_sampling(f"bb72 circuit at p = {options.p}", options, 2_000_000, count, noisy, **settings)


def deep(options):
    code, prior = css.codes.get("gross"), css.depolarizing(0.008)
    cells = estimated(code, prior, preset="fast", **options.effort)
    print_table("gross at p = 0.008", ESTIMATE, [cells])


def main():
    parts = {part.__name__: part for part in (distance, exact, gross, circuit, deep)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--circuit", help="the .stim file, whose every rate is 0.001")
    parser.add_argument("--p", type=float, default=0.0007, help="replaces that rate")
    parser.add_argument("--shots", type=int, help="of direct sampling; 0 leaves it out")
    parser.add_argument("--runs", type=int, default=60, help="seeds for each row of `exact`")
    parser.add_argument("--chains", type=int, default=1000, help="0 leaves splitting out of a comparison")
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if "circuit" in options.parts and not options.circuit:
        parser.error("the part `circuit` needs --circuit")
    options.effort = {"chains": options.chains, "steps": options.steps, "seed": options.seed}
    pin_to_one_core()
    warnings.filterwarnings("ignore", "this estimate cannot be trusted")  # The tables say so.
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
