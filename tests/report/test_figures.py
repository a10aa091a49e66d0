"""The rules by which figures choose their axes, marks and labels."""

import pickle
import re
import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from figure_checks import collisions, visible_texts, words
from helpers import factorial, quick, replicated
from matplotlib.collections import LineCollection
from scipy import stats
from statsmodels.formula.api import ols

from otanova import OTAnovaError, OTAnovaWarning
from otanova.cli.command import ratios_report
from otanova.report.export.formats import differences_report, p_statement
from otanova.report.plots import style

LONG = {
    "a0": "Phosphatidylinositol-kinase knockdown, clone 12",
    "a1": "wild type with empty vector and vehicle",
    "a2": r"$5 \alpha$ rescue_construct_full_length_GFP",
    "b0": "serum starved overnight (16 h)",
    "b1": "complete medium with 10% FBS",
}


def fitted(formula, frame, **options):
    return quick(formula, frame, n_resamples=9, n_jobs=1, **options)


def labelled(panel, label):
    return [artist for artist in panel.collections if artist.get_label() == label]


def marks(panel):
    """The replicates' marks, from left to right."""
    points = np.vstack([line.get_xydata() for line in panel.lines if line.get_zorder() == 4])
    return points[np.argsort(points[:, 0])]


def dots(panel):
    return [line for line in panel.lines if line.get_marker() == "o"]


def ticks(axis):
    drawn = visible_texts(axis.figure)
    return [text.get_text() for text in axis.get_ticklabels() if text in drawn]


def error_bars(panel):
    """The ends of the upright lines, from left to right."""
    segments = [s for lines in panel.findobj(LineCollection) for s in lines.get_segments()]
    upright = [segment for segment in segments if len(segment) == 2 and np.ptp(segment[:, 0]) == 0]
    return np.array([segment[:, 1] for segment in sorted(upright, key=lambda s: s[0, 0])])


def ribbon(panel):
    """The ends of the first ribbon, from left to right."""
    corners = pd.DataFrame(labelled(panel, "_ribbon")[0].get_paths()[0].vertices)
    return corners.groupby(0)[1].agg(["min", "max"]).to_numpy()


def doses(levels, frame):
    return frame.assign(D=frame.D.map({f"d{n}": level for n, level in enumerate(levels)}))


@pytest.fixture
def skewed():
    frame = replicated({"A": 2}, 3, rows=150)
    return frame.assign(area=100 * np.exp(1.2 * frame.y))


@pytest.mark.parametrize("function", ["log", "log2", "log10"])
def test_a_logarithm_is_drawn_in_the_original_units(skewed, function):
    fit = fitted(f"np.{function}(area) ~ A", skewed, block="number")
    figure = fit.plot()
    panel = figure.axes[0]
    assert (panel.get_yscale(), panel.get_ylabel()) == ("log", "area (log scale)")
    geometric = skewed.groupby("mouse").area.apply(stats.gmean)
    np.testing.assert_allclose(np.sort(marks(panel)[:, 1]), np.sort(geometric))
    assert "geometric mean of one number" in words(figure) and "100" in ticks(panel.yaxis)
    assert fit.plot("density").axes[0].get_xscale() == "log"
    linear = fit.plot(log=False).axes[0]
    assert linear.get_yscale() == "linear" and linear.get_ylim()[1] < 20
    assert linear.get_ylabel() in ("ln(area)", "log₂(area)", "log₁₀(area)")


@pytest.mark.parametrize(
    ("left", "forward", "back"),
    [
        ("np.arcsinh(area / 5)", lambda x: np.arcsinh(x / 5), lambda y: 5 * np.sinh(y)),
        ("np.sqrt(area)", np.sqrt, np.square),
        ("np.log1p(area)", np.log1p, np.expm1),
    ],
)
def test_other_transformations_space_the_axis(skewed, left, forward, back):
    figure = fitted(f"{left} ~ A", skewed, unit="mouse").plot()
    means = back(forward(skewed.area).groupby(skewed.mouse).mean())
    np.testing.assert_allclose(np.sort(marks(figure.axes[0])[:, 1]), np.sort(means))
    places = figure.axes[0].yaxis.get_transform().transform(np.array([1.0, 30, 900]))
    np.testing.assert_allclose(places, forward(np.array([1.0, 30, 900])))
    assert "np." not in words(figure) and not collisions(figure)


def test_skewed_values_get_a_log_axis_and_keep_their_plain_means(skewed):
    panel = fitted("area ~ A", skewed, unit="mouse").plot().axes[0]
    assert panel.get_yscale() == "log"
    means = skewed.groupby("mouse").area.mean()
    np.testing.assert_allclose(np.sort(marks(panel)[:, 1]), np.sort(means))
    symmetric = fitted("I(y + 10) ~ A", skewed, unit="mouse")
    assert symmetric.plot().axes[0].get_yscale() == "linear"
    assert symmetric.plot(log=True).axes[0].get_yscale() == "log"


def test_zeros_stay_on_the_axis_of_skewed_values(skewed):
    skewed.loc[:6, "area"] = 0
    fit = fitted("area ~ A", skewed, unit="mouse")
    panel = fit.plot().axes[0]
    assert panel.get_ylabel() == "area (arcsinh scale)" and panel.get_ylim()[0] <= 0
    with pytest.raises(OTAnovaError, match="area is 0 or less in 7 rows"):
        fit.plot(log=True)


def test_the_user_can_make_the_axis_logarithmic_afterwards(skewed):
    figure = fitted("area ~ A", skewed[5:], unit="mouse").plot(log=False, brackets=True)
    figure.axes[0].set_yscale("log")
    low, high = figure.axes[0].get_ylim()
    assert skewed.area.min() / 3 < low < skewed.area.quantile(0.01) < skewed.area.median() < high
    assert not collisions(figure)


@pytest.mark.parametrize("kind", ["superplot", "density", "ecdf"])
def test_extreme_rows_are_counted_and_do_not_set_the_range(kind):
    frame = factorial({"A": 2}, 400)
    assert "the axis" not in words(fitted("y ~ A", frame).plot(kind))
    frame.loc[:2, "y"] = [300, 200, -100] if kind == "superplot" else [1e9, 200, -100]
    figure = fitted("y ~ A", frame).plot(kind)
    limits = figure.axes[0].get_ylim() if kind == "superplot" else figure.axes[0].get_xlim()
    assert np.abs(limits).max() < 6
    assert "Of 800 values of y, 2 lie above and 1 lies below the axis." in words(figure)


def test_a_small_sample_keeps_a_row_that_stands_out():
    frame = factorial({"A": 2}, 15)
    frame.loc[0, "y"] = 9
    assert fitted("y ~ A", frame).plot("superplot").axes[0].get_ylim()[1] > 9


def test_axes_show_names_and_units(data):
    frame = data.assign(length=(data.y + 9).round(2).astype(str) + " mm", **{"Mass (g)": data.z})
    assert fitted("length ~ A", frame).plot().axes[0].get_xlabel() == "length (mm)"
    fit = fitted('Q("Mass (g)") ~ A', frame)
    assert fit.plot().axes[0].get_xlabel() == "Mass (g)"
    assert fit.plot("superplot", label="$ per µm$").axes[0].get_ylabel() == r"\$ per µm\$"
    circle = fitted("circular(y, 2*np.pi) ~ A", frame).plot().axes[0]
    assert ticks(circle.xaxis) == ["0", "π/2", "π", "3π/2"]
    assert "mean direction" in words(fitted("circular(y, 4) ~ A", frame).plot("superplot"))


def test_a_covariate_of_the_units_is_the_horizontal_axis():
    frame = replicated({"A": 1}, 8).assign(latitude=lambda d: 40 - 1.5 * d.mouse)
    panel = fitted("y ~ linear(latitude)", frame, unit="mouse").plot().axes[0]
    means = frame.groupby("latitude").y.mean().reset_index()
    np.testing.assert_allclose(marks(panel), means)
    np.testing.assert_allclose(labelled(panel, "_rows")[0].get_offsets(), frame[["latitude", "y"]])
    slope = np.polyfit(*panel.lines[1].get_data(), 1)[0]
    assert slope == pytest.approx(np.polyfit(means.latitude, means.y, 1)[0])
    assert panel.get_xlabel() == "latitude"


@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}, {"block": "number"}])
def test_doses_over_decades_get_a_log_axis_with_zero_apart(options):
    frame = doses([0, 0.1, 1, 10, 100], replicated({"D": 5}, 3, rows=4))
    panel = fitted("y ~ D", frame, **options).plot().axes[0]
    assert panel.get_xscale() == "log" and ticks(panel.xaxis) == ["0", "0.1", "1", "10", "100"]
    line, zero = (line.get_xydata() for line in panel.lines if line.get_zorder() == 3)
    means = frame.groupby("D").y.mean().reset_index()
    np.testing.assert_allclose(line, means[1:])
    np.testing.assert_allclose(zero, [[panel.get_xticks()[0], means.y[0]]])


def test_even_times_stay_linear_and_numbered_groups_stay_groups():
    frame = replicated({"D": 5}, 3, rows=4)
    times = fitted("y ~ D", doses([1, 12, 24, 36, 48], frame), unit="mouse").plot()
    assert times.axes[0].get_xscale() == "linear" and "at each point" in words(times)
    assert "in each condition" in words(
        fitted("y ~ D", doses(range(5), frame), unit="mouse").plot()
    )


def test_the_control_comes_first():
    frame = replicated({"A": 3}, 3).replace({"a0": "Day10", "a1": "Day3", "a2": "WT"})
    panel = fitted("y ~ A", frame, unit="mouse").plot().axes[0]
    assert ticks(panel.xaxis) == ["WT", "Day3", "Day10"]
    first = frame[frame.A == "WT"].groupby("mouse").y.mean()
    np.testing.assert_allclose(np.sort(marks(panel)[:3, 1]), np.sort(first))
    named = fitted("y ~ A", frame, control="Day10").plot()
    assert [text.get_text() for text in named.legends[0].texts] == ["Day10", "Day3", "WT"]
    own = frame.astype({"A": pd.CategoricalDtype(["Day3", "WT", "Day10"])})
    assert ticks(fitted("y ~ A", own).plot("superplot").axes[0].xaxis) == ["Day3", "WT", "Day10"]


@pytest.mark.parametrize(
    ("left", "name"), [("I(y > 0)", "% with y > 0"), ("one", "% with one = 1"), ("k", "k: % yes")]
)
def test_yes_or_no_is_the_percentage_of_each_replicate(left, name):
    frame = replicated({"A": 2}, 3)
    frame = frame.assign(one=1 * (frame.y > 0), k=np.where(frame.y > 0, "yes", "no"))
    panel = fitted(f"{left} ~ A", frame, unit="mouse").plot().axes[0]
    percentages = 100 * frame.groupby("mouse").one.mean()
    np.testing.assert_allclose(np.sort(marks(panel)[:, 1]), np.sort(percentages))
    assert panel.get_ylabel() == name


@pytest.mark.parametrize(("left", "percentage"), [("I(y > 99)", 0), ("I(y < 99)", 100)])
def test_one_answer_in_every_row_is_still_a_percentage(left, percentage):
    panel = fitted(f"{left} ~ A", replicated({"A": 2}, 3), unit="mouse").plot().axes[0]
    np.testing.assert_allclose(marks(panel)[:, 1], percentage)


def test_the_interval_of_a_percentage_of_rows_is_wilsons():
    frame = factorial({"A": 2}, 30).assign(k=[True] * 29 + [False] * 21 + [True] * 10)
    ends = error_bars(fitted("k ~ A", frame).plot(bars="ci").axes[0])
    expected = [stats.binomtest(k, 30).proportion_ci(method="wilson") for k in (29, 10)]
    np.testing.assert_allclose(ends, 100 * np.array(expected), rtol=1e-6)


def test_unordered_categories_get_shares_and_no_mean():
    frame = replicated({"A": 2}, 3, rows=40)
    frame["kind"] = np.array(["B", "NK", "T"])[np.digitize(frame.y, [-0.5, 0.5])]
    fit = fitted("kind ~ A", frame, unit="mouse")
    stacked = fit.plot(brackets=True)
    heights = [bar.get_height() for bar in stacked.axes[0].patches]
    shares = pd.crosstab(frame.kind, frame.mouse, normalize="columns")
    np.testing.assert_allclose(heights, 100 * shares.to_numpy().ravel())
    assert "mean" not in words(stacked) + words(fit.plot())
    sd = (100 * shares.T).groupby([0, 0, 0, 1, 1, 1]).std().to_numpy().T.ravel()
    np.testing.assert_allclose(np.diff(error_bars(fit.plot(bars="sd").axes[0])).ravel() / 2, sd)


@pytest.mark.parametrize(
    ("sizes", "points", "drawn"),
    [
        ([99, 101], None, 200),
        ([199, 201], None, 0),
        ([3, 300], None, 303),
        ([199, 201], True, 400),
        ([99, 101], False, 0),
    ],
)
def test_rows_are_shown_for_all_groups_or_none(sizes, points, drawn):
    panel = fitted("y ~ A", factorial({"A": 2}, sizes)).plot("superplot", points=points).axes[0]
    assert sum(len(rows.get_offsets()) for rows in labelled(panel, "_rows")) == drawn


@pytest.mark.parametrize("bars", ["sd", "sem", "ci"])
def test_error_bars_are_those_of_the_replicates(bars):
    frame = doses([0, 2, 4, 6, 8], replicated({"D": 5}, 4))
    means = frame.groupby(["D", "mouse"]).y.mean().groupby("D")
    half = {"sd": means.std(), "sem": means.sem(), "ci": stats.t.ppf(0.975, 3) * means.sem()}[bars]
    fit = fitted("y ~ D", frame, unit="mouse")
    expected = np.column_stack([means.mean() - half, means.mean() + half])
    for kind, ends in (("auto", ribbon), ("superplot", error_bars)):
        figure = fit.plot(kind, bars=bars)
        np.testing.assert_allclose(ends(figure.axes[0]), expected)
        assert bars.upper() in words(figure)


def test_a_time_course_has_ribbons_and_hides_its_replicates_if_asked():
    frame = doses([0, 2, 4, 6, 8], replicated({"A": 2, "D": 5}, 4, rows=1))
    fit = fitted("y ~ A*D", frame, unit=["A", "number"])
    (panel,) = fit.plot(points=False).axes
    assert [artist.get_label() for artist in panel.collections] == ["_ribbon"] * 2
    first = frame[frame.A == "a0"].groupby("D").y
    np.testing.assert_allclose(np.diff(ribbon(panel)).ravel(), 2 * first.sem())
    assert "dot" not in words(panel.figure) and "Pale dot: one number" in words(fit.plot())


def test_a_dose_of_zero_gets_a_bar_since_no_ribbon_reaches_it():
    frame = doses([0, 0.1, 1, 10, 100], replicated({"D": 5}, 3, rows=1))
    panel = fitted("y ~ D", frame).plot(bars="sd").axes[0]
    assert len(ribbon(panel)) == 4
    np.testing.assert_allclose(np.diff(error_bars(panel)), [[2 * frame.y[:3].std()]])


def test_colours_and_lines_join_only_paired_replicates():
    frame = replicated({"A": 2}, 4)
    for options, colours in (({"unit": "mouse"}, 1), ({"unit": "number"}, 4)):
        panel = fitted("y ~ A", frame, **options).plot().axes[0]
        assert len({line.get_color() for line in panel.lines}) == colours
        assert bool(labelled(panel, "_pairs")) == (colours > 1)


def test_equal_means_do_not_hide_each_other():
    frame = replicated({"A": 2}, 4)
    frame["y"] -= frame.groupby("mouse").y.transform("mean") * 0.99
    panel = fitted("y ~ A", frame, unit="mouse").plot().axes[0]
    assert np.diff(marks(panel)[:, 0]).min() > 0.03


def test_brackets_show_every_pair_of_compare():
    fit = fitted("y ~ A*B", replicated({"A": 5, "B": 4}, 3), unit="mouse")
    figure = fit.plot(brackets=True)
    shown = [text.get_text() for text in figure.axes[0].texts if text.get_text()[:2] == "p "]
    expected = fit.compare("B", by="A").table["p-adj"].map(p_statement)
    assert len(shown) == 30 and sorted(shown) == sorted(expected)
    assert not collisions(figure)


def test_brackets_of_an_outer_factor_stand_over_its_groups(data):
    fit = fitted("y ~ A*B", data)
    panel = fit.plot(brackets=fit.compare("A", by="B")).axes[0]
    assert [text.split("\n")[0] for text in ticks(panel.xaxis)] == ["a0", "a1"] * 3
    middles = [text.get_position()[0] for text in panel.texts if text.get_text()[:2] == "p "]
    np.testing.assert_allclose(sorted(middles), panel.get_xticks().reshape(3, 2).mean(axis=1))


def test_many_pairs_get_letters_or_the_controls_pvalues():
    frame = replicated({"A": 8}, 3)
    frame["y"] += frame.A.str[1:].astype(int)
    fit = fitted("y ~ A", frame, unit="mouse")
    figure = fit.plot(brackets=True)
    assert [text.get_text() for text in figure.axes[0].texts] == fit.compare().letters.tolist()
    assert "no letter in common" in words(figure)
    against = fit.compare(control="a2")
    figure = fit.plot(brackets=against)
    shown = {text.get_position()[0]: text.get_text() for text in figure.axes[0].texts}
    expected = against.table["p-adj"].map(p_statement)
    assert shown == dict(zip([0, 1, 3, 4, 5, 6, 7], expected, strict=True))
    assert "against a2" in words(figure)


def test_a_pair_that_was_not_tested_says_so():
    frame = replicated({"A": 2}, 4, rows=1)
    frame["y"] = np.where(frame.A == "a0", 1.0, 3 + frame.y)
    fit = fitted("y ~ A", frame, block="number")
    tukey = fit.tukey_hsd()
    assert tukey.table["p-adj"].isna().all()
    assert "not tested" in words(fit.plot(brackets=tukey))
    assert p_statement(fit.pvalues.item()) in words(fit.plot(brackets=True))


def test_compare_draws_its_estimates(skewed):
    for left, columns, scale in (
        ("y", ["difference", "lower", "upper"], "linear"),
        ("np.log(area)", ["ratio", "ratio-lower", "ratio-upper"], "log"),
    ):
        result = fitted(f"{left} ~ A", skewed, unit="mouse").compare()
        panel = result.plot().axes[0]
        (centre,) = (x for line in dots(panel) for x in line.get_xdata())
        (interval,) = (s for lines in panel.collections for s in lines.get_segments())
        np.testing.assert_allclose([centre, *interval[:, 0]], result.table[columns].iloc[0])
        assert panel.get_xscale() == scale
    assert ticks(panel.yaxis) == ["a1 / a0"]


def test_compare_without_one_estimate_draws_its_pvalues(data):
    result = fitted("y + z ~ B", data).compare()
    panel = result.plot().axes[0]
    drawn = np.concatenate([line.get_xdata() for line in dots(panel)])
    np.testing.assert_allclose(np.sort(drawn), np.sort(result.table["p-adj"]))
    many = fitted("y ~ A", factorial({"A": 11}, 4), question="location").compare()
    assert "grey: over 0.05" in words(many.plot())


def test_many_shifts_get_a_panel_each():
    frame = factorial({"A": 6}, 12).replace({"a3": "WT"})
    fit = fitted("y ~ A", frame)
    titles = [panel.get_title() for panel in fit.plot_shift().axes]
    assert titles == [f"a{number} − WT" for number in (0, 1, 2, 4, 5)]
    assert len(fit.plot_shift(ax=plt.subplots()[1]).axes[0].collections) == 5


def test_the_shift_of_a_logarithm_is_a_fold_change():
    area = np.exp(np.linspace(0, 3, 40))
    frame = pd.DataFrame({"A": np.repeat(["a0", "a1"], 40), "area": [*area, *3 * area]})
    panel = fitted("np.log2(area) ~ A", frame).plot_shift().axes[0]
    np.testing.assert_allclose(panel.lines[0].get_ydata(), 3)
    assert (panel.get_yscale(), panel.get_ylabel()) == ("log", "fold change in area")


def test_effects_default_to_the_fits_control(data):
    fit = fitted("y ~ A*B", data, control="b1")
    assert [p.get_title() for p in fit.plot_effect("B").axes] == ["b0 minus b1", "b2 minus b1"]
    assert "the average" in words(fit.plot_effect("B", control=[]))
    two = data[data.B != "b2"]
    plain, turned = (fitted("y ~ A*B", two, control=c).plot_effect("A:B") for c in (None, "b1"))
    heights = [[bar.get_height() for bar in figure.axes[0].patches] for figure in (plain, turned)]
    np.testing.assert_allclose(heights[0], -np.array(heights[1]), atol=1e-12)
    assert "B (b0 minus b1)" in words(turned)


@pytest.mark.parametrize(
    ("levels", "names", "options"),
    [
        ({"A": 3, "B": 2}, LONG, {"block": "number"}),
        ({"A": 3, "B": 2}, LONG, {}),
        ({"B": 2, "A": 3}, LONG, {"unit": "mouse"}),
        ({"A": 30}, {}, {"unit": "mouse", "control": "a7"}),
    ],
)
def test_no_text_collides(levels, names, options):
    frame = replicated(levels, 2)[3:].replace(names)
    fit = fitted(f"y ~ {'*'.join(levels)}", frame, question="location", **options)
    compared = fit.compare()
    figures = [fit.plot(), fit.plot(brackets=True), compared.plot(), compared.plot("matrix")]
    for figure in (*figures, fit.plot_shift("A")):
        assert collisions(figure) == []
        assert figure.get_figwidth() <= 7


def test_the_check_for_collisions_finds_them(data):
    figure = fitted("y ~ A", data).plot()
    figure.text(0.5, 0.5, "one")
    figure.text(0.5, 0.5, "other")
    figure.text(0.99, 0.5, "outside")
    assert {("one", "other"), ("one", "a panel"), ("outside", "the edge")} <= {*collisions(figure)}


def test_the_users_axes_make_room_for_brackets_and_legend(skewed):
    _, panel = plt.subplots(figsize=(5, 4))
    figure = fitted("area ~ A", skewed, block="number").plot(brackets=True, ax=panel)
    assert collisions(figure) == [] and "mean of one number" in words(figure)


def test_axes_in_a_subfigure_are_drawn_into(skewed):
    figure = plt.figure(figsize=(7, 4), layout="constrained")
    panel = figure.subfigures(1, 2)[0].subplots()
    assert fitted("area ~ A", skewed, block="number").plot(brackets=True, ax=panel) is figure
    assert collisions(figure) == []


def test_a_sample_size_is_never_divided():
    assert style.text("inhibitor: DMSO (n = 6)", 20) == "inhibitor: DMSO\n(n = 6)"
    assert style.fitted("inhibitor: DMSO (n = 6)", 0.2).endswith("\n(n = 6)")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bars": "se"}, "Did you mean 'sem'"),
        ({"log": "yes"}, "log must be True or False"),
        ({"points": 3}, "points must be True or False"),
        ({"label": ["a", "b"]}, "has 1 response"),
        ({"label": 3}, "one text for each response"),
        ({"kind": "density", "bars": "sd"}, "bars= does not apply to a curve"),
    ],
)
def test_bad_options_are_named_and_leave_nothing_behind(data, options, message):
    fit = fitted("y ~ A", data)
    settings = dict(matplotlib.rcParams)
    with pytest.raises(OTAnovaError, match=message):
        fit.plot(**options)
    assert dict(matplotlib.rcParams) == settings and not plt.get_fignums()


def test_a_refusal_after_the_figure_was_begun_closes_it():
    frame = replicated({"A": 1}, 8).assign(latitude=lambda d: 1.5 * d.mouse)
    with pytest.raises(OTAnovaError, match="several replicates at one value of latitude"):
        fitted("y ~ linear(latitude)", frame, unit="mouse").plot(bars="sd")
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", ["superplot", "density"])
@pytest.mark.parametrize("bars", ["sd", "ci"])
def test_the_error_bars_of_a_share_stay_between_0_and_100(kind, bars):
    frame = replicated({"A": 2}, 3, rows=10)
    positives = frame.mouse.map(dict(enumerate([0, 0, 4, 10, 10, 6])))
    frame["k"] = frame.groupby("mouse").cumcount() < positives
    figure = fitted("k ~ A", frame, unit="mouse").plot(kind, bars=bars)
    ends = error_bars(figure.axes[0])
    assert (ends.min(), ends.max()) == (0, 100) and "within 0–100%" in words(figure)
    percentages = np.array([0, 0, 40])
    half = (
        stats.t.ppf(0.975, 2) * stats.sem(percentages) if bars == "ci" else stats.tstd(percentages)
    )
    assert np.isclose(ends, percentages.mean() + half).any()


@pytest.mark.parametrize("direction", ["x", "y"])
def test_a_log_axis_is_labelled_near_both_ends(skewed, direction):
    fit = fitted("np.log(area) ~ A", skewed, unit="mouse")
    panel = (fit.compare() if direction == "x" else fit).plot().axes[0]
    assert getattr(panel, f"get_{direction}scale")() == "log"
    locator = getattr(panel, f"{direction}axis").get_major_locator()
    for low in np.geomspace(0.1, 100, 31) * 1.01:
        for fold in (1.05, 1.5, 2.5, 4, 9, 20, 90, 1500):
            places = np.log(locator.tick_values(low, low * fold) / low) / np.log(fold)
            assert len(places) >= 2 and places[0] < 0.3 and places[-1] > 0.7, (low, fold)


def test_doses_with_one_power_of_ten_among_them_get_more_labels():
    frame = doses([0, 2, 6, 20, 60], replicated({"D": 5}, 3, rows=4))
    figure = fitted("y ~ D", frame, unit="mouse").plot()
    labels = ticks(figure.axes[0].xaxis)
    assert labels[:2] == ["0", "2"] and labels[-1] == "50" and not collisions(figure)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_labels_that_the_font_lacks_get_advice_that_works():
    """One of matplotlib's own fonts has this kana, though its usual font has not."""
    fit = fitted("y ~ A", replicated({"A": 2}, 3).replace({"a0": "の", "a1": "β-Ж"}), unit="mouse")
    for draw in (fit.plot, fit.plot_shift, fit.compare().plot, fit.check().plot):
        with pytest.warns(OTAnovaWarning, match="font lacks 'の', which") as caught:
            draw()
    advice = re.search(r"matplotlib.rcParams.*\]", str(caught.pop(OTAnovaWarning).message))[0]
    with matplotlib.rc_context(), warnings.catch_warnings():
        exec(advice)
        warnings.simplefilter("error", UserWarning)
        assert "の" in words(fit.plot())
    with pytest.warns(OTAnovaWarning, match="Install a font"):
        fit.plot(label="\U0010fffd")


@pytest.mark.parametrize(
    ("levels", "options", "caption"),
    [
        (2, {"block": "number"}, "distribution (optimal transport ANOVA; paired by number)."),
        (
            2,
            {"unit": "mouse", "question": "location", "error": "separate"},
            "p: a change of the mean (Welch's test; unpaired; separate variances).",
        ),
        (3, {"unit": "number"}, "or for a noisy pair Šidák's method; paired by number)."),
        (
            3,
            {"question": "location", "error": "pooled", "control": "a0"},
            "Adjusted p: a change of the mean (Dunnett's method; unpaired; pooled variance).",
        ),
    ],
)
def test_the_small_print_names_the_test_of_the_brackets(levels, options, caption):
    figure = fitted("y ~ A", replicated({"A": levels}, 3), **options).plot(brackets=True)
    assert caption in words(figure) and not collisions(figure)


def test_one_comparison_is_not_called_simultaneous():
    fit = fitted("I(y + 9) ~ A", replicated({"A": 2}, 3), unit="mouse")
    texts = [words(fit.plot_shift()), words(fit.compare().plot()), *fit.compare().notes]
    texts += [*ratios_report(fit.ratios()).notes, *differences_report(fit.differences()).notes]
    assert not re.search("simultaneous|together", " ".join(texts))


@pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")
@pytest.mark.parametrize("method", ["compare", "tukey_hsd"])
def test_brackets_of_another_fit_get_a_caution(method):
    frame = replicated({"A": 2}, 4)
    fit = fitted("y ~ A", frame, unit="mouse")
    stored = pickle.loads(pickle.dumps(fit))
    assert "unpaired" in words(stored.plot(brackets=getattr(fit, method)()))
    others = [fitted("z ~ A", frame, unit="mouse"), fitted("y ~ A", frame, block="number")]
    for other in others:
        pairs = pickle.loads(pickle.dumps(getattr(other, method)()))
        with pytest.warns(OTAnovaWarning, match="come from another fit"):
            assert "unpaired" not in words(fit.plot(brackets=pairs))


@pytest.mark.parametrize("right", ["A + linear(z)", "A * linear(z)"])
@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}])
def test_lines_are_parallel_where_the_model_is(right, options):
    frame = replicated({"A": 3}, 8, rows=3 if options else 1)
    frame["z"] = frame.groupby("mouse").z.transform("mean")
    frame["y"] += frame.z * frame.A.map({"a0": -1, "a1": 1, "a2": 3})
    figure = fitted(f"y ~ {right}", frame, **options).plot()
    model = ols(f"y ~ {right.replace('linear(z)', 'z')}", frame).fit()
    lines = [line for line in figure.axes[0].lines if line.get_linestyle() == "-"]
    for level, line in zip(["a0", "a1", "a2"], lines, strict=True):
        z, heights = line.get_data()
        np.testing.assert_allclose(heights, model.predict(pd.DataFrame({"A": level, "z": z})))
    assert ("one common slope" in words(figure)) == ("+" in right)


def test_a_mean_that_was_transformed_back_says_so(skewed):
    figure = fitted("np.arcsinh(area / 5) ~ A", skewed, unit="mouse").plot()
    assert "mean, computed from arcsinh(area / 5)" in words(figure)


def drawn_slopes(figure, analysed=np.asarray):
    lines = [line for panel in figure.axes for line in panel.lines if line.get_linestyle() == "-"]
    return [np.polyfit(line.get_xdata(), analysed(line.get_ydata()), 1)[0] for line in lines]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ A + B + linear(z)", {}),
        ("y ~ A + B + linear(z)", {"unit": "mouse"}),
        ("y ~ A*B + linear(z)", {"block": "number"}),
        ("y ~ A*B + linear(z) + linear(w)", {}),
        ("y ~ linear(z) * linear(w)", {}),
        ("y ~ A*linear(z) + B", {}),
        ("np.log(size) ~ A + B + linear(z)", {}),
        ("large ~ A + B + linear(z)", {}),
    ],
)
def test_lines_have_the_slopes_that_are_reported(formula, options):
    frame = replicated({"A": 2, "B": 2}, 6, rows=3 if "unit" in options else 1)
    frame[["z", "w"]] = frame.groupby("mouse")[["z", "w"]].transform("mean")
    frame = frame.assign(size=np.exp(frame.y), large=1 * (frame.y > 0))
    fit = fitted(formula, frame, **options)
    reported = fit.differences("z", by="A" if "A*linear" in formula else None)
    slopes = reported.query("part == 'mean'").estimate
    figure = fit.plot()
    analysed = {"y": np.asarray, "np.log(size)": np.log, "large": lambda percent: percent / 100}
    drawn = drawn_slopes(figure, analysed[formula.split()[0]])
    np.testing.assert_allclose(np.unique(np.round(drawn, 9)), np.sort(slopes), atol=1e-9)
    assert ("allows for" in words(figure)) == ("block" in options or "(w)" in formula)


def turned(period, directions):
    """Angles whose conditions point in these shares of a turn."""
    frame = replicated({"A": len(directions)}, 3, rows=20)
    centres = frame.A.map({f"a{n}": direction for n, direction in enumerate(directions)})
    return frame.assign(y=period * ((centres + 0.02 * frame.y) % 1))


@pytest.mark.parametrize("period", [360, 180, 24, 365.25, 7, 1, 2 * np.pi])
def test_angles_on_a_straight_axis_are_not_cut_through_the_data(period):
    fit = fitted(f"circular(y, {period!r}) ~ A", turned(period, [-0.05, 0.05]), unit="mouse")
    figure = fit.plot("superplot")
    heights = marks(figure.axes[0])[:, 1]
    assert heights[3:].mean() - heights[:3].mean() == pytest.approx(0.1 * period, rel=0.25)
    assert "cut open" in words(figure)
    for axis in (figure.axes[0].yaxis, fit.plot("ecdf").axes[0].xaxis):
        assert np.ptp(axis.get_view_interval()) < period / 3
        assert "0" in ticks(axis)[1:]
        for place, text in zip(axis.get_ticklocs(), ticks(axis), strict=True):
            times, pi, divisor = text.partition("π")
            angle = float(times or 1) * np.pi / float(divisor[1:] or 1) if pi else float(text)
            assert angle == pytest.approx(place % period)


def test_the_cut_avoids_a_condition_that_is_opposite_to_the_others():
    fit = fitted("circular(y, 360) ~ A", turned(360, [0, 0, 0.5]), unit="mouse")
    rows = labelled(fit.plot("superplot").axes[0], "_rows")[0].get_offsets()
    assert np.ptp(np.reshape(rows[:, 1], (3, -1)), axis=1).max() < 90


def test_letters_have_the_room_of_all_conditions_in_their_group():
    fit = fitted("y ~ A + B", factorial({"A": 8, "B": 12}, 1))
    panel = fit.plot(brackets=fit.compare("B")).axes[0]
    letters = [text for text in panel.texts if text.get_position()[1] == 1]
    assert len(letters) == 12
    assert {(text.get_rotation(), text.get_size()) for text in letters} == {(0, style.FONT_SIZE)}


@pytest.mark.parametrize(("size", "points"), [(12, 24), (200, 400), (201, 0)])
def test_small_counts_show_their_rows_and_explain_their_bars(size, points):
    frame = factorial({"A": 2}, size).assign(y=lambda d: (3 * d.y).abs().round())
    figure = fitted("y ~ A", frame).plot("superplot")
    assert sum(len(rows.get_offsets()) for rows in labelled(figure.axes[0], "_rows")) == points
    assert "grey bar" in words(figure)


@pytest.mark.parametrize("role", ["block", "unit"])
def test_a_missing_label_leaves_whole_numbers_whole(role):
    whole = replicated({"A": 2}, 3)
    gapped = whole.assign(number=whole.number.mask(whole.index == 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OTAnovaWarning)
        fit, expected = (fitted("y ~ A", d, **{role: "number"}) for d in (gapped, whole[1:]))
    assert words(fit.plot()) == words(expected.plot())
    assert "1.0" not in words(fit.plot()).split()
    pd.testing.assert_frame_equal(fit.table, expected.table)
