"""Captions and the short methods paragraph say what was drawn and tested, and no more."""

import html
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import factorial, invented, quick, replicated

from otanova import OTAnovaError
from otanova.cli import main
from otanova.report.export.formats import p_statement


def fitted(formula, frame, **options):
    return quick(formula, frame, n_resamples=9, n_jobs=1, **options)


def paragraph(fit, **options):
    return fit.methods(**options).split("\n\n")[0]


@pytest.fixture(scope="module")
def frame():
    return replicated({"A": 2, "B": 3}, 3).rename(columns={"number": "experiment"})


@pytest.fixture(scope="module")
def fit(frame):
    options = {"block": "experiment", "control": "b0", "question": "location", "error": "pooled"}
    return fitted("y ~ A*B", frame, **options)


def test_the_caption_gives_the_marks_n_and_test(fit):
    caption = fit.caption(compare=fit.compare("B", by="A"))
    assert not plt.get_fignums() and 60 <= len(caption.split()) <= 90
    for phrase in (
        "mean of one experiment; those of the same experiment share a colour and a line",
        "n = 3 experiments in each condition, with 12 values each (216 in all)",
        "two-sided t tests; adjusted for 4 comparisons by Dunnett's method; paired by experiment",
    ):
        assert phrase in caption
    assert fit.caption() == fit.plot().caption and "t test" not in fit.caption()
    with pytest.raises(OTAnovaError, match="compare= takes"):
        fit.caption(compare="B")


def test_the_caption_names_the_error_that_the_data_chose(frame):
    noisy = frame.assign(y=frame.y * np.where(frame.B == "b2", 50, 1))
    fit = fitted("y ~ B", noisy, question="location")
    compared = fit.compare(pairs=[("b0", "b2")])
    assert "a blend of the pooled error" in " ".join(compared.notes)
    assert "unpaired; partly pooled variances" in fit.caption(compare=compared)


def test_a_figure_with_other_options_has_its_own_caption(fit):
    options = {"points": False, "violins": False, "bars": "sem", "palette": ["r", "g", "b"]}
    caption = fit.plot(rename={"y": "speed", "A": "siRNA"}, **options).caption
    assert caption.startswith("speed, by siRNA and B.") and "mean ± SEM" in caption
    assert "share a shape and a line" in caption
    for absent in ("Violins", "single values"):
        assert absent in fit.caption() and absent not in caption


def test_the_caption_lists_unequal_n_and_names_an_axis_that_the_label_does_not():
    fit = fitted("np.exp(y) ~ A", factorial({"A": 2}, [5, 7]))
    caption = fit.plot(log=True, label="area").caption
    assert "n = 5 (a0) and 7 (a1) values, taken as independent." in caption
    assert "log scale" in caption and "Violins" not in caption


def test_the_methods_of_a_location_name_its_test_alone(fit):
    text = fit.methods(compare=fit.compare("B", by="A"))
    assert not re.search("FDOTT|transport|Groppe|spread|Liu", text)
    for phrase in ("original scale", "between experiments, with a pooled error", "Dunnett's"):
        assert phrase in text
    assert fit.tests().test[0] in text and "FDOTT" in fit.methods(detail=True)


@pytest.mark.parametrize(
    ("formula", "options", "phrase"),
    [
        ("area ~ A*B", {"block": "experiment"}, "as logarithms"),
        ("np.log(area) ~ A*B", {"unit": "mouse"}, "log-transformed area"),
        ("w ~ A*B", {"block": "experiment"}, "We excluded 3 rows"),
        ("y ~ A*B + z", {}, "where possible, whole distributions"),
        ("y ~ B", {"unit": "mouse", "question": "fdott"}, "Groppe et al. 2025"),
    ],
)
def test_the_methods_have_at_most_120_words(frame, formula, options, phrase):
    gapped = frame.assign(area=np.exp(frame.y + 2 * frame.experiment), w=frame.w[3:])
    fit = fitted(formula, gapped, **options)
    text = paragraph(fit, compare=fit.compare("B", by="A" if "A" in formula else None))
    assert len(text.split()) <= 120 and phrase in text and "Levels of B" in text


def test_the_reports_figure_has_its_pvalues_and_caption(fit, tmp_path):
    page = html.unescape(fit.report(tmp_path / "report.html").read_text(encoding="utf-8"))
    caption = re.search(r"<h2>Figure</h2>\s*<img[^>]*>\s*<p>(.*?)</p>", page)[1]
    assert "Brackets" in caption and "4 comparisons by Dunnett's" in caption
    assert f"A:B, {p_statement(fit.pvalues['A:B'])}" in caption


def test_the_command_draws_a_panel_and_prints_its_caption(frame, tmp_path, capsys):
    frame.to_csv(table := tmp_path / "cells.csv")
    start = ["y ~ A", str(table), "--block", "experiment", "--n-resamples", "9"]
    options = ["--size", "40x50", "--brackets", "--caption", "--rename", "a1", "KO", "--no-violins"]
    assert main([*start, "--plot", str(panel := tmp_path / "panel.svg"), *options]) == 0
    printed = capsys.readouterr().out
    assert "Brackets: p-value" in printed and "Violins" not in printed
    assert ">KO</text>" in panel.read_text() and 'width="113.38' in panel.read_text()
    assert main([*start, *options]) == 2 and "needs --plot" in capsys.readouterr().err


def test_figures_of_estimates_give_their_n_too(fit):
    for figure in fit.compare("B").plot(), fit.plot_shift("A"):
        assert "n = 3 experiments in each condition, with 216 values in all" in figure.caption


def test_a_renamed_replicate_has_one_name(fit):
    caption = fit.plot(brackets=True, rename={"experiment": "donor"}).caption
    assert "paired by donor" in caption and "3 donors" in caption and "experiment" not in caption


def test_a_time_course_keeps_its_ribbons_and_gets_stars_where_groups_differ():
    data = invented(g=2, mouse=4, time=6)
    data["y"] += 9 * data.g * data.time.isin([2, 3])
    course = fitted("y ~ g*C(time)", data, unit=["g", "mouse"])
    figure = course.plot(brackets=True)
    stars = [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_marker() == "*"]
    assert stars == course.compare("g", by="time").table.query("reject").time.tolist() == [2, 3]
    assert "ribbons" in figure.caption and "Stars: some pair of groups differs" in figure.caption
    whole = course.plot(brackets=course.compare("g")).caption
    assert f"g=1 against g=0, {p_statement(course.pvalues['g'])}" in whole


def test_captions_say_what_a_limit_hides():
    data = invented(g=2, mouse=8)
    data["y"] += 4 * data.g
    limited = fitted("censored(y, below=0) ~ g", data)
    assert f"{(data.y <= 0).sum()} values past the detection limit" in limited.plot().caption
    assert "the point is a bound" in limited.compare().plot().caption
