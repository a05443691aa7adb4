"""The command line: `python -m fgraph model.uai`."""

import argparse
import math
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import jax
import numpy as np

import fgraph
from fgraph._exact.elimination import LIMIT


class _Parser(argparse.ArgumentParser):
    def error(self, message: str, status: int = 2) -> NoReturn:
        self.exit(status, f"fgraph: error: {message}\n")


def _parser() -> _Parser:
    parser = _Parser(
        prog="python -m fgraph",
        description="Print the marginals and log Z of a UAI model, by belief propagation (BP) or exactly.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("model", help="a MARKOV or BAYES file")
    add("--evidence", metavar="FILE", help="a file of observed states")
    add("--exact", action="store_true", help="use a junction tree in place of BP")
    add(
        "--limit",
        type=float,
        metavar="N",
        help=f"with --exact, the most entries in a table (default {LIMIT})",
    )
    add("--max-iter", type=int, metavar="N", help="the most iterations of BP (default 100)")
    add("--damping", type=float, metavar="D", help="the share of each old message that is kept (default 0)")
    add("--tol", type=float, metavar="T", help="BP stops once no message changes by more (default 1e-6)")
    add("--mar", metavar="FILE", help="also write the marginals as a MAR file")
    add("--pr", metavar="FILE", help="also write log10 Z as a PR file")
    return parser


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords for the chosen method."""
    given = {k: v for k in ("limit", "max_iter", "damping", "tol") if (v := getattr(options, k)) is not None}
    for name in given:
        if (name == "limit") != options.exact:
            relation = "is for belief propagation, not for" if options.exact else "needs"
            raise ValueError(f"--{name.replace('_', '-')} {relation} --exact")
    return given


def _check_outputs(options: argparse.Namespace) -> None:
    used = {os.path.realpath(path) for path in (options.model, options.evidence) if path}
    for path in filter(None, (options.mar, options.pr)):
        if os.path.realpath(path) in used:
            raise ValueError(f"{path} is given twice, and writing would overwrite it: choose another name")
        used.add(os.path.realpath(path))


def _verdict(result: Any) -> tuple[str, bool]:
    """How the run ended, and whether that deserves a warning."""
    if result.log_z == -np.inf:
        return "Contradiction: no assignment has a positive weight, so there are no marginals.", True
    if isinstance(result, fgraph.ExactResult):
        return "These results are exact.", False
    iterations = f"{result.iterations} iteration{'s' * int(result.iterations != 1)}"
    if result.converged:
        return f"BP converged in {iterations}. On a graph with cycles, these results are estimates.", False
    return (
        f"BP has NOT converged after {iterations} (residual {result.residual:.2g}), so these results are"
        " unreliable: try --damping 0.5, a larger --max-iter, or --exact."
    ), True


def _run(options: argparse.Namespace, settings: dict[str, Any]) -> None:
    _check_outputs(options)
    graph = fgraph.read_uai(options.model, options.evidence)
    with jax.enable_x64():
        result: Any = (fgraph.exact if options.exact else fgraph.sum_product)(graph, **settings)
        marginals, log_z = np.asarray(result.marginals), float(result.log_z)
        verdict, warn = _verdict(result)
    for path, answer in (options.mar, marginals), (options.pr, log_z):
        if path is not None:
            fgraph.write_uai_result(graph, answer, path)
    if log_z > -np.inf:
        print("variable: probability of each state")
        for variable, size in enumerate(np.asarray(graph.states)):
            print(f"{variable}:", *(f"{p:.6g}" for p in marginals[variable, :size]))
    print(f"ln Z = {log_z:.10g}\nlog10 Z = {log_z / math.log(10):.10g}\n{verdict}", flush=True)
    if warn and not sys.stdout.isatty():
        print(f"fgraph: warning: {verdict}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. Bad input exits with status 1, and bad options with 2."""
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        settings = _settings(options)
    except ValueError as error:
        parser.error(str(error))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"fgraph: warning: {text}", file=sys.stderr)
            _run(options, settings)
    except ValueError as error:
        parser.error(str(error), 1)
    except MemoryError:
        parser.error("there is not enough memory for this model", 1)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)


if __name__ == "__main__":
    main()
