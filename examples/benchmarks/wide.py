"""Wide alphabets on one core: Kasai's [[312000,104000]] code, and smaller graphs, beside release 2.

    pip install stim && pip install --no-deps pgmax
    python examples/benchmarks/wide.py DATA_FOLDER RELEASE_2 [--part iteration shots others]

DATA_FOLDER/codes/kasai_gf256 holds the code's files, from github.com/kasaikenta/gd-css-decoder.
"""

from pathlib import Path

from sessions import Session, race, run_parts

HERE = Path(__file__).resolve().parent
IMPORTS = f"import sys; sys.path += {[str(HERE), str(HERE.parent)]}; import common, fgraph"
CODE = """
from kasai_gf256 import *
code, p, rng = read_code(Path({!r})), 0.0945, np.random.default_rng(2026)
"""
NOW = """
targets = rng.integers(256, size=code.checks.shape[0])
state = fgraph.start(joint_graph(code, p).with_values({1: targets}), fast=True)
iterate, iterations = lambda state: burst(state)[0], BURST
"""
# Release 2 has no BitwiseTable. This sends the same messages, in time q log q.
BEFORE = """
class Noise(fgraph.AbstractFactors):
    scopes: np.ndarray

    def log_weight(self, parameters, values):
        raise NotImplementedError

    def messages(self, parameters, incoming, plus):
        qubit = np.array([[1 - p, p / 3], [p / 3, p / 3]])
        half, sent = functools.reduce(np.kron, [qubit] * 4), []
        for to in 0, 1:
            logs = incoming[np.argsort(LABELS[1 - to]), 1 - to]
            weights = jnp.exp(logs - logs.max(0)).reshape(16, 16, -1)
            sums = jnp.einsum("ac,bd,cdf->abf", half, half, weights).reshape(logs.shape)
            sent.append(jnp.log(sums)[LABELS[to]] + logs.max(0))
        return jnp.stack(sent, 1)

pairs = np.arange(code.checks.shape[1]).reshape(2, -1).T
checks = fgraph.FieldSum(code.checks, rng.integers(256, size=code.checks.shape[0]), order=256)
state = fgraph.start(fgraph.FactorGraph([256] * pairs.size, [Noise(pairs), checks], stages=[[0], [1]]))
iterate, iterations = jax.jit(fgraph.step, donate_argnums=0), 1
"""
ITERATE = "state = jax.block_until_ready(iterate(state)); result = iterations, common.peak_gigabytes()"


def ready(release, *sources):
    session = Session(release)
    session.run("\n".join([IMPORTS, *sources]))
    return session


def with_code(data):
    return CODE.format(str(data.parent / "codes/kasai_gf256"))


def iteration(data, release):
    """Ours includes finding the likeliest symbols, as the decoder does after each iteration."""
    sessions = ready(None, with_code(data), NOW, ITERATE), ready(release, with_code(data), BEFORE, ITERATE)
    times = race([(session, ITERATE) for session in sessions], rounds=2)
    times = [seconds / session.result[0] for seconds, session in zip(times, sessions, strict=True)]
    for name, session, seconds in zip(["now", "release 2"], sessions, times, strict=True):
        yield [name, f"{seconds:.2f}", f"{session.result[1]:.2f}", f"{seconds / times[0]:.1f}x"]


def shots(data, _):
    """Twenty shots cannot measure the published rate of 1e-4. They show only that it is under about 0.14."""
    session = ready(None, with_code(data), "outcomes = run(code, p, 20, rng)")
    for shot in range(1, 21):
        seconds = session.run("result = [*map(int, next(outcomes)), common.peak_gigabytes()]")
        corrected, iterations, repaired, memory = session.result
        yield [shot, bool(corrected), iterations, bool(repaired), f"{seconds:.0f}", f"{memory:.2f}"]


LDPC = """
import contextlib, io
with contextlib.redirect_stdout(io.StringIO()):
    from nonbinary_ldpc import runner, syndromes, weights
run = lambda: runner.run({0: np.tile(weights, (8, 1, 1)), 1: np.tile(syndromes, (8, 1))})
"""
GRID = "import grids; run = grids.{}(*grids.model({}, {})); run()"


def others(_, release):
    new, old = race([(ready(where, LDPC), "run()") for where in (None, release)])
    yield ["nonbinary_ldpc.py, 512 frames", f"{1000 * new:.0f}", f"{old / new:.2f}x", ""]
    for side, states in (100, 2), (64, 8), (16, 64):
        sides = (None, "ours"), (release, "ours"), (None, "pgmax")
        sessions = [ready(where, GRID.format(name, side, states)) for where, name in sides]
        new, old, peer = race([(session, "run()") for session in sessions], rounds=9 if states < 64 else 2)
        name = f"a grid of {side} x {side}, {states} states"
        yield [name, f"{1000 * new:.0f}", f"{old / new:.2f}x", f"{peer / new:.1f}x"]


PARTS = {
    "iteration": (["[[312000,104000]]", "Seconds an iteration", "Peak memory, GB", "Now is"], iteration),
    "shots": (["Shot, p = 0.0945", "Corrected", "Iterations", "Repaired", "Seconds", "GB"], shots),
    "others": (["Work", "Milliseconds", "Against release 2", "Against PGMax"], others),
}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)
