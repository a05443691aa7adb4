"""`fast` on the gross code's memory circuit: its failures, and its speed beside relay-bp on one core.

    pip install stim relay-bp==0.2.1
    python examples/benchmarks/circuits.py DATA_FOLDER [--part speed rates]

DATA_FOLDER/circuits holds:
  bb144/memz_p0.003.stim    from github.com/trmue/relay
  bb144/memz_p0.005.stim    from github.com/astra-decoders/gari-nms
"""

import argparse
from pathlib import Path

import numpy as np
import stim
from common import format_rate, peak_gigabytes, pin_to_one_core, print_table, timed
from scipy import sparse

import css

RELAY_BP = {
    "gamma0": 0.1,
    "pre_iter": 80,
    "num_sets": 60,
    "set_max_iter": 60,
    "gamma_dist_interval": (-0.24, 0.66),
    "stop_nconv": 1,
}
SEED = 2026


def sample(circuit, shots):
    events, actual = circuit.compile_detector_sampler(seed=SEED).sample(shots, separate_observables=True)
    return events.view(np.uint8), actual


def compiled(model, preset):
    decoder = css.compile_dem(model, preset=preset)
    decoder.predict([])  # XLA compiles on the first call.
    return decoder


def measure(predict, events, actual):
    """The failures, and the shots a second."""
    predicted, seconds = timed(predict, events)
    return np.count_nonzero((predicted != actual).any(axis=1)), len(events) / seconds


def rate(failures, shots):
    return f"{failures:,} in {shots:,}: {format_rate(failures, shots)}"


def relay_bp(matrices):
    """On our merged matrices, in float32. Its sinter wrapper is not used."""
    import relay_bp

    checks = sparse.csr_matrix(matrices.check_matrix)
    decoder = relay_bp.RelayDecoderF32(checks, error_priors=matrices.probabilities.copy(), **RELAY_BP)
    runner = relay_bp.ObservableDecoderRunner(decoder, sparse.csr_matrix(matrices.observable_matrix))
    return lambda events: runner.decode_observables_batch(events, parallel=False, progress_bar=False)


def gross(folder):
    """This comes first, so that the peak memory of the process is its own."""
    path = folder / "bb144/memz_p0.003.stim"
    decoder, seconds = timed(lambda: compiled(stim.Circuit.from_file(path), "fast"))
    events, actual = sample(stim.Circuit.from_file(path), 16_384)
    speed = measure(decoder.predict, events, actual)[1]
    yield ["fast", f"{speed:,.0f}", "", f"{seconds:.1f} s, {peak_gigabytes():.2f} GB"]

    peer = measure(relay_bp(decoder), events[:48], actual[:48])[1]
    yield ["relay-bp, all detectors", f"{peer:.2f}", f"{speed / peer:.0f}x", ""]


def gross_rates(folder):
    for p, shots in (0.005, 10_000), (0.003, 100_000):
        circuit = stim.Circuit.from_file(folder / f"bb144/memz_p{p}.stim")
        yield [p, rate(measure(compiled(circuit, "fast").predict, *sample(circuit, shots))[0], shots)]


PARTS = {
    "speed": (["bb144, p = 0.003", "Shots/s", "fast is", "Reading and compiling"], gross),
    "rates": (["bb144, p", "Failures of fast (95% interval)"], gross_rates),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--part", nargs="+", choices=PARTS, default=PARTS, help="run only these parts")
    arguments = parser.parse_args()
    if not (folder := arguments.data / "circuits").is_dir():
        parser.error(f"{folder} is not a folder; --help says what it must hold")
    pin_to_one_core()
    for name in arguments.part:
        header, rows = PARTS[name]
        print_table(name, header, rows(folder))


if __name__ == "__main__":
    main()
