"""Python processes that time what they are sent, so that two releases can take turns in one run."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import pin_to_one_core, print_table

SERVER = """
import json, sys, time
import css, jax, numpy as np, stim

def noises(p):
    names = "after_clifford_depolarization before_round_data_depolarization before_measure_flip_probability"
    return dict.fromkeys([*names.split(), "after_reset_flip_probability"], p)

def sample(circuit, shots):
    return circuit.compile_detector_sampler(seed=2026).sample(shots, separate_observables=True)

scope = {"css": css, "jax": jax, "np": np, "stim": stim, "noises": noises, "sample": sample, "result": None}
for line in sys.stdin:
    start = time.perf_counter()
    exec(json.loads(line), scope)
    print(json.dumps([time.perf_counter() - start, scope["result"]]), flush=True)
"""
RELEASE_2 = "a folder with release 2, as from: mkdir r2 && git archive a88bdfa | tar -x -C r2"


class Session:
    """A process with this installation of the project, or with the one in the folder `release`."""

    def __init__(self, release=None, **variables):
        env = os.environ | variables | ({"PYTHONPATH": os.path.abspath(release)} if release else {})
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-P", "-c", SERVER]
        self.process = subprocess.Popen(command, env=env, cwd=tempfile.gettempdir(), **pipes)
        self.run("result = css.__file__")
        if release and not self.result.startswith(os.path.abspath(release)):
            sys.exit(f"{release} must be {RELEASE_2}")

    def run(self, source):
        """The seconds that some statements take. `result` then has what they left under that name."""
        print(json.dumps(source), file=self.process.stdin, flush=True)
        seconds, self.result = json.loads(self.process.stdout.readline())
        return seconds

    def __del__(self):
        self.process.kill()
        self.process.wait()


def run_parts(description, parts):
    """Print the parts that the command line names. Each is a header, and a function that gives the rows."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("release", metavar="RELEASE_2", help=RELEASE_2)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts, help="run only these parts")
    arguments = parser.parse_args()
    if not (folder := arguments.data.resolve() / "circuits").is_dir():
        parser.error(f"{folder} is not a folder; --help says what it must hold")
    pin_to_one_core()
    for name in arguments.part:
        header, rows = parts[name]
        print_table(name, header, rows(folder, arguments.release))


def race(turns, rounds=5):
    """The best time of each (session, source)."""
    return [
        min(times)
        for times in zip(*([s.run(source) for s, source in turns] for _ in range(rounds)), strict=True)
    ]
