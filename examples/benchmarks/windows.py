"""Windows on long memories, and discarding by confidence, with preset="fast" on one core.

    pip install stim sinter matplotlib
    python examples/benchmarks/windows.py [--part setup rates ...] [--plot discards.png]

The window and the penalty were chosen on other seeds.
"""

import argparse
import time

import numpy as np
from common import format_rate, pin_to_one_core, print_table
from sessions import Session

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
    circuit, events, actual = memory(36, 2048)
    for window in WINDOW, None:
        predicted, seconds = worked(compiled(circuit, window=window).predict, events)
        failures = (predicted != actual).any(axis=1).sum()
        yield [window or "whole", failures, format_rate(failures, 2048), f"{seconds / 2048 / 36 * 1e6:.0f}"]


def left(confidence, failed):
    """The failures in all, after each share is discarded, and after the negative shots are."""
    order = np.argsort(confidence, kind="stable")  # Shots of equal confidence go in the order of sampling.
    counts = [failed[order[round(share * len(order)) :]].sum() for share in (0, *SHARES)]
    return [*counts, f"{failed[confidence >= 0].sum()}, discarding {(confidence < 0).mean():.1%}"]


def circuits(plot):
    circuit, events, actual = memory(6, 10_240)
    decoder = compiled(circuit, confidence=True)
    parts = ((out.confidence, out.observables) for out in map(decoder.decode_batch, np.split(events, 10)))
    confidence, predicted = map(np.concatenate, zip(*parts, strict=True))
    failed = (predicted != actual).any(axis=1)
    if plot:
        css.plot_discards(confidence, failed, plot)
    yield ["bb72 memory, 6 rounds", *left(confidence, failed)]


def codes(_):
    for name, p, shots in [("gross", 0.06, 30_000)]:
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


SETTING_UP = """
import resource
circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds={}, **noises(0.003))
decoder = css.compile_dem(circuit, preset="fast", window=css.Window(8, 5))
result = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
"""


def setting_up(_):
    """Each in a new process."""
    for rounds in 100, 10_000:
        session = Session()
        session.run("css.compile_dem")
        yield [f"{rounds:,}", f"{session.run(SETTING_UP.format(rounds)):.1f}", f"{session.result:.2f}"]


LEFT = ["Failures", *(f"After {share:.0%}" for share in SHARES), "At or above 0"]
PARTS = {  # `setup` comes first, since a new process starts with the peak memory of this one.
    "setup": (["Rounds of distance 5", "Seconds in compile_dem", "Peak memory, GB"], setting_up),
    "rates": (["36 rounds", "Failures", "Rate (95% interval)", "us a round"], rates),
    "circuits": (["Circuit", *LEFT], circuits),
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
