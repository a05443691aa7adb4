"""`decode` for a detector error model: detection events in, observable flips out, both through stim."""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from css._cli import flags
from css._decoders.compiling import compile_dem
from css._decoders.dem_decoder import answers
from css._files.saving import write_bytes
from css._models.events import event_rows
from css._models.mismatch import NO_NOISE, firing_rates, warn_of_appended
from css._models.postselection import postselected
from css._models.stim_models import checked_source
from css._problem.shots import Answers, Wanted
from css._settings.names import keywords
from css._support.extras import require
from css._support.suffixes import inner_name


def predictions(
    options: argparse.Namespace, write: Callable[[Iterable[bytes]], None]
) -> tuple[str, list[Any]]:
    """Decodes and writes the predictions. Returns a summary, and each slice's probabilities and gaps."""
    if len(options.code) > 1:
        raise ValueError(f"expected one model and one file of shots, but {options.code[1]} is between them")
    stim, model = require("stim"), checked_source(options.code[0], folded=bool(options.window))
    discarding = postselected(model, flags.postselect(options))
    if (in_format := options.in_format or _format_of(inner_name(options.shots))) is None:
        formats = ", ".join(flags.STIM_FORMATS)
        raise ValueError(
            f"{options.shots}: the extension names no format; give --in-format, one of {formats}"
        )
    has_flips = options.appended_observables or in_format == "dets"
    observables = model.num_observables if has_flips else 0
    rows = event_rows(options.shots, in_format, model.num_detectors, observables)
    given = keywords(flags.settings(options), {"graph": options.graph})
    confident = bool(options.probabilities or options.gaps)
    decoder = compile_dem(model, heralds=options.heralds, **given, confidence=confident)
    if model.num_detectors and not decoder._rate:
        raise ValueError(f"{options.code[0]}: {NO_NOISE}")
    if in_format == "b8" and not has_flips and not options.window:
        rates = firing_rates(decoder.check_matrix, decoder.probabilities)
        warn_of_appended(rows[: min(len(rows), 2**13)], len(rows), rates, model.num_observables)
    mask = np.isin(np.arange(model.num_detectors), discarding)
    parts, discards, wrong = list[Answers](), [], 0
    for shots in flags.slices(len(rows), model.num_detectors):
        events, actual = np.hsplit(rows[shots], [model.num_detectors])
        discards.append((events & mask).any(axis=1))
        packed = np.packbits(events, axis=1, bitorder="little")[~discards[-1]]
        wanted = Wanted(confidence=confident, warnings=not parts and not len(discarding))
        parts.append(answers(decoder, packed, wanted, is_packed=True))
        if options.appended_observables:
            wrong += (parts[-1].observables != actual[~discards[-1]]).any(axis=1).sum()
    flips = np.concatenate([part.observables for part in parts])
    unsolved = sum(int((~part.converged).sum()) for part in parts)
    discarded = f"{len(rows) - len(flips)} discarded, " * (options.postselect is not None)
    summary = f"{len(rows)} shots, {discarded}{unsolved} unsolved"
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
    if options.discards:
        write_bytes(options.discards, (np.where(part, b"1\n", b"0\n").tobytes() for part in discards))
    return summary, [(part.probability, part.gap) for part in parts]


def _format_of(path: str | Path) -> str | None:
    extension = Path(path).suffix.lower()[1:]
    return extension if extension in flags.STIM_FORMATS else None
