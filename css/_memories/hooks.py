"""Searching for an order of CNOTs whose hook errors keep a code's distance.

A fault on an ancilla, partway through its check, spreads to all the qubits that the check has yet to meet.
That is a *hook error*. A *shortcut* is a logical error made of fewer hook errors and one-qubit errors than
the code's distance. The search alternates: it looks for shortcuts, and it reorders the CNOTs within checks to
break up those that it knows. It looks in *trials*: each is one Gaussian elimination with the columns in a
random order (`LightVectors`), so a shortcut can be missed. The X checks and the Z checks are searched
separately, since their hook errors are of one type each.
"""

import collections
import functools
from typing import Any

import numpy as np

from css._binary.arrays import from_ones
from css._binary.gf2 import mod_2
from css._binary.light_vectors import LightVectors, random_labels
from css._codes.css_code import Code
from css._memories.orders import Orders, orders_of, pack_into_layers
from css._memories.schedules import Schedule, schedule_of
from css._support.progress import bar

# A check, and the qubits of a hook error. An error on the qubits met before the fault equals one on those met
# after it, up to the check itself. So it is always named by the set that lacks the check's lowest qubit.
Hook = tuple[int, frozenset[int]]

# The most faults that are searched: qubits and hook errors of one type.
MAX_FAULTS = 8000
# A quick test of some orders has this many trials. If it finds no shortcut, one twice as long confirms it.
_TEST_TRIALS = 40


class _Family:
    """The search over the checks of one type, X if `is_x`.

    `checks` and `logicals` are of the other type, which detects their hook errors. `weights` has each
    shortcut found so far, as its hook errors, with its number of faults, one-qubit errors included.
    """

    def __init__(self, code: Code, is_x: bool, rng: np.random.Generator) -> None:
        # X checks spread X errors, which the Z checks and the logical Z operators see.
        self.checks, self.logicals, self.rng = *((code.hz, code.lz) if is_x else (code.hx, code.lx)), rng
        self.trials = 0
        self.weights: dict[frozenset[Hook], int] = {}
        self.by_hook: dict[Hook, list[frozenset[Hook]]] = collections.defaultdict(list)

    def fewest_faults(self, orders: Orders, trials: int, below: float) -> int:
        """The fewest faults in any logical error that the trials find.

        Errors of fewer than `below` faults are recorded as shortcuts, and end the trials early. With no
        `orders` there are no hook errors, so this bounds the code's own distance.
        """
        hooks = [hook for check, order in enumerate(orders) for hook in _hooks(check, order)]
        qubits = self.checks.shape[1]
        sides = [side for _, side in hooks] + [{qubit} for qubit in range(qubits)]
        columns = np.repeat(np.arange(len(sides)), list(map(len, sides)))
        faults = from_ones([qubit for side in sides for qubit in side], columns, (qubits, len(sides)))
        labels = random_labels(mod_2(self.logicals @ faults), self.rng)
        search = LightVectors(mod_2(self.checks @ faults), labels)
        fewest = qubits
        for trial in range(trials):
            self.trials += 1
            for vector in search.lightest(self.rng, trial, 64):
                fewest = min(fewest, weight := int(vector.sum()))
                if weight < below:
                    places = np.flatnonzero(vector[: len(hooks)])
                    self._record(frozenset(hooks[place] for place in places), weight)
            if fewest < below and trial >= 3:
                break
        return fewest

    def _record(self, shortcut: frozenset[Hook], weight: int) -> None:
        for hook in () if shortcut in self.weights else shortcut:
            self.by_hook[hook].append(shortcut)
        self.weights[shortcut] = min(weight, self.weights.get(shortcut, weight))

    def reorder(self, orders: Orders, below: int) -> None:
        """For each known shortcut that these orders allow, reorder one of its checks, in place.

        Of 24 random orders the check gets the one that completes the fewest shortcuts. A shortcut with one
        fault less counts 8 times as much.
        """
        present = {hook for check, order in enumerate(orders) for hook in _hooks(check, order)}
        light = [each for each, weight in self.weights.items() if weight < below]
        shortcuts = [each for each in light if each and each <= present]
        for place in self.rng.permutation(len(shortcuts)):
            if not shortcuts[place] <= present:
                continue
            check = sorted(check for check, _ in shortcuts[place])[self.rng.integers(len(shortcuts[place]))]
            present -= set(_hooks(check, orders[check]))

            @functools.cache
            def penalty(hook: Hook, present: set[Hook] = present) -> float:
                own = (each for each in self.by_hook[hook] if self.weights[each] < below)
                return sum(8.0 ** (below - self.weights[each]) for each in own if each - {hook} <= present)

            options = [self.rng.permutation(orders[check]).tolist() for _ in range(24)]
            orders[check] = options[np.argmin([sum(map(penalty, _hooks(check, order))) for order in options])]
            present |= set(_hooks(check, orders[check]))


def _hooks(check: int, order: list[int]) -> list[Hook]:
    """A check's hook errors. Those on one qubit, or on all but one, equal a data error and are omitted."""
    sides = [(order[:cut], order[cut:]) for cut in range(2, len(order) - 1)]
    return [(check, frozenset(after if min(order) in before else before)) for before, after in sides]


def _trial_budget(code: Code) -> int:
    """How many trials to spend on one family and one target distance: fewer if each trial is more work."""
    faults = code.n + max(code.hx.nnz, code.hz.nnz) - 3 * min(code.hx.shape[0], code.hz.shape[0])
    if faults > MAX_FAULTS:
        limit = f"the search's limit of {MAX_FAULTS:,}"
        raise ValueError(f"this code has {faults:,} qubits and hook errors, past {limit}")
    return int(np.clip(2**26 // max(faults, 1) ** 2, 8, 600))


def distances(code: Code, schedule: Schedule, basis: str) -> tuple[int, int]:
    """Upper bounds on the distance of a memory: with errors on data qubits alone, and with hook errors too.

    The second ignores when a hook error happens. So it is sure to bound the circuit's distance only if each
    qubit meets all its Z checks before its X checks, as in the general and the searched schedules.
    """
    family, trials = _Family(code, basis == "Z", np.random.default_rng(0)), min(_trial_budget(code), 100)
    alone = family.fewest_faults([], trials, 0)
    orders = orders_of(schedule.x if basis == "Z" else schedule.z)
    return alone, min(alone, family.fewest_faults(orders, trials, 0))


@functools.lru_cache(maxsize=16)
def searched_schedule(code: Code, seed: int, progress: bool) -> Schedule:
    """The usual schedule, `schedule_of`, unless one is found whose hook errors leave a larger distance.

    A code with no known schedule has the "general" one, whose orders are packed into layers anew either way.
    """
    rng, usual, budget = np.random.default_rng(seed), schedule_of(code), _trial_budget(code)
    with bar(progress, desc="ordering the CNOTs", unit=" trials") as progress_bar:
        x = _search(_Family(code, True, rng), orders_of(usual.x), budget, progress_bar)
        z = _search(_Family(code, False, rng), orders_of(usual.z), budget, progress_bar)
    if (x, z) == (orders_of(usual.x), orders_of(usual.z)) and usual.name != "general":
        return usual
    return pack_into_layers(x, z, code.n, rng, max(budget // 10, 1))


def _search(family: _Family, usual: Orders, budget: int, progress_bar: Any) -> Orders:
    """Orders with no shortcut below a target distance, or the `usual` ones if none better are found.

    The target starts at the code's distance. When the budget runs out it falls by one, on a smaller budget.
    """
    test_trials = min(_TEST_TRIALS, budget // 2)
    target = family.fewest_faults([], 2 * test_trials, 0)
    reached, orders = family.fewest_faults(usual, 2 * test_trials, 0), list(usual)
    while reached < target:
        end = family.trials + budget
        while family.trials < end:
            progress_bar.update(max(family.trials - progress_bar.n, 1))
            if all(family.fewest_faults(orders, n, target) >= target for n in (test_trials, 2 * test_trials)):
                return orders
            family.reorder(orders, target)
        target, budget = target - 1, max(3 * budget // 4, 8)
    return usual
