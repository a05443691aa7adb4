"""Objects that NumPy would turn into an array of something else, in both packages."""

import array
import collections

import numpy as np
import pytest
from stim import PauliString

import css
import fgraph

CODE = css.Code([[1, 1]], None)
BITS = fgraph.FactorGraph([2, 2])


class Items:
    def __len__(self):
        return 2

    def __getitem__(self, index):
        return [0, 1][index]


TAKERS = {
    "Code": lambda row: css.Code([row], None),
    "product": lambda row: css.codes.hypergraph_product([row]),
    "syndrome": lambda row: CODE.syndrome(row, [0, 0]),
    "batch": lambda row: CODE.syndrome([[[0, 0], row]], [0, 0]),
    "rates": css.depolarizing,
    "prior": lambda row: css.sample([[0, 0], row], 1, 1, seed=0),
    "erasure": css.erasure,
    "Parity": lambda row: fgraph.Parity([row]),
    "weights": lambda row: fgraph.Table([[0]], row),
    "scopes": lambda row: fgraph.Table([row], np.ones((2, 2))),
    "outputs": lambda row: fgraph.Or([[2], [3]], row),
    "evidence": lambda row: fgraph.exact(BITS, row),
}


@pytest.mark.parametrize("take", TAKERS.values(), ids=TAKERS)
def test_what_only_looks_like_an_array_is_refused_by_name(take):
    for row in (0, 1), range(2), collections.deque([0, 1]), array.array("i", [0, 1]), np.ma.array([0, 1]):
        take(row)
    masked = np.ma.array([0, 1], mask=[False, True])
    for row, name in (PauliString("_X"), "PauliString"), (Items(), "Items"), (masked, "masked"):
        with pytest.raises(ValueError, match=name):
            take(row)


def test_the_pauli_strings_of_stim_are_understood():
    code = css.StabilizerCode([PauliString("XXIXXI"), PauliString("IXXIXX")])
    assert (code.n, code.k) == (6, 4)
    assert css.StabilizerCode([PauliString("-XYZ_"), "ZZZZ"]) == css.StabilizerCode(["XYZI", "ZZZZ"])
    assert css.StabilizerCode(PauliString("XZ")) == css.StabilizerCode("XZ")
    with pytest.raises(ValueError, match="holds 'i'"):
        css.StabilizerCode([PauliString("iXZ")])
    with pytest.raises(ValueError, match="PauliString"):
        css.StabilizerCode([PauliString("XX"), [1, 1]])


@pytest.mark.parametrize("terms", [PauliString("_X"), b"01", {0: 1, 1: 0}])
def test_exponents_are_a_list_of_numbers(terms):
    with pytest.raises(ValueError, match="list of exponents"):
        css.codes.generalized_bicycle(3, terms, [0])
