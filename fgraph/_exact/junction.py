"""Two passes over the junction tree that an order of elimination gives."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from jaxtyping import Float, Int

# Log-weights with an axis for each variable of the scope, which is sorted.
Term = tuple[tuple[int, ...], Float[np.ndarray, "..."]]
Buckets = list[list[Term]]


def eliminate(terms: Iterable[Term], sizes: Sequence[int], *, maximize: bool) -> tuple[float, Buckets]:
    """Sum or maximize out variable 0 first, and so on. Each variable must be in some term.

    Gives the log of what is left and, unless that is -inf, the terms that met at each variable.
    """
    buckets: Buckets = [[] for _ in sizes]
    constants = []

    def place(scope: tuple[int, ...], logs: np.ndarray) -> None:
        # With each term's maximum taken out, sums of many terms keep their precision.
        constants.append(peak := float(logs.max()))
        if scope and peak > -np.inf:
            buckets[scope[0]].append((scope, logs - peak))

    for term in terms:
        place(*term)
    if -np.inf in constants:
        return -np.inf, []
    for bucket in buckets:
        scope, logs = _sum(bucket, sizes)
        if maximize:
            place(scope[1:], logs.max(0))
        else:
            weights, peaks = _scaled(logs)
            with np.errstate(divide="ignore"):
                place(scope[1:], np.log(weights.sum(0)) + peaks)
        if constants[-1] == -np.inf:
            return -np.inf, []
    return math.fsum(constants), buckets


def marginals_of(buckets: Buckets, sizes: Sequence[int]) -> list[Float[np.ndarray, " _"]]:
    """Each variable's marginal, by the backward pass. It empties the buckets, to free their tables."""
    children: list[list[tuple[int, tuple[int, ...]]]] = [[] for _ in sizes]
    for variable, bucket in enumerate(buckets):
        if shared := _scope(bucket)[1:]:
            children[shared[0]].append((variable, shared))

    # A clique's marginal is its separator's times a conditional: probabilities need no logs.
    separators: dict[int, np.ndarray] = {}
    marginals = []
    for variable in reversed(range(len(sizes))):
        scope, logs = _sum(buckets.pop(), sizes)
        belief, _ = _scaled(logs)
        belief *= separators.pop(variable, 1) / np.maximum(belief.sum(0), 1)
        marginals.append(belief.reshape(len(belief), -1).sum(1))
        for child, shared in children[variable]:
            separators[child] = belief.sum(tuple(i for i, v in enumerate(scope) if v not in shared))
    return marginals[::-1]


def assignments_of(
    buckets: Buckets, count: int, choose: Callable[[Float[np.ndarray, "states count"]], np.ndarray]
) -> Int[np.ndarray, "variables count"]:
    """The backward pass that fixes each variable, by `choose` from its log-weights given those so far."""
    values = np.zeros((len(buckets), count), np.int32)
    for variable in reversed(range(len(buckets))):
        given = (logs[:, *(values[v] for v in scope[1:])] for scope, logs in buckets[variable])
        total = sum(logs if logs.ndim > 1 else logs[:, None] for logs in given)
        values[variable] = choose(np.broadcast_to(total, (np.shape(total)[0], count)))
    return values


def _scope(bucket: list[Term]) -> tuple[int, ...]:
    return tuple(sorted({variable for own, _ in bucket for variable in own}))


def _sum(bucket: list[Term], sizes: Sequence[int]) -> Term:
    scope = _scope(bucket)
    aligned = [logs.reshape([sizes[v] if v in own else 1 for v in scope]) for own, logs in bucket]
    return scope, functools.reduce(np.add, sorted(aligned, key=np.size), np.zeros(()))


def _scaled(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn logs in place into weights with a maximum of 1 on the first axis. Also gives the logs' maxima."""
    peaks = logs.max(0)
    logs -= np.where(peaks > -np.inf, peaks, 0)
    with np.errstate(under="ignore"):
        return np.exp(logs, out=logs), peaks
