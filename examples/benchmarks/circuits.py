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
ADVISED_IN_RELEASE_1 = """
import stim
circuit = stim.Circuit.from_file({!r})
events = circuit.compile_detector_sampler(seed={}).sample({})[:{}]
decoder = css.compile_dem(circuit, max_iter=30, relay=css.Relay(leg_iter=30, first_strength=0.35))
decoder.predict(np.zeros_like(events[:1]))
"""
# Published failure rates, and the shots to take.
TESSERACT = {"bb72": (6.3e-3, 10_000), "colour7": (6.9e-3, 15_000), "surface7": (1.55e-3, 50_000)}
NOISES = [
    "after_clifford_depolarization",
    "before_round_data_depolarization",
    "before_measure_flip_probability",
    "after_reset_flip_probability",
]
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


def gross(folder, release):
    """This comes first, so that the peak memory of the process is its own."""
    path = folder / "bb144/memz_p0.003.stim"
    decoder, seconds = timed(lambda: compiled(stim.Circuit.from_file(path), "fast"))
    events, actual = sample(stim.Circuit.from_file(path), 16_384)
    speed = measure(decoder.predict, events, actual)[1]
    yield ["fast", f"{speed:,.0f}", "", f"{seconds:.1f} s, {peak_gigabytes():.2f} GB"]

    session, shots = Session(release), 320
    seconds = session.run(ADVISED_IN_RELEASE_1.format(str(path.resolve()), SEED, len(events), shots))
    old = shots / session.run("decoder.predict(events)")
    yield ["release 1's advised setting", f"{old:.1f}", f"{speed / old:.0f}x", f"{seconds:.1f} s"]
    peer = measure(relay_bp(decoder), events[:48], actual[:48])[1]
    yield ["relay-bp, all detectors", f"{peer:.2f}", f"{speed / peer:.0f}x", ""]


def gross_rates(folder, _):
    for p, shots in (0.005, 20_000), (0.003, 200_000):
        circuit = stim.Circuit.from_file(folder / f"bb144/memz_p{p}.stim")
        yield [p, rate(measure(compiled(circuit, "fast").predict, *sample(circuit, shots))[0], shots)]


def si1000(folder, _):
    for name, (published, shots) in TESSERACT.items():
        circuit = stim.Circuit.from_file(folder / f"si1000/{name}_p0.002.stim")
        failures, speed = measure(compiled(circuit, "accurate").predict, *sample(circuit, shots))
        yield [name, rate(failures, shots), published, f"{failures / shots / published:.2f}", f"{speed:.0f}"]


def surface(*_):
    import pymatching

    for d, shots in (5, 50_000), (7, 40_000), (11, 20_000):
        noises = dict.fromkeys(NOISES, 0.005)
        circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=d, rounds=d, **noises)
        model = circuit.detector_error_model(decompose_errors=True)
        peer = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
        decoders = (
            compiled(circuit, "fast").predict,
            lambda e, m=peer: m.decode_batch(e, enable_correlations=True),
        )
        events = sample(circuit, shots)
        runs = [measure(predict, *events) for predict in decoders]
        yield [d, f"{shots:,}", *(f"{failures:,}; {speed:,.0f}/s" for failures, speed in runs)]


def sycamore(folder, _):
    def read(name, bits=1):
        path = folder / "sycamore_d3" / name
        return stim.read_shot_data_file(path=path, format=path.suffix[1:], num_measurements=bits)

    def predict(name, events):
        return compiled(
            stim.DetectorErrorModel.from_file(folder / f"sycamore_d3/{name}.dem"), "accurate"
        ).predict(events)

    def row(name, predicted):
        return [name, *(f"{(predicted != actual)[start:].sum():,}" for start in (0, 20_000))]

    events, actual = read("detection_events.b8", 40), read("obs_flips_actual.01")
    fitted = np.empty_like(actual)
    fitted[::2], fitted[1::2] = (
        predict("pij_from_odd_for_even", events[::2]),
        predict("pij_from_even_for_odd", events[1::2]),
    )
    yield row("accurate, with the models fitted to the other half of the shots", fitted)
    yield row("accurate, with the circuit's model", predict("circuit_detector_error_model", events))
    for path in sorted(folder.glob("sycamore_d3/obs_flips_predicted_by_*.01")):
        yield row("the data set's " + path.stem.split("_by_")[1].replace("_", " "), read(path.name))


PARTS = {
    "gross": (["bb144, p = 0.003", "Shots/s", "fast is", "Reading and compiling"], gross),
    "gross-rates": (["bb144, p", "Failures of fast (95% interval)"], gross_rates),
    "si1000": (["Circuit", "Failures of accurate (95% interval)", "Tesseract", "Ratio", "Shots/s"], si1000),
    "surface": (["Distance", "Shots", "Failures of fast", "Of correlated PyMatching"], surface),
    "sycamore": (["Decoder", "Failures in 50,000", "In the last 30,000"], sycamore),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("release", metavar="RELEASE_1", help=RELEASE_1)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=PARTS, help="run only these parts")
    arguments = parser.parse_args()
    if not (folder := arguments.data / "circuits").is_dir():
        parser.error(f"{folder} is not a folder; --help says what it must hold")
    pin_to_one_core()
    for name in arguments.part:
        header, rows = PARTS[name]
        print_table(name, header, rows(folder, arguments.release))


if __name__ == "__main__":
    main()
