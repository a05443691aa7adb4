"""Model files: alphabet sizes, then the scope of each factor, then its table."""

import collections
import math
import warnings
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from fgraph._exact.tabulate import all_states, size_text, table_bits, tabulate
from fgraph._factors.table import Table
from fgraph._files.text import FilePath, write_lines
from fgraph._files.uai_evidence import read_observations
from fgraph._files.uai_numbers import MAX_CELLS, Numbers
from fgraph._model.graph import FactorGraph
from fgraph._model.layout import edges_of
from fgraph._numerics.validation import first

MAX_ARITY = 32
MAX_WRITTEN = 2**25


def read_uai(path: FilePath, evidence: FilePath | None = None) -> FactorGraph:
    """The model in a `MARKOV` or `BAYES` file, with a `Table` for each shape of table. Raises `FileError`.

    Each observation in the file `evidence` becomes a unary factor that allows one state.
    """
    numbers = Numbers(path, ("MARKOV", "BAYES"))
    count = numbers.whole("the number of variables", 1, MAX_CELLS)
    sizes = [numbers.whole(f"the alphabet size of variable {i}", 1, MAX_CELLS) for i in range(count)]
    numbers.check_cells(states := np.array(sizes))
    scopes = [_scope(numbers, factor, count) for factor in range(numbers.whole("the number of factors"))]

    alike, unnormalized = collections.defaultdict(list), []
    for factor, scope in enumerate(scopes):
        shape = tuple(sizes[variable] for variable in scope)
        length = math.prod(shape)
        numbers.whole(f"the number of entries of factor {factor} (on variables {scope})", length, length)
        table = numbers.weights(length, f"the table of factor {factor}")
        if numbers.heading == "BAYES" and scope and not _is_conditional(numbers, table, shape[-1], factor):
            unnormalized.append(factor)
        alike[shape].append((scope, table))
    numbers.finish(f"{len(scopes):,} tables")
    if unnormalized:
        warnings.warn(
            f"{path}: the table of factor {unnormalized[0]} does not sum to 1 over its child, the last"
            " variable of its scope. It may hold evidence, or be in another order; it is used as written",
            stacklevel=2,
        )
    if evidence is not None:
        for variable, state in read_observations(evidence, states).items():
            alike[(sizes[variable],)].append(([variable], np.arange(sizes[variable]) == state))

    groups = []
    for shape, members in alike.items():
        group_scopes, tables = zip(*members, strict=True)
        groups.append(Table(group_scopes, np.reshape(tables, (len(members), *shape))))
    return FactorGraph(states, groups)


def _is_conditional(numbers: Numbers, table: Float[np.ndarray, " entries"], states: int, factor: int) -> bool:
    """Whether a table sums to about 1 over its child. Refuses one that does so only in another order."""
    table = np.minimum(table, 2)  # No sum overflows.
    sums = table.reshape(-1, states).sum(1)
    gap = np.abs(sums[sums > 0] - 1).max(initial=0)  # Zeros stand for parents' states that cannot occur.
    if gap > 1e-4 and np.abs(table.reshape(states, -1).sum(0) - 1).max() < min(gap / 10, 0.02):
        raise numbers.error(
            f"the table of factor {factor} does not sum to 1 over its child, which must change fastest. It"
            " would if the child changed slowest, the order in which pgmpy writes: reorder the tables, or"
            " if they are meant as they are, write MARKOV for BAYES",
            -len(table),
        )
    return bool(gap < 0.02)


def _scope(numbers: Numbers, factor: int, variables: int) -> list[int]:
    arity = numbers.whole(f"the number of variables of factor {factor}", most=MAX_ARITY)
    scope = [numbers.whole(f"a variable of factor {factor}", most=variables - 1) for _ in range(arity)]
    if len(set(scope)) < arity:
        raise numbers.error(f"factor {factor} has a variable twice in its scope {scope}", -1)
    return scope


def write_uai(graph: FactorGraph, path: FilePath) -> None:
    """Write a `MARKOV` file, with every factor as a table, in order. The format has no names."""
    write_lines(_lines(graph, all_states(graph)), path)


def _lines(graph: FactorGraph, allowed: np.ndarray) -> Iterator[str]:
    states, (starts, variables) = np.asarray(graph.states), edges_of(graph.factors)
    bits = np.logaddexp2.reduce(np.append(-np.inf, table_bits(starts, states[variables])))
    if bits > math.log2(MAX_WRITTEN) + 1e-9:
        entries = size_text(bits)
        raise ValueError(f"the tables would have {entries} entries, past the limit of {MAX_WRITTEN:,}")
    rows = {}
    for position, group in enumerate(graph.factors):
        for factors, scopes, logs in tabulate(group, allowed):
            if scopes.shape[1] > MAX_ARITY:
                raise ValueError(f"factors[{position}] has a scope past the limit of {MAX_ARITY} variables")
            for factor, *row in zip(factors.tolist(), scopes, _weights(logs, position), strict=True):
                rows[position, factor] = row
    ordered = [rows[key] for key in sorted(rows)]
    yield from ("MARKOV", str(len(states)), " ".join(map(str, states)), str(len(ordered)))
    for scope, _ in ordered:
        yield " ".join(map(str, [len(scope), *scope]))
    for _, weights in ordered:
        yield f"\n{len(weights)}"
        for start in range(0, len(weights), 16):
            yield " ".join(f"{weight:.15g}" for weight in weights[start : start + 16].tolist())


def _weights(
    logs: Float[np.ndarray, "factors entries"], position: int
) -> Float[np.ndarray, "factors entries"]:
    if (faults := np.isfinite(logs) & (np.abs(logs) > 709.5)).any():
        raise ValueError(
            f"factors[{position}] has the log-weight {logs[first(faults)]:g}, but the format holds weights,"
            " and that one is beyond float64: bring log-weights within 709 of zero, or use -inf"
        )
    return np.exp(logs)
