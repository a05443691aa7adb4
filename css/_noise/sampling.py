"""Drawing Pauli errors from a prior.

A *place* is one qubit in one shot, as an index into the flattened (shots, n) array. Its error is chosen by
comparing one uniform random number with the cumulative probabilities of X, Y and Z.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int, UInt8

from css._binary.arrays import Seed, as_count, as_generator
from css._noise.priors import Prior, as_prior

_BLOCK = 2**14  # draws at a time: few enough to stay in the cache
# Each block has some places, their uniform random numbers, and their cumulative probabilities.
_Blocks = Iterator[tuple[slice | np.ndarray, np.ndarray, np.ndarray]]


def sample(
    prior: Any, n: int, shots: int, *, seed: Seed = None
) -> tuple[UInt8[np.ndarray, "shots n"], UInt8[np.ndarray, "shots n"]]:
    """The components (x, z) of `shots` random errors on `n` qubits.

    `prior` has shape (2, 2), (n, 2, 2) or (shots, n, 2, 2). An error of probability zero is never drawn.
    Without a `seed`, every call draws new errors.
    """
    n, shots = as_count(n, "n", least=1), as_count(shots, "shots", least=0)
    rng = as_generator(seed)
    prior = as_prior(prior, n, shots=shots)
    x, z = np.zeros((2, shots * n), np.uint8)
    blocks = _every_place(rng, prior) if prior.ndim == 4 else _likely_places(rng, prior, shots * n)
    for places, draws, (end_x, end_y, end_z) in blocks:
        x[places] = draws < end_y
        z[places] = (draws >= end_x) & (draws < end_z)
    return x.reshape(shots, n), z.reshape(shots, n)


def _cumulative(prior: Prior) -> Float[np.ndarray, "3 tables"]:
    """The probabilities of X, of X or Y, and of any error."""
    pi, pz, px, py = prior.reshape(-1, 4).T
    cumulative = np.stack([px, px + py, px + py + pz])
    return cumulative / (cumulative[2] + pi)


def _every_place(rng: np.random.Generator, prior: Prior) -> _Blocks:
    tables = prior.reshape(-1, 2, 2)
    for start in range(0, len(tables), _BLOCK):
        places = slice(start, start + _BLOCK)
        yield places, rng.random(len(tables[places])), _cumulative(tables[places])


def _likely_places(rng: np.random.Generator, prior: Prior, size: int) -> _Blocks:
    """Only a draw below the highest error rate can be an error, so the other places are skipped."""
    cumulative = _cumulative(prior)
    rate = cumulative[2].max()
    for places in _successes(rng, rate, size):
        own = cumulative if prior.ndim == 2 else cumulative.take(places % len(prior), axis=1)
        yield places, rng.random(len(places)) * rate, own


def _successes(rng: np.random.Generator, rate: float, trials: int) -> Iterator[Int[np.ndarray, " block"]]:
    """The places of the successes among Bernoulli trials, in blocks, found from their geometric gaps."""
    last = -1
    while rate > 0 and last < trials - 1:
        count = min(_BLOCK, int(rate * (trials - last)) + 16)
        with np.errstate(divide="ignore", over="ignore"):  # a rate of 1, and a tiny one
            gaps = np.minimum(rng.standard_exponential(count) / -np.log1p(-rate), trials)
        places = last + np.cumsum(gaps.astype(np.int64) + 1)
        last = places[-1]
        yield places[: np.searchsorted(places, trials)]
