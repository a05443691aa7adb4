"""Joint BP on Kasai's quantum codes over GF(256), near the hashing bound (arXiv:2506.15636).

    python examples/kasai_gf256.py [FOLDER] [--p 0.0945] [--shots 20]

FOLDER holds the files Gamma and Delta of the [[312000,104000]] code, with their _value and
_blockcycleminusone, from github.com/kasaikenta/gd-css-decoder. Without it, a small code is built.

A symbol is eight qubits. Gamma checks their X errors and Delta their Z errors, over the field. Everything
here lists the X side first and then the Z side, so that both make one block-diagonal matrix.
"""

import argparse
import functools
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from tqdm import tqdm

import fgraph

TIMES = fgraph.FieldSum([[1]], order=256).products
POWERS = np.ones(255, int)  # Of the primitive element, which is 2.
for exponent in range(1, 255):
    POWERS[exponent] = TIMES[POWERS[exponent - 1], 2]
BITS = np.arange(256)[:, None] >> np.arange(8) & 1
# The binary matrix that multiplies by g: its column c is the bits of g * 2 ** c.
BLOCKS = BITS[TIMES[:, 2 ** np.arange(8)]].swapaxes(1, 2).astype(np.uint8)
# The eight qubits that a symbol stands for, as a number: its own bits, or for Z the top row of its block.
LABELS = np.stack([np.arange(256), BLOCKS[:, 0] @ 2 ** np.arange(8)])

# BP runs so many iterations at a time. It has stalled, or failed, after so many without progress.
BURST, STALLED, FAILED, MAX_ITER = 4, 12, 50, 500


class Code(NamedTuple):
    """`checks` is over the field, and `binary` is the same on qubits: hz and then hx.

    Each symbol is in two checks. So BP stalls on short cycles of symbols, which are the rows of `cycles`.
    """

    checks: sparse.csr_array
    binary: sparse.csr_array
    cycles: sparse.csr_array


def make_code(gamma, delta, more_gamma, more_delta):
    """Each row of one matrix is a cycle of the other, as are the further rows that the code leaves out."""

    def on_qubits(matrix, blocks):
        return sparse.bsr_array((blocks[matrix.data], matrix.indices, matrix.indptr)).tocsr()

    hz, hx = on_qubits(gamma, BLOCKS), on_qubits(delta, BLOCKS.swapaxes(1, 2))
    if ((hx @ hz.T).data % 2).any():
        raise ValueError("Gamma and Delta are not orthogonal")
    cycles = [sparse.vstack([delta, more_delta]), sparse.vstack([gamma, more_gamma])]
    checks, binary, cycles = (sparse.block_diag(pair, "csr") for pair in ([gamma, delta], [hz, hx], cycles))
    binary.eliminate_zeros()
    return Code(checks, binary, cycles.sign())


def from_columns(columns, values=1):
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((np.broadcast_to(values, columns.shape).ravel(), columns.ravel(), starts))


def read_code(folder):
    def table(name):
        return np.loadtxt(folder / name, int, ndmin=2, encoding="utf-8-sig")

    def matrix(name):
        columns, logs = table(name), table(f"{name}_value") - 1
        if not logs.size or logs.shape != columns.shape or not ((logs >= 0) & (logs < 255)).all():
            raise ValueError(f"{name}_value needs a number from 1 to 255 for each number in {name}")
        return from_columns(columns, POWERS[logs])

    names = "Gamma", "Delta"
    return make_code(
        *map(matrix, names), *(from_columns(table(f"{name}_blockcycleminusone")) for name in names)
    )


def small_code(rng, size=31, left=(1, 5, 25), right=(3, 15, 13)):
    """Three rows of six circulants on each side, which commute. The code keeps two, with field entries."""
    row, column = np.ogrid[:3, :3]
    left, right = np.array(left), np.array(right)
    gamma, delta = (
        (np.arange(6) * size + (shifts[:, None] + np.arange(size)[:, None]) % size).reshape(-1, 6)
        for shifts in (
            np.hstack([left[column - row], right[column - row]]),
            -np.hstack([right[row - column], left[row - column]]),
        )
    )
    # Rows that meet do so in two symbols, where their products must be equal. That is linear in the logs.
    kept = 2 * size
    meetings = np.argwhere(gamma[:kept, None, :, None] == delta[:kept, None, :])
    equations = np.zeros((len(meetings) // 2, 2, kept, 6), int)
    for number, (i, k, in_gamma, in_delta) in enumerate(meetings):
        equations[number // 2, [0, 1], [i, k], [in_gamma, in_delta]] = (-1) ** number
    equations = equations.reshape(len(equations), -1)
    logs = sum(255 // prime * solve(equations, 0, prime, rng) for prime in (3, 5, 17)) % 255
    matrices = map(from_columns, (gamma[:kept], delta[:kept]), POWERS[logs.reshape(2, kept, 6)])
    return make_code(*matrices, from_columns(gamma[kept:]), from_columns(delta[kept:]))


def solve(matrix, target, prime=2, rng=None):
    """An x with matrix @ x = target modulo a prime, or None. Free entries are zero, or drawn from `rng`."""
    rows, pivots = np.column_stack([matrix, np.broadcast_to(target, len(matrix))]).astype(int) % prime, []
    for column in range(rows.shape[1]):
        top = len(pivots)
        if len(candidates := top + np.flatnonzero(rows[top:, column])):
            rows[[top, candidates[0]]] = rows[[candidates[0], top]]
            rows[top] = rows[top] * pow(int(rows[top, column]), -1, prime) % prime
            others = np.setdiff1d(np.flatnonzero(rows[:, column]), top)
            rows[others] = (rows[others] - rows[others, column, None] * rows[top]) % prime
            pivots.append(column)
    if matrix.shape[1] in pivots:
        return None
    x = np.zeros(matrix.shape[1], int) if rng is None else rng.integers(prime, size=matrix.shape[1])
    x[pivots] = 0
    x[pivots] = (rows[:, -1] - rows[:, :-1] @ x)[: len(pivots)] % prime
    return x


def combination(vectors, target):
    """Which of some sparse binary rows sum to `target`, or None."""
    places = np.union1d(vectors.indices, np.flatnonzero(target))
    return solve(vectors[:, places].toarray().T, target[places])


def qubits_of(symbols):
    return (8 * symbols[:, None] + np.arange(8)).ravel()


def joint_graph(code, p):
    """The checks on both sides, and between the sides the depolarizing noise on each symbol's qubits."""
    pairs = np.arange(code.checks.shape[1]).reshape(2, -1).T
    noise = fgraph.BitwiseTable(pairs, [[1 - p, p / 3], [p / 3, p / 3]], bits=8, labels=LABELS)
    checks = fgraph.FieldSum(code.checks, order=256)
    return fgraph.FactorGraph([256] * pairs.size, [noise, checks], stages=[[0], [1]])


@functools.partial(jax.jit, donate_argnums=0)  # The new messages overwrite the old.
def burst(state):
    """A few iterations, with the likeliest symbols after each."""

    def iteration(state, _):
        state = fgraph.step(state)
        return state, jnp.argmax(state.marginals, 1)

    return jax.lax.scan(iteration, state, length=BURST)


def decode(code, graph, syndrome):
    """The errors on the qubits, the iterations that were run, and whether a stall had to be repaired."""
    targets = np.take_along_axis(np.argsort(LABELS), syndrome.reshape(2, -1, 8) @ 2 ** np.arange(8), 1)
    state = fgraph.start(graph.with_values({1: targets.ravel()}), fast=True)
    recent, fewest, last_progress = [], np.inf, 0
    with tqdm(range(BURST, MAX_ITER + 1, BURST), unit="burst", leave=False, disable=None) as progress:
        for iterations in progress:
            state, guesses = burst(state)
            recent = [*recent, *np.asarray(guesses)][-8:]
            error = BITS[np.take_along_axis(LABELS, recent[-1].reshape(2, -1), 1)].ravel()
            unexplained = (syndrome + code.binary @ error) % 2
            unsatisfied = unexplained.reshape(-1, 8).any(1)
            progress.set_postfix(unsatisfied=unsatisfied.sum())
            if unsatisfied.sum() < fewest:
                fewest, last_progress = unsatisfied.sum(), iterations
            if not fewest or iterations - last_progress >= FAILED:
                break
            if iterations - last_progress >= STALLED and unsatisfied.sum() <= 100:
                change = repair(code, unexplained, wavering=np.ptp(recent, axis=0) > 0)
                if change is not None:
                    return error ^ change, iterations, True
    return error, iterations, False


def repair(code, unexplained, wavering):
    """A change on one cycle or two that explains the rest of the syndrome, or None.

    Like any solution, it can differ from the true error by a logical operator. On a small code it often does.
    """
    unsatisfied = unexplained.reshape(-1, 8).any(1)
    suspicion = 2 * wavering + code.checks.sign().T @ unsatisfied
    symbols = np.zeros(0, int)
    for _ in range(2):
        symbols = np.union1d(symbols, code.cycles[[np.argmax(code.cycles @ suspicion)]].indices)
        suspicion[symbols] = 0
        qubits = qubits_of(symbols)
        if (bits := combination(code.binary[:, qubits].T.tocsr(), unexplained)) is not None:
            change = np.zeros(code.binary.shape[1], int)
            change[qubits] = bits
            return change
    return None


def is_stabilizer(code, residual):
    """Whether a few nearby rows of hx sum to the X part, and of hz to the Z part. True is a proof."""
    opposite = np.roll(residual, len(residual) // 2)
    nearby = np.flatnonzero(code.checks.sign() @ opposite.reshape(-1, 8).any(1) >= 3)
    return len(nearby) <= 100 and combination(code.binary[qubits_of(nearby)], opposite) is not None


def run(code, p, shots, rng):
    """For each shot: whether it was corrected, its iterations, and whether it was repaired."""
    graph = joint_graph(code, p)
    for _ in range(shots):
        paulis = rng.choice(4, code.binary.shape[1] // 2, p=[1 - p, p / 3, p / 3, p / 3])
        error = np.concatenate([paulis & 1, paulis >> 1])
        found, iterations, repaired = decode(code, graph, code.binary @ error % 2)
        yield is_stabilizer(code, found ^ error), iterations, repaired


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    parser.add_argument("--p", type=float, help="the depolarizing rate: 0.0945, or 0.06 for the small code")
    parser.add_argument("--shots", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    p = (0.0945 if arguments.folder else 0.06) if arguments.p is None else arguments.p
    if not 0 < p < 0.75 or arguments.shots < 1 or arguments.seed < 0:
        parser.error("--p must be between 0 and 0.75, --shots at least 1, and --seed at least 0")
    rng = np.random.default_rng(arguments.seed)
    try:
        code = read_code(arguments.folder) if arguments.folder else small_code(rng)
    except (OSError, ValueError) as error:
        parser.error(f"cannot read the code in {arguments.folder}: {error}")
    print(f"{code.binary.shape[1] // 2:,} qubits, p = {p}")
    failures = 0
    for shot, (corrected, iterations, repaired) in enumerate(run(code, p, arguments.shots, rng), 1):
        outcome = ("corrected" if corrected else "FAILED") + (" after a repair" if repaired else "")
        print(f"shot {shot}: {outcome}, {iterations} iterations", flush=True)
        failures += not corrected
    print(f"{failures} of {arguments.shots} shots failed")
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
