import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import factorial, quick, replicated
from statsmodels.stats.multitest import multipletests

from otanova import OTAnovaError, OTAnovaWarning, ot_screen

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
        table.note, ["'n.d.'", "missing", "at least 2", "infinite"], strict=False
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
        (["y"], "~ A*B", {"unit": "A"}, "no replication"),
        (["y"], "~ A*B", {"method": "permutation"}, "one-way"),
    ],
)
def test_refusals(genes, names, formula, options, message):
    with pytest.raises(OTAnovaError, match=message):
        ot_screen(names, formula, genes, **options)
