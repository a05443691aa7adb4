"""A user's own order of CNOTs, the search for one, and other noise than the uniform."""

import numpy as np
import pytest

import css

stim = pytest.importorskip("stim")

HAMMING = np.arange(1, 8) >> np.arange(3)[:, None] & 1
FOUR = css.Code([[1, 1, 1, 1]], [[1, 1, 1, 1]])


def disguised(distance):
    """A rotated surface code with one check listed twice, so that it is not recognised."""
    code = css.codes.rotated_surface(distance)
    return css.Code(np.vstack([code.hx.toarray(), code.hx[[0]].toarray()]), code.hz)


def by_stim(circuit):
    limits = {
        "dont_explore_detection_event_sets_with_size_above": 4,
        "dont_explore_edges_with_degree_above": 4,
    }
    found = circuit.search_for_undetectable_logical_errors(
        **limits, dont_explore_edges_increasing_symptom_degree=True
    )
    return len(found)


@pytest.mark.parametrize("distance", [3, 5])
def test_the_search_keeps_the_distance_that_the_general_schedule_loses(distance):
    def circuits(schedule):
        return [
            css.memory_circuit(disguised(distance), 0.001, rounds=2, basis=b, schedule=schedule) for b in "XZ"
        ]

    assert min(map(by_stim, circuits(None))) < distance == min(map(by_stim, circuits("search")))
    for circuit in [*circuits(None), *circuits("search")]:
        found, decoder = css.distance(circuit, trials=40), css.compile_dem(circuit)
        assert found.upper == found.error.sum() == by_stim(circuit)
        assert (
            not (decoder.check_matrix @ found.error % 2).any()
            and (decoder.observable_matrix @ found.error % 2).any()
        )


def test_the_search_is_seeded_and_leaves_a_good_schedule_alone():
    def circuit(code, **more):
        return css.memory_circuit(code, 0.001, rounds=1, **more)

    code, surface = disguised(3), css.codes.get("surface:3")
    first = circuit(code, schedule="search", seed=1)
    assert first == circuit(code, schedule="search", seed=1, progress=False)
    assert first != circuit(code, schedule="search")
    assert circuit(surface, schedule="search") == circuit(surface)


def test_the_search_ends_where_no_order_keeps_the_distance():
    circuit = css.memory_circuit(css.Code(HAMMING, HAMMING), 0.001, rounds=1, schedule="search")
    assert circuit.detector_error_model().num_errors  # Stim refuses detectors that are random.


def test_a_users_order_is_the_order_of_the_gates():
    circuit = css.memory_circuit(
        FOUR, 0.01, rounds=2, schedule=[[0, 1, None, 2, 3], np.array([1, 0, 3, -1, 2])]
    )
    layers = [[t.value for t in item.targets_copy()] for item in circuit.flattened() if item.name == "CX"]
    assert layers[:5] == [[4, 0, 1, 5], [4, 1, 0, 5], [3, 5], [4, 2], [4, 3, 2, 5]]
    assert circuit.detector_error_model().num_errors  # Stim refuses detectors that are random.


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        ([[0, 1, 2, 3], [0, 2, 3, 1]], "clash in layer 0: row 0 of hx and row 0 of hz both use qubit 0"),
        ([[0, 1, 2, 3], [1, 2, 3, 0]], "do not commute: the X check comes first at 1 "),
        ([[0, 1, 2, 3], [1, 0, 3]], r"row 0 of hz meets the qubits \[0, 1, 3\]"),
        ([[0, 1, 2, 3], [1, 0, 3, 2.5]], "whole numbers"),
        ([[0, 1, 2, 3]], "each of the 2 checks"),
        ("best", "must be 'search'"),
    ],
)
def test_an_order_that_does_not_work_is_refused_with_the_reason(schedule, cause):
    with pytest.raises(ValueError, match=cause):
        css.memory_circuit(FOUR, 0.01, schedule=schedule)


def rates(circuit):
    found = {}
    for item in circuit.flattened():
        if stim.gate_data(item.name).is_noisy_gate:
            found.setdefault(item.name, set()).update(round(p, 9) for p in item.gate_args_copy())
    return found


def test_si1000_and_separate_rates_reach_each_kind_of_operation():
    code = css.codes.get("surface:3")
    circuit = css.memory_circuit(code, 0.001, rounds=3, noise="si1000")
    assert rates(circuit) == {
        "DEPOLARIZE2": {0.001},
        "DEPOLARIZE1": {0.0001, 0.002},
        **dict.fromkeys(["X_ERROR", "Z_ERROR"], {0.002}),
        **dict.fromkeys(["M", "MX"], {0.005}),
    }
    # Between two rounds the data wait twice: for the measurements, and for the resets.
    waits = [
        item
        for item in circuit.flattened()
        if item.name == "DEPOLARIZE1" and item.gate_args_copy() == [0.002]
    ]
    assert sum(len(item.targets_copy()) for item in waits) == 2 * 2 * 9 and by_stim(circuit) == 3
    own = css.memory_circuit(code, 0.001, rounds=3, noise={"idle": 0, "measurement": 3, "gate": 2})
    assert own == css.memory_circuit(code, 0.001, rounds=3, noise="gate=2, measurement=3,idle=0")
    assert rates(own) == {
        "DEPOLARIZE2": {0.002},
        "X_ERROR": {0.001},
        "Z_ERROR": {0.001},
        "M": {0.003},
        "MX": {0.003},
    }


@pytest.mark.parametrize(
    ("p", "noise", "cause"),
    [
        (0.2, "si1000", "at most 0.15"),
        (0.1, "sd6", "multiples of p"),
        (0.1, {"gates": 1}, "gate, idle"),
        (0.1, "idle=-1", "0 or more"),
    ],
)
def test_noise_that_does_not_fit_is_refused(p, noise, cause):
    with pytest.raises(ValueError, match=cause):
        css.memory_circuit(FOUR, p, noise=noise)


def test_a_study_says_when_the_general_schedule_loses_distance_and_keeps_other_circuits_apart(capsys):
    study = {"channels": "circuit:X", "rounds": 1, "shots": 1, "workers": 1, "decoders": "max_iter=1"}
    rows = [*css.simulate(disguised(5), 0.001, **study)]
    assert (
        "at most 5, and the circuit's, on the general schedule, at most 3; pass cnot_schedule='search'"
        in capsys.readouterr().err
    )
    rows += css.simulate(disguised(5), 0.001, cnot_schedule="search", noise="si1000", **study)
    assert "searched schedule, at most 5\n" in capsys.readouterr().err
    assert "circuit:X (general schedule)" in str(css.Results(rows)) and "circuit:X si1000 (searched" in str(
        css.Results(rows)
    )
