"""The failures, speed and probabilities of `accurate`: beside release 2 and Tesseract, on one core.

    pip install stim matplotlib tesseract-decoder
    python examples/benchmarks/classes.py DATA_FOLDER RELEASE_2 [--part si1000 probability ...]

DATA_FOLDER/circuits holds:
  bb144/memz_p0.005.stim    from github.com/astra-decoders/gari-nms
  si1000/NAME_p0.002.stim   bb72, colour7 and surface7, from github.com/quantumlib/tesseract-decoder
  sycamore_d3/              Google Quantum AI's surface-code data: distance 3, basis Z, 5 rounds
The part `probability` draws probability.png in the current folder. Nothing was tuned on these files.
"""

import itertools

import numpy as np
import stim
from common import format_rate, timed
from sessions import Session, run_parts

import css

# The shots for the failures, for release 2's speed, for Tesseract, and for the probabilities.
SI1000 = {
    "surface7": (100_000, 2000, 300, 40_000),
    "colour7": (40_000, 800, 200, 12_000),
    "bb72": (25_000, 500, 200, 10_000),
}
DECADES = np.array([0, 1e-4, 1e-3, 1e-2, 1e-1, 1])


def sample(circuit, shots):
    return circuit.compile_detector_sampler(seed=2026).sample(shots, separate_observables=True)


def si1000_circuit(data, name):
    return stim.Circuit.from_file(data / f"si1000/{name}_p0.002.stim")


def measure(circuit, events, actual):
    """Which shots `accurate` fails, and its shots a second."""
    decoder = css.compile_dem(circuit, preset="accurate")
    decoder.predict([])
    predicted, seconds = timed(decoder.predict, events)
    return (predicted != actual).any(axis=1), len(events) / seconds


def rate(failed):
    return f"{failed.sum():,} in {len(failed):,}: {format_rate(failed.sum(), len(failed))}"


def tesseract(circuit, name):
    """Its own fastest ready-made settings: the short beam, with the errors sparsified."""
    from tesseract_decoder import make_tesseract_sinter_decoders_dict

    kind = "surface" if "surface" in name else "color"
    decoder = make_tesseract_sinter_decoders_dict()[f"tesseract-short-beam-sparsify-{kind}-code-like"]
    compiled = decoder.compile_decoder_for_dem(dem=circuit.detector_error_model())

    def predict(events):
        packed = np.packbits(events, axis=1, bitorder="little")
        flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        return np.unpackbits(flips, axis=1, count=circuit.num_observables, bitorder="little")

    return predict


RELEASE = """
circuit = stim.Circuit.from_file({!r})
events = sample(circuit, {})[0][:{}]
decoder = css.compile_dem(circuit, preset='accurate')
decoder.predict([])
"""


def si1000(data, release):
    for name, (shots, old_shots, peer_shots, _) in SI1000.items():
        events, actual = sample(circuit := si1000_circuit(data, name), shots)
        failed, speed = measure(circuit, events, actual)
        yield [name, "accurate", rate(failed), f"{speed:,.0f}", ""]
        session = Session(release)
        session.run(RELEASE.format(str(data / f"si1000/{name}_p0.002.stim"), shots, old_shots))
        old = old_shots / session.run("decoder.predict(events)")
        yield [name, "release 2", "", f"{old:.0f}", f"{speed / old:.1f}x"]
        predicted, seconds = timed(tesseract(circuit, name), events[:peer_shots])
        wrong, peer = (predicted != actual[:peer_shots]).any(axis=1).sum(), peer_shots / seconds
        counts = f"{wrong} in {peer_shots}, where accurate has {failed[:peer_shots].sum()}"
        yield [name, "Tesseract", counts, f"{peer:.1f}", f"{speed / peer:.0f}x"]


def gross(data, _):
    circuit = stim.Circuit.from_file(data / "bb144/memz_p0.005.stim")
    failed, speed = measure(circuit, *sample(circuit, 8000))
    yield [rate(failed), f"{speed:.0f}"]


def sycamore(data, _):
    def read(name, bits=1):
        path = data / "sycamore_d3" / name
        return stim.read_shot_data_file(path=path, format=path.suffix[1:], num_measurements=bits)

    events, actual = read("detection_events.b8", 40), read("obs_flips_actual.01")
    model = stim.DetectorErrorModel.from_file(data / "sycamore_d3/circuit_detector_error_model.dem")
    yield ["accurate, with the circuit's own model", rate(measure(model, events, actual)[0])]
    for path in sorted(data.glob("sycamore_d3/obs_flips_predicted_by_*.01")):
        name = path.stem.split("_by_")[1].replace("_", " ")
        yield [f"the data set's {name}", rate((read(path.name) != actual).any(axis=1))]


def probability(data, _):
    from matplotlib.figure import Figure
    from scipy.stats import chi2

    figure = Figure(figsize=(5.5, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.axline((1e-2, 1e-2), (1, 1), color="grey", linewidth=1)
    for (name, (*_, shots)), marker in zip(SI1000.items(), "os^", strict=True):
        events, actual = sample(circuit := si1000_circuit(data, name), shots)
        out = css.compile_dem(circuit, preset="accurate", confidence=True).decode_batch(events)
        failed, risk = (out.observables != actual).any(axis=1), 1 - out.probability.astype(float)
        kept = failed[np.argsort(risk, kind="stable")[: shots * 9 // 10]].sum()
        yield [
            name,
            f"{shots:,}",
            failed.sum(),
            f"{risk.sum():.1f}",
            f"{risk.sum() / failed.sum():.2f}",
            kept,
        ]
        decades = [(low < risk) & (risk <= high) for low, high in itertools.pairwise(DECADES)]
        count, expected, seen = np.array([(d.sum(), risk[d].sum(), failed[d].sum()) for d in decades]).T
        low, high = np.nan_to_num(chi2.ppf(0.025, 2 * seen)) / 2, chi2.ppf(0.975, 2 * seen + 2) / 2
        bars = np.array([seen - low, high - seen]) / count
        axes.errorbar(expected / count, seen / count, bars, fmt=marker, capsize=2, label=name)
    axes.set(
        xscale="log", yscale="log", xlim=(1e-6, 1), ylim=(1e-6, 1), title="Shots by decade of 1 - probability"
    )
    axes.set(xlabel="Expected failure rate", ylabel="Failure rate seen, with 95% interval")
    axes.legend(loc="lower right")
    figure.savefig("probability.png", dpi=110)


PARTS = {
    "sycamore": (["Decoder", "Failures (95% interval)"], sycamore),
    "si1000": (["Circuit", "Decoder", "Failures (95% interval)", "Shots/s", "accurate is"], si1000),
    "gross": (["Failures at p = 0.005 (95% interval)", "Shots/s"], gross),
    "probability": (
        ["Circuit", "Shots", "Failures", "Expected", "Ratio", "Among the surest 90%"],
        probability,
    ),
}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)
