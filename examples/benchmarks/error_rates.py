"""Failure rates under depolarizing noise, beside published figures, ldpc's BP+OSD and PyMatching.

    pip install ldpc pymatching matplotlib
    python examples/benchmarks/error_rates.py [--part relay toric ...] [--kasai590 FILE] [--plot FILE]

Relay's defaults were chosen on other seeds than these. The [[590, 240]] code is a JSON file from
github.com/unitaryfoundation/qldpc-challenge; without it, its row is left out.
"""

import argparse
import itertools

import numpy as np
import peers
import small_codes
from common import format_rate, pin_to_one_core, print_table
from scipy.stats import binomtest
from shots import Shots

import css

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


def once(shots, *decoders):
    return shots.race(decoders, rounds=1)


def rate(run):
    return f"{run.failures:,} in {run.shots:,}: {format_rate(run.failures, run.shots)}"


def published():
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


def record():
    for seed in 1, 2, 3:
        shots = Shots("ghp882", 0.10, 100_000, seed=seed)
        (run,) = once(shots, shots.ours(relay=css.Relay()))
        yield [seed, rate(run)]


def cases(kasai590):
    yield "gross, 0.06", Shots("gross", 0.06, 100_000)
    yield "gb254, 0.08", Shots("gb254", 0.08, 10_000)
    if kasai590:
        yield "kasai590, 0.04", Shots(css.load(kasai590), 0.04, 10_000)
    yield "ghp882, 0.10", Shots("ghp882", 0.10, 5_000)


def relay(kasai590):
    for name, shots in cases(kasai590):
        ours, theirs = once(shots, shots.ours(relay=css.Relay()), peers.ldpc_bp_osd(shots.code, shots.p))
        fewer = f"{theirs.failures / ours.failures:.0f}x" if ours.failures else "none failed"
        speeds = f"{ours.speed / theirs.speed:.1f}x ({ours.speed:,.0f} against {theirs.speed:,.0f})"
        yield [name, rate(ours), rate(theirs), fewer, speeds]


def presets():
    for name, (p, count) in PRESET_CASES.items():
        shots = Shots(name, p, count)
        runs = shots.race(
            [shots.ours(preset=each) for each in (None, "fast", "accurate")], rounds=1, warm_up=0
        )
        yield [name, p, f"{count:,}", *(f"{r.failures:,}" for r in runs), *(f"{r.speed:,.0f}" for r in runs)]


def toric(plot):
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
    if plot:
        draw(rates, curves, plot)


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


def main():
    parts = {
        "published": (["Code, p", "Joint BP (95% interval)", "Published", "Difference"], published),
        "record": (["Seed", "ghp882, p = 0.10, relay (95% interval)"], record),
        "relay": (
            ["Code, p", "Relay", "ldpc BP+OSD", "Fewer failures", "Shots per second"],
            lambda: relay(arguments.kasai590),
        ),
        "presets": (
            [
                "Code",
                "p",
                "Shots",
                "Plain BP fails",
                "fast",
                "accurate",
                "Plain BP, shots/s",
                "fast",
                "accurate",
            ],
            presets,
        ),
        "small": (small_codes.HEADER, small_codes.rows),
        "toric": (["Distance, p = 0.10", "Joint BP+OSD", "PyMatching"], lambda: toric(arguments.plot)),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts, help="run only these parts")
    parser.add_argument("--kasai590", metavar="FILE")
    parser.add_argument("--plot", metavar="FILE", help="where to save the toric codes' curves")
    arguments = parser.parse_args()
    pin_to_one_core()
    for name in arguments.part:
        header, rows = parts[name]
        print_table(name, header, rows())


if __name__ == "__main__":
    main()
