"""Each preset against plain BP, on the same shots of each named code and each circuit, at low and high noise.

    pip install stim
    python examples/benchmarks/presets.py [DATA_FOLDER] [--part codes circuits kasai]

With a folder, the .stim files under DATA_FOLDER/circuits are decoded too. The exit status is 1 if a preset
fails more shots than plain BP, by more than chance explains.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import stim
from common import format_rate, pin_to_one_core, print_table, timed
from scipy.stats import binomtest
from shots import SEED, Shots

import css

PRESETS = None, "fast", "accurate"
# The low and the high error rate, and the shots at each.
CODES = {
    "five_qubit": (0.01, 0.15, 2000),
    "kasai24": (0.01, 0.1, 2000),
    "bb72": (0.02, 0.1, 1000),
    "gross": (0.04, 0.11, 500),
    "gb254": (0.04, 0.09, 300),
    "ghp882": (0.06, 0.115, 100),
    "toric:6": (0.03, 0.16, 1000),
    "surface:7": (0.03, 0.16, 1000),
    "xzzx:5": (0.03, 0.16, 1000),
    "kasai9216": (0.04, 0.052, 16),
}
WORSE = []


def row(name, p, failed):
    """A preset is worse if it fails too many, for a fair coin, of the shots on which plain BP differs."""
    for preset, own in zip(PRESETS[1:], failed[1:], strict=True):
        lost, won = (own & ~failed[0]).sum(), (failed[0] & ~own).sum()
        if lost > won and binomtest(lost, lost + won, alternative="greater").pvalue < 0.05:
            WORSE.append(f"{preset} on {name}, p = {p}")
    return [name, p, len(failed[0]), *(each.sum() for each in failed)]


def failures(shots, decoder):
    out = decoder.decode_batch(shots.syndromes, prior=shots.prior)
    return ~shots.code.is_stabilizer(shots.x ^ out.x, shots.z ^ out.z)


def codes(_):
    for name, (*rates, count) in CODES.items():
        decoders = [css.compile(css.codes.get(name), css.depolarizing(0.1), preset=each) for each in PRESETS]
        for p in rates:
            shots = Shots(name, p, count)
            yield row(name, p, [failures(shots, decoder) for decoder in decoders])


def circuits(data):
    """Circuits that differ only in their noise share their programs."""
    named = [
        (f"memory of {name}", p, css.memory_circuit(css.codes.get(name), p, rounds=5))
        for name in ("surface:5", "bb72")
        for p in (0.001, 0.006)
    ]
    for path in sorted(data.glob("circuits/*/*.stim")) if data else []:
        named.append((f"{path.parent.name}/{path.stem}", "its own", stim.Circuit.from_file(path)))
    for name, p, circuit in named:
        count = 32 if circuit.num_detectors > 1000 else 200
        events, actual = circuit.compile_detector_sampler(seed=SEED).sample(count, separate_observables=True)
        predicted = [css.compile_dem(circuit, preset=preset).predict(events) for preset in PRESETS]
        yield row(name, p, [(each != actual).any(axis=1) for each in predicted])


def kasai(_):
    shots, speeds = Shots("kasai9216", 0.05, 3000), []
    for preset in PRESETS[:2]:
        decoder = css.compile(shots.code, shots.prior, preset=preset)
        decoder.decode_batch([])
        out, seconds = timed(decoder.decode_batch, shots.syndromes)
        failed = np.count_nonzero(~shots.code.is_stabilizer(shots.x ^ out.x, shots.z ^ out.z))
        speeds.append(3000 / seconds)
        yield [
            preset or "plain BP",
            failed,
            format_rate(failed, 3000),
            f"{speeds[-1]:.0f}",
            f"{speeds[-1] / speeds[0]:.2f}",
        ]


HEADER = ["p", "Shots", "Plain BP fails", "fast", "accurate"]
PARTS = {
    "codes": (["Code", *HEADER], codes),
    "circuits": (["Circuit", *HEADER], circuits),
    "kasai": (["kasai9216, p = 0.05", "Failures in 3,000", "Rate", "Shots/s", "Of plain BP's"], kasai),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="?", metavar="DATA_FOLDER")
    parser.add_argument("--part", nargs="+", choices=PARTS, default=PARTS, help="run only these parts")
    arguments = parser.parse_args()
    pin_to_one_core()
    for part in arguments.part:
        print_table(part, PARTS[part][0], PARTS[part][1](arguments.data))
    sys.exit(f"worse than plain BP: {'; '.join(WORSE)}" if WORSE else 0)
