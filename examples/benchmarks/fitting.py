"""Failures on unseen shots before and after `css.fit_noise`, and the time of the fit, on one core.

    python examples/benchmarks/fitting.py DATA_FOLDER --part sycamore uniform

DATA_FOLDER holds the files that `circuits.py --help` describes.
"""

import re

import stim
from common import SEED, command_line, run_parts, timed

import css

HALVES = {"even": slice(0, None, 2), "odd": slice(1, None, 2)}
PUBLISHED = {"tensor network": "tensor_network_contraction", "belief matching": "belief_matching"}


def failures(model, events, actual):
    decoders = (css.compile_dem(model, preset=preset) for preset in ("fast", "accurate"))
    return [(decoder.predict(events) != actual).any(axis=1).sum() for decoder in decoders]


def flips(folder, name):
    return stim.read_shot_data_file(path=folder / f"obs_flips_{name}.01", format="01", num_observables=1)


def sycamore(options):
    """Fitted on the even shots and judged on the odd, and the reverse."""
    yield ["Distance", "Shots judged", "Model", "Seconds to fit", "fast fails", "accurate fails"]
    for distance in options.distances:
        folder = options.data / f"circuits/sycamore_d{distance}"
        nominal = stim.DetectorErrorModel.from_file(folder / "circuit_detector_error_model.dem")
        path, actual = folder / "detection_events.b8", flips(folder, "actual")
        events = stim.read_shot_data_file(path=path, format="b8", num_detectors=nominal.num_detectors)
        for seen, unseen in ("even", "odd"), ("odd", "even"):
            train, test = events[HALVES[seen]], HALVES[unseen]
            for name, file in PUBLISHED.items():
                count = (flips(folder, f"predicted_by_{file}") != actual)[test].sum()
                yield [distance, unseen, f"the data set's {name}", "", count, count]
            yield [distance, unseen, "nominal", "", *failures(nominal, events[test], actual[test])]
            for shots in len(train), 500:
                model, seconds = timed(css.fit_noise, nominal, train[:shots], progress=False)
                counts = failures(model, events[test], actual[test])
                yield [distance, unseen, f"fitted on {shots:,}", f"{seconds:.0f}", *counts]


def uniform(options):
    """Simulated shots, and a start at which all the mechanisms are alike. 40,000 new shots judge."""
    yield ["Model", "Seconds to fit", "fast fails", "accurate fails"]
    circuit = stim.Circuit.from_file(options.data / "circuits/si1000/bb72_p0.002.stim")
    true = circuit.detector_error_model().flattened()
    start = stim.DetectorErrorModel(re.sub(r"error\(.*?\)", "error(0.001)", str(true)))
    sampler = true.compile_sampler(seed=SEED)
    events, actual, _ = sampler.sample(40_000)
    yield ["true", "", *failures(true, events, actual)]
    model, seconds = timed(css.fit_noise, start, sampler.sample(65_536)[0], progress=False)
    yield ["fitted on 65,536", f"{seconds:.0f}", *failures(model, events, actual)]


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--distances", type=int, nargs="+", default=[3, 5], help="for sycamore")
    run_parts(parser, sycamore, uniform)
