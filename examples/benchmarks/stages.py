"""How soon the first answer comes, and the speed of `fast`: beside release 2, in one run, on one core.

    pip install stim pymatching
    python examples/benchmarks/stages.py DATA_FOLDER RELEASE_2 [--part start surface ...]

DATA_FOLDER/circuits holds bb144/memz_p0.003.stim, from github.com/trmue/relay.
"""

import os
import tempfile

from common import timed
from sessions import Session, race, run_parts

SURFACE = "stim.Circuit.generated('surface_code:rotated_memory_z', distance={}, rounds={}, **noises({}))"
GROSS = "stim.Circuit.from_file('{}/bb144/memz_p0.003.stim')"
FIRST_OF_CIRCUIT = "css.compile_dem(circuit, preset='fast', window={}).predict(events)"
CODE = """
code, prior = css.codes.get('gross'), css.depolarizing(0.06)
syndromes = code.syndrome(*css.sample(prior, code.n, 64, seed=2026))
"""
FAILURES = "result = int((decoder.predict(events) != actual).any(axis=1).sum())"


def shots_of(circuit, shots):
    return f"circuit = {circuit}\nevents, actual = sample(circuit, {shots})\n"


def start(data, release):
    """Reading the model, compiling, and decoding 16 shots, in a new process that has made its imports."""

    def seconds(where, setup, first, **variables):
        session = Session(where, **variables)
        session.run(f"css.compile_dem\n{setup}")
        return session.run(first)

    gross, whole = shots_of(GROSS.format(data), 16), FIRST_OF_CIRCUIT.format(None)
    surface = shots_of(SURFACE.format(7, 7, 0.005), 16)
    memory = shots_of("css.memory_circuit(css.codes.get('bb72'), 0.003, rounds=36)", 16)
    with tempfile.TemporaryDirectory() as folder:
        cold, warm = (seconds(None, surface, whole, NUMBA_CACHE_DIR=folder) for _ in range(2))
        yield ["what Numba adds to the very first use on a machine", f"{cold - warm:.1f}", "", ""]
        for name, setup, first in [
            ("the gross circuit", gross, whole),
            ("the surface code of distance 7", surface, whole),
            ("the gross code", CODE, "css.compile(code, prior, preset='fast').decode_batch(syndromes)"),
            ("bb72, 36 rounds, Window(8, 5)", memory, FIRST_OF_CIRCUIT.format("css.Window(8, 5)")),
        ]:
            new, old = seconds(None, setup, first, NUMBA_CACHE_DIR=folder), seconds(release, setup, first)
            yield [name, f"{new:.1f}", f"{old:.1f}", f"{old / new:.1f}x"]
        variables = {"FGRAPH_CACHE": os.path.join(folder, "kept"), "NUMBA_CACHE_DIR": folder}
        again = [timed(seconds, None, gross, whole, **variables)[1] for _ in range(3)]
        yield ["the gross circuit from a warm cache, imports included", f"{min(again[1:]):.1f}", "", ""]


def ready(where, circuit, shots, settings="preset='fast'"):
    session = Session(where)
    session.run(f"{shots_of(circuit, shots)}decoder = css.compile_dem(circuit, {settings})")
    session.run("decoder.predict(events[:64])")
    return session


MATCHING = """
import pymatching
model = circuit.detector_error_model(decompose_errors=True)
matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
"""
MATCH = "result = int((matching.decode_batch(events, enable_correlations=True) != actual).any(axis=1).sum())"


def surface(_, release):
    for distance, shots in (7, 40_000), (11, 10_000):
        new, old = (
            ready(where, SURFACE.format(distance, distance, 0.005), shots) for where in (None, release)
        )
        peer = Session()
        peer.run(shots_of(SURFACE.format(distance, distance, 0.005), shots) + MATCHING)
        turns = {
            "fast": (new, FAILURES),
            "release 2": (old, FAILURES),
            "correlated PyMatching": (peer, MATCH),
        }
        times = race(turns.values(), rounds=2 if distance < 11 else 1)
        for (name, (session, _)), seconds in zip(turns.items(), times, strict=True):
            speed = f"{shots / seconds:,.0f}"
            yield [distance, name, f"{session.result} in {shots:,}", speed, f"{seconds / times[0]:.2f}x"]


WITH_ITERATIONS = """
from css._decoders.dem_decoder import in_slices
parts = [part for _, part in in_slices(decoder, events)]
iterations = np.concatenate([part.iterations for part in parts])
result = int((np.concatenate([part.observables for part in parts]) != actual).any(axis=1).sum())
"""


def gross(data, release):
    """The slowest shot is sought among the five that took the most iterations, each decoded alone."""
    for name, where in ("fast", None), ("release 2", release):
        session = ready(where, GROSS.format(data), 20_000)
        seconds, failures = session.run(WITH_ITERATIONS), session.result
        alone = [session.run(f"decoder.predict(events[iterations.argsort()[[-{k}]]])") for k in range(1, 6)]
        yield [name, failures, f"{20_000 / seconds:,.0f}", f"{max(alone):.2f}"]


TIME_IN_OSD = """
import cProfile, pstats
with cProfile.Profile() as profile:
    decoder.predict(events)
rows = pstats.Stats(profile).stats.items()
result = sum(row[3] for (path, _, name), row in rows if path.endswith("code_osd.py") and name == "solve")
result /= (~css.compile_dem(circuit, max_iter=10).decode_batch(events).converged).sum()
"""


def rounds(_, release):
    """Release 2 runs OSD inside XLA, where it cannot be timed apart."""
    for name, where in ("now", None), ("release 2", release):
        times, in_osd = [], []
        for count, shots in (20, 1024), (200, 128):
            session = ready(
                where, SURFACE.format(5, count, 0.003), shots, "max_iter=10, osd=css.OSD(order=10)"
            )
            times.append(1000 * race([(session, FAILURES)], rounds=2)[0] / shots)
            if where is None:
                session.run(TIME_IN_OSD)
                in_osd.append(1000 * session.result)
        for what, both in [
            ("BP and OSD, for each shot", times),
            ("OSD, for each shot that needs it", in_osd),
        ]:
            if both:
                yield [f"{name}: {what}", *(f"{time:.2f}" for time in both), f"{both[1] / both[0]:.1f}x"]


PARTS = {
    "start": (["First answer of fast", "Seconds", "Release 2", "Sooner by"], start),
    "surface": (["Distance", "Decoder", "Failures", "Shots/s", "fast is"], surface),
    "gross": (["bb144, p = 0.003", "Failures in 20,000", "Shots/s", "The slowest shot, seconds"], gross),
    "rounds": (["Distance 5", "Milliseconds, 20 rounds", "200 rounds", "Ratio"], rounds),
}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)
