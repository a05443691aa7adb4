"""`decode` for a detector error model: detection events in, observable flips out, both through stim."""

import argparse
import tempfile
from pathlib import Path

from css._circuits.dem_decoder import compile_dem, predict_in_slices
from css._circuits.events import read_events
from css._circuits.models import read_model
from css._cli import flags
from css._decoding.names import keywords
from css._support.extras import require


def predictions(options: argparse.Namespace) -> tuple[bytes, str]:
    """The content of the output, and a summary."""
    if len(options.code) > 1:
        raise ValueError(f"expected one model and one file of shots, but {options.code[1]} is between them")
    stim, model = require("stim"), read_model(options.code[0])
    if (in_format := options.in_format or _format_of(options.shots)) is None:
        formats = ", ".join(flags.STIM_FORMATS)
        raise ValueError(
            f"{options.shots}: the extension names no format; give --in-format, one of {formats}"
        )
    has_flips = options.appended_observables or in_format == "dets"
    observables = model.num_observables if has_flips else 0
    events, actual = read_events(options.shots, in_format, model.num_detectors, observables)
    given = keywords(flags.settings(options), {"graph": options.graph})
    flips, unsolved = predict_in_slices(compile_dem(model, **given), events)
    summary = f"{len(flips)} shots, {unsolved} unsolved"
    if options.appended_observables:
        summary += f", {(flips != actual).any(axis=1).sum()} predicted wrongly"
    if unsolved and not given.keys() & {"preset", "relay", "osd"}:
        summary += "; --preset fast may solve more"
    out_format = options.out_format or _format_of(options.out or "") or "01"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flips")
        stim.write_shot_data_file(
            data=flips.view(bool), path=str(path), format=out_format, num_observables=flips.shape[1]
        )
        return path.read_bytes(), summary


def _format_of(path: str) -> str | None:
    extension = Path(path).suffix.lower()[1:]
    return extension if extension in flags.STIM_FORMATS else None
