"""The command line: `python -m css`, also installed as `css-bp`."""

import argparse
import importlib
import os
import platform
import signal
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from importlib.metadata import version
from typing import NoReturn

from css._cli import decode, fit, info, plot, rare, simulate, threshold, verify
from css._cli.signals import INTERRUPTED, exit_at_once, handled

# Each command, and what it needs of NumPy and JAX. That is imported first, while Ctrl-C exits at once.
_COMMANDS = {
    "info": (info, "css._experiments.sources"),
    "decode": (decode, "css._cli.corrections"),
    "fit": (fit, "css._fitting.fit"),
    "simulate": (simulate, "css._study.simulate"),
    "plot": (plot, "css._study.results"),
    "threshold": (threshold, "css._study.results"),
    "rare": (rare, "css._estimates.rare"),
    "verify": (verify, "css._theorem.theorem"),
}
_JAXLIB_WITH_VECTOR_WIDTH = ("0.10.",)
_EXAMPLES = """examples:
  css-bp info hx.alist hz.alist
  css-bp simulate hx.alist hz.alist --p 0.02 0.04 0.06 --shots 10000 --out results.csv
  css-bp plot results.csv --out results.png
  css-bp threshold results.csv --out threshold.png
  css-bp decode gross syndromes.txt --p 0.03 --out corrections.txt
  css-bp verify kasai24

`css-bp COMMAND --help` gives the options of a command. `python -m css` is the same as `css-bp`."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command, and returns its exit status."""
    with handled(exit_at_once, "SIGINT"):
        parser = _parser()
        options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help(sys.stderr)
        return 2
    _prefer_wide_vectors()
    if options.command in ("decode", "fit", "simulate", "rare", "verify"):
        _keep_programs()
    command, slow_import = _COMMANDS[options.command]
    try:
        with handled(exit_at_once, "SIGINT"):
            importlib.import_module(slow_import)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(options.command, "warning", message)
            status = command.run(options)
        sys.stdout.flush()
        return int(status)
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C need not wait for XLA
        print(INTERRUPTED, file=sys.stderr)
        return 130
    except BrokenPipeError:  # whoever reads our output, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        message = "out of memory; try a smaller input or fewer --workers"
    except (ValueError, OSError, ImportError, BrokenExecutor) as error:
        message = str(error)
    _say(options.command, "error", message)
    return 1


def _say(command: str, kind: str, message: object) -> None:
    print(f"css-bp {command}: {kind}:", *str(message).splitlines(), file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    description = "Belief-propagation decoding of quantum codes."
    parser = _Parser(prog="css-bp", description=description, epilog=_EXAMPLES, formatter_class=raw)
    parser.add_argument("--version", action="version", version=f"css-bp {version('fgraph-css')}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (module, _) in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, formatter_class=raw)
        command.description, command.epilog = module.__doc__, f"examples:{module.EXAMPLES}"
        module.configure(command)
    return parser


def _keep_programs() -> None:
    """Turns on FGRAPH_CACHE, which local workers inherit. CSS_BP_CACHE is another name for it, and wins."""
    chosen = os.environ.get("CSS_BP_CACHE") or os.environ.get("FGRAPH_CACHE")
    # A user who has set up JAX's own cache gets that alone.
    os.environ["FGRAPH_CACHE"] = chosen or ("off" if "JAX_COMPILATION_CACHE_DIR" in os.environ else "on")


def _prefer_wide_vectors() -> None:
    """XLA keeps to 256-bit vectors unless it is told otherwise. Workers inherit the flag.

    XLA aborts on a flag that it does not know, so this one is set only for the versions known to have it.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    is_file = flags.strip() and not flags.lstrip().startswith("-")  # XLA also takes a file of flags
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    knows_flag = is_x86 and version("jaxlib").startswith(_JAXLIB_WITH_VECTOR_WIDTH)
    if knows_flag and "prefer_vector_width" not in flags and not is_file:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_prefer_vector_width=512".strip()


if __name__ == "__main__":
    sys.exit(main())
