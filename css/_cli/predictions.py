"""`decode` for a detector error model: detection events in, observable flips out, both through stim."""

import argparse
import contextlib
import functools
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, UInt8

from css._cli import flags
from css._decoders.compiling import compile_dem
from css._decoders.dem_decoder import DemDecoder, answers
from css._files.errors import as_file_error
from css._files.saving import write_bytes
from css._models.events import event_rows
from css._models.mismatch import NO_NOISE, SAMPLE, firing_rates, warn_of_appended, warn_of_count
from css._models.pipes import Piece, is_plain, pieces
from css._models.postselection import postselected
from css._models.stim_models import checked_source
from css._noise.priors import as_probabilities
from css._problem.shots import Answers, Wanted
from css._settings.names import keywords
from css._support.extras import require
from css._support.suffixes import inner_name

# Some shots: which are discarded, and of the others the answers and any flips that were appended.
Part = tuple[Bool[np.ndarray, " shots"], Answers, Bool[np.ndarray, "kept appended"]]


def predictions(
    options: argparse.Namespace, write: Callable[[Iterable[bytes]], None]
) -> tuple[str, list[Any]]:
    """Decodes and writes the predictions. Returns a summary, and each slice's probabilities and gaps."""
    if len(options.code) > 1:
        raise ValueError(f"expected one model and one file of shots, but {options.code[1]} is between them")
    model = checked_source(options.code[0], folded=bool(options.window))
    is_postselected = np.zeros(detectors := model.num_detectors, bool)
    is_postselected[postselected(model, flags.postselect(options))] = True
    if (in_format := options.in_format or _format_of(inner_name(options.shots))) is None:
        formats = ", ".join(flags.STIM_FORMATS)
        raise ValueError(
            f"{options.shots}: the extension names no format; give --in-format, one of {formats}"
        )
    out_format = options.out_format or _format_of(options.out or "") or "01"
    appended = model.num_observables if options.appended_observables or in_format == "dets" else 0
    given, errors = (
        keywords(flags.settings(options), {"graph": options.graph}),
        _readout_errors(options, model),
    )
    is_confident, path = bool(options.probabilities or options.gaps), Path(options.shots).expanduser()
    with contextlib.ExitStack() as stack:
        pipe: Any = sys.stdin.buffer if options.shots == "/dev/stdin" and not path.is_file() else None
        may_be_live = (
            options.window and detectors and not (path.is_file() or is_confident or out_format == "ptb64")
        )
        if may_be_live:
            with as_file_error(options.shots):
                pipe = pipe or stack.enter_context(path.open("rb"))
        else:
            rows = event_rows(options.shots, in_format, detectors, appended, pipe)
        decoder = compile_dem(model, heralds=options.heralds, **given, confidence=is_confident)
        if detectors and not decoder._rate:
            raise ValueError(f"{options.code[0]}: {NO_NOISE}")
        if may_be_live:  # All is loaded before the first shot is waited for.
            decoder.stream().push([], readout_errors=None if errors is None else [])
        if may_be_live and is_plain(pipe, in_format):
            incoming = _named(pieces(pipe, in_format, detectors, appended), options.shots)
            parts = _streamed(decoder, incoming, errors, is_postselected)
            counts, chances = _write_each(parts, options, out_format), []
        else:
            if may_be_live:
                rows = event_rows(options.shots, in_format, detectors, appended, pipe)
            if in_format == "b8" and not appended and not options.window:
                rates = firing_rates(decoder.check_matrix, decoder.probabilities)
                warn_of_appended(rows[: min(len(rows), 2**13)], len(rows), rates, model.num_observables)
            done = list(_in_slices(decoder, rows, errors, is_postselected, is_confident))
            write([_encoded(np.concatenate([found.observables for _, found, _ in done]), out_format)])
            if options.discards:
                write_bytes(options.discards, (_as_lines(part[0]) for part in done))
            counts, chances = sum(map(_counts, done)), [(part[1].probability, part[1].gap) for part in done]
    shots, discarded, unsolved, wrong = counts
    summary = f"{shots} shots, " + f"{discarded} discarded, " * (options.postselect is not None)
    summary += f"{unsolved} unsolved" + f", {wrong} predicted wrongly" * bool(options.appended_observables)
    if unsolved and not given.keys() & {"preset", "relay", "osd"}:
        summary += "; --preset fast may solve more"
    return summary, chances


def _readout_errors(
    options: argparse.Namespace, model: Any
) -> Float[np.ndarray, "shots measurements"] | None:
    if options.readout_errors is None:
        return None
    with as_file_error(options.readout_errors):
        with (path := Path(options.readout_errors).expanduser()).open("rb") as file:
            if file.read(6) != b"\x93NUMPY":
                raise ValueError("expected a .npy file, as numpy.save writes")
        errors, width = np.load(path, mmap_mode="r"), getattr(model, "num_measurements", None)
        if width is not None and errors.shape[1:] != (width,):  # A decoder of a model refuses any.
            raise ValueError(
                f"expected shape (shots, {width}), a chance for each measurement, not {errors.shape}"
            )
        if errors.size and not (errors.dtype.kind in "biuf" and errors.min() >= 0 and errors.max() <= 1):
            as_probabilities(errors, "readout_errors", errors.shape)  # It names the entry.
    return errors


def _check_rows(errors: Any, shots: int) -> None:
    if errors is not None and len(errors) != shots:
        raise ValueError(f"--readout-errors has {len(errors):,} rows, but needs one for each shot")


def _in_slices(
    decoder: DemDecoder, rows: Any, errors: Any, mask: np.ndarray, is_confident: bool
) -> Iterator[Part]:
    _check_rows(errors, len(rows))
    for shots in flags.slices(len(rows), len(mask)):
        events, actual = np.hsplit(rows[shots], [len(mask)])
        is_kept = ~(events & mask).any(axis=1)
        packed = np.packbits(events, axis=1, bitorder="little")[is_kept]
        wanted = Wanted(confidence=is_confident, warnings=not shots.start and not mask.any())
        own = None if errors is None else np.asarray(errors[shots][is_kept])
        yield ~is_kept, answers(decoder, packed, wanted, readout_errors=own, is_packed=True), actual[is_kept]


def _streamed(
    decoder: DemDecoder, incoming: Iterator[Piece | None], errors: Any, mask: np.ndarray
) -> Iterator[Part]:
    """Each shot as it ends. Its windows are decoded while it runs."""
    shots, stream, count, is_discarded, actual = 0, decoder.stream(), 0, False, np.zeros(0, bool)
    fired = 0
    for piece in incoming:
        if piece is None:
            if shots + 1 == SAMPLE and errors is None and not mask.any():
                warn_of_count(fired, SAMPLE * len(mask), decoder._rate)
            kept = slice(0 if is_discarded else 1)
            found = Answers(stream.finish()[None][kept], np.array([stream._is_solved])[kept], None)
            yield np.array([is_discarded]), found, actual[None][kept]
            shots, stream, count, is_discarded, actual = shots + 1, decoder.stream(), 0, False, actual[:0]
        elif len(piece):
            if errors is not None and not count:
                _check_rows(errors, max(shots + 1, len(errors)))
                stream.push(piece[:0], readout_errors=np.asarray(errors[shots]))
            events, flips = np.split(piece, [len(mask) - count])
            stream.push(events)
            fired += int(np.count_nonzero(events))
            is_discarded |= bool((events & mask[count : count + len(events)]).any())
            count, actual = count + len(events), np.append(actual, flips)
    _check_rows(errors, shots)


def _named(incoming: Iterator[Piece | None], path: str) -> Iterator[Piece | None]:
    with as_file_error(path):
        yield from incoming


def _write_each(parts: Iterator[Part], options: argparse.Namespace, format: str) -> Any:
    """Write each part's answers at once, in place. Gives the sum of their `_counts`."""
    encode = functools.lru_cache(4096)(lambda flips: _encoded(np.array([flips], np.uint8), format))
    counts = np.zeros(4, int)
    with contextlib.ExitStack() as stack:
        out, discards = (
            stack.enter_context(Path(path).expanduser().open("wb", buffering=0)) if path else None
            for path in (options.out, options.discards)
        )
        for part in parts:
            if discards:
                discards.write(_as_lines(part[0]))
            for flips in part[1].observables.tolist():
                (out or sys.stdout.buffer).write(encode(tuple(flips)))
            sys.stdout.buffer.flush()
            counts += _counts(part)
    return counts


def _counts(part: Part) -> np.ndarray:
    """Of the shots: all, the discarded, the unsolved, and those whose appended flips were not predicted."""
    discards, found, actual = part
    wrong = (found.observables != actual).any(axis=1).sum() if actual.size else 0
    return np.array([len(discards), discards.sum(), (~found.converged).sum(), wrong])


def _as_lines(bits: Bool[np.ndarray, " shots"]) -> bytes:
    return np.where(bits, b"1\n", b"0\n").tobytes()


def _encoded(flips: UInt8[np.ndarray, "shots observables"], format: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flips")
        require("stim").write_shot_data_file(
            data=flips.view(bool), path=str(path), format=format, num_observables=flips.shape[1]
        )
        return path.read_bytes()


def _format_of(path: str | Path) -> str | None:
    extension = Path(path).suffix.lower()[1:]
    return extension if extension in flags.STIM_FORMATS else None
