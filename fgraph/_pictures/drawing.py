"""Pictures of factor graphs. The nodes are the variables and then the factors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int
from scipy.spatial import KDTree, distance

from fgraph._model.graph import FactorGraph
from fgraph._model.layout import edges_of
from fgraph._numerics.validation import numeric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NODES, MAX_EDGES = 2_000, 20_000
_MAX_LABELLED = 100
_ROUNDS = 150
_GROUP_COLORS = ["#fdd0a2", "#c7e9c0", "#fcbba1", "#dadaeb", "#d9d9d9", "#fff7bc"]


def draw(
    graph: FactorGraph,
    *,
    ax: "Axes | None" = None,
    positions: Any = None,
    factor_positions: Any = None,
    colors: Any = "#c6dbef",
    factor_colors: Any = None,
    labels: Sequence[str] | bool | None = None,
) -> "Axes":
    """Draw variables as circles and factors as squares, on `ax` or a new figure, and return the Axes.

    The limits are 2,000 nodes (variables and factors together) and 20,000 edges. Needs Matplotlib.

    Args:
        positions: A point (x, y) for each variable; by default the layout is automatic.
        factor_positions: With `positions`, a point for each factor, group after group. By default
            a factor lies amid its variables.
        colors: One Matplotlib colour, or one for each variable.
        factor_colors: One colour, or one for each factor; by default one for each group.
        labels: A text for each variable, True for their names or indices, or False for none.
            By default True up to 100 variables.
    """
    if not isinstance(graph, FactorGraph):
        raise ValueError(f"expected a FactorGraph, not {type(graph).__name__}")
    try:
        from matplotlib import collections, pyplot
    except ImportError as error:
        raise ImportError("drawing needs Matplotlib: run `pip install matplotlib`") from error
    size = np.size(graph.states)
    edges, groups = _edges(graph)
    if factor_colors is None:
        factor_colors = [_GROUP_COLORS[group % len(_GROUP_COLORS)] for group in groups]
    fills = _fills(colors, size, "colors"), _fills(factor_colors, len(groups), "factor_colors")
    texts = _texts(graph, labels)
    points = _points(positions, factor_positions, edges, size, len(groups))

    gap = _spacing(points)
    low, high = points.min(0) - gap, points.max(0) + gap
    if ax is None:
        inches = (high - low) * min(0.55 / gap, 12 / (high - low).max())
        ax = pyplot.figure(figsize=tuple(np.maximum(inches, 1))).add_axes((0, 0, 1, 1))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    # Markers are measured in points, 72 to the inch.
    width = min(18, 0.5 * gap * 72 / ax.figure.dpi * (ax.bbox.size / (high - low)).min())
    line = min(0.7, width / 15)

    lines = collections.LineCollection(list(points[edges]), colors="0.55", linewidths=line, zorder=1)
    ax.add_collection(lines)
    outline: dict[str, Any] = {"edgecolors": "0.2", "linewidths": line, "zorder": 2}
    x, y = points.T
    ax.scatter(x[:size], y[:size], s=width**2, marker="o", facecolors=fills[0], **outline)
    ax.scatter(x[size:], y[size:], s=0.5 * width**2, marker="s", facecolors=fills[1], **outline)
    _label(ax, texts, points, width)
    return ax


def _edges(graph: FactorGraph) -> tuple[Int[np.ndarray, "edges 2"], Int[np.ndarray, " factors"]]:
    """The variable's and the factor's node on each edge, and the group of each factor."""
    (starts, variables), size = edges_of(graph.factors), np.size(graph.states)
    counts = [len(group._edges()[0]) - 1 for group in graph.factors]
    if size + sum(counts) > MAX_NODES or len(variables) > MAX_EDGES:
        raise ValueError(
            f"this graph has {size + sum(counts):,} nodes and {len(variables):,} edges, past the limit of"
            f" {MAX_NODES:,} and {MAX_EDGES:,} for a picture: draw a smaller graph of the same kind"
        )
    factors = size + np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.stack([variables, factors], axis=1), np.repeat(np.arange(len(counts)), counts)


def _points(
    positions: Any, factor_positions: Any, edges: Int[np.ndarray, "edges 2"], size: int, factors: int
) -> Float[np.ndarray, "nodes 2"]:
    if positions is None:
        if factor_positions is not None:
            raise ValueError("factor_positions needs positions for the variables too")
        return _by_distance(edges, size + factors)
    variables = _as_points(positions, size, "positions")
    if factor_positions is None:
        return np.concatenate([variables, _among(variables, edges, size + factors)])
    return np.concatenate([variables, _as_points(factor_positions, factors, "factor_positions")])


def _by_distance(edges: Int[np.ndarray, "edges 2"], nodes: int) -> Float[np.ndarray, "nodes 2"]:
    """Points whose distances are close to those along the edges, by stress majorization."""
    if nodes == 1:
        return np.zeros((1, 2))
    links = scipy.sparse.csr_array((np.ones(len(edges)), edges.T.astype(np.int32)), shape=(nodes, nodes))
    hops = scipy.sparse.csgraph.shortest_path(links, directed=False, unweighted=True)
    # Unconnected parts lie a little further apart than their own size.
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1

    centred = hops**2 - (hops**2).mean(0)
    values, vectors = np.linalg.eigh((centred.mean(1, keepdims=True) - centred) / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    # Without noise, nodes that start at the same point would never separate.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)

    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solve, pulls = np.linalg.inv(np.diag(weights.sum(1)) - weights + 1 / nodes), weights * hops
    for _ in range(_ROUNDS):
        push = pulls / (distance.cdist(points, points) + 1e-9)
        points = solve @ (push.sum(1)[:, None] * points - push @ points)
    return points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # The long axis is horizontal.


def _among(
    variables: Float[np.ndarray, "variables 2"], edges: Int[np.ndarray, "edges 2"], nodes: int
) -> Float[np.ndarray, "factors 2"]:
    """Each factor amid its variables, moved aside if that place is taken."""
    points = np.zeros((nodes, 2))
    np.add.at(points, edges[:, 1], variables[edges[:, 0]])
    points /= np.maximum(np.bincount(edges[:, 1], minlength=nodes), 1)[:, None]
    points[: len(variables)] = variables
    step = 0.35 * _spacing(variables)
    for node in range(len(variables), nodes):
        centre, turn = points[node].copy(), 0
        while np.hypot(*(points[:node] - points[node]).T).min() < 0.7 * step:
            angle = np.pi * (1.25 + 0.5 * turn)
            points[node] = centre + step * (1 + turn // 4) * np.array([np.cos(angle), np.sin(angle)])
            turn += 1
    return points[len(variables) :]


def _spacing(points: Float[np.ndarray, "nodes 2"]) -> float:
    """The usual distance from a point to its nearest neighbour."""
    points = np.unique(points, axis=0)
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1])) if len(points) > 1 else 1.0


def _as_points(given: Any, count: int, name: str) -> Float[np.ndarray, "count 2"]:
    points = numeric(given, name).astype(float)
    if points.shape != (count, 2) or not np.isfinite(points).all():
        raise ValueError(f"{name} must be finite numbers of shape ({count}, 2); got shape {points.shape}")
    return points


def _fills(colors: Any, count: int, name: str) -> Float[np.ndarray, "_ 4"]:
    from matplotlib.colors import to_rgba_array

    fills = to_rgba_array(colors)
    if len(fills) not in (1, count):
        raise ValueError(f"{name} must be one colour or {count}, not {len(fills)}")
    return fills


def _texts(graph: FactorGraph, labels: Sequence[str] | bool | None) -> list[str]:
    size = np.size(graph.states)
    if labels is False or labels is None and size > _MAX_LABELLED:
        return []
    if labels is None or labels is True:
        return graph.variables._names(size)
    if isinstance(labels, str) or len(labels) != size:
        raise ValueError(f"labels must be True, False or a list of {size} texts, one for each variable")
    return [str(label) for label in labels]


def _label(ax: "Axes", texts: Sequence[str], points: Float[np.ndarray, "nodes 2"], width: float) -> None:
    """Short labels go inside the circles, and long ones above them."""
    # A name such as "$5 or $6" is text, not a formula.
    style: dict[str, Any] = {"parse_math": False, "usetex": False, "ha": "center", "va": "center"}
    style["fontsize"] = max(5, width / 2)
    if max(map(len, texts), default=0) > 2:
        style |= {"va": "bottom", "xytext": (0, width / 2 + 2), "textcoords": "offset points"}
        style["bbox"] = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}
    for text, point in zip(texts, points, strict=False):
        ax.annotate(text, tuple(point), **style)
