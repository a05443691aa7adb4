"""Two passes over the junction tree that an order of elimination gives."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float

# Log-weights with an axis for each variable of the scope, which is sorted.
Term = tuple[tuple[int, ...], Float[np.ndarray, "..."]]


def eliminate(terms: Iterable[Term], sizes: Sequence[int]) -> tuple[float, list[Float[np.ndarray, " _"]]]:
    """Log Z and the marginals (none if Z = 0), summing out variable 0 first. Each must be in some term."""
    buckets: list[list[Term]] = [[] for _ in sizes]
    constants = []

    def place(scope: tuple[int, ...], logs: np.ndarray) -> None:
        # With the peaks taken out, sums of many terms keep their precision.
        constants.append(peak := float(logs.max()))
        if scope and peak > -np.inf:
            buckets[scope[0]].append((scope, logs - peak))

    for term in terms:
        place(*term)
    children: list[list[tuple[int, tuple[int, ...]]]] = [[] for _ in sizes]
    if -np.inf in constants:
        return -np.inf, []
    for variable, bucket in enumerate(buckets):
        scope, weights, peaks = _product(bucket, sizes)
        with np.errstate(divide="ignore"):
            place(scope[1:], np.log(weights.sum(0)) + peaks)
        if constants[-1] == -np.inf:
            return -np.inf, []
        if scope[1:]:
            children[scope[1]].append((variable, scope[1:]))

    # Going back, a clique's marginal is its separator's times a conditional: probabilities need no logs.
    separators: dict[int, np.ndarray] = {}
    marginals = []
    for variable in reversed(range(len(sizes))):
        scope, belief, _ = _product(buckets.pop(), sizes)
        belief *= separators.pop(variable, 1) / np.maximum(belief.sum(0), 1)
        marginals.append(belief.reshape(len(belief), -1).sum(1))
        for child, shared in children[variable]:
            separators[child] = belief.sum(tuple(i for i, v in enumerate(scope) if v not in shared))
    return math.fsum(constants), marginals[::-1]


def _product(bucket: list[Term], sizes: Sequence[int]) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    """The scope of a product, its weights scaled to peak at 1 along the first axis, and the log-scales."""
    scope = tuple(sorted({variable for own, _ in bucket for variable in own}))
    aligned = [logs.reshape([sizes[v] if v in own else 1 for v in scope]) for own, logs in bucket]
    logs = functools.reduce(np.add, sorted(aligned, key=np.size), np.zeros(()))
    peaks = logs.max(0)
    logs -= np.where(peaks > -np.inf, peaks, 0)
    with np.errstate(under="ignore"):
        return scope, np.exp(logs, out=logs), peaks
