"""The distance that the search for a schedule keeps, by stim's own search for a logical error.

pip install stim
python examples/benchmarks/schedules.py
"""

import itertools

import numpy as np
from common import print_table, timed

import css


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


def row(name, code):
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


if __name__ == "__main__":
    header = ["Code", "Parameters", "Default: faults", "Layers", "Searched: faults", "Layers", "Seconds"]
    print_table("The fewest faults in a logical error", header, itertools.starmap(row, CODES.items()))
