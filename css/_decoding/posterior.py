"""What is to be inferred: error bits, their prior, and the parity checks on them."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from css._noise.priors import Prior


@dataclasses.dataclass(frozen=True)
class Posterior:
    """The columns of `checks` are the x bits of the qubits, their z bits, then the lone bits.

    A *lone bit* belongs to no qubit, and flips independently with its probability in `flips`: a measurement
    error, or a column of a bare matrix. `families` splits the rows of `checks` into those that read no x bit
    and the rest, which for a CSS code are the X checks and the Z checks.
    """

    checks: sparse.csr_array
    qubits: int
    prior: Prior | None
    flips: Float[Any, " lone"]
    families: tuple[np.ndarray, ...]

    @property
    def lone(self) -> int:
        return int(self.checks.shape[1]) - 2 * self.qubits


def code_posterior(checks: sparse.csr_array, prior: Prior, flips: Any, rounds: int) -> Posterior:
    """The posterior of a code whose checks are measured `rounds` times, each time after new errors.

    Its checks are the differences between successive measurements, so each sees the errors of one round
    and two measurement errors. `flips` has shape (rounds, checks), or is None for perfect measurements.
    """
    count, n = checks.shape[0], checks.shape[1] // 2
    each_round = sparse.eye_array(rounds, dtype=np.uint8)
    parts = [sparse.kron(each_round, part, format="csr") for part in (checks[:, :n], checks[:, n:])]
    if flips is not None:
        bits = rounds * count
        parts.append(sparse.eye_array(bits, dtype=np.uint8))
        if rounds > 1 and count:
            parts[-1] += sparse.eye_array(bits, k=-count, dtype=np.uint8)
    reads_x = np.diff(parts[0].indptr) > 0
    families = tuple(rows for rows in (np.flatnonzero(~reads_x), np.flatnonzero(reads_x)) if rows.size)
    flips = np.zeros(0) if flips is None else flips.ravel()
    return Posterior(
        sparse.hstack(parts, format="csr"), rounds * n, repeat_for_rounds(prior, rounds), flips, families
    )


def repeat_for_rounds(prior: Prior, rounds: int) -> Prior:
    """A prior for each qubit, `(..., n, 2, 2)`, repeated for each round. A shared table stays as it is."""
    if prior.ndim == 2 or rounds == 1:
        return prior
    return prior.__array_namespace__().concat([prior] * rounds, axis=-3)
