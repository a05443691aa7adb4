import numpy as np
import pytest

import css

pytest.importorskip("matplotlib")


def test_each_point_discards_the_shots_below_a_level(tmp_path):
    levels, failed = [1, -np.inf, -2, 1, -2, 0.5, 1, 1], [0, 1, 1, 0, 0, 1, 0, 0]
    curve, bound = css.plot_discards(levels, failed, tmp_path / "a.svg").axes[0].lines
    np.testing.assert_allclose(
        curve.get_xydata(), [[0, 3 / 8], [1 / 8, 2 / 7], [3 / 8, 1 / 5], [1 / 2, np.nan]]
    )
    np.testing.assert_allclose(bound.get_xydata(), [[1 / 2, 1 - 0.025 ** (1 / 4)]])
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((None, [0]), "confidence=True"),
        (([], []), "a number for each shot"),
        (([np.nan], [0]), "no NaN"),
        (([1, 2], [[0], [1]]), "each of the 2 shots"),
        (([1, 2], [0, 2]), "only 0 and 1"),
        (([1], [0], "a.txt"), "extension"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        css.plot_discards(*arguments)
