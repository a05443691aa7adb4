"""Memory circuits beside the published ones, and thresholds with known answers.

    python examples/benchmarks/memories.py DATA_FOLDER [--part models bb72 gross schedules synthetic toric]

DATA_FOLDER/circuits holds bb72/memz_p0.003.stim and bb144/memz_p0.003.stim from github.com/trmue/relay, and
bb144/memz_p0.005.stim from github.com/astra-decoders/gari-nms.
"""

import argparse
import dataclasses
import functools
from pathlib import Path

import numpy as np
import stim
from common import format_rate, print_table
from scipy.special import ndtr

import css

SEED = 2026
PUBLISHED = {"bb72": ("bb72", 6), "gross": ("bb144", 12)}


def both(data, name, p):
    folder, rounds = PUBLISHED[name]
    ours = css.memory_circuit(css.codes.get(name), p, rounds=rounds)
    return ours, stim.Circuit.from_file(data / f"circuits/{folder}/memz_p{p}.stim")


def mechanisms(circuit):
    errors = (each for each in circuit.detector_error_model().flattened() if each.type == "error")
    found = {}
    for error in errors:
        effect, p = " ".join(map(str, error.targets_copy())), error.args_copy()[0]
        found[effect] = p + found.get(effect, 0) * (1 - 2 * p)
    return found


def with_observables_of(circuit, other, n):
    """Both end by measuring the n data qubits, though not in one order."""
    order = [item for item in other if item.name == "M"][-1].targets_copy()
    changed = stim.Circuit()
    for item in circuit.flattened():
        if item.name != "OBSERVABLE_INCLUDE":
            changed.append(item)
    for item in other:
        if item.name == "OBSERVABLE_INCLUDE":
            outcomes = [stim.target_rec(order[each.value].value - n) for each in item.targets_copy()]
            changed.append(item.name, outcomes, item.gate_args_copy())
    return changed


def with_published_ends(circuit, n):
    """A perfect readout, no idling in the first layer, and the last round's idling as the files have it."""
    items = list(circuit.flattened())
    idles = [place for place, item in enumerate(items) if item.name == "DEPOLARIZE1"]
    gates = [place for place, item in enumerate(items) if item.name == "CX"]
    readout = max(place for place, item in enumerate(items) if item.name == "M")
    changed = stim.Circuit()
    for place, item in enumerate(items):
        if place == gates[-2]:  # The files hold the last gates of the Z checks back by one layer.
            waiting = [*range(n // 2, n), *range(3 * n // 2, 2 * n)]
            changed.append("DEPOLARIZE1", waiting, items[readout].gate_args_copy())
        if place == readout:
            changed.append("M", item.targets_copy())
        elif place not in (idles[0], idles[-1]):
            changed.append(item)
    return changed


def models(data):
    def row(name):
        (ours, published), n = both(data, name, 0.003), css.codes.get(name).n
        ours, theirs = with_observables_of(ours, published, n), mechanisms(published)
        cells = [name, len(theirs)]
        for found in mechanisms(ours), mechanisms(with_published_ends(ours, n)):
            shared = found.keys() & theirs.keys()
            same = sum(abs(found[effect] / theirs[effect] - 1) < 1e-9 for effect in shared)
            cells.append(f"{len(found)}, {len(shared)}, {same}")
        return cells

    header = ["Code", "Published mechanisms", "Ours: all, same effect, same probability", "With their ends"]
    print_table("Error models at p = 0.003", header, map(row, PUBLISHED))


def sampled(name, p, shots, data):
    ours, published = both(data, name, p)
    circuits = {"css.memory_circuit": ours, "published": published}
    results = css.simulate(circuits, p, shots=shots, seed=SEED, progress=False)
    rows = [(row.code, f"{row.failures} in {shots:,}", format_rate(row.failures, shots)) for row in results]
    print_table(f"{name} at p = {p}, fast", ["Circuit", "Failures", "Rate"], rows)


def schedules(data):
    def row(d):
        code = css.codes.rotated_surface(d)
        # One check listed twice hides the lattice.
        hidden = css.Code(np.vstack([code.hx.toarray(), code.hx[[0]].toarray()]), code.hz)
        circuits = [[css.memory_circuit(c, 0.001, rounds=d, basis=b) for b in "XZ"] for c in (code, hidden)]
        search = {
            "dont_explore_detection_event_sets_with_size_above": 4,
            "dont_explore_edges_with_degree_above": 4,
            "dont_explore_edges_increasing_symptom_degree": True,
        }
        return d, *(
            min(len(c.search_for_undetectable_logical_errors(**search)) for c in pair) for pair in circuits
        )

    header = ["Distance", "Its own schedule", "The general schedule"]
    print_table("The fewest faults that stim finds to fail a surface code", header, map(row, (3, 5)))


def synthetic(data):
    """Curves of the usual scaling form, which is not the form that is fitted. They cross at 0.1."""
    rng, (blank,) = (
        np.random.default_rng(SEED),
        css.simulate("toric:2", 0.1, shots=1, decoders="joint", progress=False),
    )

    def study(rates, shots):
        for d in 6, 10, 14:
            for p in rates:
                failures = rng.binomial(shots, 0.75 * ndtr(-0.5 + 7 * (p - 0.1) * d ** (2 / 3)))
                metadata = blank.metadata | {"code": str(d), "digest": str(d), "n": d * d, "p": p}
                yield dataclasses.replace(blank, metadata=metadata, shots=shots, logical=failures, unsolved=0)

    def row(low, high, points, shots):
        found = []
        for _ in range(200):
            try:
                found.append(css.Results(study(np.linspace(low, high, points), shots)).threshold())
            except ValueError:
                continue
        covered = sum(each.interval[0] <= 0.1 <= each.interval[1] for each in found)
        width = np.median([each.interval[1] - each.interval[0] for each in found])
        return f"{points} from {low} to {high}", f"{shots:,}", len(found), covered, f"{width:.2g}"

    grids = [(0.085, 0.12, 6), (0.04, 0.17, 12), (0.06, 0.15, 4), (0.08, 0.13, 3)]
    rows = (row(*grid, shots) for grid in grids for shots in (1000, 10_000, 1_000_000))
    header = ["Values of p", "Shots", "Fitted", "Intervals that hold 0.1", "Median width"]
    print_table("200 synthetic studies each", header, rows)


def toric(data):
    results = css.simulate(
        ["toric:6", "toric:8", "toric:10", "toric:12"],
        [0.085, 0.0925, 0.1, 0.1075, 0.115],
        channels="pauli:1:0:0",
        decoders="fast",
        shots=8000,
        seed=SEED,
        progress=False,
    )
    print(f"\n### Toric codes under bit flips\n\n{results}\n\n{results.threshold()}")


PARTS = {
    "models": models,
    "bb72": functools.partial(sampled, "bb72", 0.003, 30_000),
    "gross": functools.partial(sampled, "gross", 0.005, 512),
    "schedules": schedules,
    "synthetic": synthetic,
    "toric": toric,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    for part in options.part:
        PARTS[part](options.data)
