import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import dishes_of_many_responses, factorial, from_r, quick, replicated
from statsmodels.stats.multitest import multipletests

from otanova import OTAnovaError, OTAnovaWarning, ot_screen, plot_volcano

NAMES = [f"gene {number}" for number in range(60)]


@pytest.fixture
def genes():
    frame = factorial({"A": 2, "B": 2}, 15)
    values = np.random.default_rng(1).normal(size=(len(frame), len(NAMES)))
    values[frame.A == "a1", 0] += 3
    return pd.concat([frame, pd.DataFrame(values, columns=NAMES)], axis=1)


def screen(names, frame, **options):
    return ot_screen(names, "~ A*B", frame, **{"n_jobs": 1, "progress": False, **options})


@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}, {"block": "number"}])
def test_a_screen_equals_a_loop_of_tables(options):
    frame = replicated({"A": 2, "B": 2}, 4)
    frame.loc[[0, 1], "y"], frame.loc[30, "B"] = np.nan, None
    table = screen(["y", "z", "w"], frame, n_resamples=199, **options)
    for name, rows in table.groupby("response"):
        expected = quick(f"{name} ~ A*B", frame, **options).table
        np.testing.assert_allclose(rows[expected.columns], expected)
    for _, rows in table.groupby("term"):
        np.testing.assert_allclose(rows["p-adj"], multipletests(rows["PR(>T)"], method="fdr_bh")[1])
    assert table.n.tolist() == [189] * 3 + [191] * 6
    assert "1 in B" in table.note[0] and "2 rows in which it is missing" in table.note[0]


def test_draws_continue_only_where_the_cut_needs_them(genes):
    table = screen(NAMES, genes).set_index(["term", "response"]).loc["A"]
    assert table.index[table["p-adj"] <= 0.05].tolist() == ["gene 0"]
    assert table.draws["gene 0"] > len(NAMES) / 0.05 and table.draws.median() < 500


def test_a_failing_response_becomes_a_row(genes):
    genes = genes.astype({"y": object}).assign(w=np.nan, z=genes.z.where(genes.A == "a0"), v=np.inf)
    genes.loc[0, "y"] = "n.d."
    with pytest.warns(OTAnovaWarning, match="4 responses could not be tested"):
        table = screen(["y", "w", "z", "v", "gene 0"], genes).query("term == 'A'")
    for note, reason in zip(
        table.note, ["'n.d.'", "missing", "0 of 15 in a1:b0", "infinite"], strict=False
    ):
        assert reason in note
    assert table["p-adj"].isna().tolist() == [True] * 4 + [False]
    assert table["p-adj"].iloc[-1] == table["PR(>T)"].iloc[-1]


def test_processes_and_a_dask_cluster_give_the_serial_result(genes):
    from dask.distributed import Client, LocalCluster

    serial = screen(NAMES, genes)
    pd.testing.assert_frame_equal(screen(NAMES, genes, n_jobs=2), serial, check_exact=True)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        on_cluster = screen(NAMES, genes, n_jobs=-1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) >= 3
    pd.testing.assert_frame_equal(on_cluster, serial, check_exact=True)


@pytest.mark.parametrize(
    ("names", "formula", "options", "message"),
    [
        (["gene 0"], "y ~ A", {}, "as a list"),
        (["gene0"], "~ A", {}, "Did you mean"),
        ([], "~ A", {}, "no column"),
        (["y"], "~ A", {"control": "a7"}, "Unknown control"),
        (["y"], "~ A", {"contrast": {"a0": 1, "a1": -1}}, "gives each contrast a name"),
        (["y"], "~ A", {"contrast": {"x": {"a0": 1, "a1": 1}}}, "In the contrast 'x'"),
        (["y"], "~ A", {"depth": "z"}, "test='counts'"),
        (["y"], "~ A*B", {"unit": "A"}, "no replication"),
        (["y"], "~ A*B", {"method": "permutation"}, "one-way"),
    ],
)
def test_refusals(genes, names, formula, options, message):
    with pytest.raises(OTAnovaError, match=message):
        ot_screen(names, formula, genes, **options)


@pytest.fixture
def cells():
    """Sparse values, some negative, of 12 genes in 4 donors × 2 conditions × 2 cell types."""
    from anndata import AnnData
    from scipy import sparse

    obs = replicated({"A": 2, "B": 2}, 4, rows=30).iloc[7:].rename(index=str)
    rng = np.random.default_rng(0)
    values = rng.normal(1, 1, (len(obs), 12)).round(1) * (
        rng.random((len(obs), 12)) < np.linspace(0, 1, 12)
    )
    values[(obs.A == "a1").to_numpy(), 11] += 2
    data = AnnData(sparse.csr_matrix(values), obs, pd.DataFrame(index=[f"g{n}" for n in range(12)]))
    data.layers["twice"] = 2 * values
    return data


@pytest.mark.parametrize(
    "options",
    [{}, {"unit": "mouse"}, {"block": "number"}, {"unit": ["A", "number"]}, {"counts": "k"}],
)
def test_a_screen_of_changes_equals_a_loop(cells, options):
    frame = cells.obs.join(cells.to_df()).assign(k=2, kind=lambda d: d.z > 0)
    frame.iloc[3, frame.columns.get_loc("g9")] = np.nan
    names = [*cells.var_names, "kind"]
    table = screen(names, frame, test="changes", moderate=False, **options).set_index("term")
    for name, rows in table.groupby("response"):
        fit = quick(f"{name} ~ A*B", frame, n_resamples=1, **options)
        expected = fit.changes()
        pd.testing.assert_frame_equal(
            rows[expected.columns], expected, check_names=False, rtol=1e-6
        )
        if name in ("g5", "g9"):
            assert rows.difference["A:B"] == pytest.approx(fit.differences("A:B").estimate[0])
    assert (
        table.query("response == 'g0'")["p-adj"].isna().all() and "Too sparse" in table.note.iloc[0]
    )


@pytest.mark.parametrize("test", ["changes", "fdott"])
@pytest.mark.parametrize("form", ["csr", "csc", "dense"])
@pytest.mark.parametrize("backed", [False, True])
def test_every_form_of_anndata_gives_the_dataframes_result(cells, form, backed, test, tmp_path):
    import anndata

    options = {"test": test, "block": "number", "n_resamples": 19}
    expected = screen(cells.var_names, cells.obs.join(cells.to_df()), **options)
    cells.X = cells.X.toarray() if form == "dense" else cells.X.asformat(form)
    if backed:
        cells.write_h5ad(tmp_path / "cells.h5ad")
        cells = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    pd.testing.assert_frame_equal(screen(None, cells, **options), expected)
    unadjusted = [name for name in expected if not name.startswith("p-adj")]
    some = screen(["g7", "y", "g2"], cells, **options)[unadjusted]
    pd.testing.assert_frame_equal(some[:3], expected[unadjusted][21:24].reset_index(drop=True))


def test_layers_in_formulas_and_screens(cells):
    once, twice = (
        quick("g11 ~ A", cells, layer=layer).table.distance["A"] for layer in (None, "twice")
    )
    assert twice == pytest.approx(2 * once)
    with pytest.raises(OTAnovaError, match="Did you mean 'twice'"):
        screen(None, cells, layer="twize")


@pytest.mark.parametrize("test", ["changes", "fdott"])
def test_a_donor_who_lacks_a_cell_type_does_not_stop_it(cells, test):
    cells = cells[
        ((cells.obs.mouse != 12) & (cells.obs.mouse != 0) & (cells.obs.mouse != 8)).to_numpy()
    ].copy()
    cells.obs["B"] = np.where(cells.obs.mouse == 1, "rare", cells.obs.B)
    options = {"test": test, "block": "number", "n_jobs": 1, "n_resamples": 99}
    table = ot_screen(["g11", "g6"], "~ A", cells, by="B", **options).set_index("B")
    assert table["p-adj"].notna().groupby("B").all().to_dict() == {
        "b0": True,
        "b1": True,
        "rare": False,
    }
    assert "only one level" in table.note["rare"].iloc[0]
    if test == "changes":
        alone = ot_screen(["g11", "g6"], "~ A", cells[(cells.obs.B == "b1").to_numpy()], **options)
        np.testing.assert_allclose(table.loc["b1", "p-adj"], alone["p-adj"])


def test_borrowing_variances_is_limmas():
    """eBayes(lmFit(values, model.matrix(~ block + A)))$p.value."""
    dishes, number = dishes_of_many_responses(), np.arange(40)
    # All responses have the same scatter of rows, so their ratios are as their variances.
    frame = pd.concat([dishes, dishes], ignore_index=True)
    frame[number] += np.repeat([-1.0, 1.0], 6)[:, None]
    table = ot_screen(number, "~ A", frame, block="block", test="changes")
    np.testing.assert_allclose(table["p-location"], from_r("limma", "moderated")["p"], rtol=1e-5)


def many_responses(frame, count=40, seed=0):
    values = np.random.default_rng(seed).gamma(2, size=(len(frame), count))
    return frame.join(pd.DataFrame(values, index=frame.index, columns=NAMES[:count]))


def test_borrowing_ignores_a_responses_units():
    frame = many_responses(replicated({"A": 2, "B": 2}, 3))
    options = {"test": "changes", "unit": "mouse"}
    table = screen(NAMES[:40], frame, **options)
    rescaled = screen(NAMES[:40], frame.assign(**{NAMES[0]: frame[NAMES[0]] / 1000}), **options)
    np.testing.assert_allclose(rescaled["p-any"], table["p-any"])
    alone = screen(NAMES[:40], frame, moderate=False, **options)
    assert not np.allclose(alone["p-any"], table["p-any"])


def test_the_screen_says_when_it_cannot_borrow():
    frame = many_responses(factorial({"A": 2, "B": 2}, 3))
    with pytest.warns(OTAnovaWarning, match="No variances were borrowed"):
        table = screen(NAMES[:40], frame, test="changes")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        alone = screen(NAMES[:40], frame, test="changes", moderate=False)
    pd.testing.assert_frame_equal(table, alone)


@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}, {"block": "number"}])
@pytest.mark.parametrize("formula", ["A*B", "A + B + linear(age)", "A*linear(age)", "A*B + z"])
def test_batches_with_covariates_and_gaps_equal_a_loop(formula, options, monkeypatch):
    frame = many_responses(replicated({"A": 2, "B": 2}, 4), 8)
    frame["age"] = np.sin(frame.number + 4 * (frame.A == "a1"))
    frame[NAMES[1]] = frame[NAMES[1]].round()
    frame.loc[(frame.A == "a1") & (frame.B == "b1"), NAMES[0]] *= 30
    frame.loc[[3, 50, 51, 170], NAMES[2:4]] = np.nan
    frame.loc[frame.mouse == 5, NAMES[4:6]] = np.nan
    frame.loc[(frame.A == "a0") & (frame.index % 12 > 3), NAMES[6:8]] = np.nan
    monkeypatch.setattr("otanova.screen.by_changes._add_column", None)  # none may be left over
    table = ot_screen(NAMES[:8], f"~ {formula}", frame, test="changes", n_jobs=1, **options)
    for name, rows in table.set_index("term").groupby("response"):
        as_written = {"question": "location", "n_resamples": 1}  # as screens keep their scale
        fit = quick(f"Q({name!r}) ~ {formula}", frame, **as_written, **options)
        expected = fit.changes()
        pd.testing.assert_frame_equal(
            rows[expected.columns], expected, check_names=False, rtol=1e-6
        )
        assert rows.difference["A"] == pytest.approx(fit.differences("A").estimate[0])
        assert rows.n["A"] == frame[name].count()
    assert "4 rows in which it is missing" in table.set_index("response").note[NAMES[2]].iloc[0]


def test_borrowing_counts_the_rows_that_each_response_has(monkeypatch):
    frame = many_responses(replicated({"A": 2, "B": 2}, 3))
    frame.loc[frame.index % 12 > 4, NAMES[:10]] = np.nan
    table = screen(NAMES[:40], frame, test="changes", unit="mouse")
    monkeypatch.setattr("otanova.screen.by_changes._Batches.add", lambda *_: None)
    singly = screen(NAMES[:40], frame, test="changes", unit="mouse")
    pd.testing.assert_frame_equal(table, singly)


def test_a_control_gives_a_row_for_each_other_level():
    frame = factorial({"A": 3, "B": 2}, 10)
    table = screen(["y", "z", "w"], frame, test="changes", control="a1", error="pooled")
    rows = table[table.response == "y"]
    assert rows.term.tolist() == ["A", "A", "B", "A:B", "A:B"]
    assert rows.group1.tolist()[:4] == ["a1", "a1", "b0", "b1 − b0 in a1"]
    assert rows.group2.tolist()[:4] == ["a0", "a2", "b1", "b1 − b0 in a0"]
    model = smf.ols("y ~ C(A, Treatment('a1'))*C(B, Sum)", frame).fit()
    np.testing.assert_allclose(rows.difference[:2], model.params.iloc[1:3])
    np.testing.assert_allclose(rows["p-location"][:2], model.pvalues.iloc[1:3])
    for _, family in table.groupby(["term", "group2"]):
        for part in ("location", "spread", "shape"):
            expected = multipletests(family[f"p-{part}"], method="fdr_bh")[1]
            np.testing.assert_allclose(family[f"p-adj-{part}"], expected)


def test_a_control_sets_the_sign_and_the_volcano_names_it():
    frame = factorial({"A": 3}, 10)
    two = frame[frame.A != "a2"]
    plain, turned = (ot_screen(["y"], "~ A", two, test="changes", control=c) for c in (None, "a1"))
    assert turned.difference[0] == pytest.approx(-plain.difference[0])
    assert plot_volcano(turned).axes[0].get_xlabel().endswith("a0 − a1")
    table = ot_screen(["y", "z"], "~ A", frame, test="changes", control="a0")
    with pytest.raises(OTAnovaError, match="group=: one of 'a1', 'a2'"):
        plot_volcano(table)
    assert plot_volcano(table, group="a2").axes[0].get_xlabel().endswith("a2 − a0")


@pytest.mark.parametrize("test", ["changes", "fdott"])
def test_named_contrasts_are_those_of_test_contrast(test):
    frame = factorial({"A": 2, "B": 2}, 15)
    weights = {"a1:b0": 0.5, "a1:b1": 0.5, "a0:b0": -1}
    row = screen(["y"], frame, test=test, contrast={"mine": weights}, n_resamples=199).squeeze()
    expected = quick("y ~ A*B", frame).test_contrast(weights).squeeze()
    shared = ["difference", "p-any"] if test == "changes" else ["distance", "PR(>T)"]
    assert row[shared].tolist() == pytest.approx(expected[shared].tolist())
    assert (row.term, row.group1, row.group2) == ("mine", "a0:b0", "0.5 × a1:b0 + 0.5 × a1:b1")


def test_new_columns_stand_at_the_end(genes):
    released = "response term difference df p-location p-spread p-shape p-any p-adj n note"
    added = " group1 group2 p-adj-location p-adj-spread p-adj-shape"
    assert list(screen(["y"], genes, test="changes")) == (released + added).split()
    assert list(screen(["y"], genes))[-4:] == ["p-adj", "n", "draws", "note"]


def test_raw_and_dask_give_the_same_result(cells):
    import dask.array as da

    options = {"test": "changes", "block": "number"}
    expected = screen(None, cells, **options)
    lazy = cells.copy()
    lazy.X = da.from_array(cells.X.toarray(), chunks=(100, 5)).map_blocks(type(cells.X))
    pd.testing.assert_frame_equal(screen(None, lazy, **options), expected)
    cells.raw = cells.copy()
    fewer = cells[:, :3].copy()
    pd.testing.assert_frame_equal(screen(None, fewer, layer="raw", **options), expected)
    pd.testing.assert_frame_equal(screen(None, fewer.raw, **options), expected)


def test_a_shared_caution_is_issued_once(genes):
    with pytest.warns(OTAnovaWarning) as caught:
        screen(NAMES[:5], genes, method="plug-in", n_resamples=9)
    assert [str(warning.message)[:38] for warning in caught] == [
        "For 5 responses: With method='plug-in'"
    ]


@pytest.mark.parametrize("test", ["changes", "fdott"])
def test_the_multiprocessing_backend(genes, test):
    serial = screen(NAMES, genes, test=test, n_resamples=9)
    with joblib.parallel_config(backend="multiprocessing"):
        pd.testing.assert_frame_equal(
            screen(NAMES, genes, test=test, n_resamples=9, n_jobs=2), serial
        )


def test_the_volcano_colours_what_changed():
    frame = factorial({"A": 2}, 200)
    frame = frame.assign(y=frame.y + (frame.A == "a1"), z=frame.z * (1 + (frame.A == "a1")))
    table = ot_screen(list("yzw"), "~ A", frame, test="changes")
    figure = plot_volcano(table)
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "not significant",
        "location",
        "spread",
    ]
    drawn = [dots.get_offsets()[0].tolist() for dots in figure.axes[0].collections]
    assert (
        drawn == np.column_stack([table.difference, -np.log10(table["p-any"])])[[2, 0, 1]].tolist()
    )


@pytest.mark.parametrize("error", ["auto", "pooled", "separate"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [("A*B", {}), ("A + B", {}), ("A + B", {"control": "a0"}), ("A:B", {}), ("A*B", {"gap": True})],
)
def test_responses_that_each_lack_other_rows_are_solved_together(
    formula, options, error, monkeypatch
):
    rng = np.random.default_rng(0)
    frame = factorial({"A": 3, "B": 2}, 30)
    options = dict(options)
    if options.pop("gap", False):
        frame = frame[(frame.A != "a2") | (frame.B != "b1")]
    cell = frame.groupby(["A", "B"], observed=True).ngroup().to_numpy()
    spreads = rng.lognormal(0, np.linspace(0, 1, 24), (6, 24))[cell]
    values = rng.gamma(3, size=(len(frame), 24)) * spreads
    values[:, ::4] *= rng.random((len(frame), 6)) < 0.45
    values[:, 1] = rng.integers(3, size=len(frame))
    lost = rng.random((6, 24)) * np.tile([0.1, 0.1, 0.6], 8)
    values[rng.random(values.shape) < lost[cell]] = np.nan
    frame = frame.join(pd.DataFrame(values, frame.index, NAMES[:24]))

    def run():
        return ot_screen(NAMES[:24], f"~ {formula}", frame, test="changes", error=error, **options)

    designs = []
    solve = "otanova.screen.by_changes._Batches.add_alike"
    with monkeypatch.context() as patched:
        patched.setattr(solve, lambda *given: designs.append(given))
        together = run()
    assert len(designs) < 4
    monkeypatch.setattr("otanova.screen.missing_values.MOST_CONDITIONS", 0)
    pd.testing.assert_frame_equal(together, run(), rtol=1e-7)


@pytest.mark.parametrize("test", ["changes", "fdott", "counts"])
@pytest.mark.parametrize("by", [None, "B"])
def test_a_number_that_became_a_factor_names_linear_once(test, by):
    frame = many_responses(replicated({"A": 2, "B": 2}, 4))
    frame[NAMES[:40]] = frame[NAMES[:40]].round()
    frame["age"] = 30 + frame.number + 2 * (frame.A == "a1")

    def advice(formula):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            names = NAMES[: 2 if test == "fdott" else 40]
            ot_screen(names, formula, frame, test=test, unit="mouse", by=by, n_resamples=9)
        return sum("write linear(age)" in str(warning.message) for warning in caught)

    if by is None:  # each age then has two mice in a condition, as a dose would
        assert advice("~ A + age") == 0
    frame.loc[frame.mouse == frame.mouse.iloc[0], "age"] = 70
    assert advice("~ A + age") == 1
    assert advice("~ A + C(age)") == advice("~ A + linear(age)") == 0


@pytest.mark.parametrize("test", ["changes", "fdott"])
def test_a_level_that_lacks_a_condition_keeps_its_other_comparisons(test):
    frame = factorial({"A": 3, "B": 2}, 10).query("A != 'a1' or B != 'b1'")
    options = {"test": test, "control": "a0", "n_resamples": 19}
    contrast = {"both": {"a1": 0.5, "a2": 0.5, "a0": -1}, "last": [-1, 0, 1]}
    with pytest.warns(OTAnovaWarning, match="In B 'b1': There are no data for .A=a1"):
        table = ot_screen(["y", "z"], "~ A", frame, by="B", contrast=contrast, **options)
    complete, lacking = (rows.reset_index() for _, rows in table.groupby("B"))
    labels = ["response", "term", "group1", "group2"]
    pd.testing.assert_frame_equal(lacking[labels], complete[labels])
    assert lacking["p-adj"].isna().tolist() == [True, False] * 4
    assert set(lacking.note[::2]) == {"In B 'b1': There are no data for (A=a1)."}
    last = {"last": {"a2": 1, "a0": -1}}
    alone = ot_screen(["y", "z"], "~ A", frame.query("B == 'b1'"), contrast=last, **options)
    np.testing.assert_allclose(lacking["p-adj"].dropna(), alone["p-adj"])


def test_a_level_that_lacks_the_control_says_so():
    frame = factorial({"A": 3, "B": 2, "D": 2}, 5).query("A != 'a0' or D != 'd1'")
    options = {"test": "changes", "by": "D", "control": "a0"}
    note = "In D 'd1': There are no data for the control (A=a0)."
    assert ot_screen(["y"], "~ A", frame, **options).note.tolist() == ["", "", note, note]
    crossed = ot_screen(["y"], "~ A*B", frame, **options).query("D == 'd1'")
    assert crossed.term.tolist() == ["A", "A", "B", "A:B", "A:B"]
    assert crossed.note.tolist() == [note, note, "", note, note]


@pytest.mark.parametrize("test", ["changes", "fdott"])
def test_a_response_with_too_few_values_counts_them(test):
    frame = factorial({"A": 2}, 5)
    frame["y"] = frame.y.where(frame.A == "a0")
    row = ot_screen(["y", "z"], "~ A", frame, test=test, n_resamples=9).iloc[0]
    assert (row.n, row.note) == (5, "Too few values to test: 5 of 5 in a0, 0 of 5 in a1.")
    mice = replicated({"A": 2}, 3)
    mice["y"] = mice.y.where((mice.A == "a0") | (mice.number == 0))
    row = ot_screen(["y"], "~ A", mice, unit="mouse", test=test, n_resamples=9).iloc[0]
    assert row.note.endswith("36 of 36 in a0 (3 replicates), 12 of 36 in a1 (1 replicate).")


def test_the_volcano_names_close_hits_where_there_is_room():
    pvalues = [1e-6, 1.1e-6, 1.2e-6, 2e-6, 0.9]
    table = pd.DataFrame({"response": NAMES[:5], "term": "A", "difference": [2, 1.2, 0.4, 2, -2]})
    figure = plot_volcano(table.assign(**dict.fromkeys(["p-location", "p-any", "p-adj"], pvalues)))
    figure.draw_without_rendering()
    labels = figure.axes[0].texts
    assert [label.get_text() for label in labels] == NAMES[:4]
    boxes = [label.get_window_extent() for label in labels]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4
