"""Making a `Schedule` from a user's table of layers, or from the order of each check's CNOTs."""

import numbers
from typing import Any

import numpy as np
from scipy import sparse

from css._codes.css_code import Code
from css._memories.schedules import Schedule

# For each check of one family, its qubits in the order of their CNOTs.
Orders = list[list[int]]
MAX_LAYERS = 10_000


def given_schedule(code: Code, given: Any) -> Schedule:
    """A row for each check of hx and then of hz: its qubit in each layer, or None or -1 if it idles."""
    counts = {"hx": code.hx.shape[0], "hz": code.hz.shape[0]}
    names = [f"row {row} of {name}" for name, count in counts.items() for row in range(count)]
    try:
        rows = [list(row) for row in given]
    except TypeError:
        rows = None
    if rows is None or isinstance(given, str) or len(rows) != len(names):
        raise ValueError(
            f"schedule must be 'search', or have a row for each of the {len(names)} checks, those of hx "
            f"first, with its qubit in each layer and None where it has none; but it is {given!r:.60}"
        )
    checks, entries = sparse.vstack([code.hx, code.hz], format="csr"), []
    busy: dict[tuple[int, int], str] = {}
    for check, (name, row) in enumerate(zip(names, rows, strict=True)):
        if len(row) > MAX_LAYERS or not all(_is_whole(q) for q in row if q is not None):
            expected = f"up to {MAX_LAYERS:,} whole numbers or None"
            raise ValueError(f"the schedule of {name} must be {expected}, not {row!r:.60}")
        gates = [(layer, int(qubit)) for layer, qubit in enumerate(row) if qubit not in (None, -1)]
        qubits = sorted(checks.indices[checks.indptr[check] : checks.indptr[check + 1]].tolist())
        if (met := sorted(qubit for _, qubit in gates)) != qubits:
            raise ValueError(f"the schedule of {name} meets the qubits {met}, but that check is on {qubits}")
        for layer, qubit in gates:
            if (other := busy.setdefault((layer, qubit), name)) != name:
                clash = f"{other} and {name} both use qubit {qubit}"
                raise ValueError(f"the schedule has a clash in layer {layer}: {clash}")
            entries.append((layer + 1, check, qubit))
    layers, own, qubits_of = np.array(entries, int).reshape(-1, 3).T
    timed, count = sparse.csr_array((layers, (own, qubits_of)), shape=checks.shape), counts["hx"]
    _check_commuting(timed[:count], timed[count:])
    return Schedule("given", timed[:count], timed[count:])


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())


def _check_commuting(x: sparse.csr_array, z: sparse.csr_array) -> None:
    """Refuses a schedule in which an X check precedes a Z check on an odd number of their shared qubits."""
    x_first = sparse.csr_array((x.shape[0], z.shape[0]), dtype=int)
    for layer in np.unique(x.data):
        x_first += (x == layer).astype(int) @ (z > layer).astype(int).T
    odd = x_first.tocoo()
    if (places := np.flatnonzero(odd.data % 2)).size:
        raise ValueError(
            f"under this schedule row {odd.row[places[0]]} of hx and row {odd.col[places[0]]} of hz do not "
            f"commute: the X check comes first at {odd.data[places[0]]} of the qubits that they share, "
            "which must be even"
        )


def orders_of(timed: sparse.csr_array) -> Orders:
    """The order of each check's qubits, from the `x` or the `z` of a `Schedule`."""
    rows = timed.tolil()
    return [[row[i] for i in np.argsort(layers)] for row, layers in zip(rows.rows, rows.data, strict=True)]


def pack_into_layers(x: Orders, z: Orders, qubits: int, rng: np.random.Generator, tries: int) -> Schedule:
    """The shortest of some random ways to fit these orders into layers, Z checks first on each qubit."""
    schedules = []
    for _ in range(tries):
        timed_z = _layers_after(z, np.zeros(qubits, int), rng)
        done = timed_z.max(axis=0).toarray().ravel() if timed_z.nnz else np.zeros(qubits, int)
        schedules.append(Schedule("search", _layers_after(x, done, rng), timed_z))
    return min(schedules, key=lambda schedule: schedule.depth)


def _layers_after(orders: Orders, done: np.ndarray, rng: np.random.Generator) -> sparse.csr_array:
    """Greedily gives each CNOT a layer, later than the layer `done` of its qubit.

    In each layer the checks with the most CNOTs left choose first. To find a free qubit, a check may reverse
    its order, or swap its first two or last two qubits: neither changes its hook errors.
    """
    left = {check: list(order) for check, order in enumerate(orders) if order}
    entries, layer = [], 0
    while left:
        layer += 1
        busy = set(np.flatnonzero(done >= layer).tolist())
        priority = dict(zip(left, rng.random(len(left)) - list(map(len, left.values())), strict=True))
        for check in sorted(left, key=priority.__getitem__):
            order, count = left[check], len(left[check])
            is_new = count == len(orders[check])
            places = [0, 1, count - 1, count - 2] if is_new and count > 1 else [0, 1] if count == 2 else [0]
            if free := [place for place in places if order[place] not in busy]:
                place = free[rng.integers(len(free))]
                qubit = order.pop(place)
                if is_new and place > 1:
                    order.reverse()
                busy.add(qubit)
                entries.append((layer, check, qubit))
            if not order:
                del left[check]
    layers, checks, qubits = np.array(entries, int).reshape(-1, 3).T
    return sparse.csr_array((layers, (checks, qubits)), shape=(len(orders), len(done)))
