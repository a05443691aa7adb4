"""Checks of the tools for studies: memory circuits, distances, thresholds and rare failures, on one core.

    pip install stim
    python examples/benchmarks/studies.py DATA_FOLDER --part models schedules

DATA_FOLDER/circuits holds bb72/memz_p0.003.stim and bb144/memz_p0.003.stim, from github.com/trmue/relay.
"""

import dataclasses
import itertools
import warnings

import numpy as np
import stim
from common import SEED, command_line, cpu, format_estimate, format_rate, run_parts, timed
from scipy.special import ndtr

import css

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


def models(options):
    def row(name):
        (ours, published), n = both(options.data, name, 0.003), css.codes.get(name).n
        ours, theirs = with_observables_of(ours, published, n), mechanisms(published)
        cells = [name, len(theirs)]
        for found in mechanisms(ours), mechanisms(with_published_ends(ours, n)):
            shared = found.keys() & theirs.keys()
            same = sum(abs(found[effect] / theirs[effect] - 1) < 1e-9 for effect in shared)
            cells.append(f"{len(found)}, {len(shared)}, {same}")
        return cells

    yield ["Code", "Published mechanisms", "Ours: all, same effect, same probability", "With their ends"]
    yield from map(row, PUBLISHED)


def disguised_surface(distance):
    """One check is listed twice, so that the code is not recognised."""
    code = css.codes.rotated_surface(distance)
    return css.Code(np.vstack([code.hx.toarray(), code.hx[[0]].toarray()]), code.hz)


def colour(distance):
    """The triangular colour code on hexagons."""
    points = [(r, c) for r in range(3 * (distance - 1) // 2 + 1) for c in range(r + 1)]
    qubits, around = (
        [p for p in points if sum(p) % 3 != 2],
        [(-1, -1), (-1, 0), (0, -1), (0, 1), (1, 0), (1, 1)],
    )
    faces = [[(q[0] - r, q[1] - c) in around for q in qubits] for r, c in points if (r + c) % 3 == 2]
    return css.Code(faces, faces)


def reed_muller(order, bits, punctured=False):
    """The rows of a Reed-Muller code; if punctured, without the zero point and the row of ones."""
    points = np.arange(punctured, 2**bits) >> np.arange(bits)[:, None] & 1
    sets = (
        each for size in range(punctured, order + 1) for each in itertools.combinations(range(bits), size)
    )
    return np.array([points[list(each)].prod(0) for each in sets])


HAMMING, SHOR_X = reed_muller(1, 3, True), np.kron([[1, 1, 0], [0, 1, 1]], [[1, 1, 1]])
CODES = {
    **{f"rotated surface {d}": disguised_surface(d) for d in range(3, 8)},
    "Steane": css.Code(HAMMING, HAMMING),
    "Shor": css.Code(SHOR_X, np.kron(np.eye(3, dtype=int), [[1, 1, 0], [0, 1, 1]])),
    "quantum Hamming": css.Code(reed_muller(1, 4, True), reed_muller(1, 4, True)),
    "colour 5": colour(5),
    "colour 7": colour(7),
    "product of Hamming codes": css.codes.hypergraph_product(HAMMING, HAMMING),
    "Kasai's small code": css.codes.get("kasai24"),
    "generalized bicycle": css.codes.generalized_bicycle(13, [0, 1], [0, 5]),
    "Reed-Muller": css.Code(reed_muller(1, 4, True), reed_muller(2, 4, True)),
    "tesseract": css.Code(reed_muller(1, 4), reed_muller(1, 4)),
}


def fewest_faults(circuit):
    """Stim's search is exact up to these limits. Only the detectors of the basis are needed."""
    basis = [item.name for item in circuit if item.name in ("M", "MX")][-1]
    own = type(circuit)()
    for item in circuit.flattened():
        if item.name != "DETECTOR" or item.gate_args_copy()[0] == (basis == "M"):
            own.append(item)
    found = own.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=6,
        dont_explore_edges_with_degree_above=9999,
        dont_explore_edges_increasing_symptom_degree=False,
        canonicalize_circuit_errors=True,
    )
    return len(found)


def schedule_row(name, code):
    def circuits(schedule):
        return [
            css.memory_circuit(code, 0.001, rounds=1, basis=b, schedule=schedule, progress=False)
            for b in "XZ"
        ]

    (searched, seconds), general = timed(circuits, "search"), circuits(None)
    cells = [name, f"[[{code.n},{code.k},{css.distance(code, progress=False).upper}]]"]
    for pair in general, searched:
        cells += [min(map(fewest_faults, pair)), sum(item.name == "CX" for item in pair[0].flattened())]
    return [*cells, f"{seconds:.1f}"]


def schedules(_):
    yield ["Code", "Parameters", "Default: faults", "Layers", "Searched: faults", "Layers", "Seconds"]
    yield from itertools.starmap(schedule_row, CODES.items())


def distance(_):
    yield ["Code", "At most", "Trials", "Seconds"]
    for name in "bb72", "gross", "toric:10", "xzzx:15", "gb254", "ghp882", "kasai9216":
        code = css.codes.get(name)
        found, seconds = cpu(lambda code=code: css.distance(code, progress=False))
        assert not code.syndrome(found.x, found.z).any() and not code.is_stabilizer(found.x, found.z)
        yield [name, found.upper, found.trials, f"{seconds:.1f}"]


def synthetic(_):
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
    yield ["Values of p", "Shots", "Fitted, of 200", "Intervals that hold 0.1", "Median width"]
    yield from rows


def toric(_):
    results = css.simulate(
        ["toric:6", "toric:8", "toric:10", "toric:12"],
        [0.085, 0.0925, 0.1, 0.1075, 0.115],
        channels="pauli:1:0:0",
        decoders="fast",
        shots=8000,
        seed=SEED,
        progress=False,
    )
    found = results.threshold()
    yield ["Crossing under bit flips", "95% interval"]
    yield [f"{found.p:.4f}", "{:.4f} to {:.4f}".format(*found.interval)]


def failed(code, decoder, x, z):
    out = decoder.decode_batch(code.syndrome(x, z))
    return ~code.is_stabilizer(x ^ out.x, z ^ out.z)


def enumerated(_):
    """Splitting with 100 chains of 5 steps, against the sum over all errors."""

    def row(name, code, p):
        labels = np.arange(4**code.n)[:, None] >> 2 * np.arange(code.n) & 3
        x, z, prior = labels & 1, labels >> 1, css.depolarizing(p)
        decoder = css.compile(code, prior, preset="fast")
        rate = prior[x, z].prod(axis=1)[failed(code, decoder, x, z)].sum()
        runs = [
            css.rare_failures(code, prior, chains=100, steps=5, seed=seed, progress=False, preset="fast")
            for seed in range(30)
        ]
        ratios = np.array([run.rate for run in runs]) / rate
        held = sum(run.interval[0] <= rate <= run.interval[1] for run in runs)
        spread = f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / len(runs) ** 0.5:.3f}"
        return [name, p, f"{rate:.3e}", spread, f"{held} of {len(runs)}", sum(run.trusted for run in runs)]

    codes = {"Steane": css.Code(HAMMING, HAMMING), "surface:3": css.codes.get("surface:3")}
    yield ["Code", "p", "Exact", "Mean estimate / exact", "Intervals that hold it", "Trusted"]
    yield from (row(name, code, p) for name, code in codes.items() for p in (5e-3, 2e-4, 7e-6))


def rare(_):
    """Splitting on the gross code, beside direct sampling and beyond its reach."""
    yield ["p", "Method", "Rate (95% interval)", "Seconds"]
    code = css.codes.get("gross")
    for p in 0.023, 0.008:
        prior = css.depolarizing(p)
        found, seconds = cpu(
            lambda prior=prior: css.rare_failures(code, prior, preset="fast", seed=0, progress=False)
        )
        yield [p, found.method, format_estimate(found), f"{seconds:.0f}"]
    prior, rng = css.depolarizing(0.023), np.random.default_rng([0, 1])
    decoder = css.compile(code, prior, preset="fast")
    counts = (failed(code, decoder, *css.sample(prior, code.n, 20_000, seed=rng)).sum() for _ in range(1250))
    failures, seconds = cpu(lambda: sum(counts))
    yield [0.023, "direct sampling", format_rate(failures, 25_000_000), f"{seconds:.0f}"]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "this estimate cannot be trusted")  # The tables say so.
    run_parts(command_line(__doc__), models, schedules, distance, synthetic, toric, enumerated, rare)
