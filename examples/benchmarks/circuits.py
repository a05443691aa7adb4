"""The presets on circuits, beside PyMatching, relay-bp, Tesseract and ldpc: the same shots, on one core.

    pip install stim matplotlib pymatching ldpc relay-bp==0.2.1 tesseract-decoder
    python examples/benchmarks/circuits.py DATA_FOLDER --part matching gross

DATA_FOLDER/circuits holds:
  bb144/memz_p0.001.stim, memz_p0.003.stim   from github.com/trmue/relay
  bb144/memz_p0.005.stim      from github.com/astra-decoders/gari-nms
  si1000/NAME_p0.002.stim     bb72, bb144, colour7, colour11, surface7 and surface11, in basis Z, from
                              github.com/quantumlib/tesseract-decoder
  others/heavy_hex7.stim      from github.com/Strilanc/heavy-hex-demo
  others/honeycomb6.stim      written by github.com/Strilanc/honeycomb-boundaries
  others/y_memory5.stim       written by github.com/Strilanc/inplace-y-basis-2023
  sycamore_d3/, sycamore_d5/  Google Quantum AI's surface-code data in basis Z, of 5 and 9 rounds
"""

import functools
import itertools
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import stim
from common import (
    SEED,
    command_line,
    format_estimate,
    format_rate,
    in_new_process,
    peak_gigabytes,
    race,
    run_parts,
    timed,
)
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

PEER_SECONDS = 40
PAULI, ERASURE = 0.002, 0.01
DECADES = np.array([-1, 1e-4, 1e-3, 1e-2, 1e-1, 1])  # The first also holds a risk of exactly 0.


def read(options, name):
    return stim.Circuit.from_file(options.data / f"circuits/{name}.stim")


def surface(distance, p, rounds=None):
    noises = "after_clifford_depolarization before_round_data_depolarization before_measure_flip_probability"
    rates = dict.fromkeys([*noises.split(), "after_reset_flip_probability"], p)
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds or distance, **rates
    )


def scaled(options, shots):
    return math.ceil(options.effort * shots)


def sample(circuit, shots, *, bit_packed=True):
    sampler = circuit.compile_detector_sampler(seed=SEED)
    return sampler.sample(shots, separate_observables=True, bit_packed=bit_packed)


def compiled(model, preset="fast", **settings):
    decoder = css.compile_dem(model, preset=preset, **settings)
    decoder.predict([])  # The first call loads the machine code.
    return decoder


def packed(decoder):
    return functools.partial(decoder.predict, bit_packed_shots=True, bit_packed_predictions=True)


def wrong(predicted, actual):
    return np.count_nonzero((predicted != actual).any(axis=1))


def micros(seconds, shots=1):
    each = 1e6 * seconds / shots
    return f"{each:,.0f}" if each >= 100 else f"{each:.3g}"


def matching(options):
    import pymatching

    yield ["Circuit", "Shots", "fast, µs", "PyMatching, µs", "Times its speed", "fast fails", "It fails"]
    surfaces = [(5, 0.001, 1e6), (11, 0.001, 2e5), (21, 0.001, 2e4), (7, 0.005, 1e5), (11, 0.004, 4e4)]
    cases = [(f"surface {d}, p = {p}", surface(d, p), shots) for d, p, shots in surfaces]
    cases += [
        (name, read(options, f"others/{name}"), 5e4) for name in ("heavy_hex7", "honeycomb6", "y_memory5")
    ]
    for name, circuit, shots in cases:
        events, actual = sample(circuit, shots := scaled(options, shots))
        model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
        peer = functools.partial(
            pymatching.Matching.from_detector_error_model(model, enable_correlations=True).decode_batch,
            bit_packed_shots=True,
            bit_packed_predictions=True,
            enable_correlations=True,
        )
        peer(events[:1])  # The first call builds its graph.
        (ours, here), (theirs, there) = race(
            [functools.partial(predict, events) for predict in (packed(compiled(model)), peer)]
        )
        times = micros(here, shots), micros(there, shots), f"{there / here:.2f}"
        yield [name, f"{shots:,}", *times, wrong(ours, actual), wrong(theirs, actual)]


def observed_family(circuit):
    """A Z memory with only the detectors that read Z measurements, and which detectors those are."""
    kept, is_z, is_kept = stim.Circuit(), [], []
    for item in circuit.flattened():
        is_z += [item.name in ("M", "MR")] * item.num_measurements
        if item.name == "DETECTOR":
            is_kept.append(is_z[item.targets_copy()[0].value])
        if item.name != "DETECTOR" or is_kept[-1]:
            kept.append(item)
    return kept, np.array(is_kept)


def relay_bp(matrices):
    """On our merged matrices, in float32. Its sinter wrapper is not used."""
    import relay_bp

    checks = sparse.csr_matrix(matrices.check_matrix)
    decoder = relay_bp.RelayDecoderF32(checks, error_priors=matrices.probabilities.copy(), **RELAY_BP)
    runner = relay_bp.ObservableDecoderRunner(decoder, sparse.csr_matrix(matrices.observable_matrix))
    return lambda events: runner.decode_observables_batch(events, parallel=False, progress_bar=False)


def gross(options):
    """The peer takes as many of the shots as it has time for, and `fast` is timed on those too."""
    yield ["p", "Decoder", "Shots", "µs", "fast on those shots, µs", "Ratio (95%)", "Failures", "Of fast"]
    for p, shots in (0.001, 100_000), (0.003, 20_000):
        circuit, shots = read(options, f"bb144/memz_p{p}"), max(scaled(options, shots), 2)
        events, actual = sample(circuit, shots, bit_packed=False)
        predict = functools.partial(compiled(circuit).predict, bit_packed_shots=True)
        ours = np.packbits(events, axis=1, bitorder="little")
        ((predicted, seconds),) = race([functools.partial(predict, ours)])
        yield [p, "fast", f"{shots:,}", micros(seconds, shots), "", "", wrong(predicted, actual), ""]
        for name, model, is_kept in [
            ("all detectors", circuit, slice(None)),
            ("observed family", *observed_family(circuit)),
        ]:
            peer = relay_bp(css.compile_dem(model, schedule="local"))
            theirs = np.ascontiguousarray(events[:, is_kept]).view(np.uint8)
            answers, times, spent = [], [], 0
            while len(times) < shots and (spent < PEER_SECONDS * min(options.effort, 1) or len(times) < 2):
                answer, seconds = timed(peer, theirs[len(times) : len(times) + 1])
                answers.append(answer[0])
                times.append(seconds)
                spent += seconds
            count = len(times)
            ((own, seconds),) = race([functools.partial(predict, ours[:count])])
            ratio = f"{spent / seconds:,.1f} ± {1.96 * np.std(times, ddof=1) * count**0.5 / seconds:,.1f}"
            failures = wrong(np.array(answers), actual[:count]), wrong(own, actual[:count])
            yield [
                p,
                f"relay-bp, {name}",
                f"{count:,}",
                micros(spent, count),
                micros(seconds, count),
                ratio,
                *failures,
            ]


def sampled(circuit, preset, shots, max_errors=math.inf):
    """The failure rate and the time for each shot, in batches that bound the memory."""
    predict, sampler = packed(compiled(circuit, preset)), circuit.compile_detector_sampler(seed=SEED)
    done = failures = seconds = 0
    while done < shots and failures < max_errors:
        events, actual = sampler.sample(min(shots - done, 4096), separate_observables=True, bit_packed=True)
        predicted, took = timed(predict, events)
        done, failures, seconds = done + len(events), failures + wrong(predicted, actual), seconds + took
    return [format_rate(failures, done), micros(seconds, done)]


def rates(options):
    yield ["Circuit", f"Failures of {options.preset} (95% interval)", "µs a shot"]
    for path in options.circuits or sorted(options.data.glob("circuits/si1000/*.stim")):
        circuit, shots = stim.Circuit.from_file(path), scaled(options, options.shots)
        yield [
            f"{path.parent.name}/{path.stem}",
            *sampled(circuit, options.preset, shots, options.max_errors),
        ]


def rare(options):
    """The gross code's circuit. At p = 0.002 direct sampling checks the estimate."""
    yield ["p", "Method", f"Failures of {options.preset} (95% interval)", "µs a shot"]
    low = read(options, "bb144/memz_p0.001")
    high = stim.Circuit(str(low).replace("(0.001)", "(0.002)"))
    shots = scaled(options, 20_000_000)
    yield [0.002, "sampling", *sampled(high, options.preset, shots, options.max_errors)]
    for p, circuit in (0.002, high), (0.001, low):
        found = css.rare_failures(circuit, preset=options.preset, chains=scaled(options, 300), seed=SEED)
        yield [p, found.method, format_estimate(found), ""]


def tesseract(options):
    """Its own fastest ready-made settings: the short beam, with the errors sparsified."""
    from tesseract_decoder import make_tesseract_sinter_decoders_dict

    yield [
        "Circuit",
        "Shots",
        "accurate, µs",
        "Tesseract, µs",
        "Times its speed",
        "accurate fails",
        "It fails",
    ]
    for name, kind, shots in ("bb72", "color", 100), ("colour7", "color", 200), ("surface7", "surface", 1000):
        circuit = read(options, f"si1000/{name}_p0.002")
        events, actual = sample(circuit, shots := scaled(options, shots))
        peer = make_tesseract_sinter_decoders_dict()[f"tesseract-short-beam-sparsify-{kind}-code-like"]
        peer = peer.compile_decoder_for_dem(dem=circuit.detector_error_model()).decode_shots_bit_packed
        calls = [
            functools.partial(packed(compiled(circuit, "accurate")), events),
            functools.partial(peer, bit_packed_detection_event_data=events),
        ]
        (ours, here), (theirs, there) = race(calls, turns=2)
        times = micros(here, shots), micros(there, shots), f"{there / here:.0f}"
        yield [name, shots, *times, wrong(ours, actual), wrong(theirs, actual)]


def one_by_one(calls, shots):
    """For each function of a shot's number: its results, and the mean and the 99.9th percentile of its time.

    They take turns, and each shot keeps its best time, which keeps the system's pauses out of the percentile.
    """
    times, results = np.full((len(calls), shots), np.inf), [[] for _ in calls]
    for turn, (index, call) in itertools.product(range(3), enumerate(calls)):
        for shot in range(shots):
            result, seconds = timed(call, shot)
            times[index, shot] = min(times[index, shot], seconds)
            if turn == 0:
                results[index].append(result)
    cells = [[micros(own.mean()), micros(np.quantile(own, 0.999))] for own in times]
    return zip(results, cells, strict=True)


def single_calls(circuit, shots):
    decoder, events = compiled(circuit), sample(circuit, shots, bit_packed=False)[0]
    yield ["a batch", micros(race([lambda: decoder.predict(events)])[0][1], shots), "", ""]
    calls = {
        "predict(events[i : i + 1])": lambda i: decoder.predict(events[i : i + 1]),
        "decoder(events[i])": lambda i: decoder(events[i]).converged,
    }
    for name, (_, cells) in zip(calls, one_by_one(calls.values(), shots), strict=True):
        yield [name, *cells, ""]


def new_priors(shots):
    """Each qubit of each shot is depolarized at a rate of its own. The priors are made beforehand."""
    import ldpc

    code, rng = css.codes.get("gross"), np.random.default_rng(SEED)
    p = rng.uniform(0.02, 0.08, (shots, code.n))
    priors, marginals = (
        np.stack([1 - p, p / 3, p / 3, p / 3], axis=-1).reshape(shots, code.n, 2, 2),
        2 * p / 3,
    )
    paulis = rng.integers(1, 4, p.shape) * (rng.random(p.shape) < p)
    x, z = paulis & 1, paulis >> 1
    syndromes, rows = code.syndrome(x, z), code.hx.shape[0]
    decoder = css.compile(code, css.depolarizing(0.05), preset="fast", schedule="local")
    settings = {"max_iter": 100, "bp_method": "minimum_sum", "ms_scaling_factor": 0.625}
    settings |= {"error_rate": 0.03, "osd_method": "osd_cs", "osd_order": 7}
    peers = [ldpc.BpOsdDecoder(sparse.csr_matrix(checks), **settings) for checks in (code.hz, code.hx)]

    def ours(shot):
        out = decoder(syndromes[shot], prior=priors[shot])
        return out.x, out.z

    def theirs(shot):
        for peer in peers:
            peer.update_channel_probs(marginals[shot])
        return peers[0].decode(syndromes[shot, rows:]), peers[1].decode(syndromes[shot, :rows])

    for name, (found, cells) in zip(
        ["fast, local", "ldpc BP+OSD"], one_by_one([ours, theirs], shots), strict=True
    ):
        found = np.array(found)
        yield [name, *cells, f"{(~code.is_stabilizer(x ^ found[:, 0], z ^ found[:, 1])).sum()} in {shots:,}"]


def latency(options):
    yield ["Work", "Call", "Mean, µs", "99.9th percentile, µs", "Failures"]
    shots = scaled(options, 10_000)
    for name, rows in [
        ("surface 5, p = 0.001", single_calls(surface(5, 0.001), shots)),
        ("gross circuit, p = 0.001", single_calls(read(options, "bb144/memz_p0.001"), shots)),
        ("gross code, new priors", new_priors(shots)),
    ]:
        yield from ([name, *row] for row in rows)


def time_and_memory(rounds, preset, shots):
    compiled(surface(3, 0.003), preset)  # The libraries and the machine code are no part of the growth.
    before, circuit = peak_gigabytes(), surface(5, 0.003, rounds)
    call = functools.partial(packed(compiled(circuit, preset)), sample(circuit, shots)[0])
    return race([call])[0][1] / shots, 1000 * (peak_gigabytes() - before)


def growth(options):
    yield [
        "Surface 5, p = 0.003",
        "50 rounds, µs",
        "500 rounds, µs",
        "Ratio",
        "50 rounds, MB",
        "500 rounds, MB",
    ]
    for preset in "fast", "accurate":
        (short, small), (long, large) = (
            in_new_process(time_and_memory, rounds, preset, scaled(options, 1000)) for rounds in (50, 500)
        )
        yield [preset, micros(short), micros(long), f"{long / short:.1f}", f"{small:.0f}", f"{large:.0f}"]


FIRST_OF_CIRCUIT = """
import sys, css, stim
circuit = stim.Circuit.from_file(sys.argv[1])
css.compile_dem(circuit, preset=sys.argv[2]).predict(circuit.compile_detector_sampler(seed=0).sample(1))
"""
FIRST_OF_CODE = """
import css
code, prior = css.codes.get("gross"), css.depolarizing(0.06)
css.compile(code, prior, preset="fast").decode_batch(code.syndrome(*css.sample(prior, code.n, 64, seed=0)))
"""


def process_seconds(source, *arguments, **variables):
    command, env = (
        [sys.executable, "-c", source, *arguments],
        os.environ | {"FGRAPH_CACHE": "off"} | variables,
    )
    return timed(subprocess.run, command, env=env, check=True)[1]


def first(options):
    """From starting Python to its exit. Of two runs the better counts: the first may fill Numba's cache."""
    yield ["The first answer", "Seconds"]
    path = options.data / "circuits/bb144/memz_p0.001.stim"
    for name, *arguments in [
        ("gross circuit, fast", FIRST_OF_CIRCUIT, path, "fast"),
        ("gross circuit, accurate", FIRST_OF_CIRCUIT, path, "accurate"),
        ("gross code, fast, on the engine", FIRST_OF_CODE),
    ]:
        yield [name, f"{min(process_seconds(*arguments) for _ in range(2)):.1f}"]


def numba(options):
    """The same from an empty cache, less the time of a second run."""
    yield ["Numba's compilation", "Seconds"]
    path = options.data / "circuits/bb144/memz_p0.001.stim"
    with tempfile.TemporaryDirectory() as cache:
        for name, preset in ("fast", "fast"), ("accurate, after fast", "accurate"):
            cold, warm = (
                process_seconds(FIRST_OF_CIRCUIT, path, preset, NUMBA_CACHE_DIR=cache) for _ in range(2)
            )
            yield [name, f"{cold - warm:.0f}"]


def weighed(circuit, shots):
    """Each shot's failure, risk and confidence under `accurate`, and the factor that they add to its time."""
    decoders = compiled(circuit, "accurate"), compiled(circuit, "accurate", confidence=True)
    events, actual = sample(circuit, shots, bit_packed=False)
    fields, seconds = [], np.zeros(2)
    for start in range(0, shots, 500):  # An `error` takes a byte for each mechanism.
        batch = slice(start, start + 500)
        (_, plain), (out, took) = (timed(decoder.decode_batch, events[batch]) for decoder in decoders)
        seconds += plain, took
        failed = (out.observables != actual[batch]).any(axis=1)
        fields.append((failed, 1 - out.probability.astype(float), out.confidence))
    return *map(np.concatenate, zip(*fields, strict=True)), seconds[1] / seconds[0]


def confidence(options):
    """Also draws probability.png, and discards.png of the last circuit."""
    from matplotlib.figure import Figure
    from scipy.stats import chi2

    yield [
        "Circuit",
        "Shots",
        "Failures",
        "Expected",
        "Left after 1%",
        "10%",
        "At or above 0",
        "Below 0",
        "Cost",
    ]
    figure = Figure(figsize=(5.5, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.axline((1e-2, 1e-2), (1, 1), color="grey", linewidth=1)
    for name, shots, marker in [
        ("bb144/memz_p0.005", 20_000, "v"),
        ("si1000/surface7_p0.002", 100_000, "o"),
        ("si1000/colour7_p0.002", 30_000, "s"),
        ("si1000/bb72_p0.002", 30_000, "^"),
    ]:
        failed, risk, sureness, cost = weighed(read(options, name), shots := scaled(options, shots))
        ranked = failed[np.argsort(sureness, kind="stable")]
        left = ranked[shots // 100 :].sum(), ranked[shots // 10 :].sum(), failed[sureness >= 0].sum()
        yield [
            name,
            f"{shots:,}",
            failed.sum(),
            f"{risk.sum():.1f}",
            *left,
            f"{(sureness < 0).mean():.1%}",
            f"{cost:.2f}",
        ]
        decades = [(low < risk) & (risk <= high) for low, high in itertools.pairwise(DECADES)]
        sums = [(each.sum(), risk[each].sum(), failed[each].sum()) for each in decades if each.any()]
        count, expected, seen = np.reshape(sums, (-1, 3)).T
        low, high = np.nan_to_num(chi2.ppf(0.025, 2 * seen)) / 2, chi2.ppf(0.975, 2 * seen + 2) / 2
        bars = np.array([seen - low, high - seen]) / count
        axes.errorbar(expected / count, seen / count, bars, fmt=marker, capsize=2, label=name)
    axes.set(
        xscale="log", yscale="log", xlim=(1e-6, 1), ylim=(1e-6, 1), title="Shots by decade of 1 - probability"
    )
    axes.set(xlabel="Expected failure rate", ylabel="Failure rate seen, with 95% interval")
    axes.legend(loc="lower right")
    figure.savefig(options.plots / "probability.png", dpi=110)
    css.plot_discards(sureness, failed, options.plots / "discards.png")


def surface_memory():
    noises = "after_clifford_depolarization before_measure_flip_probability after_reset_flip_probability"
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=5, rounds=5, **dict.fromkeys(noises.split(), PAULI)
    )


def with_erasures(plain):
    """Each qubit may be erased after each CNOT. Also gives the numbers of the heralds."""
    circuit, places, heralds = stim.Circuit(), [], []  # `places` has the new place of each old record.
    for item in plain.flattened():
        if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [
                stim.target_rec(places[t.value] - circuit.num_measurements) for t in item.targets_copy()
            ]
            circuit.append(item.name, targets, item.gate_args_copy())
            continue
        places += range(circuit.num_measurements, circuit.num_measurements + item.num_measurements)
        circuit.append(item)
        for qubit in item.targets_copy() if item.name == "CX" else ():
            heralds.append(circuit.num_detectors)
            circuit += stim.Circuit(f"HERALDED_ERASE({ERASURE}) {qubit.value}\nDETECTOR rec[-1]")
    return circuit, heralds


def reweighted_matching(plain, circuit, heralds):
    """An edge that a fired herald can flip costs nothing in that shot."""
    import pymatching

    edges = pymatching.Matching.from_detector_error_model(
        plain.detector_error_model(decompose_errors=True)
    ).edges()
    number = {frozenset({one, other} - {None}): edge for edge, (one, other, _) in enumerate(edges)}
    ends = np.array([(detector, edge) for own, edge in number.items() for detector in own]).T
    checks = sparse.csc_matrix((np.ones(ends.shape[1], np.uint8), tuple(ends)))
    flips = sparse.csc_matrix([[bool(data["fault_ids"]) for *_, data in edges]], dtype=np.uint8)
    weights, full = np.array([data["weight"] for *_, data in edges]), css.compile_dem(circuit, heralds=[])
    ordinary = np.setdiff1d(np.arange(circuit.num_detectors), heralds)
    effects = full.check_matrix[ordinary].toarray()
    erasable = [
        [
            number[own]
            for m in full.check_matrix[[h]].indices
            if (own := frozenset(np.flatnonzero(effects[:, m]))) in number
        ]
        for h in heralds
    ]

    def predict(shot):
        own = weights.copy()
        own[[edge for herald in np.flatnonzero(shot[heralds]) for edge in erasable[herald]]] = 0
        return pymatching.Matching.from_check_matrix(checks, weights=own, faults_matrix=flips).decode(
            shot[ordinary]
        )

    return lambda events: np.array([predict(shot) for shot in events])


def heralds(options):
    yield ["Decoder", "Failures (95% interval)", "µs a shot"]
    plain, shots = surface_memory(), scaled(options, 10_000)
    circuit, detectors = with_erasures(plain)
    # The same noise with no heralds: an erasure depolarizes three times in four.
    unheralded = stim.Circuit()
    for item in plain.flattened():
        unheralded.append(item)
        if item.name == "CX":
            unheralded.append("DEPOLARIZE1", item.targets_copy(), 0.75 * ERASURE)
    cases = {
        "fast": (circuit, compiled(circuit).predict),
        "accurate": (circuit, compiled(circuit, "accurate").predict),
        "PyMatching, reweighted for each shot": (circuit, reweighted_matching(plain, circuit, detectors)),
        "fast, on the same noise with no heralds": (unheralded, compiled(unheralded).predict),
    }
    calls, actuals = [], []
    for source, predict in cases.values():
        events, actual = sample(source, shots, bit_packed=False)
        calls.append(functools.partial(predict, events))
        actuals.append(actual)
    for name, actual, (predicted, seconds) in zip(cases, actuals, race(calls), strict=True):
        yield [name, format_rate(wrong(predicted, actual), shots), micros(seconds, shots)]


def sycamore(options):
    yield ["Distance", "Decoder", "Failures (95% interval)"]

    def shots_in(path, bits=1):
        shots = stim.read_shot_data_file(path=path, format=path.suffix[1:], num_measurements=bits)
        return shots[: scaled(options, len(shots))]

    for distance in 3, 5:
        folder = options.data / f"circuits/sycamore_d{distance}"
        model = stim.DetectorErrorModel.from_file(folder / "circuit_detector_error_model.dem")
        events = shots_in(folder / "detection_events.b8", model.num_detectors)
        predictions = {preset: compiled(model, preset).predict(events) for preset in ("fast", "accurate")}
        for path in sorted(folder.glob("obs_flips_predicted_by_*.01")):
            predictions[f"the data set's {path.stem.split('_by_')[1].replace('_', ' ')}"] = shots_in(path)
        actual = shots_in(folder / "obs_flips_actual.01")
        for name, predicted in predictions.items():
            yield [distance, name, format_rate(wrong(predicted, actual), len(actual))]


if __name__ == "__main__":
    parser = command_line(__doc__)
    add = parser.add_argument
    add("--effort", type=float, default=1.0, help="a factor on every number of shots")
    add("--preset", choices=["fast", "accurate"], default="accurate", help="for rates and rare")
    add("--circuits", type=Path, nargs="+", metavar="FILE", help="for rates (default: all in si1000)")
    add("--shots", type=float, default=100_000, help="for rates: the most on each circuit")
    add("--max-errors", type=int, default=math.inf, help="for rates and rare: stop at so many failures")
    add("--plots", type=Path, default=Path(), metavar="FOLDER", help="for confidence")
    run_parts(
        parser,
        matching,
        gross,
        rates,
        tesseract,
        sycamore,
        rare,
        latency,
        growth,
        first,
        numba,
        confidence,
        heralds,
    )
