"""`decode` for a code: syndromes in, corrections out."""

import argparse
import io
import warnings
from pathlib import Path

import numpy as np

from css._cli import flags
from css._decoding.code_decoder import Correction, compile
from css._decoding.names import keywords
from css._files import load_bits
from css._noise.priors import erasure
from css._study.channels import as_noise
from css._study.sources import is_reordered

_ERASED_AT_ONCE = 2**22  # qubits, each of which takes a table of its own


def corrections(options: argparse.Namespace) -> tuple[bytes, str]:
    """The content of the output, and a summary."""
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
    decoder = compile(code, noise.prior, rounds=rounds, measurement_error=options.measurement_error, **given)
    rows = load_bits(options.shots, "syndromes", rounds * checks)
    syndromes = rows.reshape(len(rows), rounds, checks)
    if options.erased is None:
        parts = [decoder.decode_batch(syndromes)]
    else:
        erased, size = load_bits(options.erased, "erased", code.n), _ERASED_AT_ONCE // code.n + 1
        if len(erased) != len(rows):
            raise ValueError(f"{options.erased} has {len(erased)} rows, but there are {len(rows)} syndromes")
        parts = [
            decoder.decode_batch(syndromes[i : i + size], prior=erasure(erased[i : i + size], noise.prior))
            for i in range(0, len(rows) or 1, size)
        ]
    unsolved = sum(int((~part.converged).sum()) for part in parts)
    return _content(parts, Path(options.out or "").suffix.lower()), f"{len(rows)} shots, {unsolved} unsolved"


def _content(parts: list[Correction], suffix: str) -> bytes:
    names = [name for name, value in vars(parts[0]).items() if value is not None]
    arrays: dict = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    bits, file = np.hstack([arrays["x"], arrays["z"]]), io.BytesIO()
    if suffix == ".npz":
        np.savez_compressed(file, **arrays)
    elif suffix == ".npy":
        np.save(file, bits)
    else:
        step = 2 if suffix == ".csv" else 1
        text = np.full((len(bits), step * (bits.shape[1] - 1) + 2), ord(","), np.uint8)
        text[:, :-1:step], text[:, -1] = bits + ord("0"), ord("\n")
        file.write(text.tobytes())
    return file.getvalue()
