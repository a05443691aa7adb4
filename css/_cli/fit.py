"""Fit the noise of a stim circuit or model to a device's detection events."""

import argparse
import dataclasses
from typing import Any

from css._cli import flags

EXAMPLES = """
  css-bp fit circuit.stim events.b8 --out fitted.dem
  css-bp fit nominal.dem shots.txt --in-format 01 --appended-observables --out fitted.dem --plot rates.png"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a .stim or .dem file with the nominal noise")
    add("shots", metavar="SHOTS", help="detection events, in one of stim's formats")
    add("-o", "--out", required=True, help="the .dem file to write")
    add("--in-format", choices=flags.STIM_FORMATS, help="that of SHOTS (default: its extension)")
    add("--appended-observables", action="store_true", help="each shot ends with them; they are skipped")
    add("--plot", metavar="FILE", help="draw the detectors' rates before and after, as .png, .svg or .pdf")
    add("-q", "--quiet", action="store_true", help="show no progress bar")


@dataclasses.dataclass
class _Events:
    """The detectors' columns of a file's rows, which are read only as they are sliced."""

    rows: Any
    shape: tuple[int, int]

    def __getitem__(self, shots: slice) -> Any:
        return self.rows[shots][:, : self.shape[1]]


def run(options: argparse.Namespace) -> int:
    from css._files.saving import write_bytes
    from css._fitting.fit import fit_noise
    from css._models.events import event_rows
    from css._models.stim_models import checked_source
    from css._support.suffixes import inner_name

    for out in options.out, options.plot:
        flags.check_output(out, [options.model, options.shots])
    if options.plot == options.out:
        raise ValueError(f"--out and --plot are both {options.out}; give two files")
    if (form := options.in_format or inner_name(options.shots).suffix.lower()[1:]) not in flags.STIM_FORMATS:
        raise ValueError(f"{options.shots}: the extension names none of stim's formats; give --in-format")
    source = checked_source(options.model)
    observables = source.num_observables if options.appended_observables or form == "dets" else 0
    rows = event_rows(options.shots, form, source.num_detectors, observables)
    events = _Events(rows, (len(rows), source.num_detectors))
    model = fit_noise(source, events, report=True, plot=options.plot, progress=not options.quiet)
    write_bytes(options.out, f"{model}\n".encode())
    print(f"wrote {options.out}")
    return 0
