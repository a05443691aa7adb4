"""Independent faults at any temperature: drawing errors, and a Markov move that keeps their distribution."""

import dataclasses
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

Errors: TypeAlias = sparse.csr_array  # A row for each error, with a 1 for each of its faults.
Hits = Int[np.ndarray, " hits"]


@dataclasses.dataclass(frozen=True, eq=False)
class Faults:
    """Each *site*, a qubit or a mechanism, is in its likeliest state or holds one of its faults.

    The `energy` of a fault is the log of the odds against it. The inverse temperature `beta` multiplies every
    energy: 1 is the true noise, and at 0 all the possible states of a site are equally likely. That favours
    unlikely faults more than scaling every probability would, so they are not overlooked.
    """

    site: Int[np.ndarray, " faults"]
    energy: Float[np.ndarray, " faults"]
    syndromes: sparse.csr_array  # for each fault, a row of the checks that it flips

    def __len__(self) -> int:
        return len(self.site)

    def log_total(self, beta: float) -> float:
        """The log of the partition function: an error of energy E has probability exp(-beta * E - this)."""
        return float(np.log1p(np.bincount(self.site, np.exp(-beta * self.energy))).sum())

    def probabilities(self, beta: float) -> Float[np.ndarray, " faults"]:
        odds = np.exp(-beta * self.energy)
        return odds / (1 + self._site_sums(odds))

    def _site_sums(self, values: Float[np.ndarray, " faults"]) -> Float[np.ndarray, " faults"]:
        """For each fault, the sum of `values` over the faults of its site."""
        return np.bincount(self.site, values)[self.site]

    def draw(self, rng: np.random.Generator, beta: float, count: int, share: float = 1) -> Errors:
        """Random errors, in which each fault has this `share` of its probability."""
        chances = share * self.probabilities(beta)
        # Each site gets a Poisson number of faults and keeps the first, at rates that give these chances.
        # So the work grows with the faults that are drawn, and not with sites times errors.
        any_fault = np.maximum(self._site_sums(chances), np.finfo(float).tiny)
        rates = chances * (-np.log1p(-any_fault) / any_fault)
        rows = np.repeat(np.arange(count), rng.poisson(rates.sum(), count))
        return self.errors(rows, pick(rng, rates, len(rows)), count)

    def errors(
        self, rows: Hits, faults: Hits, count: int, kept: Bool[np.ndarray, " hits"] | None = None
    ) -> Errors:
        """`count` errors, from pairs (row, fault).

        Only the first pair on each site of a row counts. If it is not `kept`, the site has no fault.
        """
        first = np.unique(rows.astype(np.int64) << 32 | self.site[faults], return_index=True)[1]
        first = first if kept is None else first[kept[first]]
        starts = np.searchsorted(rows[first], np.arange(count + 1))
        return Errors((np.ones(len(first), np.uint8), faults[first], starts), shape=(count, len(self)))

    def overlaid(self, top: Errors, below: Errors, kept: Bool[np.ndarray, " top"] | None = None) -> Errors:
        """The faults of `top` that are `kept`, and those of `below` at the sites where `top` has none."""
        rows, faults = np.append(_rows(top), _rows(below)), np.append(top.indices, below.indices)
        kept = None if kept is None else np.append(kept, np.ones(below.nnz, bool))
        return self.errors(rows, faults, top.shape[0], kept)

    def refreshed(self, rng: np.random.Generator, beta: float, errors: Errors, share: float) -> Errors:
        """A move with detailed balance: about this `share` of the faults are removed, and new ones drawn."""
        empty = 1 - self._site_sums(self.probabilities(beta))
        kept = rng.random(errors.nnz) >= share * empty[errors.indices]
        return self.overlaid(errors, self.draw(rng, beta, errors.shape[0], share), kept)


def pick(rng: np.random.Generator, weights: Float[np.ndarray, " n"], count: int) -> Int[np.ndarray, " count"]:
    """Independent draws, in proportion to the weights."""
    return rng.choice(len(weights), count, p=weights / weights.sum()) if count else np.zeros(0, int)


def _rows(matrix: sparse.csr_array) -> Int[np.ndarray, " ones"]:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
