"""Memory circuits: their schedules, their noise, and what their detectors and observables mean."""

import collections
import sys

import numpy as np
import pytest

import css
from css._codes.published import BICYCLES
from css._codes.relabelling import relabelled
from css._memories.schedules import schedule_of
from css._models.stim_models import mechanisms

stim = pytest.importorskip("stim")

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]


def line(d):
    return np.eye(d - 1, d, dtype=int) + np.eye(d - 1, d, 1, dtype=int)


def ring(d):
    return np.eye(d, dtype=int) + np.roll(np.eye(d, dtype=int), 1, axis=1)


def rotated(rows, columns):
    """X faces reach the top and the bottom, so a logical X is a column."""
    checks = [], []
    for i, j in np.ndindex(rows + 1, columns + 1):
        face = np.zeros((rows, columns), int)
        face[max(i - 1, 0) : i + 1, max(j - 1, 0) : j + 1] = 1
        if (0 < i < rows) if (i + j) % 2 else (0 < j < columns):
            checks[(i + j) % 2].append(face.ravel())
    return css.Code(*checks)


def shuffled(code, seed):
    """With its rows and columns in another order, and for an odd seed with X and Z swapped."""
    rng = np.random.default_rng(seed)
    columns = rng.permutation(code.n)
    pair = [h[rng.permutation(h.shape[0])][:, columns] for h in (code.hx, code.hz)]
    return css.Code(*pair[:: -1 if seed % 2 else 1])


# Each with its layers of CNOTs.
CODES = {
    "steane": (css.Code(HAMMING, HAMMING), 8),
    "product": (css.codes.hypergraph_product(HAMMING, line(3)), 6 + 5),
    "repetition": (css.Code(None, line(3)), 2),
    "an empty check": (css.Code([[0, 0, 0, 0]], [[1, 1, 1, 1], [0, 0, 0, 0]]), 4),
    "no checks": (css.Code(np.zeros((0, 2)), None), 0),
    "surface": (css.codes.get("surface:3"), 4),
    "toric": (css.codes.get("toric:2"), 4),
    "bb72": (css.codes.get("bb72"), 7),
    "another bicycle": (
        css.codes.bivariate_bicycle(3, 3, [(0, 0), (1, 0), (0, 1)], [(0, 0), (2, 0), (0, 2)]),
        7,
    ),
}


def layers(circuit):
    found = [[]]
    for instruction in circuit.flattened():
        if instruction.name == "TICK":
            found.append([])
        elif instruction.name not in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            found[-1].append(instruction)
    return found


@pytest.mark.parametrize("rounds", [1, 2, 4])
@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize("name", CODES)
def test_an_error_on_the_data_sets_off_its_syndrome_in_the_next_round(name, basis, rounds):
    code, rng = CODES[name][0], np.random.default_rng(0)
    circuit = css.memory_circuit(code, 0, rounds=rounds, basis=basis).flattened()
    assert not circuit.detector_error_model().num_errors  # stim refuses a detector that is random
    x, z = rng.integers(2, size=(2, code.n))
    ticks = [place for place, instruction in enumerate(circuit) if instruction.name == "TICK"]
    shifts = sum(instruction.name == "CX" for instruction in circuit) // rounds
    place = ticks[-1 - shifts]  # just before the gates of the last round
    for gate, bits in ("X_ERROR", x), ("Z_ERROR", z):
        circuit.insert(place, stim.CircuitInstruction(gate, np.flatnonzero(bits).tolist(), [1]))
    (events,), (flips,) = circuit.compile_detector_sampler().sample(1, separate_observables=True)
    syndromes, family = [code.hx @ z % 2, code.hz @ x % 2], "XZ".index(basis)
    expected = {
        (f, row, t): t == rounds - 1 and syndromes[f][row] == 1
        for f in (0, 1)
        for row in range(len(syndromes[f]))
        for t in (range(rounds + 1) if f == family else range(1, rounds))
    }
    coordinates = circuit.get_detector_coordinates()
    assert len(events) == len(expected)
    assert {tuple(coordinates[d]): event for d, event in enumerate(events)} == expected
    np.testing.assert_array_equal(flips, (code.lz @ x if family else code.lx @ z) % 2)


@pytest.mark.parametrize("name", CODES)
def test_in_each_layer_a_qubit_in_use_does_one_thing_and_gets_its_noise(name):
    code, depth = CODES[name]
    p, alive, gate_layers = 0.00123456789, set(), 0
    allowed = [["R", "X_ERROR"], ["RX", "Z_ERROR"], ["CX", "DEPOLARIZE2"], ["DEPOLARIZE1"], ["M"], ["MX"]]
    for layer in layers(css.memory_circuit(code, p, rounds=3)):
        done = collections.defaultdict(list)
        for instruction in layer:
            assert instruction.gate_args_copy() == ([] if instruction.name in ("R", "RX", "CX") else [p])
            for target in instruction.targets_copy():
                done[target.value].append(instruction.name)
        alive |= {qubit for qubit, names in done.items() if names[0] in ("R", "RX")}
        assert done.keys() == alive and all(names in allowed for names in done.values())
        alive -= {qubit for qubit, names in done.items() if names[0] in ("M", "MX")}
        gate_layers += any(instruction.name == "CX" for instruction in layer)
    assert not alive and gate_layers == 3 * depth


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("code", "distances"),
    [
        *((css.codes.rotated_surface(d), (d, d)) for d in (2, 3, 4, 5)),
        *((css.codes.toric(d), (d, d)) for d in (2, 3, 4)),
        (rotated(3, 6), (3, 6)),
        (css.codes.hypergraph_product(line(3), line(4)), (4, 3)),
        (css.codes.hypergraph_product(ring(5), ring(3)), (3, 3)),
    ],
)
def test_a_surface_code_in_any_order_keeps_its_distance_in_four_layers(code, distances, seed):
    code = shuffled(code, seed)
    assert schedule_of(code).depth == 4
    for basis, distance in zip("XZ" if seed else "ZX", distances, strict=True):
        assert (
            len(css.memory_circuit(code, 0.001, rounds=3, basis=basis).shortest_graphlike_error()) == distance
        )


@pytest.mark.parametrize(("definition", "k"), list(zip(BICYCLES, [12, 8, 8, 12, 12, 12, 16], strict=True)))
def test_a_published_bicycle_code_in_any_order_gets_seven_layers(definition, k):
    code = shuffled(css.codes.bivariate_bicycle(*definition[0], *definition[1:]), 1)
    assert code.k == k and schedule_of(code).depth == 7
    assert not css.memory_circuit(code, 0, rounds=2).detector_error_model().num_errors


@pytest.mark.parametrize("code", [css.codes.get("bb72"), shuffled(css.codes.get("bb72"), 0)])
def test_the_model_of_bb72_has_the_published_size(code):
    assert mechanisms(css.memory_circuit(code, 0.003, rounds=6)).checks.shape == (432, 16_164)


def test_the_gates_of_bb72_are_those_of_the_published_circuit(data):
    def meetings(circuit):
        met = collections.defaultdict(list)
        for instruction in circuit.flattened():
            for a, b in instruction.target_groups() if instruction.name == "CX" else ():
                met[a.value].append(("controls", b.value))
                met[b.value].append(("follows", a.value))
        return met

    published = stim.Circuit.from_file(data / "circuits/bb72/memz_p0.003.stim")
    assert meetings(css.memory_circuit(css.codes.get("bb72"), 0.003, rounds=6)) == meetings(published)


def test_a_code_that_only_looks_like_a_lattice_is_not_taken_for_one():
    twisted, toric = css.codes.generalized_bicycle(25, [0, 1], [0, 7]), css.codes.toric(5)
    assert relabelled((toric.hx, toric.hz), (twisted.hx, twisted.hz)) is None
    assert schedule_of(twisted).name == "general"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": 0.8}, "at most 0.75"),
        ({"p": float("nan")}, "between 0 and 1"),
        ({"p": [0.1, 0.2]}, "must be a number"),
        ({"rounds": 0}, "rounds must be"),
        ({"rounds": 10**30}, "rounds is limited to 1,000,000,000"),
        ({"basis": "Y"}, "basis must be"),
        ({"code": css.codes.five_qubit()}, "needs a CSS code"),
        ({"code": "gross"}, "css.codes.get"),
        ({"code": ([[1, 1]], [[1, 1]])}, "no logical qubit"),
        ({"code": (np.ones((1, 5000)), None)}, "past the limit"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        css.memory_circuit(**{"code": CODES["steane"][0], "p": 0.01} | arguments)


def test_without_stim_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "stim", None)
    with pytest.raises(ImportError, match="pip install stim"):
        css.memory_circuit(CODES["steane"][0], 0.01)
