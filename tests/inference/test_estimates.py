"""All follow-ups are views of one table of estimates, and so agree."""

import pickle

import numpy as np
import pytest
from helpers import factorial, quick, replicated
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy import stats

from otanova import OTAnovaError, ot_screen
from otanova.design.contrasts import Contrasts
from otanova.inference.estimates import estimate
from otanova.summaries import Mean

DESIGNS = [{}, {"unit": "mouse"}, {"block": "number"}, {"unit": ["B", "number"]}]
PARTS = ["p-location", "p-spread", "p-shape"]


def uneven(seed):
    """A 2×3 design whose conditions are unequally noisy, so that the choice of error matters."""
    data = replicated({"A": 2, "B": 3}, 4, rows=6, seed=seed)
    sds = np.random.default_rng(seed).lognormal(0, 0.7, 6)
    return data.assign(y=data.y * sds[data.groupby(["A", "B"]).ngroup()] + (data.A == "a1"))


@settings(max_examples=24)
@given(st.integers(0, 10**6), st.sampled_from(DESIGNS))
def test_a_contrast_is_the_same_as_a_simple_effect_and_by_itself(seed, design):
    fit = quick("y ~ A*B", uneven(seed), **design)
    columns = [*PARTS, "PR(>T)", "difference"]
    simple = fit.simple_effects("A", by="B", adjust=None).loc["b1", columns]
    alone = fit.test_contrast({"a1:b1": 1, "a0:b1": -1}).iloc[0][columns]
    np.testing.assert_allclose(alone, simple, rtol=1e-9)
    of_three = fit.test_contrast([[1, -1, 0, 0, 0, 0], [0, 2, -2, 0, 0, 0]]).iloc[0][PARTS]
    np.testing.assert_allclose(
        of_three, fit.simple_effects("B", by="A").loc["a0", PARTS], rtol=1e-9
    )


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(DESIGNS))
def test_a_terms_own_contrast_gives_its_row_of_the_table(seed, design):
    fit = quick("y ~ A*B", uneven(seed), **design)
    for term, contrast in fit.contrasts.items():
        found = fit.test_contrast(contrast).iloc[0][PARTS]
        np.testing.assert_allclose(found, fit.changes().loc[term, PARTS], rtol=1e-9)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_a_screens_contrast_is_that_of_a_fit(seed):
    data, weights = uneven(seed), {"a1:b1": 1, "a0:b1": -1}
    screen = ot_screen(
        ["y"], "~ A*B", data, block="number", test="changes", contrast={"c": weights}, n_jobs=1
    )
    simple = quick("y ~ A*B", data, block="number").simple_effects("A", by="B").loc["b1"]
    assert screen["p-location"].item() == pytest.approx(simple["p-location"])


@given(st.integers(0, 10**6), st.lists(st.integers(3, 12), min_size=2, max_size=5), st.booleans())
def test_each_p_value_follows_from_its_row(seed, sizes, as_events):
    data = factorial({"A": len(sizes)}, sizes, seed)
    data["y"] = np.exp(data.y) * (1 + 3 * (data.A == "a0")) * (data.z > 0.3 if as_events else 1)
    tests = quick("y ~ A", data, n_resamples=1).tests()
    of_f = stats.f.sf(*tests[["F", "df1", "df2"]].to_numpy(float).T)
    np.testing.assert_allclose(tests["p-F"], of_f, rtol=1e-9)
    smaller, larger = np.sort([of_f, tests["p-pair"].astype(float)], axis=0)
    simes = np.minimum(np.minimum(2 * smaller, larger), np.maximum(of_f, 0.5))
    joined = tests.test.str.contains("joined with its clearest pair")
    np.testing.assert_allclose(tests.p.astype(float), np.where(joined, simes, of_f), rtol=1e-9)


def test_pairs_of_conditions_run_alike_in_every_view():
    data = replicated({"A": 2, "B": 2}, 4).replace({"a1": "WT", "b1": "DMSO"})
    data["y"] = np.exp(0.1 * data.y + 0.5 * (data.A == "WT") * (1 - 2 * (data.B == "b0")))
    fit = quick("y ~ A:B", data, unit="mouse")
    for control in (None, {"B": "b0"}):
        views = [fit.compare(control=control).table, fit.ratios(control=control)]
        views.append(fit.equivalence(None, 1, control=control))
        assert len({frozenset(zip(own.group1, own.group2, strict=True)) for own in views}) == 1


@pytest.mark.parametrize("design", DESIGNS)
def test_an_effect_is_its_row_of_differences_or_ratios(design):
    fit = quick("y ~ A*B", uneven(0).assign(y=lambda d: np.exp(d.y / 3)), **design)
    numbers = ["estimate", "lower", "upper", "p-adj"]
    parts = fit.differences("B", by="A")
    expected = {
        "difference": parts[parts.part == "mean"],
        "spread": parts[parts.part == "spread"],
        "ratio": fit.ratios("B", by="A").rename(columns={"ratio": "estimate"}),
    }
    for effect, rows in expected.items():
        table = fit.compare("B", by="A", effect=effect).table
        np.testing.assert_allclose(table[numbers], rows[numbers])
        null = 1 * (effect == "ratio")
        assert table.reject.tolist() == ((table.lower > null) | (table.upper < null)).tolist()


def test_an_effect_needs_one_number():
    with pytest.raises(OTAnovaError, match="needs a response that has a spread"):
        quick("I(y > 0) ~ A", uneven(0)).compare(effect="spread")


def test_the_median_is_the_t_test_of_the_replicates_medians_in_every_view(tmp_path):
    data = replicated({"A": 2}, 5, rows=9).assign(y=lambda d: np.exp(d.y + (d.A == "a1")))
    medians = np.log(data.groupby(["A", "mouse"]).y.median())
    expected = stats.ttest_ind(medians["a1"], medians["a0"])
    fit = quick("np.log(y) ~ A", data, unit="mouse", error="pooled")
    result = fit.compare(effect="median")
    assert result.table["p-adj"].item() == pytest.approx(expected.pvalue)
    assert result.table.estimate.item() == pytest.approx(
        medians["a1"].mean() - medians["a0"].mean()
    )
    assert "fold change of the median of y" in " ".join(result.notes)
    assert "for a change of the median" in fit.methods(compare=result)
    assert "fold change in median of y" in result.plot().axes[0].get_xlabel()
    drawn = " ".join(text.get_text() for text in fit.plot(brackets=result).findobj(Text))
    assert "a change of the median" in drawn.replace("\n", " ")
    assert "change of the median" in fit.report(tmp_path / "r.html", compare=result).read_text(
        "utf-8"
    )
    assert fit.check(compare=result).pairs.p[0] == pytest.approx(expected.pvalue)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_contrasts_allow_for_their_number_unless_told_otherwise():
    fit = quick("y ~ B", uneven(0), error="separate")
    consecutive = Contrasts(np.eye(3), np.array([[0, 1], [1, 2]]))
    found = estimate(fit._analysis, consecutive, Mean())
    np.testing.assert_allclose(found.pvalues, 1 - (1 - found.tests.pvalues) ** 2)
