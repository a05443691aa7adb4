"""`decode` for a code: syndromes in, corrections out."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from css._cli import flags
from css._cli.correction_files import file_bytes
from css._decoders.code_decoder import Correction, compile
from css._experiments.channels import as_noise
from css._experiments.sources import is_reordered
from css._files import load_bits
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
    if is_reordered(options.code[0]):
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
    erased = options.erased and (
        records(options.erased, code.n) or load_bits(options.erased, "erased", code.n)
    )
    if options.erased and len(erased) != len(rows):
        raise ValueError(f"{options.erased} has {len(erased)} rows, but there are {len(rows)} syndromes")
    unsolved, chances = 0, []

    def parts() -> Iterator[Correction]:
        nonlocal unsolved
        for shots in flags.slices(len(rows), code.n * rounds):
            some = rows[shots]
            part = decoder.decode_batch(
                some.reshape(len(some), rounds, checks), erased=erased[shots] if options.erased else None
            )
            unsolved += int(np.count_nonzero(~part.converged))
            chances.append((part.probability, part.gap))
            yield part

    write(file_bytes(parts(), len(rows), Path(options.out or "").suffix.lower()))
    return f"{len(rows)} shots, {unsolved} unsolved", chances
