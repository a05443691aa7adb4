"""Heralded erasures, beside PyMatching with new weights for each shot, on one core.

pip install stim pymatching
python examples/benchmarks/heralds.py
"""

import numpy as np
import pymatching
import stim
from common import format_rate, pin_to_one_core, print_table, timed
from scipy import sparse

import css

SHOTS, PAULI, ERASURE = 10_000, 0.002, 0.01


def surface_memory():
    noises = "after_clifford_depolarization before_measure_flip_probability after_reset_flip_probability"
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=5, rounds=5, **dict.fromkeys(noises.split(), PAULI)
    )


def with_erasures(plain):
    """Each qubit may be erased after each CNOT. Also gives the numbers of the heralds."""
    circuit, places, heralds = stim.Circuit(), [], []  # `places` has the new place of each old record.
    for item in plain.flattened():
        if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [
                stim.target_rec(places[t.value] - circuit.num_measurements) for t in item.targets_copy()
            ]
            circuit.append(item.name, targets, item.gate_args_copy())
            continue
        places += range(circuit.num_measurements, circuit.num_measurements + item.num_measurements)
        circuit.append(item)
        for qubit in item.targets_copy() if item.name == "CX" else ():
            heralds.append(circuit.num_detectors)
            circuit += stim.Circuit(f"HERALDED_ERASE({ERASURE}) {qubit.value}\nDETECTOR rec[-1]")
    return circuit, heralds


def reweighted_matching(plain, circuit, heralds):
    """An edge that a fired herald can flip costs nothing in that shot."""
    edges = pymatching.Matching.from_detector_error_model(
        plain.detector_error_model(decompose_errors=True)
    ).edges()
    number = {frozenset({one, other} - {None}): edge for edge, (one, other, _) in enumerate(edges)}
    ends = np.array([(detector, edge) for own, edge in number.items() for detector in own]).T
    checks = sparse.csc_matrix((np.ones(ends.shape[1], np.uint8), tuple(ends)))
    flips = sparse.csc_matrix([[bool(data["fault_ids"]) for *_, data in edges]], dtype=np.uint8)
    weights, full = np.array([data["weight"] for *_, data in edges]), css.compile_dem(circuit, heralds=[])
    ordinary = np.setdiff1d(np.arange(circuit.num_detectors), heralds)
    effects = full.check_matrix[ordinary].toarray()
    erasable = [
        [
            number[own]
            for m in full.check_matrix[[h]].indices
            if (own := frozenset(np.flatnonzero(effects[:, m]))) in number
        ]
        for h in heralds
    ]

    def predict(shot):
        own = weights.copy()
        own[[edge for herald in np.flatnonzero(shot[heralds]) for edge in erasable[herald]]] = 0
        return pymatching.Matching.from_check_matrix(checks, weights=own, faults_matrix=flips).decode(
            shot[ordinary]
        )

    return lambda events: np.array([predict(shot) for shot in events])


def rows():
    def ours(circuit, **settings):
        decoder = css.compile_dem(circuit, **settings)
        decoder.predict([])
        return decoder.predict

    plain = surface_memory()
    circuit, heralds = with_erasures(plain)
    # The same noise with no heralds: an erasure depolarizes three times in four.
    unheralded = stim.Circuit()
    for item in plain.flattened():
        unheralded.append(item)
        if item.name == "CX":
            unheralded.append("DEPOLARIZE1", item.targets_copy(), 0.75 * ERASURE)
    for name, sampled, predict in [
        ("fast", circuit, ours(circuit, preset="fast")),
        ("accurate", circuit, ours(circuit, preset="accurate")),
        ("PyMatching, reweighted for each shot", circuit, reweighted_matching(plain, circuit, heralds)),
        ("fast, on the same noise with no heralds", unheralded, ours(unheralded, preset="fast")),
        ("fast, on the Pauli noise alone", plain, ours(plain, preset="fast")),
    ]:
        events, actual = sampled.compile_detector_sampler(seed=2026).sample(SHOTS, separate_observables=True)
        predicted, seconds = timed(predict, events)
        failures = (predicted != actual).any(axis=1).sum()
        yield [name, failures, format_rate(failures, SHOTS), f"{SHOTS / seconds:,.0f}"]


if __name__ == "__main__":
    pin_to_one_core()
    print_table("Distance 5", ["Decoder", f"Failures in {SHOTS:,}", "Rate (95% interval)", "Shots/s"], rows())
