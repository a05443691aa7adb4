"""The paper's three factor graphs for the posterior: joint, separate and four-state.

In each graph the prior of the qubits is factors[0] and the checks come last. The schedule updates the prior
before the checks, so they always read its latest messages.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

import fgraph
from css._noise.priors import Prior
from css._problem.problem import Problem

# The label alpha = x + 2z orders the states I, X, Z, Y.
X_OF, Z_OF = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])


def joint(problem: Problem, **settings: Any) -> fgraph.FactorGraph:
    """Bits x_j and z_j, coupled by the factor Q_j(x_j, z_j)."""
    x, z = np.arange(2 * problem.qubits).reshape(2, -1)
    coupling = fgraph.Table(np.stack([x, z], axis=1), problem.tables)
    return _with_checks(np.full(2 * problem.qubits, 2), [coupling], problem, problem.tanner, **settings)


def separate(problem: Problem, **settings: Any) -> fgraph.FactorGraph:
    """Bits x_j and z_j with the marginal priors Q_j^X(x_j) and Q_j^Z(z_j): two Tanner graphs."""
    bits = np.arange(2 * problem.qubits)
    marginals = [fgraph.Table(bits[:, None], weights("separate", problem.prior))] if bits.size else []
    return _with_checks(np.full(bits.size, 2), marginals, problem, problem.tanner, **settings)


def four_state(problem: Problem, **settings: Any) -> fgraph.FactorGraph:
    """A label alpha_j with the prior Q_j^phi(alpha_j). A check reads x(alpha_j), z(alpha_j) or their sum."""
    n, checks = problem.qubits, problem.tanner.astype(np.int8)
    prior = fgraph.Table(np.arange(n)[:, None], weights("four_state", problem.prior))
    # 1 where a check reads x, or an independent fault; 2 where it reads z; 3 where it reads both.
    reads = sparse.hstack([checks[:, :n] + 2 * checks[:, n : 2 * n], checks[:, 2 * n :]], format="csr")
    return _with_checks(np.full(n, 4), [prior], problem, reads, labelled=True, **settings)


GRAPHS = {"joint": joint, "four_state": four_state, "separate": separate}


def weights(graph: str, prior: Prior) -> Float[Any, "..."]:
    """The weights of factors[0], a table for each factor, from a table for each qubit or a batch of those."""
    xp = prior.__array_namespace__()
    if graph == "four_state":
        return prior[..., X_OF, Z_OF]
    if graph == "separate":
        return xp.concat([prior[..., 0] + prior[..., 1], prior[..., 0, :] + prior[..., 1, :]], axis=-2)
    return prior


def flip_weights(flips: Float[Any, "*batch bits"]) -> Float[Any, "*batch bits 2"]:
    """The weights [1 - p, p] of bits that flip independently."""
    return flips.__array_namespace__().stack([1 - flips, flips], axis=-1)


def check_rows(problem: Problem, layered: bool) -> tuple[np.ndarray, ...]:
    """The rows of each group of checks: all; or if `layered`, those that read no x bit, then the rest."""
    reads_x = np.diff(problem.tanner[:, : problem.qubits].indptr) > 0
    groups = tuple(rows for rows in (np.flatnonzero(~reads_x), np.flatnonzero(reads_x)) if rows.size)
    return groups if layered and groups else (np.arange(len(reads_x)),)


def _with_checks(
    states: np.ndarray,
    priors: Sequence[fgraph.Table],
    problem: Problem,
    reads: sparse.csr_array,
    *,
    labelled: bool = False,
    layered: bool = False,
    sweeps: int = 1,
    **approximations: Any,
) -> fgraph.FactorGraph:
    """Add a bit for each independent fault and the checks to the qubits' variables and their prior.

    With `labelled` the qubits have four states, and an entry of `reads` says which bit of one a check reads.
    """
    independent = len(states) + np.arange(len(problem.probabilities))
    if independent.size:
        priors = [*priors, fgraph.Table(independent[:, None], flip_weights(problem.probabilities))]
    checks: list[fgraph.Parity] = []
    stages: list[list[int]] = []
    for rows in check_rows(problem, layered):
        part = reads[rows].sorted_indices()
        bits = np.array([X_OF, Z_OF, X_OF ^ Z_OF])[part.data - 1] if labelled else None
        # A family's checks touch only x bits or only z bits, so the prior is updated only between families.
        stages += [*([group] for group in range(len(priors))), *[[len(priors) + len(checks)]] * sweeps]
        checks.append(fgraph.Parity(part.astype(bool), bits=bits, **approximations))
    states = np.concatenate([states, np.full(independent.size, 2)])
    return fgraph.FactorGraph(states, [*priors, *checks], stages=stages, layered=layered)
