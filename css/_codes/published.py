"""Codes from the literature, built from their definitions."""

import numpy as np
from scipy import sparse

from css._binary.arrays import from_ones
from css._codes.algebraic import bivariate_bicycle, generalized_bicycle, lift, two_block
from css._codes.css_code import Code
from css._codes.stabilizer_code import StabilizerCode


def five_qubit() -> StabilizerCode:
    """The [[5, 1, 3]] code, which is not CSS."""
    return StabilizerCode(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])


def kasai24() -> Code:
    """The length-24 example of Kasai's paper, from its row supports, which count qubits from 1."""
    hx = [
        [10, 14, 17, 19, 21, 22],
        [2, 3, 4, 7, 8, 24],
        [3, 4, 6, 9, 11, 16],
        [1, 5, 11, 12, 13, 18],
        [5, 9, 10, 12, 14, 17],
        [2, 6, 8, 15, 16, 20],
        [1, 7, 18, 20, 23, 24],
        [13, 15, 19, 21, 22, 23],
    ]
    hz = [
        [5, 15, 17, 18, 20, 22],
        [2, 8, 12, 13, 14, 19],
        [1, 3, 4, 10, 14, 18],
        [4, 9, 10, 21, 23, 24],
        [3, 8, 9, 15, 17, 19],
        [1, 7, 11, 16, 20, 24],
        [2, 6, 7, 11, 13, 23],
        [5, 6, 12, 16, 21, 22],
    ]
    return Code(*(from_ones(np.arange(8)[:, None], np.array(h) - 1, (8, 24)) for h in (hx, hz)))


def bb72() -> Code:
    """[[72, 12, 6]]."""
    return _gross_family(6)


def gross() -> Code:
    """[[144, 12, 12]]."""
    return _gross_family(12)


def _gross_family(x_size: int) -> Code:
    return bivariate_bicycle(x_size, 6, [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)])


def gb254() -> Code:
    """[[254, 28]]."""
    return generalized_bicycle(127, [0, 15, 20, 28, 66], [0, 58, 59, 100, 121])


def ghp882() -> Code:
    """[[882, 24]]."""
    a = [[{0: 27, 1: 54, 2: 0}.get((i - j) % 7) for j in range(7)] for i in range(7)]
    b = [[[0, 1, 6] if i == j else None for j in range(7)] for i in range(7)]
    return two_block(lift(63, a, "a"), lift(63, b, "b"))


def kasai9216() -> Code:
    """[[9216, 4612]], from affine permutations t -> at + b mod 768 (arXiv:2601.08824)."""
    f = [(763, 435), (679, 69), (397, 330), (61, 18), (697, 612), (373, 246)]
    g = [(289, 496), (257, 640), (625, 200), (41, 524), (193, 672), (449, 672)]
    t = np.arange(768)
    fs, gs = ([from_ones(t, (a * t + b) % 768, (768, 768)) for a, b in maps] for maps in (f, g))
    hx = [[maps[(j - r) % 6] for maps in (fs, gs) for j in range(6)] for r in range(3)]
    hz = [[maps[(r - j) % 6].T for maps in (gs, fs) for j in range(6)] for r in range(3)]
    return Code(sparse.block_array(hx), sparse.block_array(hz))
