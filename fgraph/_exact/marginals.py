"""Exact marginals and log Z: the reference that belief propagation approximates."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from fgraph._exact.elimination import LIMIT, eliminated
from fgraph._exact.junction import marginals_of
from fgraph._model.graph import FactorGraph
from fgraph._model.printing import marginal_lines, printed
from fgraph._model.variables import Variables, rows_named


class ExactResult(eqx.Module):
    """Marginals and the natural log of Z, in float64. `result[name]` gives the marginals of that name.

    After a contradiction the marginals are all zero, and `log_z` is -inf.
    """

    marginals: Float[np.ndarray, "variables widest"]
    log_z: float
    _variables: Variables = eqx.field(static=True, repr=False)

    def __getitem__(self, name: str) -> Float[np.ndarray, "..."]:
        return rows_named(self.marginals, self._variables, name)

    def __str__(self) -> str:
        return printed(self, marginal_lines, self.marginals, "log_z")


def exact(graph: FactorGraph, evidence: Any = None, *, limit: float = LIMIT) -> ExactResult:
    """Exact marginals and log Z by a junction tree, in NumPy. `evidence` is as in `sum_product`.

    Raises a ValueError, before any large table is made, if one would have more than `limit` entries,
    or if those that are kept would together have more than 8 times `limit` or its default.
    """
    log_z, buckets, order, allowed = eliminated(graph, evidence, limit)
    marginals = np.zeros(allowed.shape)
    if log_z > -np.inf:
        marginals[allowed] = 1
        for variable, row in zip(order, marginals_of(buckets, allowed.sum(1)[order].tolist()), strict=True):
            marginals[variable, allowed[variable]] = row / row.sum()
    return ExactResult(marginals, np.float64(log_z), graph.variables)
