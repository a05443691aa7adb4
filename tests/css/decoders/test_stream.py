"""A stream gives the answer of `predict`, however its shot is cut into pieces."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import css

stim = pytest.importorskip("stim")
WINDOW = css.Window(4, 2)


def memory(rounds, p=0.008):
    noise = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=rounds, **noise)


def streamed(decoder, events, errors, seed):
    def cut(values):
        return np.split(values, np.sort(rng.integers(len(values) + 1, size=20)))

    stream, rng = decoder.stream(), np.random.default_rng(seed)
    if errors is not None:
        stream.push([], readout_errors=[])
    for piece, chances in zip(cut(events), [None] * 21 if errors is None else cut(errors), strict=True):
        stream.push(piece, readout_errors=chances)
    return stream.finish()


@pytest.mark.parametrize("preset", ["fast", "accurate"])
@pytest.mark.parametrize("kind", ["repeated", "heralded", "unordered"])
def test_streams_on_threads_give_the_answers_of_predict_with_and_without_soft_readout(
    preset, kind, heralded_memory
):
    circuit = (
        heralded_memory(3, 9, 0.02, 0.008) if kind == "heralded" else memory(61 if kind == "repeated" else 9)
    )
    backwards = [-each[2] for each in circuit.get_detector_coordinates().values() if each]
    rounds = backwards if kind == "unordered" else None
    decoder = css.compile_dem(circuit, preset=preset, window=WINDOW, detector_rounds=rounds)
    events = circuit.compile_detector_sampler(seed=0).sample(60)
    is_measured = [
        each.name in ("M", "MR") for each in circuit.flattened() for _ in range(each.num_measurements)
    ]
    chances, answers = np.random.default_rng(0).uniform(0, 0.9, (60, len(is_measured))) ** 6 * is_measured, []
    for errors in None, chances:
        with ThreadPoolExecutor(3) as pool:
            own = [None] * 60 if errors is None else errors
            answers.append(np.array(list(pool.map(streamed, [decoder] * 60, events, own, range(60)))))
        np.testing.assert_array_equal(answers[-1], decoder.predict(events, readout_errors=errors))
    assert answers[0].any() and (answers[0] != answers[1]).any()


def test_a_window_is_decoded_by_the_push_that_makes_it_whole():
    model = stim.DetectorErrorModel(
        "error(0.1) D0 L0\n" + "".join(f"error(0.1) D{k} D{k + 1}\n" for k in range(8))
    )
    stream, seen = css.compile_dem(model, preset="fast", window=WINDOW, detector_rounds=range(9)).stream(), []
    for event in [1, 0, 0, 0, 0, 0, 0, 0, 0]:
        stream.push([event])
        seen.append((stream.rounds, *stream.observables))
    assert seen == [(0, 0)] * 3 + [(2, 1), (2, 1), (4, 1), (4, 1), (6, 1), (9, 1)]
    assert stream.finish().tolist() == [1]


def test_a_call_that_is_refused_leaves_the_stream_as_it_was():
    decoder = css.compile_dem(circuit := memory(9, 0.02), preset="fast", window=WINDOW)
    events, errors = (
        circuit.compile_detector_sampler(seed=3).sample(20),
        np.full(circuit.num_measurements, 0.01),
    )
    for shot, expected in zip(events, decoder.predict(events, readout_errors=errors), strict=True):
        stream = decoder.stream()
        stream.push(shot[:30], readout_errors=errors[:40])
        for piece, chances, cause in [
            (shot, errors[40:], "102 detectors, but a shot has only 72"),
            ([0, 2], errors[40:], r"detection_events\[1\] is 2"),
            (shot[None, 30:], None, "one axis"),
            (shot[30:], errors, "give each once"),
            (shot[30:], [np.nan], "between 0 and 1"),
        ]:
            with pytest.raises(ValueError, match=cause):
                stream.push(piece, readout_errors=chances)
        with pytest.raises(ValueError, match="30 of a shot's 72 detectors"):
            stream.finish()
        stream.push(shot[30:].astype(np.uint8))
        with pytest.raises(ValueError, match="40 of a shot's 81 readout_errors"):
            stream.finish()
        stream.push([], readout_errors=errors[40:])
        assert stream.finish() == expected
        with pytest.raises(ValueError, match="has finished"):
            stream.push([])


def test_a_stream_needs_a_window_and_soft_readout_from_its_start():
    with pytest.raises(ValueError, match="compile with window="):
        css.compile_dem(memory(3), preset="fast").stream()
    stream = css.compile_dem(memory(9), preset="fast", window=WINDOW).stream()
    stream.push(np.zeros(40, bool))
    with pytest.raises(ValueError, match="from the first push"):
        stream.push([], readout_errors=[0.1])


def test_a_stream_of_a_billion_rounds_holds_only_its_window():
    stream = css.compile_dem(memory(10**9), preset="fast", window=WINDOW).stream()
    events, errors = (
        memory(4000).compile_detector_sampler(seed=0).sample(1)[0].reshape(-1, 8),
        np.full(8, 0.01),
    )
    stream.push([], readout_errors=[])
    tracemalloc.start()
    held = []
    for half in np.split(events, 2):
        for piece in half:
            stream.push(piece, readout_errors=errors)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < half.size / 4 and 3994 <= stream.rounds <= 4000
    with pytest.raises(ValueError, match="past the limit of 1,000,000,000"):
        css.compile_dem(memory(10**12), preset="fast", window=WINDOW)


def test_a_last_measurement_that_no_detector_reads_holds_no_window_back():
    circuit = memory(61) + stim.Circuit("M(0.01) 40\nOBSERVABLE_INCLUDE(0) rec[-1]")
    stream, errors = css.compile_dem(circuit, preset="fast", window=WINDOW).stream(), np.zeros(498)
    stream.push(np.zeros(circuit.num_detectors, bool), readout_errors=errors[:-1])
    assert stream.rounds == 58
    stream.push([], readout_errors=[0.9])
    assert stream.finish().tolist() == [1]
