"""Failures on unseen shots before and after `css.fit_noise`, and the time of the fit, on one core.

python examples/benchmarks/fitting.py DATA [sycamore_d5 sycamore_d3 bb72]

DATA is the folder that FGRAPH_CSS_DATA names for the tests.
"""

import re
import sys
from pathlib import Path

import stim
from common import pin_to_one_core, print_table, timed

import css

PRESETS = "fast", "accurate"
HALVES = {"even": slice(0, None, 2), "odd": slice(1, None, 2)}
PUBLISHED = {"tensor network": "tensor_network_contraction", "belief matching": "belief_matching"}


def failures(model, events, actual, presets=PRESETS):
    def count(preset):
        return int((css.compile_dem(model, preset=preset).predict(events) != actual).any(axis=1).sum())

    return [count(preset) if preset in presets else "" for preset in PRESETS]


def sycamore(folder):
    def flips(name):
        return stim.read_shot_data_file(path=folder / f"obs_flips_{name}.01", format="01", num_observables=1)

    nominal = stim.DetectorErrorModel.from_file(folder / "circuit_detector_error_model.dem")
    path, actual = folder / "detection_events.b8", flips("actual")
    events = stim.read_shot_data_file(path=path, format="b8", num_detectors=nominal.num_detectors)
    # At distance 5 `accurate` takes minutes, so it judges only the main fit.
    others = ["fast"] if folder.name == "sycamore_d5" else PRESETS
    for seen, unseen in ("even", "odd"), ("odd", "even"):
        train, test = events[HALVES[seen]], HALVES[unseen]
        for name, file in PUBLISHED.items():
            yield unseen, name, "", *[int((flips(f"predicted_by_{file}") != actual)[test].sum())] * 2
        yield unseen, "nominal", "", *failures(nominal, events[test], actual[test], others)
        for shots, presets in (len(train), PRESETS), (500, others):
            model, seconds = timed(css.fit_noise, nominal, train[:shots], progress=False)
            name = f"fitted on {shots:,} {seen}"
            yield unseen, name, f"{seconds:.0f}", *failures(model, events[test], actual[test], presets)


def from_uniform(path, shots=65_536, judged=20_000):
    true = stim.Circuit.from_file(path).detector_error_model().flattened()
    uniform = stim.DetectorErrorModel(re.sub(r"error\(.*?\)", "error(0.001)", str(true)))
    events, actual, _ = true.compile_sampler(seed=2).sample(judged)
    yield f"{judged:,} new", "true", "", *failures(true, events, actual)
    model, seconds = timed(
        css.fit_noise, uniform, true.compile_sampler(seed=1).sample(shots)[0], progress=False
    )
    name = f"fitted on {shots:,}, from all alike"
    yield f"{judged:,} new", name, f"{seconds:.0f}", *failures(model, events, actual)


if __name__ == "__main__":
    pin_to_one_core()
    circuits = Path(sys.argv[1], "circuits")
    for name in sys.argv[2:] or ["sycamore_d5", "sycamore_d3", "bb72"]:
        rows = (
            from_uniform(circuits / "si1000/bb72_p0.002.stim")
            if name == "bb72"
            else sycamore(circuits / name)
        )
        print_table(f"Failures on {name}", ["Shots judged", "Model", "Seconds to fit", *PRESETS], rows)
