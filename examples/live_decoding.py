"""Replay a long memory experiment against a clock, decode it as it runs, and plot latency and backlog.

    python examples/live_decoding.py --rounds 100000 --cycle 20 --out live.png

A round's *latency* is the time from its arrival until the stream has taken it, with any window that it ends.
The *backlog* is the number of rounds that have arrived by then, and still wait. If the cycle is shorter than
the decoder's mean time for a round, both grow without end.
"""

import argparse
import time

import numpy as np
import stim
from matplotlib.figure import Figure

import css


def replay(stream, rounds, cycle):
    """Push each round no earlier than it is due. Gives the seconds from then until its push returned."""
    latencies, start = np.zeros(len(rounds)), time.perf_counter()
    for number, events in enumerate(rounds):
        due = start + number * cycle
        while time.perf_counter() < due:  # Sleeping would take far longer than a cycle.
            pass
        stream.push(events)
        latencies[number] = time.perf_counter() - due
    return latencies


def draw(latencies, cycle, path):
    figure = Figure(figsize=(7, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.semilogy(1e6 * latencies, ".", markersize=1, alpha=0.4, rasterized=True)
    above.axhline(1e6 * cycle, color="black", linewidth=1, label="one cycle")
    above.set(ylabel="Latency, µs")
    above.legend(loc="upper right")
    below.plot(latencies // cycle, linewidth=0.8)
    below.set(xlabel="Round", ylabel="Backlog, rounds")
    figure.savefig(path, dpi=110)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--distance", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=20_000)
    parser.add_argument("--p", type=float, default=0.001)
    parser.add_argument("--cycle", type=float, default=20, help="the microseconds that a round takes")
    parser.add_argument("--out", default="live.png")
    options = parser.parse_args(arguments)

    noise = {"after_clifford_depolarization": options.p, "before_measure_flip_probability": options.p}
    task = "surface_code:rotated_memory_z"
    circuit = stim.Circuit.generated(task, distance=options.distance, rounds=options.rounds, **noise)
    decoder = css.compile_dem(circuit, preset="fast", window=css.Window(8, 4))
    (events,), (actual,) = circuit.compile_detector_sampler(seed=0).sample(1, separate_observables=True)
    rounds = np.split(events, np.flatnonzero(np.diff(decoder.detector_rounds)) + 1)

    stream, cycle = decoder.stream(), options.cycle / 1e6
    latencies = replay(stream, rounds, cycle)
    print(f"{stream.rounds:,} rounds: predicted flips {stream.finish()}, actual {actual.astype(int)}")
    median, tail, last = 1e6 * np.array([*np.quantile(latencies, [0.5, 0.999]), latencies[-1]])
    print(f"latency: median {median:.1f} µs, 99.9th percentile {tail:.0f} µs, last round {last:.0f} µs")
    draw(latencies, cycle, options.out)
    assert (stream.finish() == decoder.predict(events[None])[0]).all()


if __name__ == "__main__":
    main()
