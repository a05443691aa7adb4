"""Windows on long memories, and discarding by confidence, with preset="fast" on one core.

    pip install stim sinter matplotlib
    python examples/benchmarks/windows.py [--part rates length ...] [--plot discards.png]

The window and the handicap were chosen on other seeds.
"""

import argparse
import time
import tracemalloc

import numpy as np
from common import format_rate, peak_gigabytes, pin_to_one_core, print_table

import css

SEED, P, WINDOW = 2026, 0.003, css.Window(8, 5)
SHARES = 0.01, 0.03, 0.1


def worked(function, *arguments):
    """The result of a call, and its seconds of processor time."""
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def memory(rounds, shots):
    circuit = css.memory_circuit(css.codes.get("bb72"), P, rounds=rounds, basis="Z")
    return circuit, *circuit.compile_detector_sampler(seed=SEED).sample(shots, separate_observables=True)


def compiled(circuit, **settings):
    decoder = css.compile_dem(circuit, preset="fast", **settings)
    decoder.predict([])  # XLA compiles on the first call.
    return decoder


def rates(_):
    circuit, events, actual = memory(36, 4096)
    for window in WINDOW, None:
        predicted, seconds = worked(compiled(circuit, window=window).predict, events)
        failures = (predicted != actual).any(axis=1).sum()
        yield [window or "whole", failures, format_rate(failures, 4096), f"{seconds / 4096 / 36 * 1e6:.0f}"]


def length(_):
    """Both lengths are timed in batches of one size, and on as many rounds in all."""
    for rounds, batches in (20, 10), (200, 1):
        circuit, events, _ = memory(rounds, 400 * batches)
        decoder, building = worked(lambda c=circuit: css.compile_dem(c, preset="fast", window=WINDOW))
        compiling = worked(decoder.predict, [])[1]
        seconds = sum(worked(decoder.predict, batch)[1] for batch in np.split(events, batches))
        tracemalloc.start()
        decoder.predict(events[:16])
        arrays = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        times = f"{seconds / len(events) / rounds * 1e6:.0f}", f"{building:.1f} s", f"{compiling:.1f} s"
        yield [rounds, *times, f"{arrays / 1e6:.1f} MB", f"{peak_gigabytes():.2f} GB"]


def left(confidence, failed):
    """The failures in all, after each share is discarded, and after the negative shots are."""
    order = np.argsort(confidence, kind="stable")  # Shots of equal confidence go in the order of sampling.
    counts = [failed[order[round(share * len(order)) :]].sum() for share in (0, *SHARES)]
    return [*counts, f"{failed[confidence >= 0].sum()}, discarding {(confidence < 0).mean():.1%}"]


def circuits(plot):
    circuit, events, actual = memory(6, 40_960)
    decoder = compiled(circuit, confidence=True)
    parts = ((out.confidence, out.observables) for out in map(decoder.decode_batch, np.split(events, 10)))
    confidence, predicted = map(np.concatenate, zip(*parts, strict=True))
    failed = (predicted != actual).any(axis=1)
    if plot:
        css.plot_discards(confidence, failed, plot)
    yield ["bb72 memory, 6 rounds", *left(confidence, failed)]


def codes(_):
    for name, p, shots in ("gross", 0.06, 100_000), ("toric:10", 0.1, 10_000):
        code, prior = css.codes.get(name), css.depolarizing(p)
        x, z = css.sample(prior, code.n, shots, seed=SEED)
        syndromes, seconds = code.syndrome(x, z), []
        for confidence in False, True:
            decoder = css.compile(code, prior, preset="fast", confidence=confidence)
            decoder.decode_batch([])
            out, took = worked(decoder.decode_batch, syndromes)
            seconds.append(took)
        failed = ~code.is_stabilizer(out.x ^ x, out.z ^ z)
        yield [f"{name}, p = {p}", *left(out.confidence, failed), f"{seconds[1] / seconds[0]:.1f}"]


def cost(_):
    circuit, events, _ = memory(6, 8192)
    model, packed = circuit.detector_error_model(), np.packbits(events, axis=1, bitorder="little")

    def batch(confidence):
        decoder = css.compile_dem(model, preset="fast", confidence=confidence)
        decoder.decode_batch([])
        return worked(decoder.decode_batch, events)[1]

    def sinter(level):
        decoder = css.SinterDecoder(preset="fast", discard_below=level).compile_decoder_for_dem(dem=model)
        return worked(lambda: decoder.decode_shots_bit_packed(bit_packed_detection_event_data=packed))[1]

    for name, plain, sure in ("decode_batch", batch(False), batch(True)), ("sinter", sinter(None), sinter(0)):
        yield [name, f"{len(events) / plain:,.0f}", f"{len(events) / sure:,.0f}", f"{sure / plain:.1f}"]


LEFT = ["Failures", *(f"After {share:.0%}" for share in SHARES), "At or above 0"]
PARTS = {  # `length` comes first, so that the peak memory of the process is its own.
    "length": (["Rounds", "us a round", "Building", "XLA", "Arrays of a call", "Process"], length),
    "rates": (["36 rounds", "Failures", "Rate (95% interval)", "us a round"], rates),
    "circuits": (["Circuit", *LEFT], circuits),
    "cost": (["Call", "Shots/s", "With confidence", "Cost"], cost),
    "codes": (["Code", *LEFT, "Cost"], codes),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=PARTS, help="run only these parts")
    parser.add_argument("--plot", help="a picture of the circuit's failures against its discards")
    arguments = parser.parse_args()
    pin_to_one_core()
    for name in arguments.part:
        header, rows = PARTS[name]
        print_table(name, header, rows(arguments.plot))


if __name__ == "__main__":
    main()
