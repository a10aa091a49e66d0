"""Screens of sequencing counts, beside edgeR, limma-voom and scanpy: results/counts.md.

    python counts.py simulated
    python counts.py real --file counts.h5ad --donor donor --by cell --types "B cells"
    python counts.py splits --file counts.h5ad --donor donor
    python counts.py speed
    python counts.py paths

The first three need Rscript with edgeR and limma, and "speed" needs scanpy. "paths" times what
covariates and missing values cost a screen of other measurements.
"""

import argparse
import time
import tracemalloc
import warnings
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData, read_h5ad
from common import ALPHA, RESULTS, in_r, markdown, percent, replace_section
from count_mocks import KINDS, Experiment, Mock, every_split, experiment, simulated_counts
from scipy import sparse
from workloads import screen_data

from otanova import OTAnovaWarning, ot_screen

MOCKS = (
    Mock("4 against 4"),
    Mock("80% of the depth", depth=0.8),
    Mock("50% of the depth", depth=0.5),
    Mock("25% of the depth", depth=0.25),
    Mock("a fifth of the cells", cells=0.2),
    Mock("top genes fall", top_genes=True),
    Mock("a covariate", covariate=True),
    Mock("3 against 3", donors=3),
    Mock("3 groups", groups=3),
    Mock("few cells", few=True),
    Mock("4 paired", paired=True),
    Mock("3 paired", donors=3, paired=True),
    Mock("8 paired, 80% of the depth", donors=8, paired=True, depth=0.8),
    Mock("4 paired, 25% of the depth", paired=True, depth=0.25),
    Mock("3 groups, paired", paired=True, groups=3),
    Mock("4 paired, effects vary", paired=True, varying=True),
    Mock("8 paired, effects vary", donors=8, paired=True, varying=True),
)
PEERS = ("edgeR", "voom")
METHODS = ("otanova", *PEERS)
#: A hit is false if the gene's truth is one of these.
UNCHANGED = ("none", "varying")
#: The call that judges each gene by itself.
SAFE = {"moderate": False, "error": "separate"}
SPLIT_DONORS = 8
#: The peers get the genes that otanova tests, and their manuals' recommended options.
_SCRIPT = """
suppressMessages(library(edgeR)); data <- read.csv("input.csv")
test <- function(d) {{
  d$donor <- factor(d$donor); d$group <- factor(d$group)
  counts <- t(as.matrix(d[, grep("^gene", names(d))])); kept <- rowSums(counts) >= 10
  design <- model.matrix(~ {}, d); tested <- grep("^group", colnames(design))
  y <- calcNormFactors(DGEList(counts[kept, ])); y <- estimateDisp(y, design, tagwise = FALSE)
  found <- data.frame(edgeR = rep(1, nrow(counts)), voom = 1, edgeR_p = 1, voom_p = 1)
  fit <- glmQLFTest(glmQLFit(y, design, robust = TRUE), coef = tested)
  found$edgeR_p[kept] <- fit$table$PValue; found$edgeR[kept] <- p.adjust(fit$table$PValue, "BH")
  fit <- eBayes(lmFit(voom(y, design), design), robust = TRUE)
  top <- topTable(fit, tested, Inf, sort.by = "none")
  found$voom_p[kept] <- top$P.Value; found$voom[kept] <- top$adj.P.Val
  found
}}
write.csv(do.call(rbind, lapply(split(data, data$run), test)), "output.csv", row.names = FALSE)
"""


def screen(data: AnnData, mock: Mock, **options: Any) -> pd.DataFrame:
    """Return otanova's rows for the groups."""
    formula = "~ group + linear(age)" if mock.covariate else "~ group"
    options["block" if mock.paired else "unit"] = "donor"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OTAnovaWarning)
        table = ot_screen(None, formula, data, test="counts", progress=False, **options)
    return table[table["term"] == "group"]


def pseudobulks(data: AnnData) -> pd.DataFrame:
    """Add up the cells of each sample."""
    samples = data.obs.groupby(["donor", "group"])
    members = sparse.csr_matrix((np.ones(data.n_obs), (samples.ngroup(), np.arange(data.n_obs))))
    sums = pd.DataFrame((members @ data.X).toarray()).add_prefix("gene")
    return samples["age"].first().reset_index().join(sums)


def outcomes(mock: Mock, experiments: Sequence[Experiment]) -> pd.DataFrame:
    """Return a row for each run and gene, with the truth and each method's adjusted p-value."""
    ours = [
        screen(data, mock).assign(run=run, truth=truth, planted=KINDS[0] in truth)
        for run, (data, truth) in enumerate(experiments)
    ]
    bulks = [pseudobulks(data).assign(run=run) for run, (data, _) in enumerate(experiments)]
    design = "group" + " + donor" * mock.paired + " + age" * mock.covariate
    table = pd.concat(ours, ignore_index=True).rename(columns={"p-adj": "otanova"})
    return table.join(in_r(_SCRIPT.format(design), pd.concat(bulks)))


def with_error(by_run: pd.Series) -> str:
    """Write the mean of the runs' shares, and its standard error, as percentages."""
    return f"{percent(by_run.mean())} ± {percent(by_run.sem())}"


def share_by_run(flags: pd.Series, table: pd.DataFrame, among: pd.Series) -> pd.Series:
    """Return the share of some genes that is flagged, in each run that has any."""
    return flags[among].groupby(table["run"]).mean()


def observed_fdr(table: pd.DataFrame) -> str:
    """Write each method's share of false hits, in the runs with planted effects."""
    hits = table.loc[table["planted"], list(METHODS)] <= ALPHA
    false = hits.mul(table.loc[hits.index, "truth"].isin(UNCHANGED), axis=0)
    false_by_run, hits_by_run = (x.groupby(table["run"]).sum() for x in (false, hits))
    fdr = false_by_run / hits_by_run.clip(lower=1)
    return " / ".join([with_error(fdr["otanova"]), *map(percent, fdr[list(PEERS)].mean())])


def error_figures(table: pd.DataFrame) -> list[str]:
    """Return one mock's figures on false hits."""
    false = (table[list(METHODS)] <= ALPHA).mul(table["truth"].isin(UNCHANGED), axis=0)
    in_null = false[~table["planted"]].groupby(table["run"]).sum()
    folds = table["truth"].isin(KINDS[:2]) & table["p-variability"].notna()
    return [
        observed_fdr(table),
        " / ".join(f"{count:.1f}" for count in in_null.mean()),
        " / ".join(str(count) for count in (in_null > 0).sum()),
        with_error(share_by_run(table["p-variability"] < ALPHA, table, folds)),
    ]


def power_figures(table: pd.DataFrame) -> list[str]:
    """Return the share of each kind of effect that was found, and otanova's lead over edgeR."""
    hits = 1.0 * (table[list(METHODS)] <= ALPHA)
    power = hits.groupby(table["truth"]).mean()
    lead = hits["otanova"] - hits["edgeR"]
    return [
        *(" / ".join(f"{100 * share:.0f}" for share in power.loc[kind]) for kind in KINDS),
        *(with_error(share_by_run(lead, table, table["truth"] == kind)) for kind in KINDS[:2]),
    ]


def varying_figures(
    table: pd.DataFrame, mock: Mock, experiments: Sequence[Experiment]
) -> list[str]:
    """Return how often varying genes are called, and what the safe call does and costs."""
    safe = pd.concat([screen(data, mock, **SAFE) for data, _ in experiments], ignore_index=True)
    varying = (table["truth"] == "varying") & table["p-location"].notna()
    twofold = table["truth"] == "2-fold"
    hits, safe_hits = table["otanova"] <= ALPHA, safe["p-adj"] <= ALPHA
    noted = table["note"].str.contains("borrowed variances")
    called = table.loc[varying, ["p-location", "edgeR_p", "voom_p"]] < ALPHA
    return [
        " / ".join(map(percent, called.mean())),
        with_error(share_by_run(safe["p-location"] < ALPHA, table, varying)),
        " / ".join(percent(found[varying].mean()) for found in (hits, hits & ~noted, safe_hits)),
        " / ".join(
            f"{100 * found[twofold].mean():.0f}" for found in (hits, hits & ~noted, safe_hits)
        ),
    ]


def mock_study(sources: Sequence[AnnData], runs: int, seed: int, names: list[str]) -> str:
    """Run each mock so many times with planted effects, and half as many times without.

    The sources take turns.
    """
    errors, powers, varying = [], [], []
    turns = [sources[run % len(sources)] for run in range(runs)]
    for mock in (mock for mock in MOCKS if not names or mock.name in names):
        rng = np.random.default_rng([seed, zlib.crc32(mock.name.encode())])
        experiments = [experiment(data, mock, True, rng) for data in turns]
        experiments += [experiment(data, mock, False, rng) for data in turns[: runs // 2]]
        table = outcomes(mock, experiments)
        errors.append([mock.name, *error_figures(table)])
        powers.append([mock.name, *power_figures(table)])
        print(errors[-1], powers[-1][1:], flush=True)
        if mock.varying:
            varying.append([mock.name, *varying_figures(table, mock, experiments)])
    of_errors = [
        "mock comparison",
        "observed FDR (%)",
        "false hits if nothing is true",
        f"of {runs // 2} such screens, with a hit",
        "fold changes called variable (%)",
    ]
    of_powers = ["% found", *KINDS, *(f"lead over edgeR, {kind}" for kind in KINDS[:2])]
    of_varying = [
        "mock comparison",
        "varying genes with p < 0.05 (%)",
        "the same, in the safe call",
        "varying genes that are hits (%): all / without the note / safe call",
        "2-fold genes that are hits (%): the same",
    ]
    tables = [(of_errors, errors), (of_powers, powers), (of_varying, varying)]
    return "\n\n".join(markdown(headers, rows) for headers, rows in tables if rows)


def split_study(sources: Sequence[AnnData], seed: int, names: list[str]) -> str:
    """Halve eight donors in all 35 ways, so that the luck of the split plays no part."""
    if any(data.obs["donor"].nunique() != SPLIT_DONORS for data in sources):
        raise SystemExit(f"splits needs exactly {SPLIT_DONORS} donors.")
    rows = []
    for number, mock in enumerate(MOCKS):
        halved = not mock.paired and (mock.groups, mock.donors) == (2, SPLIT_DONORS // 2)
        if not halved or (names and mock.name not in names):
            continue
        rng = np.random.default_rng([seed, number])
        experiments = [
            experiment(data, mock, True, rng, order)
            for data in sources
            for order in every_split(SPLIT_DONORS, rng)
        ]
        rows.append([mock.name, observed_fdr(outcomes(mock, experiments))])
    return markdown(["mock comparison", "observed FDR over all splits (%)"], rows)


def real_sources(path: str, donor: str, by: str | None, types: list[str]) -> list[AnnData]:
    """Read a file, and return the cells of each chosen type."""
    data = read_h5ad(path)
    obs = pd.DataFrame({"donor": data.obs[donor].astype(str)})
    chosen = [(data.obs[by] == name).to_numpy() for name in types] if by else [slice(None)]
    return [AnnData(sparse.csr_matrix(data.X[rows]), obs[rows]) for rows in chosen]


def large_counts(cells: int, genes: int) -> AnnData:
    """Simulate 12 donors in 2 conditions, with about 8% of the counts not 0."""
    rng = np.random.default_rng(0)
    means = rng.lognormal(-3.6, 1.8, genes)
    donor = np.sort(rng.integers(12, size=cells))
    blocks = []
    for number in range(12):
        own = means * rng.lognormal(0, 0.2, genes)
        for rows in np.array_split(np.flatnonzero(donor == number), 8):
            counts = rng.poisson(own * rng.lognormal(0, 0.3, (len(rows), 1)))
            blocks.append(sparse.csr_matrix(counts.astype(np.float32)))
    obs = pd.DataFrame({"donor": donor, "stim": rng.choice(["no", "yes"], cells)})
    return AnnData(sparse.vstack(blocks).tocsr(), obs.astype("category").rename(index=str))


def speed_study() -> str:
    """Time 20,000 genes × 50,000 cells on one thread, in CPU seconds."""
    import numba
    import scanpy

    numba.set_num_threads(1)

    def ours(data: AnnData) -> None:
        ot_screen(None, "~ stim", data, block="donor", test="counts", progress=False)

    def wilcoxon(data: AnnData) -> None:
        scanpy.tl.rank_genes_groups(data, "stim", groups=["yes"], reference="no", method="wilcoxon")

    def seconds(work: Callable[[AnnData], None], data: AnnData) -> float:
        work(large_counts(1000, 200))  # so that it is not timed while it compiles
        started = time.process_time()
        work(data)
        return time.process_time() - started

    warnings.simplefilter("ignore")
    data = large_counts(50_000, 20_000)
    own = seconds(ours, data)
    tracemalloc.start()
    ours(data)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    np.log1p(data.X.data, out=data.X.data)
    peer = seconds(wilcoxon, data)
    return (
        f"On one thread, 20,000 simulated genes in 50,000 cells ({data.X.nnz / 1e7:.0f}% not 0) "
        f"took {own:.1f} s and {megabytes:.0f} MB above the data.\n"
        f"scanpy's Wilcoxon test took {peer:.0f} s, which is {peer / own:.1f} times as long."
    )


def paths_study(repeats: int = 3) -> str:
    """Time `test="changes"` on independent rows: plain, with a covariate, and with missing values.

    The three take turns, and each counts with its least CPU time.
    """
    names, complete = screen_data(1.0)
    rng = np.random.default_rng(0)
    complete = complete.assign(age=rng.normal(size=len(complete)))
    missing = rng.random((len(complete), len(names))) < 0.05
    with_gaps = complete.drop(columns=names).join(complete[names].mask(missing))
    jobs = [("~ A*B", complete), ("~ A*B + linear(age)", complete), ("~ A*B", with_gaps)]

    def seconds(responses: list[str], formula: str, data: pd.DataFrame) -> float:
        started = time.process_time()
        ot_screen(responses, formula, data, test="changes", n_jobs=1, progress=False)
        return time.process_time() - started

    warnings.simplefilter("ignore")
    for job in jobs:
        seconds(names[:3], *job)  # so that it is not timed while it compiles
    times = [[seconds(names, *job) for job in jobs] for _ in range(repeats)]
    plain, covariate, gaps = np.min(times, axis=0)
    return (
        f"On one thread, {len(names):,} simulated responses in {len(complete):,} independent rows "
        f"took {plain:.1f} s of CPU time.\n"
        f"With a covariate they took {covariate / plain:.1f} times as long, and with 5% of the "
        f"values missing at random {gaps / plain:.1f} times."
    )


def main() -> None:
    """Run one study, and print its text."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=["simulated", "real", "splits", "speed", "paths"])
    parser.add_argument("--file", help="an .h5ad file with raw counts of 8 or more donors in X")
    parser.add_argument("--donor", default="donor", help="the column that names the donors")
    parser.add_argument("--by", help="the column of cell types")
    parser.add_argument("--types", nargs="+", default=[], help="the cell types, which take turns")
    parser.add_argument("--mocks", nargs="+", default=[], help="run only these")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--write", action="store_true", help="put the text into results/counts.md")
    given = parser.parse_args()
    options = (given.runs, given.seed, given.mocks)
    if given.study == "speed":
        text = speed_study()
    elif given.study == "paths":
        text = paths_study()
    elif given.study == "simulated":
        generators = (np.random.default_rng([given.seed, run]) for run in range(given.runs))
        text = mock_study([simulated_counts(rng) for rng in generators], *options)
    elif given.file is None or bool(given.by) != bool(given.types):
        parser.error(f"{given.study} needs --file, and takes --by and --types together")
    else:
        sources = real_sources(given.file, given.donor, given.by, given.types)
        if given.study == "real":
            text = mock_study(sources, *options)
        else:
            text = split_study(sources, given.seed, given.mocks)
    print(text)
    if given.write:
        replace_section(RESULTS / "counts.md", f"counts-{given.study}", text)


if __name__ == "__main__":
    main()
