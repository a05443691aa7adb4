"""The command line: `python -m fgraph network.bif`, or `model.uai`."""

import argparse
import csv
import io
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import jax
import numpy as np

import fgraph
from fgraph._exact.elimination import LIMIT
from fgraph._files.uai_evidence import observed, read_observations
from fgraph._model.printing import assignment_lines, marginal_lines
from fgraph._queries.results import remedies

_FOR_ITERATIONS = ("max_iter", "damping", "tol")
# A spreadsheet would run such a cell as a formula.
_FORMULA = re.compile(r"(?![-+][0-9.]+$)\s*[-+=@]")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str, status: int = 2) -> NoReturn:
        self.exit(status, f"fgraph: error: {message}\n")


def _parser() -> _Parser:
    description = "Print the marginals and log Z of a model, a likeliest assignment, or samples."
    parser = _Parser(prog="python -m fgraph", description=description, allow_abbrev=False)
    add = parser.add_argument
    add("model", help="a .bif file, or a UAI file (MARKOV or BAYES); either may be gzipped")
    add("--observe", nargs="+", action="extend", metavar="NAME=STATE", help="observed states")
    add("--evidence", metavar="FILE", help="a UAI file of observed states")
    add("--exact", action="store_true", help="use a junction tree in place of belief propagation (BP)")
    add("--map", action="store_true", help="print a likeliest assignment in place of the marginals")
    add("--sample", type=int, metavar="N", help="print N exact samples from the posterior, as CSV")
    add("--seed", type=int, metavar="S", help="with --sample, makes the samples repeatable")
    add("--limit", type=float, metavar="N", help=f"the most entries in an exact table (default {LIMIT})")
    add("--schedule", choices=["iterative", "tree"], help="tree: two exact passes, if there is no cycle")
    add("--max-iter", type=int, metavar="N", help="the most iterations of BP (default 100)")
    add("--damping", type=float, metavar="D", help="the share of each old message that is kept (default 0)")
    add("--tol", type=float, metavar="T", help="BP stops once no message changes by more (default 1e-6)")
    add("--mar", metavar="FILE", help="also write the marginals as a MAR file")
    add("--pr", metavar="FILE", help="also write log10 Z as a PR file")
    return parser


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords for the chosen method, if the options fit together."""

    def refuse(names: Sequence[str], reason: str) -> None:
        for name in names:
            if getattr(options, name) is not None and getattr(options, name) is not False:
                raise ValueError(f"--{name.replace('_', '-')} {reason}")

    if options.sample is None:
        refuse(["seed"], "needs --sample")
    else:
        refuse(["map", "mar", "pr"], "cannot go with --sample")
    if options.map:
        refuse(["mar", "pr"], "cannot go with --map")
    if options.exact or options.sample is not None:
        other = "--exact" if options.exact else "--sample"
        refuse(["schedule", *_FOR_ITERATIONS], f"is for belief propagation, not for {other}")
    else:
        refuse(["limit"], "needs --exact")
    if options.schedule == "tree":
        refuse(_FOR_ITERATIONS, "is for iterations, not for --schedule tree")
    names = "limit", "seed", "schedule", *_FOR_ITERATIONS
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _check_outputs(options: argparse.Namespace) -> None:
    used = {os.path.realpath(path) for path in (options.model, options.evidence) if path}
    for path in filter(None, (options.mar, options.pr)):
        if os.path.realpath(path) in used:
            raise ValueError(f"{path} is given twice, and writing would overwrite it: choose another name")
        used.add(os.path.realpath(path))


def _verdict(result: Any, score: float) -> tuple[str, bool]:
    """How the run ended, and whether that deserves a warning."""
    exact = isinstance(result, fgraph.ExactResult | fgraph.ExactMapResult)
    if score == -np.inf and (exact or result.status == fgraph.Status.CONTRADICTION):
        return "Contradiction: no assignment has a positive weight, so there is no answer.", True
    if score == -np.inf:
        return "BP found no assignment of a positive weight, though there may be one: try --exact.", True
    if exact:
        return "These results are exact.", False
    iterations = f"{result.iterations} iteration{'s' * int(result.iterations != 1)}"
    if result.converged and result._tried.forest:
        return "BP converged, and the graph has no cycle: these results are exact.", False
    if result.converged:
        caveat = "The graph has cycles, so these are estimates: see --exact."
        return f"BP converged in {iterations}. {caveat}", False
    flags = {"tree": "--schedule tree", "damping": "--damping {}", "max_iter": "--max-iter"}
    cure = remedies(result._tried, **flags, exact="--exact")
    ending = f"BP has NOT converged after {iterations} (residual {result.residual:.2g})"
    return f"{ending}, so these results are unreliable: {cure}.", True


def _print_samples(graph: fgraph.FactorGraph, samples: np.ndarray) -> None:
    def as_text(cells: Sequence[str]) -> list[str]:
        return [f"'{cell}" if _FORMULA.match(cell) else cell for cell in cells]

    labels = {variable: as_text(names) for variable, names in graph.variables._labels().items()}
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(as_text(graph.variables._names(samples.shape[1])))
    for row in samples:
        writer.writerow([labels[v][state] if labels else state for v, state in enumerate(row.tolist())])
    sys.stdout.flush()


def _run(options: argparse.Namespace, settings: dict[str, Any]) -> None:
    _check_outputs(options)
    is_bif = options.model.lower().removesuffix(".gz").endswith(".bif")
    graph = (fgraph.read_bif if is_bif else fgraph.read_uai)(options.model)
    states = np.asarray(graph.states)
    filed = {} if options.evidence is None else read_observations(options.evidence, states)
    evidence = observed(graph, options.observe or (), filed) or None
    if options.sample is not None:
        _print_samples(graph, fgraph.sample(graph, options.sample, evidence, **settings))
        return
    by_bp: Any = fgraph.max_product if options.map else fgraph.sum_product
    exactly: Any = fgraph.exact_map if options.map else fgraph.exact
    with jax.enable_x64():
        result = jax.device_get((exactly if options.exact else by_bp)(graph, evidence, **settings))
    score = float(result.log_weight if options.map else result.log_z)
    if options.map:
        name, lines = "weight", ["variable: state", *assignment_lines(graph.variables, result.assignment)]
    else:
        name, lines = "Z", ["variable: probability of each state"]
        lines += marginal_lines(graph.variables, result.marginals, states)
        for path, answer in (options.mar, result.marginals), (options.pr, score):
            if path is not None:
                fgraph.write_uai_result(graph, answer, path)
    verdict, warn = _verdict(result, score)
    scores = f"ln {name} = {score:.10g}", f"log10 {name} = {score / math.log(10):.10g}"
    print(*(lines if score > -np.inf else ()), *scores, verdict, sep="\n", flush=True)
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
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may have letters that the locale lacks.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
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
