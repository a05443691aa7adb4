import pytest


@pytest.fixture(scope="session")
def heralded_memory():
    """Makes a surface code's memory, in which each qubit may be erased after each CNOT."""
    return _heralded_memory


def _heralded_memory(distance, rounds, erasure, pauli):
    stim = pytest.importorskip("stim")
    plain = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, after_clifford_depolarization=pauli
    )
    circuit, places = stim.Circuit(), []  # The place of each of the plain circuit's records.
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
            circuit.append("HERALDED_ERASE", [qubit], erasure)
            circuit.append("DETECTOR", [stim.target_rec(-1)])
    return circuit
