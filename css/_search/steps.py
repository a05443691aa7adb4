"""The steps of the trellis: the order in which it passes a region's suspects, and what it looks ahead to.

A check is *open* while some of its suspects have been passed and some are still to come, and then it is
*closed*. The trellis has a state for each pattern of the open checks' parities, so a good order closes a
check soon after opening it. A check is *wrong* in a state if its parity is not its target.
"""

import numpy as np
from jaxtyping import Float64, Int64, UInt32

from css._bp.graph import Graph
from css._native.compiling import helper
from css._native.containers import IndexSet, Indices, add, clear, index_set, members, row, signed
from css._native.structs import Struct
from css._search.elimination import NONE
from css._search.solutions import BEST, qubit_of

CLOSED = 1e9  # the price of a closed check. It is finite, so that it can be subtracted again.
ByCheck = Int64[np.ndarray, " checks"]


class Steps(Struct):
    """A check's *price* estimates what the suspects still to come must add to the cost, if it is wrong."""

    order: Indices
    count: int
    cost: Float64[np.ndarray, " faults"]
    unlikeliness: Float64[np.ndarray, " faults"]  # BP's log-likelihood ratio against each suspect, in nats
    checks: IndexSet
    target: ByCheck
    price: Float64[np.ndarray, " checks"]
    later_price: Float64[np.ndarray, " entries"]  # of each suspect's checks, once it is passed
    # The bit of a state that holds each check, the value of that bit that is right, and the number of bits.
    bit_of: ByCheck
    right: ByCheck
    width: int
    # Scratch space.
    passed: IndexSet
    first: ByCheck
    left: ByCheck
    queue: ByCheck
    total: Float64[np.ndarray, " checks"]
    done: Float64[np.ndarray, " checks"]
    suspects_of: Int64[np.ndarray, " entries"]


def new_steps(graph: Graph) -> Steps:
    faults, checks, entries = len(graph.column), len(graph.family), len(graph.checks_of.items)
    names = "target", "bit_of", "right", "first", "left", "queue"
    integers = {name: np.zeros(checks, np.int64) for name in names}
    reals = {name: np.zeros(checks) for name in ("price", "total", "done")}
    return Steps(
        order=np.zeros(faults, np.uint32),
        count=0,
        cost=np.zeros(faults),
        unlikeliness=np.zeros(faults),
        checks=index_set(checks),
        later_price=np.zeros(entries),
        width=0,
        passed=index_set(faults),
        suspects_of=np.zeros(entries, np.int64),
        **integers | reals,
    )


@helper
def plan(
    graph: Graph, steps: Steps, suspects: Indices, marks: UInt32[np.ndarray, " faults"], backwards: bool
) -> None:
    """The faults that are not suspects stay as the best solution has them, which sets the checks' targets."""
    clear(steps.checks)
    for fault in suspects:
        for check in row(graph.checks_of, fault):
            if add(steps.checks, check):
                steps.target[check], steps.left[check], steps.total[check], steps.done[check] = 0, 0, 0.0, 0.0
            steps.target[check] ^= marks[fault] & BEST
            steps.left[check] += 1
            steps.total[check] += _importance(steps, fault)
    _put_in_order(graph, steps, suspects, backwards)
    _set_prices(graph, steps)
    _give_bits(graph, steps)


@helper
def _importance(steps: Steps, fault: int) -> float:
    return 1 / (1 + max(steps.unlikeliness[fault], 0.0) / 8) ** 2


@helper
def _put_in_order(graph: Graph, steps: Steps, suspects: Indices, backwards: bool) -> None:
    """Close one check after another: each time the open one that is nearest to being closed.

    The faults of one qubit are adjacent, and stay so. The order drifts from the first check to the last,
    which in a circuit is the order of time, or else `backwards`.
    """
    first, left, opened, end, lowest, highest = steps.first, steps.left, steps.queue, 0, len(graph.family), 0
    for check in members(steps.checks):
        end = first[check] = end + left[check]
        lowest, highest = min(lowest, signed(check)), max(highest, signed(check))
    for place in range(len(suspects) - 1, -1, -1):
        for check in row(graph.checks_of, suspects[place]):
            first[check] -= 1
            steps.suspects_of[first[check]] = place
    drift, open_count, steps.count = (1.0 if backwards else -1.0) / (highest - lowest + 1), 0, 0
    chosen = highest if backwards else lowest
    while chosen != NONE and steps.checks.count:
        entry = first[chosen]
        while left[chosen]:
            place, entry = steps.suspects_of[entry], entry + 1
            qubit = qubit_of(graph, suspects[place])
            for near in (
                suspects[max(place - 2, 0) : place + 3] if qubit != NONE else suspects[place : place + 1]
            ):
                if qubit_of(graph, near) == qubit and add(steps.passed, near):
                    steps.order[steps.count] = near
                    steps.count += 1
                    for check in row(graph.checks_of, near):
                        if not steps.done[check]:
                            opened[open_count], open_count = check, open_count + 1
                        left[check] -= 1
                        steps.done[check] += _importance(steps, near)
        chosen, best, kept = NONE, -np.inf, 0
        for check in opened[:open_count]:
            if left[check]:
                opened[kept], kept = check, kept + 1
                merit = steps.done[check] / steps.total[check] + 0.2 * steps.target[check] + drift * check
                chosen, best = (check, merit) if merit > best else (chosen, best)
        open_count = kept
    for fault in suspects:  # Those that no check has led to.
        if not steps.passed.has[fault]:
            steps.order[steps.count] = fault
            steps.count += 1
    clear(steps.passed)


@helper
def _set_prices(graph: Graph, steps: Steps) -> None:
    """A price is the cost of the cheapest suspect to come, less what that saves at other events."""
    price, saving, order, entries = steps.price, steps.total, steps.order[: steps.count], 0
    for check in members(steps.checks):
        price[check], saving[check] = CLOSED, CLOSED * steps.target[check]
    for fault in order:
        checks, events = row(graph.checks_of, fault), 0
        for check in checks:
            events += steps.target[check]
        for check in checks:
            saving[check] = min(saving[check], steps.cost[fault] / max(events, 1))
        entries += len(checks)
    for place in range(len(order) - 1, -1, -1):
        checks = row(graph.checks_of, order[place])
        net = steps.cost[order[place]] + 0.1 * min(max(steps.unlikeliness[order[place]], 0.0), 30.0)
        for check in checks:
            net -= saving[check]
        entries -= len(checks)
        for slot, check in enumerate(checks):
            steps.later_price[entries + slot] = price[check]
            price[check] = min(price[check], net + saving[check])


@helper
def _give_bits(graph: Graph, steps: Steps) -> None:
    """A check reuses the bit of one that has closed.

    That bit is not cleared: all surviving states have the same value there, which is folded into `right`.
    """
    # `closed` is a queue of checks. Its first `released` closed at earlier steps, so their bits are free.
    closed, reused, released, closed_count, entry, previous, steps.width = steps.queue, 0, 0, 0, 0, NONE, 0
    for check in members(steps.checks):
        steps.bit_of[check] = NONE
    for fault in steps.order[: steps.count]:
        qubit = qubit_of(graph, fault)
        released, previous = released if qubit == previous != NONE else closed_count, qubit
        for check in row(graph.checks_of, fault):
            if steps.bit_of[check] == NONE and reused < released:
                old, reused = closed[reused], reused + 1
                steps.bit_of[check] = steps.bit_of[old]
                steps.right[check] = steps.right[old] ^ steps.target[check]
            elif steps.bit_of[check] == NONE:
                steps.bit_of[check], steps.right[check] = steps.width, steps.target[check]
                steps.width += 1
            if steps.later_price[entry] == CLOSED:
                closed[closed_count], closed_count = check, closed_count + 1
            entry += 1
