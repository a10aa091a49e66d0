"""Screens of sequencing counts. All counts here are simulated."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from anndata import AnnData, read_h5ad
from helpers import binomial_band
from scipy import sparse

from otanova import OTAnovaError, OTAnovaWarning, ot_screen, plot_volcano
from otanova.design.anndata import entries
from otanova.design.columns import Columns
from otanova.design.contrasts import Contrasts
from otanova.design.reading import Roles, read_design
from otanova.engines.counts.cell_variability import measure_variability
from otanova.engines.counts.empirical_bayes import Borrowing, with_borrowed_errors
from otanova.engines.counts.pseudobulks import SampleModels, add_up
from otanova.engines.linear_model.errors.error_term import ErrorModel
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.fitted import Fitted
from otanova.engines.linear_model.observations import Observations
from otanova.engines.linear_model.weighted import Counts, fitted_logs
from otanova.screen.borrowed_hits import with_borrowed_hits_noted

GENES = 400


def grid(cells=40, **levels):
    """`cells` rows in each sample, which is a combination of the levels."""
    samples = pd.DataFrame(itertools.product(*map(range, levels.values())), columns=list(levels))
    samples["sample"] = samples.index
    return samples.loc[samples.index.repeat(cells)].reset_index(drop=True).rename(index=str)


def sequenced(obs, times=1.0, seed=0, genes=GENES, between=0.1):
    """Counts whose true expression is multiplied by `times`, as cells × genes."""
    rng = np.random.default_rng(seed)
    of_samples = rng.lognormal(0, between, (obs["sample"].max() + 1, genes))[obs["sample"]]
    of_cells = rng.gamma(3, 1 / 3, (len(obs), genes)) * rng.lognormal(0, 0.3, (len(obs), 1))
    counts = rng.poisson(rng.lognormal(0, 1, genes) * of_samples * of_cells * times)
    return AnnData(sparse.csr_matrix(counts), obs)


def in_first(count, values):
    """Factors for the first genes, given for each cell or as cells × count."""
    times = np.ones((len(values), GENES))
    times[:, :count] = np.reshape(np.asarray(values), (len(values), -1))
    return times


def screen(data, formula="~ A", names=None, **options):
    roles = {} if {"unit", "block"} & set(options) else {"unit": "sample"}
    return ot_screen(names, formula, data, test="counts", progress=False, **roles, **options)


def assert_level(pvalues):
    pvalues = pvalues.dropna()
    assert len(pvalues) > 100
    assert (pvalues < 0.05).mean() < binomial_band(0.05, len(pvalues))[1]


def test_the_fit_is_statsmodels_negative_binomial():
    rng = np.random.default_rng(0)
    matrix = np.column_stack([np.ones(12), np.arange(12) % 2, rng.normal(size=12)])
    exposure = rng.uniform(1, 9, (12, 3))
    values = rng.poisson(exposure * np.exp(matrix @ rng.normal(size=(3, 3)))) + 0.1
    counts = Counts(values, exposure, np.tile([0.01, 0.2, 1.0], (12, 1)))
    logs = fitted_logs(matrix, counts)
    for gene, dispersion in enumerate(counts.dispersion[0]):
        family = sm.families.NegativeBinomial(alpha=dispersion)
        fit = sm.GLM(values[:, gene], matrix, family, exposure=exposure[:, gene]).fit()
        np.testing.assert_allclose(counts.means(logs)[:, gene], fit.mu, rtol=1e-3)
        assert counts.deviances(logs)[:, gene].sum() == pytest.approx(fit.deviance)


@pytest.mark.parametrize("role", ["unit", "block"])
def test_weights_give_statsmodels_weighted_least_squares(role):
    obs = grid(2, donor=4, A=3)
    roles = Roles(unit="sample") if role == "unit" else Roles(block="donor")
    layout = read_design("~ A", Columns(obs), roles, {})[0]
    rng = np.random.default_rng(0)
    values, noise = rng.normal(size=(12, 5)), rng.lognormal(size=(12, 5))
    fitted = Fitted(layout, Observations(values, noise=noise), SampleModels(layout), "pooled")
    found = fitted.each(Contrasts(np.array([[-1.0, 1, 0]])))
    samples = obs[::2]
    nuisance = np.eye(4)[samples.donor] if role == "block" else np.ones((12, 1))
    matrix = np.hstack([np.eye(3)[samples.A][:, 1:], nuisance])
    for gene in range(5):
        fit = sm.WLS(values[:, gene], matrix, 1 / noise[:, gene]).fit()
        assert found.estimate[0, gene] == pytest.approx(fit.params[0])
        assert found.pvalues[0, gene] == pytest.approx(fit.pvalues[0])
        assert found.sampling[0, gene] == pytest.approx(fit.normalized_cov_params[0, 0])


def test_variability_is_the_laplace_transform_at_any_depth():
    """A gamma law of squared CV φ has the transform (1 + u·φ)^(-1/φ), here at u = 1."""
    rng = np.random.default_rng(0)
    sample = np.repeat([0, 1], 4000)
    depth = np.array([2, 12])[sample, None] * rng.lognormal(0, 0.3, (8000, 1))
    counts = rng.poisson(depth * rng.gamma(2, 0.5, (8000, 200)))

    def read():
        return entries(counts, np.arange(8000))

    bulks = add_up(read, sample, 200)
    ratios = measure_variability(read, bulks).ratios.mean(axis=1)
    assert ratios == pytest.approx([1 + 2 * (1 - 2 * np.log(1.5))] * 2, abs=0.02)
    assert bulks.cell_dispersion.mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("dispersion", [0.05, 1.0])
def test_the_noise_of_variability_is_known_on_both_sides_of_a_fold_change(dispersion):
    rng = np.random.default_rng(0)
    sample = np.repeat([0, 1], 1000)
    expression = rng.gamma(1 / dispersion, dispersion, (2000, 1000))
    counts = rng.poisson(np.array([1, 4])[sample, None] * expression)

    def read():
        return entries(counts, np.arange(2000))

    measured = measure_variability(read, add_up(read, sample, 1000))
    expected = (measured.ratios / measured.exposure).mean(axis=1)
    assert measured.ratios.var(axis=1) / expected == pytest.approx([1, 1], abs=0.25)


@pytest.mark.parametrize("role", [{"unit": "sample"}, {"block": "donor"}])
def test_depth_is_no_effect(role):
    obs = grid(donor=4, A=2)
    depth = np.where(obs.A, 0.25, 1)[:, None]
    # The genes of one screen share the error of its size factors, so it takes several.
    table = pd.concat([screen(sequenced(obs, depth, seed), **role) for seed in range(6)])
    assert_level(table["p-location"])
    assert_level(table["p-variability"])
    assert abs(table["log2-ratio"].mean()) < 0.05


def test_a_few_abundant_genes_do_not_move_the_others():
    obs = grid(donor=4, A=2)
    table = screen(sequenced(obs, in_first(10, np.where(obs.A, 10, 40))))
    assert (table["p-adj"][:10] < 0.05).all()
    assert_level(table["p-location"][10:])


def test_a_fold_change_is_estimated_and_is_no_change_in_variability():
    obs = grid(donor=4, A=2)
    folds = np.tile([2, 0.5], 75)
    table = screen(sequenced(obs, in_first(150, folds ** obs.A.to_numpy()[:, None])))[:150]
    covered = (table.lower < np.log2(folds)) & (np.log2(folds) < table.upper)
    assert covered.mean() > binomial_band(0.95, 150)[0]
    assert (table["p-adj-location"] < 0.05).mean() > 0.8
    assert ((table.lower > 0) | (table.upper < 0)).equals(table["p-location"] < 0.05)
    assert_level(table["p-variability"])
    assert (table.group1[0], table.group2[0]) == (0, 1)


def test_on_off_genes_change_in_variability_alone():
    obs = grid(100, donor=4, A=2)
    on = 2 * np.random.default_rng(1).integers(2, size=(len(obs), 20))
    table = screen(sequenced(obs, in_first(20, 2 * np.where(obs.A.to_numpy()[:, None], on, 1))))
    assert (table["p-adj-variability"][:20] < 0.05).mean() > 0.7
    assert (table.variability[:20].dropna() > 0).all()
    assert (table["p-adj-location"][:20] < 0.05).sum() <= 1
    figure = plot_volcano(table)
    assert figure.axes[0].get_xlabel() == "log₂ ratio\n1 / 0"
    assert "variability" in [text.get_text() for text in figure.legends[0].texts]


def test_what_a_sample_adds_to_all_genes_is_no_variability():
    obs = grid(60, donor=4, A=2)
    damage = np.random.default_rng(1).gamma(4, 1 / 4, (len(obs), GENES))
    table = screen(sequenced(obs, 3 * np.where(obs.A.to_numpy()[:, None], damage, 1)))
    assert_level(table["p-variability"])


@pytest.mark.parametrize("role", [{"unit": "sample"}, {"block": "donor"}])
def test_a_gene_that_is_off_in_one_condition_is_a_clear_hit(role):
    data = sequenced(grid(donor=4, A=2))
    counts = data.X.toarray()
    counts[:, 0] = data.obs.A * (np.arange(data.n_obs) % 2)
    row = screen(AnnData(counts, data.obs), **role).iloc[0]
    assert row["p-adj"] < 0.01 and 4 < row["log2-ratio"] < 10
    # The 80 counts against none would not be rare if 2 were expected there, or almost none.
    assert 2 < row.lower < np.log2(80 / 2) and row.upper > 10


def test_a_sample_of_few_cells_weighs_less_however_deep():
    obs = grid(donor=4, A=2)
    obs = obs[(obs["sample"] != 0) | (np.arange(len(obs)) < 2)]
    data = sequenced(obs, np.where(obs["sample"] == 0, 100, 5)[:, None], between=0.05)
    table, without = screen(data), screen(data, min_rows=10)
    assert table["log2-ratio"].std() < 1.15 * without["log2-ratio"].std()
    assert "Variability leaves out sample 0" in table.note[0]
    assert "1 replicate with under 10 rows" in without.note[0] and without.n[0] == 280


def test_effects_that_vary_between_blocks_do_not_fool_it():
    obs = grid(20, donor=4, A=2, B=3)
    effects = np.random.default_rng(0).lognormal(0, 0.6, (4, 2, GENES))[obs.donor, obs.A]
    data = sequenced(obs, 3 * effects, between=0.05)
    options = {"block": "donor", "contrast": {"A": [-1, -1, -1, 1, 1, 1]}}
    assert (screen(data, "~ A*B", error="pooled", **options)["p-location"] < 0.05).mean() > 0.15
    assert_level(screen(data, "~ A*B", **options)["p-location"])


@pytest.mark.parametrize("test", ["counts", "changes"])
def test_the_advised_call_is_safe_for_the_few_genes_whose_effect_varies(test):
    obs = grid(20, donor=4, A=2, B=3)
    options = {"block": "donor", "contrast": {"A": [-1, -1, -1, 1, 1, 1]}, "test": test}
    effects = np.random.default_rng(0).lognormal(0, 0.6, (6, 4, 2, 30))[:, obs.donor, obs.A]
    pvalues = []
    for seed, own in enumerate(effects, 1):
        data = sequenced(obs, 3 * in_first(30, own), seed, between=0.05)
        table = ot_screen(None, "~ A*B", data, moderate=False, error="separate", **options)
        pvalues.append(table["p-location"][:30])
    assert_level(pd.concat(pvalues))


@pytest.mark.parametrize("test", ["counts", "changes"])
def test_hits_that_rest_on_borrowing_are_pointed_out(test):
    obs = grid(donor=5, A=2)
    data = sequenced(obs, in_first(60, np.linspace(1.3, 4, 60) ** obs.A.to_numpy()[:, None]))
    with pytest.warns(OTAnovaWarning, match="pass moderate=False and error='separate'"):
        table = ot_screen(None, "~ A", data, block="donor", test=test)
    alone = ot_screen(None, "~ A", data, block="donor", test=test, moderate=False)
    hits, hits_alone = ((x.filter(like="p-adj") <= 0.05).any(axis=1) for x in (table, alone))
    assert table.note.str.contains("only with borrowed").equals(hits & ~hits_alone)
    assert not alone.note.str.contains("borrowed").any()
    quoted = table.note.str.extract(r"p-location is (.+)\.$")[0].dropna().astype(float)
    assert len(quoted) and np.allclose(quoted, alone["p-location"][quoted.index], rtol=0.05)


def test_a_hit_has_one_meaning_in_the_note_and_the_caution():
    columns = ["p-adj", "p-adj-location", "own p-adj", "own p-adj-location"]
    fdrs = [[0.01, 0.01, 0.3, 0.3], [0.06, 0.04, 0.3, 0.3], [0.01, 0.01, 0.01, 0.01]]
    table = pd.DataFrame(fdrs, columns=columns)
    table = table.assign(**{"p-location": 0.001, "own p-location": 0.02, "note": ""})
    cautions = []
    notes = with_borrowed_hits_noted(table, 0.05, cautions).note
    assert notes.tolist() == [
        "A hit only with borrowed variances; with moderate=False, p-location is 0.02.",
        "Not a hit, and p-adj-location is at most 0.05 only with borrowed variances; "
        "with moderate=False, p-location is 0.02.",
        "",
    ]
    assert "1 of 2 hits, and let one part pass in 1 row" in cautions[0]
    assert "Hits without a note can vanish" in cautions[0]


def test_a_noisy_small_group_is_not_pooled():
    obs = grid(20, donor=13).assign(A=lambda d: d.donor < 3)
    noise = np.random.default_rng(1).lognormal(0, 0.35, (13, GENES))[obs.donor] / np.exp(0.06)
    data = sequenced(obs, 10 * np.where(obs.A.to_numpy()[:, None], noise, 1), between=0.02)
    assert (screen(data, error="pooled")["p-location"] < 0.05).mean() > 0.15
    assert_level(screen(data)["p-location"])


@pytest.mark.parametrize("dropouts", [False, True])
def test_donors_in_groups_that_are_measured_twice(dropouts):
    obs = grid(20, B=2, number=4, A=2).assign(donor=lambda d: 4 * d.B + d.number)
    obs = obs[obs["sample"] != 3] if dropouts else obs
    of_donors = np.random.default_rng(1).lognormal(0, 0.4, (8, GENES))[obs.donor]
    depth = np.where(obs.A, 1, 3)[:, None]
    data = sequenced(obs, depth * of_donors * in_first(20, 1 + 2 * obs.A))[:, :200]
    table = screen(data, "~ A*B", unit="donor").set_index("term")
    assert (table.loc["A", "p-adj"][:20] < 0.05).mean() > 0.8
    for term in ("A", "B", "A:B"):
        assert_level(table.loc[term, "p-location"][20:])
        assert_level(table.loc[term, "p-variability"][20:])


def test_paired_donors_may_be_units_or_blocks():
    data = sequenced(grid(donor=4, A=2))
    pd.testing.assert_frame_equal(screen(data, unit="donor"), screen(data, block="donor"))


def test_a_covariate_is_taken_out():
    obs = grid(donor=6, A=2)
    obs["age"] = np.sin(obs["sample"] ** 2) + obs.A
    slopes = np.tile([1, -1], 60)
    data = sequenced(obs, in_first(120, 2.0 ** np.outer(obs.age, slopes)))
    table = screen(data, "~ A + linear(age)").set_index("term")
    assert_level(table.loc["A", "p-location"][:120])
    assert (table.loc["linear(age)", "log2-ratio"][:120] * slopes).mean() == pytest.approx(1, 0.05)
    data.obs["age"] += np.tile(np.linspace(-1, 1, 40), 12)
    with pytest.warns(OTAnovaWarning, match="each sample's mean of age"):
        of_cells = screen(data, "~ A + linear(age)")
    np.testing.assert_allclose(of_cells["p-any"], table["p-any"], rtol=1e-4)


def test_controls_contrasts_and_levels():
    obs = grid(30, kind=2, donor=3, A=3)
    data = sequenced(obs, in_first(10, np.where((obs.A == 2) & (obs.kind == 1), 4, 1)))
    table = screen(data, block="donor", by="kind", control=0)
    ratios = table[table.response.astype(int) < 10].groupby(["kind", "group2"])["log2-ratio"]
    assert ratios.mean().tolist() == pytest.approx([0, 0, 0, 2], abs=0.2)
    alone = screen(data[data.obs.kind == 1], block="donor", contrast={"x": {2: 1, 0: -1}})
    same = table.query("kind == 1 and group2 == 2")
    np.testing.assert_allclose(alone["log2-ratio"], same["log2-ratio"])
    whole = screen(data[data.obs.kind == 1], block="donor")
    assert whole["log2-ratio"].isna().all() and (whole.df == 2).all()
    assert (whole["p-adj"][:10] < 0.05).all()


def test_rows_may_be_bulk_samples():
    obs = grid(1, donor=4, A=2)
    counts = sequenced(obs, 200 * in_first(10, 1 + 30 * obs.A)).to_df()
    table = screen(obs.join(counts), names=list(counts), unit=None)
    assert (table["p-adj"][:10] < 0.05).all() and (table.n == 8).all()
    assert_level(table["p-location"][10:])
    assert table["p-variability"].isna().all() and "samples of 10 cells" in table.note[0]


@pytest.mark.parametrize("form", ["csc", "dense", "frame", "csr file", "csc file", "dask", "raw"])
def test_every_form_of_counts_gives_one_result(form, tmp_path, monkeypatch):
    import dask.array as da

    monkeypatch.setattr("otanova.design.anndata.ENTRY_VALUES", 3000)
    data = sequenced(grid(15, donor=3, A=2, kind=2), genes=60)
    names, expected = list(data.var_names), screen(data, by="kind")
    if form == "frame":
        data = data.obs.join(data.to_df())
    elif form == "raw":
        data.raw = data.copy()
        data = data[:, :5].copy().raw
    elif form == "dask":
        data.X = da.from_array(data.X.toarray(), chunks=(50, 40)).map_blocks(sparse.csr_matrix)
    else:
        data.X = data.X.toarray() if form == "dense" else data.X.asformat(form[:3])
    if form.endswith("file"):
        data.write_h5ad(tmp_path / "cells.h5ad")
        data = read_h5ad(tmp_path / "cells.h5ad", backed="r")
    pd.testing.assert_frame_equal(screen(data, names=names, by="kind"), expected)


def test_a_gene_does_not_depend_on_which_others_are_asked_for():
    data = sequenced(grid(donor=3, A=2))
    table = screen(data)
    assert screen(data, names=["7", "2"])["p-any"].tolist() == table["p-any"][[7, 2]].tolist()
    columns = "response term df log2-ratio lower upper p-location variability p-variability p-any "
    columns += "p-adj n note group1 group2 p-adj-location p-adj-variability"
    assert list(table) == columns.split()


def test_depth_stands_for_the_genes_that_are_absent():
    obs = grid(donor=4, A=2)
    data = sequenced(obs, in_first(40, 1 + obs.A), genes=GENES)
    data.obs["total"] = np.asarray(data.X.sum(axis=1)).ravel()
    with pytest.warns(OTAnovaWarning, match="typical gene's share of depth= differs"):
        table = screen(data[:, :40], depth="total")
    expected = 1 - np.log2(np.divide(*data.obs.groupby("A")["total"].sum()[::-1]))
    assert table["log2-ratio"].mean() == pytest.approx(expected, abs=0.1)
    with pytest.warns(OTAnovaWarning, match="No variances were borrowed"):
        assert screen(data[:, :3], depth="total")["p-any"].notna().all()


def test_empty_genes_and_samples_are_noted():
    obs = grid(donor=4, A=2)
    times = in_first(1, np.zeros(len(obs))) * (obs["sample"] != 2).to_numpy()[:, None]
    table = screen(sequenced(obs, times))
    assert "Too rare" in table.note[0] and np.isnan(table["p-adj"][0])
    assert "Left out sample 2" in table.note[1] and table["p-adj"][1:].notna().mean() > 0.95
    assert screen(sequenced(obs, 0.0))["p-adj"].isna().all()


def test_no_error_is_less_than_poissons():
    obs = grid(1, donor=3, A=2)
    counts = np.full((6, 40), 1000)
    counts[:, 0] = [20, 24, 20, 24, 21, 24]
    assert screen(AnnData(counts, obs), moderate=False)["p-location"][0] > 0.3


def some_tests(variances, df=6.0, error_model=ErrorModel.CLASSICAL):
    ones = np.ones(len(variances))
    empty = FTests.empty(1, len(ones)).take((0,))
    return empty._replace(
        variance=variances, df2=df * ones, sampling=ones, error_model=error_model * ones
    )


def test_borrowing_follows_a_trait_and_spares_outliers():
    rng = np.random.default_rng(0)
    trait, abundance = rng.normal(size=1000), np.zeros(1000)
    variances = np.exp(trait) * rng.chisquare(6, 1000) / 6
    variances[0] = 30 * np.exp(trait[0])
    found = with_borrowed_errors(some_tests(variances), abundance, 6, Borrowing(50, trait))
    assert np.median(found.df2) > 25 and np.std(np.log(found.variance[1:]) - trait[1:]) < 0.2
    assert found.variance[0] == pytest.approx(variances[0], rel=0.05)


def test_few_welch_df_do_not_make_a_gene_borrow_more():
    variances, abundance = np.random.default_rng(0).lognormal(size=200), np.zeros(200)
    welch = some_tests(variances, 3.0, ErrorModel.BROWN_FORSYTHE)
    pooled, separate = (
        with_borrowed_errors(tests, abundance, 6, Borrowing(50))
        for tests in (some_tests(variances), welch)
    )
    np.testing.assert_allclose(separate.variance, pooled.variance)
    # Only the gene's own part of the variance has half of the df. The prior keeps its own.
    own_share = 6 / pooled.df2
    uncertainty = own_share**2 / 3 + (1 - own_share) ** 2 / np.maximum(pooled.df2 - 6, 1e-12)
    np.testing.assert_allclose(separate.df2, 1 / uncertainty)


@pytest.mark.parametrize("value", [0.5, -1, np.nan, np.inf])
def test_values_that_are_no_counts_are_refused(value):
    data = sequenced(grid(5, donor=2, A=2), genes=40)
    data.layers["counts"] = data.X
    data.X = data.X.toarray().astype(float)
    data.X[3, 7] = value
    with pytest.raises(OTAnovaError, match="raw counts, but '7' has.*data have layer='counts'"):
        screen(data)


@pytest.mark.parametrize(
    ("genes", "options", "message"),
    [
        (40, {"unit": None}, "look like single cells"),
        (5, {}, "depth="),
        (5, {"depth": "donor"}, "less than the sum"),
        (5, {"depth": "gaps"}, "missing in"),
        (40, {"counts": "donor"}, "layer="),
        (40, {"names": ["0", "donor"]}, "no variable of the matrix"),
    ],
)
def test_refusals(genes, options, message):
    data = sequenced(grid(130, donor=2, A=2).assign(gaps=np.nan), genes=genes)
    with pytest.raises(OTAnovaError, match=message):
        screen(data, **options)


def cautions_of(data, formula="~ A", **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        screen(data, formula, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("options", [{"unit": None}, {"unit": None, "by": "kind"}, {"unit": "row"}])
@pytest.mark.parametrize("reads_per_molecule", [1, 1000])
def test_single_cells_as_samples_get_one_caution(options, reads_per_molecule):
    data = sequenced(grid(10, kind=2, donor=2, A=2).assign(row=range(80)))
    data.X = data.X * reads_per_molecule
    assert cautions_of(data, **options).count("look like single cells") == 1
    assert "single cells" not in cautions_of(data)


@pytest.mark.parametrize("donors", [3, 15, 200])
def test_bulk_samples_are_not_taken_for_single_cells(donors):
    obs = grid(1, donor=donors, A=2)
    times = 100 * in_first(40, obs.A)  # a tenth of the genes are off in one condition
    times[:, 200:] = 0.05  # and half are rare, so that most of their counts are 0
    assert "single cells" not in cautions_of(sequenced(obs, times), unit=None)


@pytest.mark.parametrize("unit", ["sample", None])
def test_counts_that_were_normalised_and_rounded_get_a_caution(unit):
    data = sequenced(grid(20, donor=3, A=2))
    assert "totals" not in cautions_of(data, unit=unit)
    data.X = per_10k(data.X.toarray()).round()
    assert "harmless if they were downsampled" in cautions_of(data, unit=unit)


@pytest.mark.parametrize("cells", [2, 100])
def test_poisson_counts_of_one_depth_are_not_taken_for_normalised(cells):
    obs = grid(cells, donor=3, A=2)
    counts = np.random.default_rng(0).poisson(50, (len(obs), GENES))
    assert "totals" not in cautions_of(AnnData(counts, obs))


def test_one_donor_is_not_advised_to_leave_out_the_block():
    data = sequenced(grid(10, kind=2, donor=2, A=2), genes=40)
    with pytest.raises(OTAnovaError, match="no replication.*its rows for independent replicates"):
        screen(data[data.obs.donor == 0], block="donor")
    table = screen(data[(data.obs.donor == 0) | (data.obs.kind == 0)], block="donor", by="kind")
    assert table.note.iloc[-1].startswith("In kind '1': There is only one block")
    assert "Leave out" not in table.note.iloc[-1]


def test_a_ratio_without_counts_on_one_side_is_noted():
    obs = grid(10, donor=3, A=3, B=2)
    present = np.column_stack([obs.A != 1, (obs.A != 1) | (obs.B == 0)])
    data = sequenced(obs, in_first(2, 5 * present))[:, :60]
    additive = screen(data, "~ A + B", control={"A": 0})
    noted = additive[additive.note.str.contains("arbitrary")]
    assert noted[["response", "term", "group2"]].to_numpy().tolist() == [["0", "A", 1]]
    assert noted.note.iloc[0].startswith("No counts in (A=1), so")
    crossed = screen(data, "~ A*B", control={"A": 0}).query("response == '1' and term == 'A'")
    assert crossed.note.str.contains("No counts in (A=1, B=1)", regex=False).tolist() == [1, 0]


def per_10k(counts):
    return 1e4 * counts / counts.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("test", ["changes", "fdott"])
@pytest.mark.parametrize(
    "scale",
    [np.asarray, per_10k, lambda x: np.log1p(per_10k(x)), lambda x: np.log2(1 + per_10k(x))],
)
def test_other_tests_caution_against_counts(scale, test):
    obs = grid(100, donor=3, A=2)
    counts = sequenced(obs, np.where(obs.A, 0.5, 1)[:, None]).X.toarray()
    data = AnnData(scale(counts).astype(np.float32), obs)
    with pytest.warns(OTAnovaWarning, match=r"(1\.9|2\.[01]) times as high in 0 .*test='counts'"):
        ot_screen(["0"], "~ A", data, unit="sample", test=test, n_resamples=9)


@pytest.mark.parametrize("kind", ["scores", "intensities", "sizes"])
def test_other_numbers_are_not_taken_for_counts(kind):
    obs, rng = grid(50, donor=3, A=2), np.random.default_rng(0)
    values = {
        "scores": rng.integers(5, size=(300, 50)),
        "intensities": np.maximum(rng.normal(1, 1, (300, 50)), 0),
        "sizes": rng.normal(500, 50, (300, 50)).round(),
    }[kind]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ot_screen(None, "~ A", AnnData(values, obs), unit="sample", test="changes")
    assert not [warning for warning in caught if "sequencing" in str(warning.message)]
