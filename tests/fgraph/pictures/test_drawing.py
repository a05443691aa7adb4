import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from fgraph import FactorGraph, Parity, Table, draw

GRAPH = FactorGraph([2] * 4, [Table([[0], [0]], [1, 1]), Parity([[1, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 0]])])
SQUARE = [[0, 0], [1, 0], [0, 1], [1, 1]]


def drawn(graph, **options):
    """The Axes, the points of the variables and then the factors, and the pairs of nodes that are joined."""
    ax = draw(graph, ax=Figure().add_subplot(), **options)
    lines, variables, factors = ax.collections
    points = np.concatenate([np.asarray(variables.get_offsets()), np.asarray(factors.get_offsets())])
    ends = [[np.hypot(*(points - end).T).argmin() for end in line] for line in lines.get_segments()]
    return ax, points, sorted(ends)


@pytest.mark.parametrize("positions", [None, SQUARE])
def test_every_edge_is_drawn_and_no_two_nodes_meet(positions):
    _, points, edges = drawn(GRAPH, positions=positions)
    assert edges == [[0, 4], [0, 5], [0, 6], [1, 6], [1, 7], [2, 6], [2, 7]]
    assert len(points) == 9 and pdist(points).min() > 0.2


def test_a_chain_is_laid_out_in_order_along_a_line():
    order = [3, 0, 4, 1, 2]
    _, points, _ = drawn(FactorGraph([2] * 5, [Table(list(zip(order, order[1:], strict=False)), np.eye(2))]))
    assert np.allclose(np.abs(np.diff(points[order, 0])), 2, atol=0.1) and np.ptp(points[:, 1]) < 0.5


def test_positions_colours_and_labels_are_used():
    colors = ["red", "blue", "red", "green"]
    places = np.arange(10).reshape(5, 2) + 2
    ax, points, _ = drawn(
        GRAPH, positions=SQUARE, factor_positions=places, colors=colors, labels=list("abcd")
    )
    assert points.tolist() == SQUARE + places.tolist()
    assert np.array_equal(ax.collections[1].get_facecolors(), to_rgba_array(colors))
    assert [text.get_text() for text in ax.texts] == list("abcd")


def test_names_are_labels_and_stay_text():
    ax, _, _ = drawn(FactorGraph({r"$\nosuch$": 2, "x": np.full((1, 2), 2)}))
    assert [text.get_text() for text in ax.texts] == [r"$\nosuch$", "x[0, 0]", "x[0, 1]"]
    ax.figure.savefig(io.BytesIO())  # As a formula, the first name would raise an error here.


def test_one_variable_can_be_drawn():
    _, points, edges = drawn(FactorGraph([2]))
    assert points.shape == (1, 2) and not edges


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (FactorGraph([2] * 2001), {}, "2,001 nodes .* past the limit"),
        (GRAPH, {"positions": [[0, 0]]}, r"shape \(4, 2\)"),
        (GRAPH, {"factor_positions": SQUARE}, "needs positions"),
        (GRAPH, {"colors": ["red", "blue"]}, "one colour or 4"),
        (GRAPH, {"labels": ["a"]}, "4 texts"),
        ([2, 2], {}, "expected a FactorGraph"),
    ],
)
def test_bad_requests_are_refused(graph, options, message):
    with pytest.raises(ValueError, match=message):
        draw(graph, **options)


def test_fgraph_imports_without_matplotlib_and_says_how_to_get_it():
    script = (
        "import sys; sys.modules['matplotlib'] = None; import fgraph; fgraph.draw(fgraph.FactorGraph([2]))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install matplotlib" in run.stderr.splitlines()[-1]
