"""Comparisons and panels start from the level that the sentences compare with."""

import numpy as np
import pandas as pd
import pytest
from figure_checks import words
from helpers import means, quick, replicated

from otanova.report.export.formats import p_statement

NAMES = {"a0": "KO", "a1": "WT", "a2": "rescue", "b0": "Baf", "b1": "DMSO"}


def experiment(levels):
    frame = replicated(levels, 3, rows=30)
    frame["y"] += 10 + 3 * (frame.A == "a0")
    return frame


def fitted(formula, frame, **options):
    return quick(formula, frame, unit="mouse", n_resamples=19, n_jobs=1, **options)


def row_labels(figure):
    return [label.get_text() for label in figure.axes[0].get_yticklabels()]


def test_compare_and_the_report_run_as_the_sentence_does(tmp_path):
    fit = fitted("y ~ A", experiment({"A": 2}).replace(NAMES))
    assert "times as high in KO as in WT" in fit.findings[0]
    sheet = pd.read_excel(fit.report(tmp_path / "r.xlsx"), sheet_name="Comparisons")
    for table in (fit.compare().table, sheet):
        assert table[["group1", "group2"]].to_numpy().tolist() == [["WT", "KO"]]
        assert 0 < table.lower[0] < table.difference[0] < table.upper[0]
    assert row_labels(fit.compare().plot()) == ["KO / WT"]
    for released in (means(fit).set_index("group1").estimate, fit.tukey_hsd().table.difference):
        assert released.item() == pytest.approx(-sheet.difference[0])


@pytest.mark.parametrize("question", ["any", "location", "ratio", "fdott"])
def test_a_guessed_control_turns_pairs_and_changes_no_pvalue(question):
    frame = experiment({"A": 3})
    plain = fitted("y ~ A", frame, question=question).compare().table
    turned = fitted("y ~ A", frame.replace(NAMES), question=question).compare().table
    assert (turned.group1 + ">" + turned.group2).tolist() == ["WT>KO", "WT>rescue", "KO>rescue"]
    assert turned["p-adj"].tolist() == plain["p-adj"][[0, 2, 1]].tolist()
    numbers = turned[["difference", "lower", "upper"]]
    np.testing.assert_allclose(numbers.iloc[0], -plain[["difference", "upper", "lower"]].iloc[0])
    np.testing.assert_allclose(numbers.iloc[1:], plain.loc[[2, 1], numbers.columns])
    if question == "ratio":
        expected = 1 / plain[["ratio", "ratio-upper", "ratio-lower"]].iloc[0]
        np.testing.assert_allclose(
            turned[["ratio", "ratio-lower", "ratio-upper"]].iloc[0], expected
        )


def test_all_pairs_of_a_fit_with_a_control_run_from_it():
    fit = fitted("y ~ A", experiment({"A": 3}), control="a2")
    compared = fit.compare(control=[])
    assert compared.table.group1.tolist() == ["a2", "a2", "a0"]
    assert compared.letters.to_dict() == {"a2": "a", "a0": "b", "a1": "a"}
    assert fit.compare(control="a1").table.group1.tolist() == ["a1", "a1"]


def test_the_controls_family_comes_first_and_keeps_its_brackets():
    frame = experiment({"A": 2, "B": 2}).replace(NAMES)
    frame["y"] += 4 * ((frame.A == "KO") & (frame.B == "Baf"))
    fit = fitted("y ~ A*B", frame)
    compared = fit.compare("B", by="A")
    assert row_labels(compared.plot()) == ["WT: Baf − DMSO", "KO: Baf − DMSO"]
    assert compared.table.reject.tolist() == [False, True]
    texts = [text for text in fit.plot(brackets=compared).axes[0].texts if "p " in text.get_text()]
    texts.sort(key=lambda text: text.get_position()[0])
    assert [text.get_text() for text in texts] == compared.table["p-adj"].map(p_statement).tolist()


@pytest.mark.parametrize("control", [None, [], ["DMSO"]])
def test_shifts_start_from_the_control_in_any_order_of_the_table(control):
    frame = experiment({"A": 3, "B": 2}).replace(NAMES)
    frame["y"] += 4 * ((frame.A == "KO") & (frame.B == "Baf"))
    frame["A"] = pd.Categorical(frame.A, ["rescue", "KO", "WT"])
    figure = fitted("y ~ A*B", frame).plot_shift("A", by="B", control=control)
    assert [panel.get_title() for panel in figure.axes] == ["B: DMSO", "B: Baf"]
    assert "rescue − WT KO − WT" in words(figure)
    medians = [np.median(panel.lines[1].get_ydata()) for panel in figure.axes]
    assert medians == pytest.approx([3, 7], abs=1)


def test_the_plots_of_the_check_and_of_an_effect_put_the_control_first():
    fit = fitted("y ~ A", experiment({"A": 3}).replace(NAMES))
    panel = fit.check().plot().axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["WT", "KO", "rescue"]
    medians = panel.collections[-1].get_offsets()
    assert medians[medians[:, 1] > 11.5, 0].round().tolist() == [1, 1, 1]
    effects = fit.plot_effect().axes
    assert [panel.get_title().split()[0] for panel in effects] == ["WT", "KO", "rescue"]
    assert sum(bar.get_height() * bar.get_center()[0] for bar in effects[1].patches) > 1
