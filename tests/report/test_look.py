"""The options that all plots share, and panels of a journal's size."""

import io
import re
import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from figure_checks import collisions, visible_texts, words
from helpers import factorial, quick, replicated
from matplotlib.colors import to_hex

from otanova import OTAnovaError, OTAnovaWarning, fit_curves

LONG = {
    "a0": "Phosphatidylinositol-kinase knockdown, clone 12",
    "a1": "Phosphatidylinositol-kinase knockdown, clone 13",
    "a2": r"$5 \alpha$ rescue_construct_full_length_GFP",
    "b0": "serum starved overnight (16 h)",
}
PANEL = {"size": (40, 50), "font_size": 7}
RED, BLUE = "#ff0000", "#0000ff"


def fitted(formula, frame, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OTAnovaWarning)
        return quick(formula, frame, n_resamples=9, n_jobs=1, **options)


@pytest.fixture(scope="module")
def plots():
    """Every kind of plot, of a factor A with the levels a0 and a1, or of B with three."""
    frame = replicated({"A": 2, "B": 3}, 3)
    frame = frame.assign(area=1e4 * np.exp(2 * frame.y), kind=np.where(frame.w > 0, "p", "q"))
    frame["dose"] = np.tile([0, 0.001, 0.1, 10, 100, 10_000], len(frame) // 6)
    frame["kind"] = frame.kind.mask(frame.z > 1, "r")
    two = fitted("np.log(area) ~ A", frame, block="number")
    three = fitted("y ~ B", frame, unit="mouse", control="b0")
    crossed = fitted("area ~ A*B", frame, block="number", question="location")
    long = fitted("y ~ A*B", frame.replace(LONG), block="number", question="location")
    both = fitted("y + z ~ A", frame.assign(y=frame.y + 2 * (frame.A == "a1")), bins=3)
    return {
        "superplot": lambda **look: two.plot(brackets=True, bars="sd", **look),
        "crossed": lambda **look: crossed.plot(brackets=True, **look),
        "long": lambda **look: long.plot(brackets=True, **look),
        "density": lambda **look: two.plot("density", **look),
        "course": fitted("area ~ A*dose", frame, block="number", question="location").plot,
        "scatter": fitted("y ~ A + z", frame).plot,
        "bars": fitted("kind ~ A", frame, unit="mouse").plot,
        "angles": fitted("circular(y, 4) ~ A", frame).plot,
        "map": both.plot,
        "where": both.where().plot,
        "intervals": two.compare().plot,
        "control": three.compare().plot,
        "long intervals": long.compare("B", by="A").plot,
        "matrix": lambda **look: three.compare(control=[]).plot("matrix", **look),
        "shift": two.plot_shift,
        "shifts": three.plot_shift,
        "effect": two.plot_effect,
        "null": two.plot_null,
        "curves": lambda **look: fit_curves("y ~ dose", frame, by="A").plot(**look),
    }


def colours(figure):
    panels = figure.axes
    drawn = [line.get_color() for panel in panels for line in panel.lines]
    drawn += [bar.get_facecolor() for panel in panels for bar in panel.patches]
    return {to_hex(colour) for colour in drawn}


def ticks(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


@pytest.mark.parametrize(
    "name",
    ["superplot", "crossed", "density", "course", "angles", "intervals", "control", "shift",
     "effect", "curves"],
)  # fmt: skip
@pytest.mark.filterwarnings("error")
def test_a_panel_of_40_mm_has_its_size_and_all_its_labels(plots, name):
    figure = plots[name](**PANEL)
    assert collisions(figure) == []
    np.testing.assert_allclose(25.4 * figure.get_size_inches(), (40, 50))
    assert {text.get_size() for text in visible_texts(figure)} == {7}


@pytest.mark.parametrize("name", ["long", "long intervals", "map", "matrix", "where"])
def test_with_a_width_alone_the_height_makes_room_for_whole_names(plots, name):
    figure = plots[name](size=40, font_size=7)
    assert collisions(figure) == [] and "…" not in words(figure)
    assert 25.4 * figure.get_figwidth() == pytest.approx(40)


def test_names_that_cannot_fit_are_shortened_and_explained(plots):
    with pytest.warns(OTAnovaWarning, match="more room than 40 × 50 mm: .*names were shortened"):
        figure = plots["long"](**PANEL)
    assert collisions(figure) == []
    short = {re.search(rf"(\S+): {LONG[level]}", figure.caption)[1] for level in ("a0", "a1")}
    assert len(short) == 2 and all(name in words(figure) for name in short)


def test_a_size_that_nothing_fits_into_is_refused(plots):
    with pytest.raises(OTAnovaError, match="needs more room than 40 × 20 mm"):
        plots["control"](size=(40, 20), font_size=12)
    assert not plt.get_fignums()


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_small_axes_keep_clear_of_their_neighbours(plots, layout):
    figure, row = plt.subplots(1, 3, figsize=(125 / 25.4, 50 / 25.4), dpi=150, layout=layout)
    for name, panel in zip(["superplot", "course", "intervals"], row, strict=True):
        plots[name](ax=panel)
    assert collisions(figure) == []
    assert "Violins" in row[0].caption and "ribbons" in row[1].caption
    assert sum(text.get_text().startswith("p ") for text in row[0].texts) == 1
    figure.savefig(svg := io.StringIO(), format="svg")
    assert ">a1</text>" in svg.getvalue()


def test_a_saved_file_has_the_size_that_was_asked_for(plots):
    figure = plots["superplot"](**PANEL)
    with matplotlib.rc_context({"savefig.bbox": "tight"}):
        figure.savefig(pdf := io.BytesIO(), format="pdf")
    box = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", pdf.getvalue())
    np.testing.assert_allclose([float(side) * 25.4 / 72 for side in box.groups()], (40, 50))
    assert b"/Type3" not in pdf.getvalue()


@pytest.mark.parametrize("name", ["superplot", "course", "scatter", "intervals", "shift", "curves"])
def test_a_level_has_its_colour_and_name_in_every_plot(plots, name):
    figure = plots[name](palette={"a1": RED}, rename={"a1": "$KO$", "a0": "_WT"})
    assert RED in colours(figure)
    assert r"\$KO\$" in words(figure) and "_WT" in words(figure) and "a1" not in words(figure)


def test_a_list_of_colours_follows_the_order_of_drawing(plots):
    panel = plots["density"](palette=[RED, BLUE], order=["a1"]).axes[0]
    plain = plots["density"]().axes[0]
    assert [line.get_color() for line in panel.lines] == [RED, BLUE]
    np.testing.assert_array_equal(panel.lines[0].get_xydata(), plain.lines[1].get_xydata())


def test_the_palette_may_name_blocks_and_other_marks(plots):
    assert RED in colours(plots["superplot"](palette={"number": {0: RED}}))
    assert {RED, BLUE} <= colours(plots["effect"](palette=[RED, BLUE]))
    assert RED in colours(plots["where"](palette={"gains": RED, "loses": RED}))


def test_order_moves_the_data_and_the_pvalues_with_their_names(plots):
    def by_name(figure):
        panel = figure.axes[0]
        means = [line[0, 1] for line in panel.collections[-1].get_segments()]
        places = [line[:, 0].mean() for line in panel.collections[-1].get_segments()]
        return ticks(panel.xaxis), np.array(means)[np.argsort(places)]

    names, means = by_name(plots["crossed"](order={"B": ["b2", "b0"], "A": ["a1"]}))
    assert names == ["b2", "b0", "b1"] * 2
    np.testing.assert_array_equal(means, by_name(plots["crossed"]())[1][[5, 3, 4, 2, 0, 1]])

    plain, turned = (plots["control"](order=order).axes[0] for order in (None, ["b2"]))
    assert ticks(turned.yaxis) == ticks(plain.yaxis)[::-1] == ["b2 − b0", "b1 − b0"]
    assert [t.get_text() for t in turned.texts] == [t.get_text() for t in plain.texts][::-1]
    assert plots["shifts"](order=["b2"]).legends[0].texts[0].get_text() == "b2 − b0"
    assert ticks(plots["matrix"](order=["b2"]).axes[0].xaxis) == ["b2", "b0"]
    assert ticks(plots["where"](order=["a1"]).axes[-1].xaxis) == ["a1", "a0"]


def test_categories_can_be_put_in_order(plots):
    plain, turned = (plots["bars"](order=order).axes[0] for order in (None, ["r"]))
    assert ticks(turned.xaxis) == ["r", "p", "q"]
    heights = [
        [bar.get_height() for bar in sorted(panel.patches, key=lambda bar: bar.get_x())]
        for panel in (plain, turned)
    ]
    assert heights[1] == heights[0][4:] + heights[0][:4]


def test_a_level_that_two_factors_share_is_renamed_in_one():
    frame = factorial({"A": 2, "B": 2}, 3).replace({"a0": "no", "b0": "no", "b1": "no drug"})
    fit = fitted("y ~ A*B", frame)
    rename = {"B": {"no": "vehicle"}, "y": "speed"}
    assert re.search("vehicle no drug.* no ", words(fit.plot(rename=rename)) + " ")
    compared = fit.compare("B", contrasts={"no drug less no": {"no": -1, "no drug": 1}})
    assert ticks(compared.plot(rename=rename).axes[0].yaxis) == ["no drug less vehicle"]


@pytest.mark.parametrize(
    ("name", "direction"),
    [("superplot", 1), ("density", 0), ("course", 1), ("intervals", 0), ("shift", 1)],
)
def test_a_reference_is_drawn_within_the_axis(plots, name, direction):
    figure = plots[name](reference=1e9)
    panel = figure.axes[0]
    assert any((np.asarray(line.get_data()[direction]) == 1e9).all() for line in panel.lines)
    assert (panel.get_xlim(), panel.get_ylim())[direction][1] >= 1e9
    assert "Dashed line: 1e+09." in figure.caption


def test_violins_can_be_left_out_and_then_the_rows_are_drawn():
    fit = fitted("y ~ A", factorial({"A": 2}, 250))
    with_them, without = (fit.plot(violins=wanted).axes[0] for wanted in (True, False))
    assert [own.get_label() == "_rows" for own in with_them.collections] == [False] * 3
    assert [own.get_label() == "_rows" for own in without.collections] == [True, False]


@pytest.mark.parametrize(
    ("name", "look", "message"),
    [
        ("density", {"violins": False}, "violins= does not apply"),
        ("intervals", {"violins": True}, "violins= does not apply"),
        ("map", {"palette": [RED, BLUE]}, "palette= does not apply"),
        ("angles", {"reference": 1}, "reference= does not apply"),
        ("intervals", {"order": ["a1"]}, "order= does not apply"),
        ("shift", {"order": ["a1"]}, "order= does not apply"),
        ("null", {"order": ["a1"]}, "order= does not apply"),
        ("course", {"order": {"dose": [10]}}, "Unknown name in order= '10'"),
        ("density", {"rename": {"a11": "x"}}, "Did you mean 'a1'"),
        ("density", {"rename": {"a0": "a1"}}, "several levels of A 'a1'"),
        ("density", {"rename": ["x"]}, "a dict of texts"),
        ("density", {"palette": [RED]}, "has 1 colour, and this plot needs 2"),
        ("density", {"palette": ["rde", BLUE]}, "'rde' in palette= is no colour"),
        ("density", {"palette": "viridis"}, "a list of colours"),
        ("density", {"order": ["a1", "a1"]}, "twice"),
        ("density", {"order": "a1"}, "a list of levels"),
        ("density", {"reference": 0}, "no place on this plot's log axis"),
        ("density", {"reference": np.nan}, "takes a number"),
        ("density", {"size": (3.4, 2.5)}, "in mm"),
        ("density", {"font_size": "7"}, "takes points"),
        ("density", {"fontsize": 7}, "Did you mean 'font_size'"),
    ],
)
def test_no_option_is_ignored(plots, name, look, message):
    settings = dict(matplotlib.rcParams)
    with pytest.raises(OTAnovaError, match=message):
        plots[name](**look)
    assert dict(matplotlib.rcParams) == settings and not plt.get_fignums()


def test_a_refusal_leaves_the_users_axes_as_they_were(plots):
    _, panel = plt.subplots()
    (own,) = panel.plot([1, 2])
    with pytest.raises(OTAnovaError, match="Leave one out"):
        plots["density"](ax=panel, size=40)
    with pytest.raises(OTAnovaError, match="violins="):
        plots["density"](ax=panel, violins=False)
    assert list(panel.lines) == [own] and not panel.collections


def test_paired_units_inside_blocks_are_joined():
    frame = replicated({"A": 2}, 3, rows=5)
    frame["cell"] = 10 * frame.number + frame.groupby("mouse").cumcount()
    fit = fitted("y ~ A", frame, block="number", unit="cell")
    figure = fit.plot()
    (lines,) = (own for own in figure.axes[0].collections if own.get_label() == "_units")
    pairs = frame.pivot(index="cell", columns="A", values="y")
    np.testing.assert_allclose(np.array(lines.get_segments())[..., 1], pairs)
    assert "join those of the same cell" in figure.caption and "from 15 cells" in figure.caption
    assert "cell;" not in fit.plot(points=False).caption
