import dataclasses
import sys

import pytest

import css


@pytest.fixture(scope="module")
def results():
    """The rows that a study plans, with made-up counts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("css._study.dispatch.Study.run", lambda *_: None)
        channels = ["depolarizing", "independent"]
        rows = css.simulate({r"_cost $\x$": "toric:2"}, [0.2, 1e-9, 0.1], channels=channels, shots=500)
    return css.Results(dataclasses.replace(row, shots=500, logical=int(900 * row.p)) for row in rows)


@pytest.mark.parametrize(("suffix", "start"), [("PNG", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_the_extension_sets_the_format_and_a_dollar_is_text(results, tmp_path, suffix, start):
    figure = results.plot(tmp_path / f"plot.{suffix}")
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)
    assert figure.axes[0].get_title() == r"_cost $\x$"


def test_a_curve_shows_rates_intervals_and_upper_bounds(results):
    high, none, low = (row for row in results if (row.decoder, row.channel) == ("joint", "depolarizing"))
    (axes,) = results.plot().axes
    bounds, rates = axes.lines[:2]
    assert bounds.get_xydata().tolist() == [[1e-9, pytest.approx(1 - 0.025 ** (1 / none.shots))]]
    assert rates.get_xydata()[1:].tolist() == [[0.1, low.rate], [0.2, high.rate]]
    assert tuple(axes.collections[0].get_segments()[0][:, 1]) == low.interval()


def test_what_cannot_be_plotted_is_refused(results, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=".png, .svg or .pdf"):
        results.plot(tmp_path / "plot.csv")
    with pytest.raises(ValueError, match="no results"):
        css.Results().plot()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        results.plot()


def test_a_name_gets_a_font_that_has_its_glyphs_or_a_warning(results, monkeypatch):
    from matplotlib import font_manager, get_data_path

    own = [font for font in font_manager.fontManager.ttflist if font.fname.startswith(get_data_path())]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    figure = results.plot(title="code \N{MATHEMATICAL BOLD SCRIPT CAPITAL C}")
    assert len(figure.axes[0].title.get_fontfamily()) == 2
    figure.draw_without_rendering()  # Matplotlib would warn of a missing glyph
    with pytest.warns(UserWarning, match="no font .* has '码'") as caught:
        results.plot(title="toric 码")
    assert len(caught) == 1
