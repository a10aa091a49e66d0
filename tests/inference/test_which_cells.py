"""Shares on the arcsine scale, regions, responders, and the barycenter."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import binomial_band, grid_cost, invented, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from otanova import OTAnovaError, ot_barycenter


def counted(counts, groups):
    """Mice × kinds as a long table."""
    mouse, kind = np.indices(np.shape(counts)).reshape(2, -1)
    frame = pd.DataFrame({"mouse": mouse, "kind": kind.astype(str), "n": np.ravel(counts)})
    return frame.assign(g=np.array(list(groups))[mouse])


def of_kinds(frame, **options):
    return quick("C(kind) ~ g", frame, counts="n", unit="mouse", n_resamples=1, **options)


def drawn(shares, rows, rng):
    return np.array(
        [rng.multinomial(n, own / own.sum()) for own, n in zip(shares, rows, strict=True)]
    )


# Shares


def test_shares_are_tested_on_the_arcsine_scale_with_borrowed_df():
    rng = np.random.default_rng(0)
    counts = drawn(rng.lognormal(0, [0.3] + [0.1] * 7, (6, 8)), [900] * 6, rng)
    frame = counted(counts, "aaabbb")
    tests = of_kinds(frame).tests()
    angles = np.arcsin(np.sqrt(counts[:, 0] / 900))
    # The noisiest category keeps its own variance, so its F is the square of Student's t.
    assert tests.F[0] == pytest.approx(stats.ttest_ind(angles[:3], angles[3:]).statistic ** 2)
    assert (tests.scale == "arcsine").all() and tests.df2.median() > 4
    assert (of_kinds(frame, error="pooled").tests().scale == "as written").all()


def test_a_variable_category_does_not_borrow_the_others_precision():
    found = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        shares = np.append(0.02, np.ones(7)) * rng.lognormal(0, [1] + [0.01] * 7, (6, 8))
        frame = counted(drawn(shares, [20_000] * 6, rng), "aaabbb")
        found.append(of_kinds(frame, question="location").pvalues.item() <= 0.05)
    assert np.mean(found) < binomial_band(0.05, 60)[1]


def test_scarce_rows_do_not_pass_for_a_change_of_a_rare_share():
    shares = np.tile([0.005, 0.5, 0.3, 0.195], (24, 1))
    counts = drawn(shares, [60] * 12 + [6000] * 12, np.random.default_rng(0))
    assert (of_kinds(counted(counts, "a" * 12 + "b" * 12)).tests().scale == "as written").all()


@pytest.mark.parametrize("error", ["auto", "pooled", "separate"])
def test_an_interval_of_shares_stays_possible(error):
    fit = of_kinds(counted([[90, 5, 5], [5, 90, 5], [60, 0, 40], [2, 8, 90]], "aabb"), error=error)
    for table in fit.compare(effect="difference").table, fit.differences():
        assert table.lower.min() >= -1 and table.upper.max() <= 1
    against = fit.compare(against=0.25).table
    assert against.lower.min() >= -0.25 and against.upper.max() <= 0.75


def test_an_interval_holds_a_population_that_appears():
    rng, held = np.random.default_rng(0), []
    for _ in range(60):
        new = np.append([0.001] * 6, rng.beta(2, 18, 6))
        shares = np.column_stack([new, (1 - new[:, None]) * rng.dirichlet([50, 50], 12)])
        fit = of_kinds(counted(drawn(shares, [500] * 12, rng), "a" * 6 + "b" * 6))
        row = fit.compare(effect="difference").table.iloc[0]
        held.append(row.lower < 0.099 < row.upper)
        assert row.reject == (row.lower > 0)
    assert np.mean(held) >= 0.9


def test_ratios_of_shares_borrow_df_too():
    rng = np.random.default_rng(0)
    frame = counted(drawn(rng.lognormal(0, 0.2, (4, 8)), [900] * 4, rng), "aabb")
    tests = of_kinds(frame, question="ratio").tests()
    assert tests.df2.median() > 4 and tests.test.str.contains("borrowed").all()
    np.testing.assert_allclose(of_kinds(frame, question="ratio", error="pooled").tests().df2, 2)


def test_a_dish_with_none_of_a_category_has_a_ratio():
    counts = np.array([[0, 50, 50], [2, 50, 48], [9, 45, 46], [12, 44, 44]])
    result = of_kinds(counted(counts, "aabb")).compare(effect="ratio")
    assert result.table.estimate[0] == pytest.approx(np.sqrt(9.5 * 12.5 / (0.5 * 2.5)))
    assert "half an observation" in " ".join(result.notes)


def test_a_few_cells_against_none_are_no_clear_ratio():
    counts = [[events, 100, 100 + extra] for events in (0, 1) for extra in range(3)]
    row = of_kinds(counted(counts, "aaabbb")).compare(effect="ratio").table.iloc[0]
    assert row.lower < 1 and not row.reject


# Regions


@pytest.fixture(scope="module")
def cells():
    """A tenth of the treated cells are of a new kind, whose markers the others have too."""
    rng = np.random.default_rng(0)
    frame = invented(donor=4, treated=2, cell=500)[["donor", "treated"]]
    kind = np.where(
        rng.random(len(frame)) < 0.1 * frame.treated, 3, rng.integers(3, size=len(frame))
    )
    levels = 7 * np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]])
    frame[list("abc")] = levels[kind] + rng.normal(size=(len(frame), 3))
    return frame.assign(is_new=kind == 3).set_axis([f"cell{n}" for n in frame.index])


@pytest.fixture(scope="module")
def fit(cells):
    with_a_gap = cells.assign(a=cells.a.mask(cells.index == "cell7"))
    return quick("a + b + c ~ treated", with_a_gap, block="donor", bins=3)


def test_a_population_is_told_as_one_region(fit, cells):
    found = fit.where()
    row = found.table.iloc[0]
    assert set(row.description.split(", ")) >= {"a high", "b high"} and row.reject
    assert ((found.labels == 1) == cells.is_new).mean() > 0.995
    assert row.lower < cells.is_new[cells.treated == 1].mean() < row.upper
    assert found.table.query("reject and difference > 0").region.tolist() == [1]
    assert "Region 1 (" in found.findings[0] and "rises from 0.0%" in found.findings[0]
    assert fit.changes()["p-regions"].item() < 1e-4 and "where()" in fit.findings[0]


def test_shares_centres_and_flows_follow_from_the_labels(fit, cells):
    found = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit)).where(regions=5)))
    labels, table = found.labels, found.table
    assert labels.index.equals(cells.index) and labels.isna().sum() == 1 and len(table) == 5
    shares = (
        pd.crosstab([cells.treated, cells.donor], labels, normalize="index")
        .groupby("treated")
        .mean()
    )
    np.testing.assert_allclose(table[["share1", "share2"]].T, shares)
    np.testing.assert_allclose(
        found.centres, cells[list("abc")].groupby(labels, observed=True).median()
    )
    flows, regions = found.flows, range(1, 6)
    gained = [
        flows.share[flows["to"] == r].sum() - flows.share[flows["from"] == r].sum() for r in regions
    ]
    np.testing.assert_allclose(gained, table.share2 - table.share1, atol=1e-12)


def test_regions_ignore_the_conditions_and_the_order_of_rows_and_responses(fit, cells):
    shuffled = cells.drop("cell7").sample(frac=1, random_state=0)
    shuffled["treated"] = np.roll(shuffled.treated, 1)
    other = quick("c + a + b ~ treated", shuffled, block="donor", bins=3).where(regions=6).labels
    crossed = pd.crosstab(fit.where(regions=6).labels, other)
    assert np.count_nonzero(crossed) == 6


def test_a_range_is_in_measured_units_and_a_covariate_of_the_rows_hides_nothing(cells):
    frame = cells.assign(
        y=10 ** (2 + cells.is_new + cells.c / 50), size=np.sin(np.arange(len(cells)))
    )
    row = quick("np.log10(y) ~ treated + size", frame, block="donor").where().table.iloc[0]
    low = float(row.description.split("from ")[1].split()[0])
    assert row["p-adj"] < 1e-4 and low == pytest.approx(frame.y[frame.is_new].min(), rel=0.01)


def test_sentences_begin_with_the_largest_change_of_any_pair(cells):
    weak = cells[~cells.is_new | (np.arange(len(cells)) % 3 == 0)].query("treated == 1")
    frame = pd.concat([cells.assign(g=2 * cells.treated), weak.assign(g=1)])
    found = quick("a + b + c ~ g", frame, block="donor", bins=3, control=0).where()
    assert "in g=2" in found.findings[0] and "in g=1" in found.findings[1]
    figure = found.plot(row=0)
    assert figure.axes[0].get_title() == "g=1 against g=0" and "One of 2" in figure.caption
    drawn = sum(len(own.get_offsets()) for own in figure.axes[0].collections)
    assert drawn == (frame.g < 2).sum()


def test_no_two_regions_have_the_same_description(fit):
    descriptions = fit.where(regions=12).table.description
    assert descriptions.is_unique and descriptions.str.contains("high at about").any()


def test_a_rare_population_is_found_by_p():
    rng = np.random.default_rng(1)
    frame = invented(donor=3, treated=2, cell=1500)[["donor", "treated"]]
    values = (
        rng.normal(size=(len(frame), 2)) + rng.normal(0, 0.2, (3, 2, 2))[frame.donor, frame.treated]
    )
    is_new = rng.random(len(frame)) < 0.02 * frame.treated
    values[:, 0] += np.where(is_new, 0, rng.choice([-8, 8], len(frame)))  # between the others
    fit = quick(
        "a + b ~ treated", frame.assign(a=values[:, 0], b=values[:, 1]), block="donor", bins=3
    )
    assert fit.pvalues.item() < 0.01 and fit.changes()["p-regions"].item() < 0.001


@pytest.mark.parametrize("left", ["a", "a + b", "a + b + c"])
def test_the_figure_has_the_shares_of_the_changed_regions(cells, left):
    from matplotlib import pyplot

    odd = cells.rename(columns={"treated": "region"}).replace({"region": {0: "$x$", 1: "<b>"}})
    found = quick(f"{left} ~ region", odd, block="donor", bins=3).where()
    figure = found.plot()
    assert any(ax.get_title().startswith("1: ") for ax in figure.axes)
    assert "<b>" not in found.summary("html")
    figure.canvas.draw()
    pyplot.close(figure)


def test_an_embedding_serves_as_the_responses(cells):
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(np.zeros((len(cells), 1)), cells[["donor", "treated"]].copy())
    data.obsm["X_pca"] = cells[list("abc")].to_numpy()
    found = quick("X_pca ~ treated", data, block="donor", bins=3).where()
    assert "X_pca_1 high" in found.table.description[0] and list(data.obs) == ["donor", "treated"]
    assert found.labels.index.equals(data.obs_names)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [("is_new ~ treated", {}, "need numbers"), ("a ~ treated", {"regions": 1}, "at least 2")],
)
def test_where_says_what_it_needs(cells, formula, options, message):
    with pytest.raises(OTAnovaError, match=message):
        quick(formula, cells, block="donor").where(**options)


def test_dependence_among_many_responses_is_said_to_be_empty():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 11))).add_prefix("y")
    fit = quick(" + ".join(frame) + " ~ g", frame.assign(g=frame.index % 2), n_resamples=1)
    assert "Dependence is left empty, for over 10 responses" in str(fit)


# Responders


def responding(sign):
    frame = invented(run=4, g=2, cell=100)
    frame["y"] = stats.norm.ppf((frame.cell + 0.5) / 100) + 3 * frame.run
    moved = (frame.g == 1) & (frame.cell % 10 < 2 + frame.run)
    return frame.assign(y=sign * (frame.y + 50 * moved))


@pytest.mark.parametrize("sign", [1, -1])
def test_responders_are_the_t_test_of_each_blocks_estimate(sign):
    result = quick("y ~ g", responding(sign), block="run").compare(effect="responders")
    expected = stats.ttest_1samp(sign * np.array([0.2, 0.3, 0.4, 0.5]), 0)
    row = result.table.iloc[0]
    assert row.estimate == pytest.approx(sign * 0.35) and row["p-adj"] == pytest.approx(
        expected.pvalue
    )
    np.testing.assert_allclose([row.lower, row.upper], expected.confidence_interval())
    assert "at least" in str(result)


def test_without_blocks_the_controls_replicates_count_too():
    frame = responding(1).assign(mouse=lambda own: own.run + 4 * own.g)
    frame["y"] -= 3 * frame.run * np.where(frame.g == 1, 1, 0.85)
    row = quick("y ~ g", frame, unit="mouse").compare(effect="responders").table.iloc[0]
    under = (frame.y <= np.sort(frame.y[frame.g == 0])[319]).groupby(frame.mouse).mean()
    control, treated = under[:4], under[4:]
    scaled = control * treated.mean() / control.mean()
    expected = stats.ttest_ind(treated, scaled - scaled.mean() + control.mean(), equal_var=False)
    assert row.estimate == pytest.approx(1 - treated.mean() / control.mean())
    assert row["p-adj"] == pytest.approx(expected.pvalue)


def test_responders_fall_to_a_floor_and_can_be_all():
    frame = invented(run=3, g=2, cell=100)
    floored = frame.assign(y=(1 + frame.cell) * (frame.cell < 60 - 45 * frame.g))
    fall = quick("y ~ g", floored, block="run").compare(effect="responders").table.iloc[0]
    assert fall.estimate == pytest.approx(0.15 - 0.60) and fall.reject
    apart = frame.assign(y=frame.y + 9 * frame.g)
    every = quick("y ~ g", apart, block="run").compare(effect="responders").table.iloc[0]
    assert every.estimate == pytest.approx(1) and 0.95 < every.lower < 1


# The barycenter


@given(seed=st.integers(0, 999), power=st.sampled_from([1, 2]))
def test_the_barycenter_costs_what_pots_does(seed, power):
    import ot

    rng, cost = np.random.default_rng(seed), grid_cost(2, 3) ** power
    measures, weights = rng.dirichlet(np.ones(6), 3), rng.dirichlet(np.ones(3))
    found = ot_barycenter(5 * measures, cost, 2 * weights) / 5
    expected = ot.lp.barycenter(measures.T, cost, weights)
    totals = [
        weights @ [ot.emd2(mu, nu / nu.sum(), cost) for mu in measures] for nu in (found, expected)
    ]
    assert totals[0] == pytest.approx(totals[1], abs=1e-6) and found.sum() == pytest.approx(1)


def test_a_barycenter_needs_equal_totals():
    with pytest.raises(OTAnovaError, match="equal totals"):
        ot_barycenter([[1, 0], [0, 2]], [[0, 1], [1, 0]])
