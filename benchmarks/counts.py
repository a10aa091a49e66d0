"""Screens of sequencing counts, beside edgeR, limma-voom and scanpy: docs/screens.md.

    python counts.py simulated
    python counts.py real --file counts.h5ad --donor donor --by cell --types "B cells"
    python counts.py speed

The first two need Rscript with edgeR and limma, and the last needs scanpy.
"""

import argparse
import time
import tracemalloc
import warnings
import zlib
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData, read_h5ad
from common import ALPHA, in_r, markdown, percent, replace_section
from count_mocks import KINDS, Experiment, Mock, experiment, simulated_counts
from scipy import sparse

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
)
METHODS = ("otanova", "edgeR", "voom")
#: The peers get the genes that otanova tests, and their manuals' recommended options.
_PEERS = """
suppressMessages(library(edgeR)); data <- read.csv("input.csv")
test <- function(d) {{
  d$donor <- factor(d$donor); d$group <- factor(d$group)
  counts <- t(as.matrix(d[, grep("^gene", names(d))])); kept <- rowSums(counts) >= 10
  design <- model.matrix(~ {}, d); tested <- grep("^group", colnames(design))
  y <- calcNormFactors(DGEList(counts[kept, ])); y <- estimateDisp(y, design, tagwise = FALSE)
  found <- data.frame(edgeR = rep(1, nrow(counts)), voom = 1)
  fit <- glmQLFTest(glmQLFit(y, design, robust = TRUE), coef = tested)
  found$edgeR[kept] <- p.adjust(fit$table$PValue, "BH")
  fit <- eBayes(lmFit(voom(y, design), design), robust = TRUE)
  found$voom[kept] <- topTable(fit, tested, Inf, sort.by = "none")$adj.P.Val
  found
}}
write.csv(do.call(rbind, lapply(split(data, data$run), test)), "output.csv", row.names = FALSE)
"""


def screen(data: AnnData, mock: Mock) -> pd.DataFrame:
    """Return otanova's rows for the groups."""
    formula = "~ group + linear(age)" if mock.covariate else "~ group"
    role = {"block" if mock.paired else "unit": "donor"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OTAnovaWarning)
        table = ot_screen(None, formula, data, test="counts", progress=False, **role)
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
    return table.join(in_r(_PEERS.format(design), pd.concat(bulks)))


def summary(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return one mock's figures on false hits, and on power."""
    hits, planted = table[list(METHODS)] <= ALPHA, table["planted"]
    false = hits.mul(table["truth"] == "none", axis=0)
    false_by_run, hits_by_run = (x[planted].groupby(table["run"]).sum() for x in (false, hits))
    fdr = (false_by_run / hits_by_run.clip(lower=1)).mean()
    in_null = false[~planted].groupby(table["run"]).sum()
    folds = table["p-variability"][table["truth"].isin(KINDS[:2])].dropna()
    power = hits.groupby(table["truth"]).mean()
    return [
        " / ".join(map(percent, fdr)),
        " / ".join(f"{count:.1f}" for count in in_null.mean()),
        " / ".join(str(count) for count in (in_null > 0).sum()),
        percent((folds < ALPHA).mean()),
    ], [" / ".join(f"{100 * share:.0f}" for share in power.loc[kind]) for kind in KINDS]


def mock_study(
    source: Callable[[int, np.random.Generator], AnnData], runs: int, seed: int, names: list[str]
) -> str:
    """Run each mock so many times with planted effects, and half as many times without."""
    errors, powers = [], []
    sources = [source(run, np.random.default_rng([seed, run])) for run in range(runs)]
    for mock in (mock for mock in MOCKS if not names or mock.name in names):
        rng = np.random.default_rng([seed, zlib.crc32(mock.name.encode())])
        experiments = [experiment(data, mock, True, rng) for data in sources]
        experiments += [experiment(data, mock, False, rng) for data in sources[: runs // 2]]
        own_errors, own_powers = summary(outcomes(mock, experiments))
        errors.append([mock.name, *own_errors])
        powers.append([mock.name, *own_powers])
        print(errors[-1], own_powers, flush=True)
    headers = [
        "mock comparison",
        "observed FDR (%)",
        "false hits if nothing is true",
        f"of {runs // 2} such screens, with a hit",
        "fold changes called variable (%)",
    ]
    return markdown(headers, errors) + "\n\n" + markdown(["% found", *KINDS], powers)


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


def main() -> None:
    """Run one study, and print its text."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=["simulated", "real", "speed"])
    parser.add_argument("--file", help="an .h5ad file with raw counts of 8 or more donors in X")
    parser.add_argument("--donor", default="donor", help="the column that names the donors")
    parser.add_argument("--by", help="the column of cell types")
    parser.add_argument("--types", nargs="+", default=[], help="the cell types, which take turns")
    parser.add_argument("--mocks", nargs="+", default=[], help="run only these")
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--write", action="store_true", help="put the text into docs/screens.md")
    given = parser.parse_args()
    options = (given.runs, given.seed, given.mocks)
    if given.study == "speed":
        text = speed_study()
    elif given.study == "simulated":
        text = mock_study(lambda _, rng: simulated_counts(rng), *options)
    elif given.file is None or bool(given.by) != bool(given.types):
        parser.error("real needs --file, and takes --by and --types together")
    else:
        sources = real_sources(given.file, given.donor, given.by, given.types)
        text = mock_study(lambda run, _: sources[run % len(sources)], *options)
    print(text)
    if given.write:
        replace_section("screens.md", f"counts-{given.study}", text)


if __name__ == "__main__":
    main()
