import numpy as np
import pytest
from matplotlib.figure import Figure

import css


@pytest.mark.parametrize(("graph", "rows"), [("joint", 5), ("separate", 6), ("four_state", 4)])
def test_hz_is_drawn_on_top_and_hx_at_the_bottom(graph, rows):
    code = css.Code([[1, 1, 1, 1]], [[1, 1, 0, 0], [0, 0, 1, 1]])
    ax = css.draw(code, graph=graph, ax=Figure().add_subplot())
    lines = np.array(ax.collections[0].get_segments())
    heights = np.unique(lines[..., 1])
    assert len(heights) == rows
    for height, matrix in (heights[-1], code.hz), (heights[0], code.hx):
        qubits, checks = lines[lines[:, 1, 1] == height].transpose(1, 0, 2)
        assert (qubits[:, 1] * height >= 0).all()
        drawn = np.zeros(matrix.shape)
        drawn[np.unique(checks[:, 0], return_inverse=True)[1], qubits[:, 0].astype(int)] = 1
        assert np.array_equal(drawn, matrix.toarray())


@pytest.mark.parametrize(
    ("name", "graph", "message"),
    [
        ("five_qubit", "joint", "takes a CSS code"),
        ("gb254", "joint", "limit of 200"),
        ("toric:2", "both", "graph"),
    ],
)
def test_what_cannot_be_drawn_is_refused(name, graph, message):
    with pytest.raises(ValueError, match=message):
        css.draw(css.codes.get(name), graph=graph)
