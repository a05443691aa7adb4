"""Decode a file of syndromes, or of a stim circuit's detection events."""

import argparse
import os
import sys
from functools import partial

from css._cli import flags
from css._settings.settings import ABOUT, GRAPHS
from css._support.suffixes import is_model

EXAMPLES = """
  css-bp decode gross syndromes.txt --p 0.03 --preset fast --out corrections.txt
  css-bp decode hx.alist hz.alist syndromes.npy --p 0.03 --relay --out corrections.npz
  css-bp decode circuit.stim events.b8 --preset fast --out predictions.01
  control-system | css-bp decode circuit.stim - --in-format b8 --preset fast --window 8 4

A syndrome has a bit for each row of hx, then of hz. A correction has n bits of x, then n bits of z."""
_FOR_CODES = ("p", "channel", "erased", "rounds", "measurement_error", "decision", "orientation")
_FOR_MODELS = ["in_format", "out_format", "appended_observables", "readout_errors", "heralds", "postselect"]
_FOR_MODELS += ["discards"] + [name for name, about in ABOUT.items() if "code" not in about.problems]


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_code(parser, f"{flags.CODE}; or a .dem or .stim file")
    add = parser.add_argument
    add(
        "shots", metavar="SHOTS", help="a file of syndromes or detection events, a shot a row; or - for stdin"
    )
    add("-o", "--out", help="text, .csv, .npy, .npz or a stim format (default: text on stdout)")
    add("--probabilities", metavar="FILE", help="also write each shot's chance of being right, one to a line")
    add("--gaps", metavar="FILE", help="also write each shot's logical gap, one to a line")
    add = parser.add_argument_group("for a code").add_argument
    add("--p", type=float, help="the physical error rate of the prior (required)")
    add("--channel", help=flags.PAULI_CHANNELS)
    add("--erased", metavar="FILE", help="a row of n bits for each shot, marking its erased qubits")
    add("--rounds", type=flags.count, metavar="N", help="a row holds this many syndromes in turn")
    add("--measurement-error", type=float, metavar="Q", help="the rate of wrong syndrome bits")
    add = parser.add_argument_group("for a .dem or .stim file").add_argument
    add("--in-format", choices=flags.STIM_FORMATS, help="by default, the extension of SHOTS")
    add("--out-format", choices=flags.STIM_FORMATS, help="by default, the extension of --out, or else 01")
    add("--appended-observables", action="store_const", const=True, help="shots end in their true flips")
    add("--readout-errors", metavar="FILE", help="a .npy array with each measurement's chance of being wrong")
    flags.add_detectors(add)
    add("--discards", metavar="FILE", help="with --postselect, a line for each shot: 1 if it is left out")
    group = flags.add_settings(parser)
    about_graph = "the factor graph (default joint for a code, mechanisms for a model)"
    group.add_argument("--graph", choices=(*GRAPHS, "mechanisms"), help=about_graph)


def run(options: argparse.Namespace) -> int:
    from css._cli.corrections import corrections
    from css._cli.predictions import predictions
    from css._files.saving import write_bytes

    if is_model(options.shots):
        raise ValueError(
            f"{options.shots} is the model: give it first, and the file of detection events last"
        )
    has_model = is_model(options.code[0])
    options.shots = "/dev/stdin" if options.shots == "-" else options.shots
    for name in _FOR_CODES if has_model else _FOR_MODELS:
        if getattr(options, name) is not None:
            kind = "a .dem or .stim file" if has_model else "a code"
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}; leave it out")
    inputs = [*options.code, options.shots, options.erased or options.readout_errors or options.shots]
    named = options.out, options.probabilities, options.gaps, options.discards
    outputs = [out for out in named if out is not None]
    for out in outputs:
        flags.check_output(out, inputs)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise ValueError(
            "two of --out, --probabilities, --gaps and --discards name the same file; give each its own"
        )
    if options.discards and options.postselect is None:
        raise ValueError("--discards lists the shots that --postselect leaves out; add that")
    write = sys.stdout.buffer.writelines if options.out is None else partial(write_bytes, options.out)
    summary, chances = (predictions if has_model else corrections)(options, write)
    for field, path in enumerate([options.probabilities, options.gaps]):
        if path:
            lines = (f"{value:.7g}\n".encode() for part in chances for value in part[field].tolist())
            write_bytes(path, lines)
    print(summary, file=sys.stderr)
    return 0
