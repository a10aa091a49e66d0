"""What a message advises is done as it says, and gives the right answer."""

import itertools
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import grid_cost, invented, quick
from scipy import stats

from otanova import OTAnovaError, OTAnovaWarning, fdott, ot_screen
from otanova.cli import main

LOW = [1.2, 0.7, 1.9, 1.1, 0.5, 1.4, 0.9, 1.6]


def groups(**values):
    return pd.DataFrame([(g, y) for g, own in values.items() for y in own], columns=["g", "y"])


def refusal(formula, frame, **options):
    with pytest.raises(OTAnovaError) as caught:
        quick(formula, frame, **options)
    return str(caught.value)


def p_of_mean(formula, frame, **options):
    return quick(formula, frame, question="location", error="pooled", **options).pvalues.item()


def t_test(values, group):
    return stats.ttest_ind(*(own for _, own in pd.Series(values).groupby(np.array(group)))).pvalue


# Infinite and undefined values


@pytest.mark.parametrize(("response", "sign"), [("y", 1), ("y", -1), ("I(1 / x)", 1)])
def test_infinite_values_are_kept_by_ranks_or_a_cap(response, sign):
    frame = groups(a=LOW, b=[1.3, 0.8, 2.5, *[np.inf] * 5])
    frame = frame.assign(y=sign * frame.y, x=1 / frame.y)
    message = refusal(f"{response} ~ g", frame)
    assert "infinite in 5 rows" in message and "can hide the effect" in message
    assert ("division by 0" in message) == (response != "y")
    ranks, cap = re.search(r"write (.*), which compares.* with (.*), which", message).groups()
    assert p_of_mean(f"{ranks} ~ g", frame) == pytest.approx(
        t_test(stats.rankdata(frame.y), frame.g)
    )
    assert p_of_mean(f"{cap} ~ g", frame) == pytest.approx(t_test(frame.y.clip(-2.5, 2.5), frame.g))


def test_no_cap_is_offered_that_makes_all_rows_equal():
    message = refusal("y ~ g", groups(a=[1, 1, 1], b=[1, np.inf, np.inf]))
    assert "y.rank()" in message and "clip" not in message


@pytest.mark.parametrize("write", [float, "{:g} mm".format])
def test_the_logarithm_of_zero_leads_to_ratios_or_ranks(write):
    numbers = groups(a=[4, 9, 12, 30, 7, 15], b=[0, 0, 0, 2, 5, 11])
    frame = numbers.assign(y=numbers.y.map(write))
    message = refusal("np.log2(y) ~ g", frame)
    assert "y is 0" in message and "question='ratio'" in message and "y.rank()" in message
    assert "well over 1. The others here have a median of 9." in message
    assert quick("y ~ g", frame, question="ratio").ratios().ratio.item() == pytest.approx(18 / 77)
    assert p_of_mean("y.rank() ~ g", frame) == pytest.approx(
        t_test(stats.rankdata(numbers.y), frame.g)
    )


def test_undefined_values_are_told_from_infinite_ones():
    frame = groups(a=LOW, b=[-3, -1, 0, 0.4, 2]).assign(x=lambda d: d.y.abs())
    message = refusal("np.log(y) ~ g", frame)
    assert "undefined in 2 rows" in message and "y is negative" in message
    assert "log1p" not in message and "rank" not in message
    assert p_of_mean("np.arcsinh(y) ~ g", frame) == pytest.approx(
        t_test(np.arcsinh(frame.y), frame.g)
    )
    assert re.search("0/0.*analyse y \\+ x untransformed", refusal("I(y / x) ~ g", frame))


def test_the_logarithm_of_dose_zero_leads_to_levels():
    frame = invented(dose=4, well=3)
    levels = re.search(r"write (\S+) to keep", refusal("y ~ linear(np.log(dose))", frame))[1]
    expected = stats.f_oneway(*frame.y.to_numpy().reshape(4, 3)).pvalue
    assert p_of_mean(f"y ~ {levels}", frame) == pytest.approx(expected)


def test_a_screen_says_how_to_keep_infinite_values():
    frame = groups(a=LOW, b=[1.3, 0.8, 2.5, np.inf, np.inf]).assign(z=lambda d: d.y.rank())
    notes = " ".join(ot_screen(["y", "z"], "~ g", frame, progress=False).note)
    assert "can hide the effect" in notes and "ranks" in notes


@pytest.mark.parametrize("values", [LOW, [f"{y} mm" for y in LOW]])
def test_text_among_numbers_names_the_price_of_a_missing_value(values):
    message = refusal("y ~ g", groups(a=values, b=[*values[:3], "<LOD", "<LOD"]))
    assert "leaves the row out, which can hide an effect" in message


# Shares and their totals


def doubts_counts(frame, formula="y ~ g", **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OTAnovaWarning)
        quick(formula, frame, counts="n", n_resamples=9, **options)
    return [str(w.message) for w in caught if "leave out counts=" in str(w.message)]


def dishes(dead, totals):
    half = len(dead) // 2
    return pd.DataFrame(
        {"g": ["a"] * half + ["b"] * half, "y": np.divide(dead, totals), "n": totals}
    )


UNEVEN = dishes([61, 97, 80, 122, 70, 133, 99, 58], [190, 204, 171, 230, 188, 215, 197, 160])


@pytest.mark.parametrize(
    "frame",
    [
        UNEVEN,
        UNEVEN.round(2),
        UNEVEN.assign(y=(100 * UNEVEN.y).round(1)),
        UNEVEN.assign(y=700 * UNEVEN.y),  # means
        dishes([3, 4, 5, 6, 4, 5, 6, 7], [10] * 8),  # on a grid, with equal totals
        dishes([2, 8, 6, 8, 3, 4, 12, 16], [10, 20, 10, 10, 15, 10, 20, 20]),  # whole numerators
        groups(a=[41, 42, 42, 43, 44], b=[42, 43, 44, 45, 46]).assign(n=range(151, 161)),
    ],
)
def test_totals_given_as_counts_are_doubted(frame):
    (caution,) = doubts_counts(frame)
    assert f"takes {len(frame)} rows for {frame.n.sum():,} independent observations" in caution
    assert p_of_mean("y ~ g", frame) == pytest.approx(t_test(frame.y, frame.g))
    assert not doubts_counts(frame.assign(dish=frame.index), unit="dish")


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([0.1, 0.3, 0.5, 0.7], [0.1, 0.3, 0.5, 0.7]),
        ([0.05, 0.15, 0.25, 0.35], [0.55, 0.65, 0.75, 0.95]),  # no bin in common
        ([0.01, 0.03, 0.1, 0.3], [0.03, 0.1, 0.3, 1.0]),  # uneven bins
        ([0, 25, 50, 75], [25, 50, 75, 100]),
        ([0, 1, 0, 1], [0, 1, 0, 1]),
        ([0.2, 0.7, 0.2, 0.7], [0.2, 0.9, 0.2, 0.9]),  # also split by another column
    ],
)
def test_a_table_of_frequencies_is_not_doubted(a, b):
    assert not doubts_counts(groups(a=a, b=b).assign(n=[12, 40, 33, 7, 5, 21, 48, 19]))


def test_counted_raw_values_are_not_doubted():
    values = np.random.default_rng(0).random((2, 60)).round(3)
    assert not doubts_counts(groups(a=values[0], b=values[1]).value_counts().reset_index(name="n"))


def test_no_way_to_a_share_leads_to_counts():
    frame = UNEVEN.assign(k=UNEVEN.y * UNEVEN.n)
    assert "share with its total, leave them out" in refusal("y ~ g", frame, weights="n")
    assert "leave out counts=" in refusal("n ~ g", frame, counts="y")
    share = re.search(r"write (share\(.*?\))", doubts_counts(frame)[0])[1]
    assert p_of_mean(f"{share} ~ g", frame) == pytest.approx(t_test(frame.y, frame.g))


# Replicates


def advised_options(message):
    return eval("dict(" + re.search(r"and pass (.*?['\]])(\.|, or)", message)[1] + ")")


@pytest.mark.parametrize(
    "terms",
    ["(1|mouse) + (1|day)", "(1|day) + (1|mouse)", "(1|mouse/day)", "(1|day:mouse) + (1|mouse)"],
)
def test_random_terms_lead_to_the_mice_that_were_treated(terms):
    frame = invented(mouse=8, day=3).assign(g=lambda d: d.mouse % 2)
    frame["y"] += 3 * np.cos(frame.mouse**2)
    message = refusal(f"y ~ g + {terms}", frame)
    assert ("if the effect varies with day" in message) == ("(1|day)" in terms)
    mice = frame.groupby("mouse").mean()
    assert p_of_mean("y ~ g", frame, **advised_options(message)) == pytest.approx(
        t_test(mice.y, mice.g)
    )


def test_a_wide_table_keeps_its_pairs():
    wide = pd.DataFrame({"mouse": range(8), "before": LOW, "after": np.square(LOW)})
    assert "id_vars= or keep=, and pass it as block=" in refusal("value ~ condition", wide)
    long = wide.melt(var_name="condition", id_vars="mouse")
    assert p_of_mean("value ~ condition", long, block="mouse") == pytest.approx(
        stats.ttest_rel(wide.before, wide.after).pvalue
    )


def test_pooling_is_given_up_and_not_the_units():
    frame = invented(mouse=6, cell=3).assign(g=lambda d: d.mouse % 2)
    assert "Leave out pool=, and keep any unit=" in refusal("y ~ g", frame, unit="mouse", pool=True)


def test_a_level_called_none_is_read_and_blanks_stay_missing(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("g,y\nNone,1\nNone,2\nNone,4\ndrug,5\ndrug,\ndrug,7\n,3\n")
    options = re.search(r"read_csv\(\.\.\., (.*)\)\.", refusal("y ~ g", pd.read_csv(path)))[1]
    frame = pd.read_csv(path, **eval(f"dict({options})"))
    assert p_of_mean("y ~ g", frame) == pytest.approx(stats.ttest_ind([1, 2, 4], [5, 7]).pvalue)


# Reports


@pytest.fixture(scope="module")
def fit():
    return quick("y ~ g", groups(a=LOW, b=np.square(LOW)))


def assert_kept(fit, path):
    before = path.read_bytes()
    with pytest.raises(OTAnovaError, match="not overwritten"):
        fit.report(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["notes.html", "notes.HTM"])
def test_another_page_is_not_overwritten(fit, tmp_path, capsys, name):
    (path := tmp_path / name).write_text("<p>my notes</p>")
    assert_kept(fit, path)
    groups(a=LOW, b=LOW).to_csv(data := tmp_path / "data.csv", index=False)
    assert main(["y ~ g", str(data), "--report", str(path)]) == 2
    assert "not overwritten" in capsys.readouterr().err
    assert path.read_text() == "<p>my notes</p>"


def test_a_page_is_replaced_until_it_is_edited(fit, tmp_path):
    (path := tmp_path / "r.html").touch()
    content = fit.report(fit.report(path)).read_bytes()
    path.write_bytes(content.replace(b"<h2>Table", b"<p>Ask Ana.</p><h2>Table"))
    assert_kept(fit, path)

    unsealed = re.sub(rb'<meta name="generator".*\n', b"", content)
    unsealed = re.sub(rb"Written by otanova [^,]*", b"Written by otanova 0.3.0", unsealed)
    path.write_bytes(unsealed + b"<p>Ask Ana.</p>")
    assert_kept(fit, path)
    path.write_bytes(unsealed)
    assert b'name="generator"' in fit.report(path).read_bytes()


def test_a_workbook_that_a_script_added_to_is_not_overwritten(fit, tmp_path):
    book = openpyxl.load_workbook(path := fit.report(tmp_path / "r.xlsx"))
    with zipfile.ZipFile(path) as archive:
        assert {member.compress_type for member in archive.infolist()} == {zipfile.ZIP_DEFLATED}
    book.create_sheet("mine")["A1"] = "Ask Ana."
    book.save(path)
    assert_kept(fit, path)
    book.properties.identifier = None  # as release 0.3.0 wrote it
    book.save(path)
    assert "mine" not in openpyxl.load_workbook(fit.report(path)).sheetnames


# Contrasts under which all groups are equal

COUNTS = np.array([[12, 6, 2], [8, 7, 5], [3, 9, 9]])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "permutation"},
        *({"method": method, "pool": True} for method in ("plug-in", "bootstrap", "m-out-of-n")),
    ],
)
@pytest.mark.parametrize("contrast", [[[1, -1]], [[1, -1, 0], [1, 0, -1], [0, 1, -1]]])
def test_all_pairs_draw_as_the_one_way_test(contrast, options):
    counts = COUNTS[: len(contrast[0])]
    own, one_way = (
        fdott(counts, grid_cost(3), rows, n_resamples=499, **options) for rows in (contrast, None)
    )
    assert (own.method, own.pvalue) == (one_way.method, one_way.pvalue)
    np.testing.assert_allclose(
        own.null_distribution() / own.statistic, one_way.null_distribution() / one_way.statistic
    )


def test_permuting_under_a_contrast_agrees_with_enumeration():
    def statistic(a, b, c):
        return stats.wasserstein_distance(a, b) + stats.wasserstein_distance(a, c)

    values = np.array([0, 0, 1, 1, 2, 0, 2, 2])
    labels = (0, 0, 0, 1, 1, 2, 2, 2)
    dealt = [labels, *set(itertools.permutations(labels))]
    observed, *null = (statistic(*(values[np.equal(own, k)] for k in range(3))) for own in dealt)
    exact = np.mean(np.array(null) >= observed - 1e-9)
    counts, contrast = [[2, 1, 0], [0, 1, 1], [1, 0, 2]], [[1, -1, 0], [1, 0, -1]]
    found = fdott(counts, grid_cost(3), contrast, method="permutation", n_resamples=20_000)
    assert found.pvalue == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("options", [{"pool": True}, {"method": "permutation"}])
def test_a_contrast_that_leaves_a_group_free_is_not_pooled(options):
    with pytest.raises(OTAnovaError, match="rank 2, not 1"):
        fdott(COUNTS, grid_cost(3), [[1, -1, 0], [2, -2, 0]], **options)


def test_the_safer_method_is_the_one_that_auto_takes():
    arguments = COUNTS[:2], grid_cost(3), [[1, -1]]
    with pytest.warns(OTAnovaWarning, match=f"here '{fdott(*arguments).method}'"):
        fdott(*arguments, pool=True)
