"""Windows, streams and soft readout, with `fast` on one core.

    pip install stim pymatching
    python examples/benchmarks/live.py DATA_FOLDER --part streams readout

DATA_FOLDER holds the files that `circuits.py --help` describes.
"""

import functools
import resource
import time
from pathlib import Path

import numpy as np
import stim
from circuits import compiled, micros, packed, read, sample, scaled, surface, wrong
from common import SEED, command_line, format_rate, in_new_process, race, run_parts, timed
from scipy import sparse, special, stats

import css

WINDOW = css.Window(8, 4)


def windows(options):
    yield ["Circuit", "Window", "Shots", "Whole, fails", "In windows, fails"]
    bicycle = css.memory_circuit(css.codes.get("bb72"), 0.003, rounds=36)
    for name, circuit, window, shots in [
        ("surface 5, p = 0.003, 50 rounds", surface(5, 0.003, 50), WINDOW, 24_000),
        ("surface 9, p = 0.005, 45 rounds", surface(9, 0.005, 45), WINDOW, 6000),
        ("surface 9, p = 0.005, 45 rounds", surface(9, 0.005, 45), css.Window(16, 8), 6000),
        ("bb72, p = 0.003, 36 rounds", bicycle, WINDOW, 6000),
        ("gross, p = 0.005, 12 rounds", read(options, "bb144/memz_p0.005"), WINDOW, 6000),
    ]:
        events, actual = sample(circuit, shots := scaled(options, shots))
        failures = [wrong(packed(compiled(circuit, window=each))(events), actual) for each in (None, window)]
        yield [name, f"{window.size}, {window.commit}", f"{shots:,}", *failures]


def push_times(decoder, shots):
    """The seconds of each push, a round at a time, from shots that are cut into rounds already."""
    times, clock = [], time.perf_counter
    for rounds in shots:
        stream = decoder.stream()
        for events in rounds:
            start = clock()
            stream.push(events)
            times.append(clock() - start)
    return np.array(times)


def streams(options):
    """Each push keeps its best of three times, which keeps the system's pauses out of the percentile."""
    yield ["Circuit, p = 0.001", "Batched, µs a round", "Mean push, µs", "99.9th percentile, µs"]
    for name, circuit, shots in [
        ("surface 5, 1,000 rounds", surface(5, 0.001, 1000), 200),
        ("surface 11, 1,000 rounds", surface(11, 0.001, 1000), 100),
        ("gross, 12 rounds", read(options, "bb144/memz_p0.001"), 3000),
        ("gross, 1,000 rounds", css.memory_circuit(css.codes.get("gross"), 0.001, rounds=1000), 40),
    ]:
        decoder = compiled(circuit, window=WINDOW)
        events = sample(circuit, scaled(options, shots), bit_packed=False)[0]
        starts = np.flatnonzero(np.diff(decoder.detector_rounds)) + 1
        cut = [np.split(shot, starts) for shot in events]
        times = np.min([push_times(decoder, cut) for _ in range(3)], axis=0)
        ((_, seconds),) = race([functools.partial(decoder.predict, events)])
        yield [name, micros(seconds, len(times)), micros(times.mean()), micros(np.quantile(times, 0.999))]


def resident_megabytes():
    """On Linux. The peak would be that of stim's sampler."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def long_stream(rounds):
    circuit = surface(5, 0.001, rounds)
    decoder, seconds = timed(compiled, circuit, window=WINDOW)
    events = sample(circuit, 1)[0][0]
    # The first round has 12 detectors and each later one 24, so three bytes are a round's worth.
    stream, rows, done = decoder.stream(), [["setting up", f"{seconds:.1f} s", ""]], 0
    for tenth in np.array_split(np.arange(0, len(events), 3), 10):
        start = time.perf_counter()
        for first in tenth:
            stream.push(np.unpackbits(events[first : first + 3], bitorder="little").view(bool))
        took = micros(time.perf_counter() - start, len(tenth))
        rows.append([f"{done:,} to {(done := done + len(tenth)):,}", took, f"{resident_megabytes():.1f}"])
    (expected,) = packed(decoder)(events[None])
    return [*rows, ["the answer is that of predict", (stream.finish() == expected).all(), ""]]


def million(options):
    yield ["Rounds of surface 5, p = 0.001", "µs a round, with unpacking", "Resident memory, MB"]
    yield from in_new_process(long_stream, scaled(options, 1_000_000))


def gaussian_readout(distance, p, shots):
    """A memory whose results are analog, and wrong five times as often as a gate. Also gives its shots."""
    noises = (
        "after_clifford_depolarization",
        "before_round_data_depolarization",
        "after_reset_flip_probability",
    )
    task = "surface_code:rotated_memory_z"
    perfect = stim.Circuit.generated(task, distance=distance, rounds=distance, **dict.fromkeys(noises, p))
    circuit = stim.Circuit(str(perfect).replace("MR ", f"MR({5 * p}) ").replace("\nM ", f"\nM({5 * p}) "))
    results, sigma = perfect.compile_sampler(seed=SEED).sample(shots), 1 / stats.norm.isf(5 * p)
    analog = np.random.default_rng(SEED).normal(1 - 2.0 * results, sigma)
    events, actual = circuit.compile_m2d_converter().convert(
        measurements=analog < 0, separate_observables=True
    )
    return perfect, circuit, events, actual, special.expit(-2 * abs(analog) / sigma**2)


def reweighted_matching(perfect, events, errors):
    """Each shot gets a graph of its own, in which a measurement's edge has that result's chance added."""
    import pymatching

    model = perfect.detector_error_model(decompose_errors=True)
    edges = pymatching.Matching.from_detector_error_model(model).edges()
    number = {frozenset({one, other} - {None}): edge for edge, (one, other, _) in enumerate(edges)}
    ends = np.array([(detector, edge) for own, edge in number.items() for detector in own]).T
    checks = sparse.csc_matrix((np.ones(ends.shape[1], np.uint8), tuple(ends)))
    flips = sparse.csc_matrix([[bool(data["fault_ids"]) for *_, data in edges]], dtype=np.uint8)
    convert, single = perfect.compile_m2d_converter().convert, np.eye(perfect.num_measurements, dtype=bool)
    effects = convert(measurements=single, append_observables=False)
    effects ^= convert(measurements=0 * single[:1] > 0, append_observables=False)
    edge_of = [number[frozenset(np.flatnonzero(effect))] for effect in effects]
    biases = np.array([1 - 2 * data["error_probability"] for *_, data in edges])
    for shot, own in zip(events, errors, strict=True):
        np.multiply.at(bias := biases.copy(), edge_of, 1 - 2 * own)
        weights = np.log((1 + bias) / (1 - bias))
        yield pymatching.Matching.from_check_matrix(checks, weights=weights, faults_matrix=flips).decode(shot)


def readout(options):
    yield ["Surface", "p", "Hard", "Soft", "PyMatching, reweighted", "Hard, µs", "Soft, µs", "Ratio"]
    for distance, p, shots in (5, 0.001, 20_000), (5, 0.004, 20_000), (7, 0.001, 10_000), (7, 0.004, 20_000):
        perfect, circuit, events, actual, errors = gaussian_readout(distance, p, scaled(options, shots))
        predict = functools.partial(compiled(circuit).predict, events)
        (hard, plain), (soft, took) = race([predict, functools.partial(predict, readout_errors=errors)], 5)
        matched = np.array(list(reweighted_matching(perfect, events, errors)))
        rates = [format_rate(wrong(each, actual), len(events)) for each in (hard, soft, matched)]
        yield [
            distance,
            p,
            *rates,
            micros(plain, len(events)),
            micros(took, len(events)),
            f"{took / plain:.1f}",
        ]


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--effort", type=float, default=1.0, help="a factor on every number of shots")
    run_parts(parser, windows, streams, million, readout)
