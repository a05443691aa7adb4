"""Codes from the literature, built from their definitions."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from css._binary.arrays import from_ones
from css._codes.css_code import Code
from css._codes.families import bivariate_bicycle, generalized_bicycle, lift, two_block
from css._codes.stabilizer_code import StabilizerCode

Terms = Sequence[tuple[int, int]]

# The codes of Bravyi and others (arXiv:2308.07915): the orders of x and y, and the terms of A and of B.
_A, _B = [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)]
BICYCLES: list[tuple[tuple[int, int], Terms, Terms]] = [
    ((6, 6), _A, _B),
    ((15, 3), [(9, 0), (0, 1), (0, 2)], [(0, 0), (2, 0), (7, 0)]),
    ((9, 6), _A, _B),
    ((12, 6), _A, _B),
    ((12, 12), [(3, 0), (0, 2), (0, 7)], _B),
    ((30, 6), [(9, 0), (0, 1), (0, 2)], [(0, 3), (25, 0), (26, 0)]),
    ((21, 18), [(3, 0), (0, 10), (0, 17)], [(0, 5), (3, 0), (19, 0)]),
]


def five_qubit() -> StabilizerCode:
    """The [[5, 1, 3]] code, which is not CSS."""
    return StabilizerCode(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])


def _kasai24() -> Code:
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


def _ghp882() -> Code:
    """[[882, 24]]."""
    a = [[{0: 27, 1: 54, 2: 0}.get((i - j) % 7) for j in range(7)] for i in range(7)]
    b = [[[0, 1, 6] if i == j else None for j in range(7)] for i in range(7)]
    return two_block(lift(63, a, "a"), lift(63, b, "b"))


def _kasai9216() -> Code:
    """[[9216, 4612]], from affine permutations t -> at + b mod 768 (arXiv:2601.08824)."""
    f = [(763, 435), (679, 69), (397, 330), (61, 18), (697, 612), (373, 246)]
    g = [(289, 496), (257, 640), (625, 200), (41, 524), (193, 672), (449, 672)]
    t = np.arange(768)
    fs, gs = ([from_ones(t, (a * t + b) % 768, (768, 768)) for a, b in maps] for maps in (f, g))
    hx = [[maps[(j - r) % 6] for maps in (fs, gs) for j in range(6)] for r in range(3)]
    hz = [[maps[(r - j) % 6].T for maps in (gs, fs) for j in range(6)] for r in range(3)]
    return Code(sparse.block_array(hx), sparse.block_array(hz))


NAMED: dict[str, Callable[[], Code | StabilizerCode]] = {
    "five_qubit": five_qubit,
    "kasai24": _kasai24,
    "bb72": lambda: bivariate_bicycle(6, 6, _A, _B),  # [[72, 12, 6]]
    "gross": lambda: bivariate_bicycle(12, 6, _A, _B),  # [[144, 12, 12]]
    "gb254": lambda: generalized_bicycle(127, [0, 15, 20, 28, 66], [0, 58, 59, 100, 121]),  # [[254, 28]]
    "ghp882": _ghp882,
    "kasai9216": _kasai9216,
}
