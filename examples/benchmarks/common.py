"""What the benchmarks share: one core, stopwatches, failure counts with intervals, and the command line."""

import argparse
import multiprocessing
import os
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from scipy.stats import binomtest

SEED = 2026
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def pin_to_one_core():
    """Keep this process on one of its cores. Call it before JAX starts, which then sizes its pool to fit."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    else:
        print("This system cannot pin a process, so timings may use several cores.", file=sys.stderr)


def timed(function, *args, **keywords):
    """The result of a call, and its seconds of wall time. The call must wait for any JAX arrays."""
    start = time.perf_counter()
    result = function(*args, **keywords)
    return result, time.perf_counter() - start


def cpu(function, repeats=1):
    """The result of a call, and the least CPU time of some repeats."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def race(calls, turns=3):
    """Each call's result and its best time. They take turns, to shed the noise of other processes."""
    runs = [[timed(call) for call in calls] for _ in range(turns)]
    return [min(own, key=lambda run: run[1]) for own in zip(*runs, strict=True)]


def in_new_process(function, *arguments):
    """The result of a call in a process of its own, whose peak memory is then that of the call."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def peak_gigabytes():
    """The most memory that this process has held so far."""
    if sys.platform == "linux":  # getrusage would count the parent's memory too.
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def format_rate(failures, shots):
    """The counts, and their rate with its 95% Wilson interval."""
    low, high = binomtest(int(failures), int(shots)).proportion_ci(method="wilson")
    return f"{failures:,} in {shots:,}: {failures / shots:.2e} ({low:.2e} to {high:.2e})"


def format_estimate(found):
    """The same for a result of `css.rare_failures`, with any doubts about it."""
    return "; ".join(["{:.2e} ({:.2e} to {:.2e})".format(found.rate, *found.interval), *found.doubts])


def folder(text):
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder; --help says what it must hold")
    return Path(text)


def command_line(description):
    """A parser with DATA_FOLDER, to which a script may add options of its own."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=folder, metavar="DATA_FOLDER")
    return parser


def run_parts(parser, *parts):
    """Print a Markdown table for each part that is asked for.

    A part is a function of the options, which yields the table's header and then its rows.
    """
    named = {part.__name__: part for part in parts}
    parser.add_argument("--part", nargs="+", choices=named, default=named, help="run only these parts")
    options = parser.parse_args()
    pin_to_one_core()
    for name in options.part:
        rows = named[name](options)
        header = next(rows)
        print(f"\n### {name}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
        for row in rows:
            print(f"| {' | '.join(map(str, row))} |", flush=True)
