"""`decode` for a code: syndromes in, corrections out."""

import argparse
import contextlib
import io
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from css._cli import flags
from css._decoders.code_decoder import Correction, compile
from css._experiments.channels import as_noise
from css._experiments.sources import peek
from css._files.loading import load_bits
from css._files.records import records
from css._settings.names import keywords


def corrections(
    options: argparse.Namespace, write: Callable[[Iterable[bytes]], None]
) -> tuple[str, list[Any]]:
    """Decodes and writes the corrections. Returns a summary, and each slice's probabilities and gaps."""
    try:
        code = flags.one_code(options)
    except ValueError as error:
        raise ValueError(
            f"the code comes first and the syndromes last, so {options.shots} was taken for the syndromes "
            f"and {' '.join(options.code)} for the code: {error}"
        ) from None
    if peek(options.code[0]).is_reordered:
        warnings.warn(
            f"{options.code[0]} lists a Z generator before an X one, but each syndrome is read as the bits "
            "of all X generators, then of all Z generators",
            stacklevel=1,
        )
    if options.p is None:
        raise ValueError("the decoder needs a prior: give the physical error rate, as in --p 0.01")
    if (noise := as_noise(options.channel or "depolarizing", options.p)).heralded:
        raise ValueError("give erasures with --erased FILE, and the noise on the other qubits with --p")
    rounds, checks = 1 if options.rounds is None else options.rounds, code.checks.shape[0]
    given = keywords(flags.settings(options), {"graph": options.graph})
    given["confidence"] = bool(options.probabilities or options.gaps)
    decoder = compile(code, noise.prior, rounds=rounds, measurement_error=options.measurement_error, **given)
    rows = records(options.shots, rounds * checks) or load_bits(options.shots, "syndromes", rounds * checks)
    erased = None
    if options.erased:
        erased = records(options.erased, code.n) or load_bits(options.erased, "erased", code.n)
        if len(erased) != len(rows):
            raise ValueError(f"{options.erased} has {len(erased)} rows, but there are {len(rows)} syndromes")
    unsolved, chances = 0, []

    def parts() -> Iterator[Correction]:
        nonlocal unsolved
        for shots in flags.slices(len(rows), code.n * rounds):
            syndromes = (some := rows[shots]).reshape(len(some), rounds, checks)
            part = decoder.decode_batch(syndromes, erased=None if erased is None else erased[shots])
            unsolved += int(np.count_nonzero(~part.converged))
            chances.append((part.probability, part.gap))
            yield part

    write(_file_bytes(parts(), len(rows), Path(options.out or "").suffix.lower()))
    return f"{len(rows)} shots, {unsolved} unsolved", chances


def _file_bytes(parts: Iterable[Correction], shots: int, suffix: str) -> Iterator[bytes]:
    """The bytes of a file of this suffix. There must be at least one part, and `shots` shots in all.

    A .npz file has every field of `Correction` that is not None. Any other has a row for each shot, the x
    bits and then the z bits: as an array in .npy, with commas in .csv, and otherwise as 0s and 1s.
    """
    if suffix == ".npz":
        yield from _npz_bytes(parts, shots)
        return
    for number, part in enumerate(parts):
        bits = np.hstack([part.x, part.z])
        if suffix == ".npy":
            yield (b"" if number else _npy_header(bits, shots)) + bits.tobytes()
            continue
        step = 2 if suffix == ".csv" else 1
        text = np.full((len(bits), step * (bits.shape[1] - 1) + 2), ord(","), np.uint8)
        text[:, :-1:step], text[:, -1] = bits + ord("0"), ord("\n")
        yield text.tobytes()


def _npy_header(first: np.ndarray, shots: int) -> bytes:
    """The header of a .npy file of `shots` rows like those of `first`."""
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": (shots, *first.shape[1:])}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


def _npz_bytes(parts: Iterable[Correction], shots: int) -> Iterator[bytes]:
    """A .npz file. It must be written one whole array at a time, so each is gathered in a temporary file."""
    with contextlib.ExitStack() as stack:
        files = {}
        for part in parts:
            for name, values in vars(part).items():
                if values is None:
                    continue
                if name not in files:
                    files[name] = stack.enter_context(tempfile.TemporaryFile())
                    files[name].write(_npy_header(values, shots))
                files[name].write(values.tobytes())
        whole = stack.enter_context(tempfile.TemporaryFile())
        with zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, file in files.items():
                file.seek(0)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    shutil.copyfileobj(file, member)
        whole.seek(0)
        yield from iter(lambda: whole.read(2**20), b"")
