"""The ways off the fastest path, and plain BP beside release 2, in one run, on one core.

pip install stim ldpc
python examples/benchmarks/slow_paths.py RELEASE_2 [--part release osd ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import pin_to_one_core, print_table, timed
from sessions import RELEASE_2, Session, race

import css

SHOTS = """
code, prior = css.codes.get({!r}), css.depolarizing({})
syndromes = code.syndrome(*css.sample(prior, code.n, {}, seed=2026))
"""
BATCH = "result = int(decoder.decode_batch(syndromes).iterations.sum())"
RELAY, OSD = "relay=css.Relay()", "osd=css.OSD(order=10)"


def ready(shots, settings, release=None, call=BATCH):
    """A session and the call to time, which has run once."""
    session = Session(release)
    session.run(f"{SHOTS.format(*shots)}decoder = css.compile(code, prior, {settings})\n{call}")
    return session, call


def release(folder):
    one_by_one = "for syndrome in syndromes: decoder(syndrome).x.block_until_ready()"
    for work, shots, settings, call in [
        ("joint BP", ("ghp882", 0.06, 8192), "max_iter=32", BATCH),
        ("joint BP", ("ghp882", 0.02, 16384), "max_iter=32", BATCH),
        ("joint BP", ("gross", 0.08, 32768), "max_iter=32", BATCH),
        ("joint BP", ("kasai9216", 0.05, 256), "", BATCH),
        ("relay", ("ghp882", 0.1, 2048), RELAY, BATCH),
        ("layered", ("ghp882", 0.06, 8192), "max_iter=32, schedule='layered'", BATCH),
        ("layered", ("gross", 0.06, 32768), "max_iter=32, schedule='layered'", BATCH),
        ("one shot per call", ("ghp882", 0.06, 1024), "max_iter=32", one_by_one),
    ]:
        new, old = race([ready(shots, settings, where, call) for where in (None, folder)], rounds=7)
        yield [f"{shots[0]}, p = {shots[1]}, {work}", f"{shots[2] / new:,.0f}", f"{old / new:.2f}x"]


def paths():
    both, relay = race(
        [ready(("gross", 0.05, 65536), settings) for settings in (f"{RELAY}, {OSD}", RELAY)], 15
    )
    yield ["gross, p = 0.05: the speed of relay and OSD, against relay", f"{relay / both:.2f}x"]

    ways = "", "graph='four_state'", "schedule='layered'"
    turns = [ready(("ghp882", 0.06, 8192), f"max_iter=32, {way}") for way in ways]
    joint, four_state, layered = race(turns, rounds=4)
    yield ["ghp882, p = 0.06: the time of four-state BP, against joint", f"{four_state / joint:.1f}x"]
    each = layered / turns[2][0].result / (joint / turns[0][0].result)
    yield ["the time of a layered iteration, against a flooding one", f"{each:.1f}x"]

    # With nothing erased all three do the same iterations, so the difference is the cost of the input.
    session = turns[0][0]
    session.run("erased = np.zeros((len(syndromes), code.n), bool); priors = css.erasure(erased, prior)")
    calls = [f"decoder.decode_batch(syndromes, {more})" for more in ("", "erased=erased", "prior=priors")]
    plain, erased, priors = race([(session, call) for call in calls], rounds=6)
    yield ["the speed with erased=, against one prior for all", f"{plain / erased:.2f}x"]
    yield ["the speed with a prior for each shot, against one for all", f"{plain / priors:.2f}x"]


SURFACE = """
circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance={}, rounds={}, **noises(0.003))
events = circuit.compile_detector_sampler(seed=2026).sample({}).view(np.uint8)
decoder = css.compile_dem(circuit, max_iter=10, osd=css.OSD(order={}))
decoder.predict([])
"""
LDPC = """
import ldpc, scipy.sparse
checks, rates = scipy.sparse.csr_matrix(decoder.check_matrix), decoder.probabilities.tolist()
peer = ldpc.BpOsdDecoder(checks, error_channel=rates, max_iter=10, bp_method="ms", osd_method="osd_0")
"""


def osd():
    def milliseconds(distance, rounds, shots, order):
        session.run(SURFACE.format(distance, rounds, shots, order))
        return 1000 * race([(session, "decoder.predict(events)")], rounds=2)[0] / shots

    session = Session()
    ours = {order: milliseconds(15, 15, 32, order) for order in (0, 10)}
    session.run(LDPC)
    peer = 1000 * session.run("for shot in events: peer.decode(shot)") / 32
    yield ["distance 15, 15 rounds, ldpc's OSD-0", f"{peer:.0f}", ""]
    for order, time in ours.items():
        yield [f"distance 15, 15 rounds, order {order}", f"{time:.0f}", f"{peer / time:.1f}x its speed"]


MEASURED = """
import sys, common
from css.__main__ import main
assert main(sys.argv[1:]) == 0
print(common.peak_gigabytes())
"""


def commands():
    def run(*arguments):
        env = os.environ | {"FGRAPH_CACHE": folder, "PYTHONPATH": str(Path(__file__).resolve().parent)}
        command = [sys.executable, "-c", MEASURED, *arguments]
        done, seconds = timed(subprocess.run, command, env=env, cwd=folder, capture_output=True, check=True)
        return [f"{seconds:.1f}", f"{float(done.stdout.split()[-1]):.2f}"]

    with tempfile.TemporaryDirectory() as folder:
        for turn in "first", "again":
            yield [
                f"simulate gross, 1,000 shots: {turn}",
                *run("simulate", "gross", "--p=0.05", "--shots=1000"),
            ]
        code = css.codes.get("bb72")
        bits = code.syndrome(*css.sample(css.depolarizing(0.02), code.n, 10_000, seed=2026))
        for name, delimiter, copies in ("txt", "", 1), ("txt", "", 10), ("txt", "", 100), ("csv", ",", 100):
            lines = "".join(delimiter.join(map(str, row)) + "\n" for row in bits.tolist())
            Path(folder, f"in.{name}").write_text(lines * copies)
            cells = run("decode", "bb72", f"in.{name}", "--p=0.02", f"--out=out.{name}")
            if copies > 1:  # The first run has filled the cache.
                yield [f"decode {copies * len(bits):,} bb72 shots, .{name}", *cells]


def shapes():
    session = Session()
    session.run("import psutil; process = psutil.Process()")
    for count in range(1, 151):
        session.run(f"""
code = css.codes.bivariate_bicycle({count + 5}, 6, [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)])
prior = css.depolarizing(0.01)
css.compile(code, prior).decode_batch(code.syndrome(*css.sample(prior, code.n, 10, seed=0)))
result = process.memory_info().rss / 1e9, len(process.memory_maps(grouped=False))
""")
        if count % 30 == 0:
            yield [count, f"{session.result[0]:.2f}", f"{session.result[1]:,}"]


def main():
    parts = {
        "release": (["Work", "Shots/s", "Against release 2"], lambda: release(arguments.release)),
        "paths": (["Work", "Ratio"], paths),
        "osd": (["Stim's surface code, p = 0.003, 10 iterations", "ms a shot", "Ratio"], osd),
        "commands": (["css-bp", "Seconds", "Peak memory, GB"], commands),
        "shapes": (["Codes of different sizes", "Memory, GB", "Memory maps"], shapes),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("release", metavar="RELEASE_2", help=RELEASE_2)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts, help="run only these parts")
    arguments = parser.parse_args()
    pin_to_one_core()
    for name in arguments.part:
        header, rows = parts[name]
        print_table(name, header, rows())


if __name__ == "__main__":
    main()
