import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from figure_checks import words
from helpers import binomial_band, factorial, quick, replicated
from matplotlib.collections import LineCollection
from matplotlib.quiver import Quiver
from matplotlib.text import Text

from otanova import OTAnovaError
from otanova.inference.shift_function import shift_curves


def drawn_text(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.filterwarnings("error::UserWarning:matplotlib")
@pytest.mark.parametrize("options", [{}, {"block": "number"}])
@pytest.mark.parametrize(
    ("left", "name"),
    [
        ("y", "y"),
        ("y + z", "z"),
        ("y + z + w", "w"),
        ("kind", "kind"),
        ("circular(y, 4)", "y"),
        ("circular(y, 4) + z", "z"),
        ("kind + z", "z"),
        ("distances(y, z)", "distance between points (y, z)"),
        ("distances(y) + distances(z)", "distance between points (z)"),
        ("I(0 * y)", "0 * y"),
    ],
)
def test_every_kind_of_response_is_drawn_and_labelled(left, name, options):
    frame = replicated({"A": 2, "B": 2}, 3).assign(kind=lambda d: np.where(d.w > 0, "p", "q"))
    fit = quick(f"{left} ~ A*B", frame, n_resamples=19, **options)
    named = re.compile(rf"(^| ){re.escape(name)}($|[ :])")
    text = words(fit.plot())
    assert named.search(text) and "a1" in text
    assert ("number" in text) == bool(options)
    for kind in ("superplot", "density", "ecdf"):
        assert named.search(words(fit.plot(kind)))
    assert named.search(words(fit.plot_effect("A:B")))


def test_curves_are_densities_of_their_own_cell(data):
    panel = quick("y ~ A", data).plot().axes[0]
    for line, (_, rows) in zip(panel.lines, data.groupby("A"), strict=True):
        x, density = line.get_data()
        assert density.sum() * (x[1] - x[0]) == pytest.approx(1)
        assert np.average(x, weights=density) == pytest.approx(rows.y.mean(), abs=0.1)


def test_effects_point_the_way_that_mass_moves():
    frame = factorial({"A": 2}, 2000)
    frame["y"] += 2 * (frame.A == "a1")
    panel = quick("y ~ A", frame).plot_effect().axes[0]
    assert panel.get_title() == "A: a1 minus a0"
    assert sum(bar.get_height() * bar.get_center()[0] for bar in panel.patches) == pytest.approx(
        2, abs=0.1
    )
    arrows = quick("y + z ~ A", frame, n_resamples=1).plot_effect().axes[0].findobj(Quiver)
    assert len(arrows) > 10 and all(arrow.U[0] > 0 for arrow in arrows)


def test_null_and_tukey_plots_show_the_results(data):
    fit = quick("y ~ A*B", data)
    panel = fit.plot_null("B").axes[0]
    assert panel.lines[0].get_xdata()[0] == fit.table["T"]["B"]
    assert sum(bar.get_height() for bar in panel.patches) == 199
    result = fit.tukey_hsd("B", by="A")
    panel = result.plot().axes[0]
    assert panel.get_yticklabels()[3].get_text() == "a1: b0 vs b1"
    ends = sorted(segment[1, 0] for lines in panel.collections for segment in lines.get_segments())
    assert ends == sorted(result.table.upper)
    shown = [float(text.get_text()) for text in result.plot("matrix").axes[0].texts]
    assert shown == pytest.approx(result.table["p-adj"].tolist(), abs=1e-4)


def test_drawing_into_the_users_axes(data):
    figure, panels = plt.subplots(1, 4)
    fit = quick("y ~ A", data)
    for draw, panel in zip(
        (fit.plot, fit.plot_effect, fit.plot_null, fit.tukey_hsd().plot), panels, strict=True
    ):
        assert draw(ax=panel) is figure and panel.has_data()
    with pytest.raises(OTAnovaError, match="2 panels"):
        quick("y ~ A*B", data).plot(ax=panels[0])


def test_levels_are_never_read_as_mathematics():
    levels = {"a0": r"$\undefined{$", "a1": "_hidden", "a2": "$a$"}
    frame = factorial({"A": 3}, 5).replace(levels).rename(columns={"y": r"$\y$"})
    fit = quick(r'Q("$\\y$") ~ A', frame)
    result = fit.tukey_hsd()
    for figure in (fit.plot(), fit.plot_effect(), result.plot(), result.plot("matrix")):
        text = " ".join(drawn_text(figure))
        assert r"\$a\$" in text and "_hidden" in text


def test_many_levels_get_a_panel_each():
    assert len(quick("y ~ A", factorial({"A": 11}, 10)).plot().axes) == 11


def test_a_superplot_joins_the_means_of_each_block():
    frame = replicated({"A": 2}, 3)
    fit, means = quick("y ~ A", frame, block="number"), frame.groupby(["number", "A"]).y.mean()
    figure = fit.plot(brackets=True)
    joins = figure.axes[0].findobj(LineCollection)[0].get_segments()
    np.testing.assert_allclose(np.array(joins)[..., 1], means.unstack())
    assert len({(line.get_color(), line.get_marker()) for line in figure.axes[0].lines[:3]}) == 3
    assert f"p = {fit.pvalues.item():#.2g}" in drawn_text(figure)
    assert "n = 3 in each condition" in words(figure)
    np.testing.assert_allclose(fit.describe()["replicate sd"], means.groupby("A").std())


def test_subjects_over_time_are_lines():
    frame = replicated({"A": 2, "time": 6}, 4, rows=1).assign(
        time=lambda d: d.time.str[-1].astype(int)
    )
    figure = quick("y ~ A*time", frame[1:], unit=["A", "number"]).plot()
    (panel,) = figure.axes
    assert [len(lines.get_segments()) for lines in panel.findobj(LineCollection)] == [4, 4]
    np.testing.assert_allclose(panel.lines[1].get_ydata(), frame[24:].groupby("time").y.mean())
    points = quick("y ~ A + linear(z)", frame).plot().axes[0].collections[0]
    np.testing.assert_array_equal(points.get_offsets(), frame[["z", "y"]][:24])


def test_densities_respect_zero_and_counts_are_bars(data):
    assert quick("np.abs(y) ~ A", data).plot().axes[0].lines[0].get_xdata().min() >= 0
    heights = [bar.get_height() for bar in quick("np.round(y) ~ A", data).plot().axes[0].patches]
    assert sum(heights) == pytest.approx(200)


@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}, {"block": "number"}])
def test_the_shift_function_follows_the_quantiles(options):
    frame = replicated({"A": 3}, 4, rows=400)
    frame["y"] = np.where(frame.A == "a2", 3 * frame.y + 1, frame.y)
    panel = quick("y ~ A", frame, **options).plot_shift("A", control="a1").axes[0]
    percentiles, shift = panel.lines[1].get_data()
    groups = frame.groupby(["A", "mouse"] if options else ["A", "A"]).y
    quantiles = groups.apply(lambda y: pd.Series(np.percentile(y, percentiles, method="hazen")))
    by_level = quantiles.unstack().groupby(level=0).mean()
    np.testing.assert_allclose(shift, by_level.loc["a2"] - by_level.loc["a1"], atol=1e-9)
    assert panel.collections[1].get_paths()[0].contains_point((50, shift[9] + 0.01))


def test_effects_against_a_control(data):
    figure = quick("y ~ A*B", data).plot_effect("B", control="b1")
    assert [panel.get_title() for panel in figure.axes] == ["b0 minus b1", "b2 minus b1"]


def test_a_large_matrix_still_shows_what_is_significant():
    frame = factorial({"A": 30}, 8)
    result = quick("y ~ A", frame.assign(y=frame.y + 9 * (frame.A == "a4"))).tukey_hsd()
    mesh = result.plot("matrix").axes[0].collections[0]
    colours = mesh.to_rgba(mesh.get_array().compressed())
    assert (colours[:, 0] < 0.9).sum() == result.table.reject.sum() >= 29


def test_figures_fit_a_column_and_keep_their_text(data):
    figure = quick("y ~ A", data.replace({"a0": "Phosphatidylinositol-kinase knockdown"})).plot(
        "superplot"
    )
    figure.savefig(svg := io.StringIO(), format="svg")
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert figure.get_figwidth() <= 3.5 and ">Phosphatidylinositol-kinase</text>" in svg.getvalue()
    assert b"/Type3" not in pdf.getvalue()
    assert figure.bbox_inches.padded(0.01).contains(*figure.get_tightbbox().min)


def test_the_band_holds_where_one_condition_has_few_rows_in_each_unit():
    """Quantiles of four rows lie nearer the middle than those of forty, with no shift at all."""
    held = []
    for seed in range(20):
        frame = replicated({"A": 5}, 60, rows=40, seed=seed)
        frame = frame[(frame.A != "a0") | (frame.groupby("mouse").cumcount() < 4)]
        fit = quick("y ~ A", frame, unit="mouse", n_resamples=1, bins=8)
        _, estimate, margin = shift_curves(fit._analysis, "A", None, None, 0.05).bands["y"]
        held.append((np.abs(estimate) <= margin).all())
    assert np.mean(held) >= binomial_band(0.95, 20)[0]
