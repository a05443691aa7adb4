"""Searching for an order of CNOTs whose hook errors keep a code's distance.

A fault on an ancilla, partway through its check, spreads to all the qubits that the check has yet to meet.
That is a *hook error*. A *shortcut* is a logical error made of fewer hook errors and one-qubit errors than
the code's distance. The search alternates: it looks for shortcuts, and it reorders checks to break up those
that it knows. The X checks and the Z checks are searched apart, since their hook errors are of one type each.
"""

import collections
import functools
from typing import Any

import numpy as np
from scipy import sparse

from css._binary.arrays import from_ones
from css._binary.gf2 import mod_2
from css._binary.light_vectors import LightVectors, random_labels
from css._codes.css_code import Code
from css._memories.orders import Orders, orders_of, packed
from css._memories.schedules import Schedule, schedule_of
from css._support.progress import bar

# A check, and the side of its hook that lacks its lowest qubit. The other side differs by a stabilizer.
Hook = tuple[int, frozenset[int]]

# The most faults that are searched: qubits and hook errors of one type.
MAX_FAULTS = 8000
# Orders pass once so many trials in a row find no shortcut.
_CLEAN_TRIALS = 40


class _Family:
    """The checks of one type, and what is known about their shortcuts."""

    def __init__(self, code: Code, is_x: bool, rng: np.random.Generator) -> None:
        # X checks spread X errors, which the Z checks and the logical Z operators see.
        self.checks, self.logicals, self.rng = *((code.hz, code.lz) if is_x else (code.hx, code.lx)), rng
        self.trials = 0
        self.weights: dict[frozenset[Hook], int] = {}
        self.by_hook: dict[Hook, list[frozenset[Hook]]] = collections.defaultdict(list)

    def look(self, orders: Orders, trials: int, below: float) -> int:
        """The fewest faults found in a logical error. It ends early on finding some `below` a weight."""
        hooks, qubits = (
            [hook for check, order in enumerate(orders) for hook in _hooks(check, order)],
            self.checks.shape[1],
        )
        rows = [qubit for _, side in hooks for qubit in side]
        spread = from_ones(
            rows, np.repeat(np.arange(len(hooks)), [len(side) for _, side in hooks]), (qubits, len(hooks))
        )
        faults = sparse.hstack([spread, sparse.eye_array(qubits, dtype=int)])
        search = LightVectors(
            mod_2(self.checks @ faults), random_labels(mod_2(self.logicals @ faults), self.rng)
        )
        fewest = qubits
        for trial in range(trials):
            self.trials += 1
            for vector in search.lightest(self.rng, trial, 64):
                fewest = min(fewest, weight := int(vector.sum()))
                if weight < below:
                    self._note(
                        frozenset(hooks[place] for place in np.flatnonzero(vector[: len(hooks)])), weight
                    )
            if fewest < below and trial >= 3:
                break
        return fewest

    def _note(self, shortcut: frozenset[Hook], weight: int) -> None:
        for hook in () if shortcut in self.weights else shortcut:
            self.by_hook[hook].append(shortcut)
        self.weights[shortcut] = min(weight, self.weights.get(shortcut, weight))

    def reorder(self, orders: Orders, below: int) -> None:
        """For each shortcut that these orders have, give one of its checks the best of some new orders."""
        present = {hook for check, order in enumerate(orders) for hook in _hooks(check, order)}
        shortcuts = [
            each for each, weight in self.weights.items() if weight < below and each and each <= present
        ]
        for place in self.rng.permutation(len(shortcuts)):
            if not shortcuts[place] <= present:
                continue
            check = sorted(check for check, _ in shortcuts[place])[self.rng.integers(len(shortcuts[place]))]
            present -= set(_hooks(check, orders[check]))

            @functools.cache
            def harm(hook: Hook, present: set[Hook] = present) -> float:
                own = (each for each in self.by_hook[hook] if self.weights[each] < below)
                return sum(8.0 ** (below - self.weights[each]) for each in own if each - {hook} <= present)

            options = [self.rng.permutation(orders[check]).tolist() for _ in range(24)]
            orders[check] = options[np.argmin([sum(map(harm, _hooks(check, order))) for order in options])]
            present |= set(_hooks(check, orders[check]))


def _hooks(check: int, order: list[int]) -> list[Hook]:
    """Those on one qubit, or on all but one, are no worse than an error on a data qubit."""
    sides = [(order[:cut], order[cut:]) for cut in range(2, len(order) - 1)]
    return [(check, frozenset(after if min(order) in before else before)) for before, after in sides]


def _trials(code: Code) -> int:
    """The budget for one family and one target, which falls as the work of a trial rises."""
    faults = code.n + max(code.hx.nnz, code.hz.nnz) - 3 * min(code.hx.shape[0], code.hz.shape[0])
    if faults > MAX_FAULTS:
        raise ValueError(
            f"this code has {faults:,} qubits and hook errors, past the search's limit of {MAX_FAULTS:,}"
        )
    return int(np.clip(2**26 // max(faults, 1) ** 2, 8, 600))


def distances(code: Code, schedule: Schedule, basis: str) -> tuple[int, int]:
    """Bounds on the faults in a logical error of a memory: on data qubits alone, and with the hook errors.

    The second is reached if each qubit meets all its Z checks before its X checks.
    """
    family, trials = _Family(code, basis == "Z", np.random.default_rng(0)), min(_trials(code), 100)
    alone = family.look([], trials, 0)
    return alone, min(alone, family.look(orders_of(schedule.x if basis == "Z" else schedule.z), trials, 0))


@functools.lru_cache(maxsize=16)
def searched_schedule(code: Code, seed: int, progress: bool) -> Schedule:
    """The code's usual schedule, unless one is found whose hook errors leave a larger distance."""
    rng, usual, budget = np.random.default_rng(seed), schedule_of(code), _trials(code)
    with bar(progress, desc="ordering the CNOTs", unit=" trials") as shown:
        x, z = (
            _search(_Family(code, h is usual.x, rng), orders_of(h), budget, shown) for h in (usual.x, usual.z)
        )
    if (x, z) == (orders_of(usual.x), orders_of(usual.z)) and usual.name != "general":
        return usual
    return packed(x, z, code.n, rng, max(budget // 10, 1))


def _search(family: _Family, usual: Orders, budget: int, shown: Any) -> Orders:
    """Aim at the code's distance, and each time that the budget runs out, at one less with less of it."""
    clean = min(_CLEAN_TRIALS, budget // 2)
    target = family.look([], 2 * clean, 0)
    reached, orders = family.look(usual, 2 * clean, 0), list(usual)
    while reached < target:
        end = family.trials + budget
        while family.trials < end:
            shown.update(max(family.trials - shown.n, 1))
            if (
                family.look(orders, clean, target) >= target
                and family.look(orders, 2 * clean, target) >= target
            ):
                return orders
            family.reorder(orders, target)
        target, budget = target - 1, max(3 * budget // 4, 8)
    return usual
