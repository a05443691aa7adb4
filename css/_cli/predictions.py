"""`decode` for a detector error model: detection events in, observable flips out, both through stim."""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from css._circuits.dem_decoder import compile_dem, in_slices
from css._circuits.events import event_rows
from css._circuits.models import read_model
from css._cli import flags
from css._decoding.names import keywords
from css._support.extras import require


def predictions(
    options: argparse.Namespace, write: Callable[[Iterable[bytes]], None]
) -> tuple[str, list[Any]]:
    """Writes the output. Gives a summary, and any probabilities, a slice of shots at a time."""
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
    rows = event_rows(options.shots, in_format, model.num_detectors, observables)
    given = keywords(flags.settings(options), {"graph": options.graph})
    decoder = compile_dem(model, **given, confidence=bool(options.probabilities))
    parts, chances, unsolved, wrong = [], [], 0, 0
    for shots in flags.slices(len(rows), model.num_detectors):
        events, actual = np.hsplit(rows[shots], [model.num_detectors])
        for some, part in in_slices(decoder, events, probable=True):
            parts.append(part.observables)
            chances.append(part.probability)
            unsolved += np.count_nonzero(~part.converged)
            wrong += (
                (part.observables != actual[some]).any(axis=1).sum() if options.appended_observables else 0
            )
    flips = np.concatenate(parts)
    summary = f"{len(flips)} shots, {unsolved} unsolved"
    if options.appended_observables:
        summary += f", {wrong} predicted wrongly"
    if unsolved and not given.keys() & {"preset", "relay", "osd"}:
        summary += "; --preset fast may solve more"
    out_format = options.out_format or _format_of(options.out or "") or "01"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flips")
        stim.write_shot_data_file(
            data=flips.view(bool), path=str(path), format=out_format, num_observables=flips.shape[1]
        )
        write([path.read_bytes()])
    return summary, chances


def _format_of(path: str) -> str | None:
    extension = Path(path).suffix.lower()[1:]
    return extension if extension in flags.STIM_FORMATS else None
