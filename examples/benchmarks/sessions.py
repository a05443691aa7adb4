"""Python processes that time what they are sent, so that two releases can take turns in one run."""

import json
import os
import subprocess
import sys
import tempfile

SERVER = """
import json, sys, time
import css, jax, numpy as np
scope = {"css": css, "jax": jax, "np": np, "result": None}
for line in sys.stdin:
    start = time.perf_counter()
    exec(json.loads(line), scope)
    print(json.dumps([time.perf_counter() - start, scope["result"]]), flush=True)
"""
RELEASE_1 = "a folder with release 1, as from: mkdir r1 && git archive 5726ccb | tar -x -C r1"


class Session:
    """A process with this installation of the project, or with the one in the folder `release`."""

    def __init__(self, release=None):
        env = os.environ | ({"PYTHONPATH": os.path.abspath(release)} if release else {})
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-P", "-c", SERVER]
        self.process = subprocess.Popen(command, env=env, cwd=tempfile.gettempdir(), **pipes)
        self.run("result = css.__file__")
        if release and not self.result.startswith(os.path.abspath(release)):
            sys.exit(f"{release} must be {RELEASE_1}")

    def run(self, source):
        """The seconds that some statements take. `result` then has what they left under that name."""
        print(json.dumps(source), file=self.process.stdin, flush=True)
        seconds, self.result = json.loads(self.process.stdout.readline())
        return seconds

    def __del__(self):
        self.process.kill()
        self.process.wait()


def race(turns, rounds=5):
    """The best time of each (session, source)."""
    return [
        min(times)
        for times in zip(*([s.run(source) for s, source in turns] for _ in range(rounds)), strict=True)
    ]
