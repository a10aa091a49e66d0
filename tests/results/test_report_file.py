"""The report in one file, and the notebook's table."""

import os
import pickle
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import quick, replicated

from otanova import OTAnovaError, OTAnovaResult, __version__
from otanova.diagnostics import sensitivity

HOSTILE = {"a0": "=1+1", "a1": "<script>alert(1)</script>", "a2": "$x^$ #N/A"}
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    """The tags of a page, the addresses that they name, and its text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def frame():
    frame = replicated({"A": 3, "B": 2}, 3)
    return frame.assign(A=frame.A.map(HOSTILE), y=frame.y + 10 + 2 * (frame.B == "b1"))


@pytest.fixture(scope="module")
def fit(frame):
    return quick("y ~ A*B", frame, block="number", control="b0", min_rows=2)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return fit.report(tmp_path_factory.mktemp("report") / "report.html")


def test_the_page_holds_everything(fit, page):
    text = Page(page.read_text(encoding="utf-8")).text
    comparisons = [fit.compare("A", by="B"), fit.compare("B", by="A")]
    wanted = [fit.findings[1], *fit.notes, *fit.check().notes, *HOSTILE.values()]
    wanted += [f"{result.table.difference[0]:#.4g}" for result in comparisons]
    wanted += [fit.methods().split(". ")[0], f"otanova {__version__}", f"numpy {np.__version__}"]
    wanted += ["ot_anova('y ~ A*B', data, block='number', control='b0', min_rows=2, "]
    assert [part for part in wanted if part not in text] == []


def test_the_page_needs_no_script_or_network(page):
    html = page.read_text(encoding="utf-8")
    parsed = Page(html)
    assert not {"script", "link", "iframe", "object"} & set(parsed.tags)
    assert [address[:15] for address in parsed.addresses] == ["data:image/png;"] * 2
    assert "url(" not in html and "@import" not in html and not plt.get_fignums()


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_page_in_a_browser(page, tmp_path):
    def chromium(*options):
        command = [CHROMIUM, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]
        command += ["--disable-background-networking", "--disable-component-update"]
        command += ["--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
        command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        done = subprocess.run(
            [*command, *options, page.as_uri()], capture_output=True, check=True, timeout=300
        )
        return done.stdout.decode()

    shown = Page(chromium("--dump-dom"))
    assert "script" not in shown.tags and HOSTILE["a1"] in shown.text

    chromium(f"--screenshot={tmp_path / 'page.png'}", "--window-size=1000,3000")
    pixels = plt.imread(tmp_path / "page.png")[..., :3]
    assert (np.ptp(pixels, axis=2) > 0.5).sum() > 1000  # the figures' colours
    assert pixels[:, :50].min() == pixels[:, -70:-20].min() == 1  # nothing runs into the margins

    chromium(f"--print-to-pdf={tmp_path / 'page.pdf'}")
    boxes = re.findall(
        rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", (tmp_path / "page.pdf").read_bytes()
    )
    assert 2 <= len(boxes) <= 6
    np.testing.assert_allclose(
        np.array(boxes, dtype=float) / 72 * 25.4, [[210, 297]] * len(boxes), atol=1
    )


def test_the_workbook_holds_the_numbers(fit, frame, tmp_path):
    chosen = fit.compare("B")
    sheets = pd.read_excel(fit.report(tmp_path / "r.xlsx", compare=chosen), sheet_name=None)
    np.testing.assert_allclose(sheets["Table"].p, fit.pvalues)
    np.testing.assert_allclose(sheets["Table"]["T"], fit.table["T"])
    np.testing.assert_allclose(sheets["Comparisons"]["p-adj"], chosen.table["p-adj"])
    np.testing.assert_allclose(sheets["Sensitivity"].p, fit.check().sensitivity.p)
    expected = frame.groupby(["number", "A", "B"]).y.describe()
    found = sheets["Replicates"].set_index(["number", "A", "B"]).loc[expected.index]
    np.testing.assert_allclose(
        found[["n", "mean", "sd", "50%"]], expected[["count", "mean", "std", "50%"]]
    )
    assert set(fit.findings) <= set(sheets["Findings"].text)


def test_text_in_the_workbook_is_never_a_formula(frame, tmp_path):
    odd = frame.assign(B=frame.B.map({"b0": "#N/A", "b1": "bell\x07"})).rename(columns={"A": "=A1"})
    path = quick('y ~ Q("=A1")*B', odd, unit="mouse").report(tmp_path / "r.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "b"}
    assert {"=1+1", "=A1", "#N/A", "bell_x0007_"} <= {cell.value for cell in cells}


def test_only_an_unedited_report_is_overwritten(fit, frame, tmp_path):
    frame.to_excel(data := tmp_path / "data.xlsx")
    before = data.read_bytes()
    with pytest.raises(OTAnovaError, match="not overwritten"):
        fit.report(data)
    assert data.read_bytes() == before
    path = fit.report(fit.report(str(tmp_path / "r.xlsx")))
    book = openpyxl.load_workbook(path)
    book.properties.lastModifiedBy = "a colleague"
    book.save(path)
    with pytest.raises(OTAnovaError, match="not overwritten"):
        fit.report(path)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("r.pdf", {}, "ends in .html or .xlsx"),
        ("absent/r.html", {}, "no folder"),
        ("r.html", {"compare": "A"}, "result of compare"),
        ("r.html", {"adjust": "magic"}, "Unknown adjustment"),
    ],
)
def test_bad_input_writes_nothing(fit, tmp_path, name, options, message):
    with pytest.raises(OTAnovaError, match=message):
        fit.report(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_long_tables_and_a_missing_figure_are_explained(tmp_path, monkeypatch):
    def refuse(self, comparisons):
        raise OTAnovaError("Too many panels.")

    monkeypatch.setattr(OTAnovaResult, "_report_figure", refuse)
    monkeypatch.setattr(sensitivity, "WORK", 1)
    fit = quick("y ~ A", replicated({"A": 11}, 4, rows=3), unit="mouse")
    text = fit.report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert "There is no figure. Too many panels." in text
    assert "40 smallest p-values of 55" in text and "lists all 44" in text


def test_the_call_is_stored_with_the_seed_that_was_drawn(frame, tmp_path):
    fit = quick("y ~ A", frame, unit="mouse", bins=np.int64(5), rng=None)
    path = pickle.loads(pickle.dumps(fit)).report(tmp_path / "r.xlsx")
    call = pd.read_excel(path, sheet_name="Methods").set_index("about").text["call"]
    again = eval(call, {"ot_anova": quick, "data": frame})
    pd.testing.assert_frame_equal(again.table, fit.table)


@pytest.mark.parametrize("name", ["categories", "images", "split-plot"])
@pytest.mark.parametrize("file", ["format_1_all", "format_2_all"])
def test_stored_results_can_be_reported(file, name, tmp_path, monkeypatch):
    monkeypatch.setattr(sensitivity, "WORK", 1)
    stored = pickle.loads((Path(__file__).parent.parent / "stored" / f"{file}.pickle").read_bytes())
    fit = stored["fits"][name][0]
    assert "other options were not stored" in fit.report(tmp_path / "r.html").read_text("utf-8")
    table = pd.read_excel(fit.report(tmp_path / "r.xlsx"), sheet_name="Table")
    np.testing.assert_allclose(table["T"], fit.table["T"])


def test_the_notebook_table_has_its_two_headings(fit):
    html = fit._repr_html_()
    spans = re.findall(r'colspan="(\d+)"[^>]*>([^<]*)', html)
    assert spans == [("3", ""), ("3", "distributions (FDOTT)"), ("3", "what changes (p-values)")]
    assert ">location<" in html and "colspan" not in fit.summary("html", changes=False)


@pytest.mark.parametrize(("left", "column"), [("answer", "% yes"), ("I(y > 0)", "% True")])
def test_a_report_of_yes_or_no_is_in_percentages_throughout(left, column, tmp_path):
    frame = replicated({"A": 2}, 3, rows=30)
    frame["answer"] = np.where(frame.y > 0, "yes", "no")
    percentages = 100 * (frame.y > 0).groupby(frame.mouse).mean()
    points = percentages[3:].mean() - percentages[:3].mean()
    fit = quick(f"{left} ~ A", frame, unit="mouse")

    text = Page(fit.report(tmp_path / "r.html").read_text(encoding="utf-8")).text
    assert column in text and all(f"30{share:#.4g}" in text for share in percentages)
    for written in (text, fit.compare().summary()):
        assert "difference (% points)" in written and f"{points:#.4g}" in written
    assert "share of True" not in " ".join(fit.compare().notes)
    assert fit.compare().table.difference[0] == pytest.approx(points / 100)

    sheets = pd.read_excel(fit.report(tmp_path / "r.xlsx"), sheet_name=None)
    np.testing.assert_allclose(sheets["Replicates"][column], percentages)
    np.testing.assert_allclose(sheets["Replicates"].distance, 100 * fit.check().replicates.distance)
    assert sheets["Conditions"][column].diff()[1] == pytest.approx(points)
    assert sheets["Comparisons"]["difference (% points)"][0] == pytest.approx(points)


@pytest.mark.parametrize(
    ("left", "column", "forward", "back"),
    [
        ("np.log2(area)", "geometric mean", np.log2, np.exp2),
        ("z + np.sqrt(area)", "back-transformed mean", np.sqrt, np.square),
    ],
)
def test_source_data_hold_the_original_units_too(left, column, forward, back, tmp_path):
    frame = replicated({"A": 2}, 3).assign(area=lambda d: 50 * np.exp(d.y))
    fit = quick(f"{left} ~ A", frame, unit="mouse")
    sheets = pd.read_excel(fit.report(tmp_path / "r.xlsx"), sheet_name=None)
    for name, key in (("Replicates", "mouse"), ("Conditions", "A")):
        found = sheets[name].query("original == 'area'")
        expected = frame.groupby(key).area.describe()[["mean", "std", "25%"]]
        np.testing.assert_allclose(
            found[["original mean", "original sd", "original 25%"]], expected
        )
        analysed = forward(frame.area).groupby(frame[key]).mean()
        np.testing.assert_allclose(found["mean"], analysed)
        np.testing.assert_allclose(found[column], back(analysed))
    assert column in fit.report(tmp_path / "r.html").read_text(encoding="utf-8")


def test_source_data_of_independent_rows_hold_their_values(tmp_path):
    frame = replicated({"A": 2}, 5, rows=1).assign(area=lambda d: 50 * np.exp(d.y))
    path = quick("np.log(area) ~ A", frame).report(tmp_path / "r.xlsx")
    sheet = pd.read_excel(path, sheet_name="Replicates")
    np.testing.assert_allclose(sheet["original mean"], frame.area)
