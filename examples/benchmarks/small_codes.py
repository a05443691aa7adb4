"""Every error on one qubit or two, on small codes whose short cycles mislead belief propagation."""

import itertools

import numpy as np

import css

HEADER = ["Code", "One qubit, fast", "One qubit, accurate", "Two qubits, accurate"]


def hamming(bits):
    return np.arange(1, 2**bits) >> np.arange(bits)[:, None] & 1


def reed_muller_15():
    rows = hamming(4)
    return css.Code(rows, np.vstack([rows, *(a & b for a, b in itertools.combinations(rows, 2))]))


def golay():
    """Checks in systematic form: column j is x^j modulo the generator polynomial."""
    columns = [1]
    while len(columns) < 23:
        doubled = 2 * columns[-1]
        columns.append(min(doubled, doubled ^ 0b110001110101))
    checks = np.array(columns) >> np.arange(11)[:, None] & 1
    return css.Code(checks, checks)


def errors(n, weight):
    """The x and z bits of all errors on so many qubits."""
    supports = np.eye(n, dtype=int)[list(itertools.combinations(range(n), weight))]
    labels = (np.array(list(itertools.product([1, 2, 3], repeat=weight))) @ supports).reshape(-1, n)
    return labels & 1, labels >> 1


def corrected(code, preset, weight):
    x, z = errors(code.n, weight)
    out = css.compile(code, css.depolarizing(0.001), preset=preset).decode_batch(code.syndrome(x, z))
    return f"{code.is_stabilizer(x ^ out.x, z ^ out.z).sum():,} of {len(x):,}"


def rows():
    codes = {"Steane": css.Code(hamming(3), hamming(3)), "rm15": reed_muller_15(), "Golay": golay()}
    codes |= {name: css.codes.get(name) for name in ("five_qubit", "surface:3", "surface:5", "xzzx:3")}
    for name, code in codes.items():
        pairs = corrected(code, "accurate", 2) if name in ("Golay", "surface:5") else "distance 3"
        yield [name, corrected(code, "fast", 1), corrected(code, "accurate", 1), pairs]
