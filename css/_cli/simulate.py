"""Measure failure rates on a grid of codes, error rates, channels and decoders."""

import argparse
import concurrent.futures
import contextlib
import functools
import signal
import sys
from typing import Any

import css
from css._cli import flags
from css._cli.flags import COUNT
from css._cli.signals import handled
from css._settings.settings import GRAPHS
from css._support.extras import require
from css._support.suffixes import is_model

EXAMPLES = """
  css-bp simulate gross --p 0.04 0.06 --shots 10000
  css-bp simulate hx.alist hz.alist --p 0.02 0.04 --shots 1e6 --max-errors 100 --out results.csv
  css-bp simulate ghp882 --p 0.08 --decoder joint separate joint+relay joint+osd10
  css-bp simulate toric:4 toric:6 --p 0.01 --rounds 5 --measurement-error p --osd 10
  css-bp simulate hx.alist hz.alist --channel circuit --rounds 12 --p 0.003 0.005 --decoder fast
  css-bp simulate circuit.stim --decoder fast accurate --max-errors 100
  css-bp simulate gross --p 0.1 --channel biased:10 erasure --scheduler tcp://127.0.0.1:8786"""


class _StoreCodes(argparse.Action):
    """Stores the CODE arguments, and makes --p optional if they are circuit files."""

    p_action: argparse.Action

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        namespace.code = values
        self.p_action.required = not any(map(is_model, values))


def configure(parser: argparse.ArgumentParser) -> None:
    codes_help = f"{flags.CODE}; or several codes; or .stim or .dem files"
    codes_action = flags.add_code(parser, codes_help, action=_StoreCodes)
    add = parser.add_argument
    several = functools.partial(add, nargs="+", action="extend")
    several("--name", help="the name to show for each code; files that share one are a curve")
    p_help = "physical error rates; optional for .stim and .dem files, which it only labels"
    codes_action.p_action = several("--p", type=float, required=True, help=p_help)
    several("--channel", help=f"{flags.PAULI_CHANNELS}, erasure, erasure:Q, circuit, circuit:X")
    rounds_help = "rounds of errors and measurement; for a .stim or .dem file, how many it has"
    add("--rounds", **COUNT, help=rounds_help)
    error_help = "the rate of wrong syndrome bits, or the letter p"
    add("--measurement-error", type=_rate, metavar="Q", help=error_help)
    flags.add_memory(add)
    flags.add_detectors(add)
    decoder_help = "names such as joint+relay or separate+osd10 (default: joint separate; fast for circuits)"
    several("--decoder", help=decoder_help)
    add("--shots", **COUNT, help="the total to reach (default 10000, unless --max-errors is set)")
    add("--max-errors", **COUNT, help="stop each decoder at each point after this many failures")
    add("--seed", type=int, help="fixes the errors (default: new ones in each run)")
    add("-o", "--out", metavar="CSV", help="append to this file, in sinter's format, and resume from it")
    add("--workers", **COUNT, help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    flags.add_per_round(add, "print")
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    several_settings = functools.partial(flags.add_settings(parser).add_argument, nargs="+", action="extend")
    several_settings("--graph", choices=(*GRAPHS, "mechanisms"), help="for decoders that name none")


def _rate(text: str) -> float | str:
    try:
        return text if text == "p" else float(text)
    except ValueError:
        expected = "a probability or the letter p"
        raise argparse.ArgumentTypeError(f"expected {expected}, but got {text!r}") from None


def run(options: argparse.Namespace) -> int:
    from css._experiments.named_codes import named_codes

    if has_model := any(map(is_model, options.code)):
        if options.channel not in (None, ["circuit"]):
            raise ValueError("a .stim or .dem file has its own noise; leave out --channel")
        if options.per_round and options.rounds is None:
            raise ValueError("--per-round needs to know how many rounds the file has; give --rounds")
    codes = named_codes(options.code, options.orientation)
    names = options.name or [name for name, _ in codes]
    if has_model and len(names) == 1:
        names = names * len(codes)
    if len(names) != len(codes):
        raise ValueError(f"--name needs one name for each of the {len(codes)} codes, but got {len(names)}")
    decoders = options.decoder or options.graph
    if options.decoder and options.graph:
        decoders = [f"{graph}+{decoder}" for graph in options.graph for decoder in options.decoder]
    limits = flags.given(options, "shots", "max_errors") or {"shots": 10_000}
    same_names = ("rounds", "measurement_error", "noise", "heralds", "seed", "out", "workers")

    # A batch system ends a job with SIGTERM, and a lost terminal with SIGHUP: save, as for Ctrl-C.
    with handled(signal.default_int_handler, "SIGTERM", "SIGHUP"), _connect(options.scheduler) as executor:
        try:
            results = css.simulate(
                [{name: code} for name, (_, code) in zip(names, codes, strict=True)],
                options.p,
                channels=options.channel or "depolarizing",
                decoders=decoders,
                cnot_schedule=flags.cnot_schedule(options),
                postselect=flags.postselect(options),
                executor=executor,
                progress=not options.quiet,
                **limits | flags.given(options, *same_names) | flags.settings(options),
            )
        except KeyboardInterrupt as interrupt:
            if partial := getattr(interrupt, "results", None):
                print(partial.table(per_round=options.per_round), flush=True)
            if partial and options.out:
                print(f"saved in {options.out}; the same command goes on from here", file=sys.stderr)
            raise
        except concurrent.futures.CancelledError:
            raise OSError("the Dask scheduler was lost; run the same command once it is back") from None
    print(results.table(per_round=options.per_round) if options.per_round else results)
    return 0


def _connect(address: str | None) -> contextlib.AbstractContextManager:
    if address is None:
        return contextlib.nullcontext()
    distributed = require("distributed", '"dask[distributed]"')
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"no Dask scheduler answers at {address!r} ({error}); check the address") from None
    if not client.nthreads():
        print(f"waiting for workers to join {address}", file=sys.stderr)
    return client
