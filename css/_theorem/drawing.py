"""Pictures of the three factor graphs of a CSS code, laid out as in the paper."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

import fgraph
from css._codes.css_code import Code, as_code
from css._decoders.code_decoder import compile
from css._noise.priors import depolarizing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_QUBITS = 200
_X, _Z, _LABEL, _PRIOR, _HX, _HZ = "#c6d0ff", "#c7efc7", "#e3c8ee", "#fdd9b0", "#bfeef5", "#fcc5c5"


class _Row(NamedTuple):
    """A row of nodes. Up to 24 qubits, heights are in units of the distance between qubits."""

    label: str
    height: float
    color: str
    shift: float = 0.0


# For each graph: the rows of its variables and the rows of its prior, in the graph's own order.
_ROWS = {
    "joint": ([_Row("$x_j$", 1.3, _X), _Row("$z_j$", -1.3, _Z)], [_Row("$Q_j$", 0, _PRIOR)]),
    "separate": (
        [_Row("$x_j$", 1.8, _X), _Row("$z_j$", -1.8, _Z)],
        [_Row("$Q_j^X$", 0.7, _PRIOR), _Row("$Q_j^Z$", -0.7, _PRIOR)],
    ),
    "four_state": ([_Row(r"$\alpha_j$", 0, _LABEL)], [_Row(r"$Q_j^\phi$", 0.8, _PRIOR, -0.5)]),
}


def draw(code: Any, *, graph: str = "joint", ax: "Axes | None" = None) -> "Axes":
    """Draw the factor graph that `compile` builds for a CSS code of up to 200 qubits, and return the Axes.

    `graph` is "joint", "four_state" or "separate". The checks of `hz` are on top, those of `hx` at the
    bottom, and qubits run from left to right. Needs Matplotlib.
    """
    code = as_code(code)
    if not isinstance(code, Code):
        cure = "for others use fgraph.draw(css.compile(code, prior).graph)"
        raise ValueError(f"css.draw takes a CSS code; {cure}")
    if code.n > MAX_QUBITS:
        raise ValueError(f"this code has {code.n:,} qubits, past the limit of {MAX_QUBITS} for a picture")
    built = compile(code, depolarizing(0.1), graph=graph).graph
    variables, priors = _ROWS[graph]
    reach = variables[0].height + np.clip(code.n / 5, 2, 5)
    checks = [_Row("$H^X$", -reach, _HX), _Row("$H^Z$", reach, _HZ)]

    stretch = max(1, code.n / 24)
    rows = [row._replace(height=stretch * row.height) for row in (*variables, *priors, *checks)]
    counts = [code.n] * (len(rows) - 2) + [code.hx.shape[0], code.hz.shape[0]]
    points = np.concatenate([_spread(row, count, code.n) for row, count in zip(rows, counts, strict=True)])
    colors, size = np.repeat([row.color for row in rows], counts).tolist(), len(variables) * code.n
    layout = {"positions": points[:size], "factor_positions": points[size:]}
    ax = fgraph.draw(built, ax=ax, **layout, colors=colors[:size], factor_colors=colors[size:], labels=False)
    ax.set_xlim(left=-1.7 * stretch)
    for row, count in zip(rows, counts, strict=True):
        if count:
            ax.text(-0.5 * stretch, row.height, row.label, ha="right", va="center", fontsize=13)
    return ax


def _spread(row: _Row, count: int, width: int) -> Float[np.ndarray, "count 2"]:
    """The middles of `count` equal parts of a row."""
    across = (np.arange(count) + 0.5) * width / max(count, 1) + row.shift
    return np.stack([across, np.full(count, row.height)], axis=1)
