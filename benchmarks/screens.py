"""False discoveries and power of screens, on simulated single-cell counts: docs/validation.md.

It needs Rscript with limma.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
from common import ALPHA, in_r, main, markdown, percent
from scipy import sparse

from otanova import OTAnovaWarning, ot_screen

SEED, SCREENS, GENES = 14, 20, 1000
#: FDOTT needs draws for each gene, so it gets the first genes of the first screens.
FDOTT_SCREENS, FDOTT_GENES = 10, 100
_LIMMA = """
library(limma); data <- read.csv("input.csv")
test <- function(d) {{
  d$donor <- factor(d$donor); counts <- t(as.matrix(d[, grep("^g", names(d))]))
  kept <- rowSums(counts) >= 10; design <- model.matrix(~ {}, d); p <- rep(1, nrow(counts))
  fit <- eBayes(lmFit(voom(counts[kept, ], design, lib.size = d$depth), design))
  p[kept] <- p.adjust(fit$p.value[, "treated"], "BH"); p
}}
write.csv(t(sapply(split(data, data$run), test)), "output.csv", row.names = FALSE)
"""


def experiment(
    donors: int, paired: bool, effects: bool, rng: np.random.Generator
) -> tuple[AnnData, pd.DataFrame]:
    """Return log-normalised counts, and their pseudobulks.

    Of every 20 genes, treatment changes the mean of one 1.5- to 3-fold. It switches another off
    in half of the cells and doubles it in the rest, which leaves its mean count alone.
    """
    samples = pd.DataFrame({"treated": np.repeat([0, 1], donors)})
    samples["donor"] = samples.index % (donors if paired else 2 * donors)
    means = np.exp(rng.normal(-1, 1.3, GENES))
    spreads = 0.2 * np.exp(rng.normal(0, 0.4, GENES))  # genes differ in how much donors do
    logs = spreads * (
        rng.normal(size=(2 * donors, GENES))[samples.donor]
        + 0.6 * rng.normal(size=(2 * donors, GENES))
    )
    kind = np.arange(GENES) % 20 if effects else np.full(GENES, -1)
    logs[donors:] += (kind == 0) * rng.choice([-1, 1], GENES) * np.log(rng.uniform(1.5, 3, GENES))
    sample = np.repeat(
        samples.index, np.exp(rng.uniform(np.log(30), np.log(300), 2 * donors)).astype(int)
    )
    depth = np.exp(rng.normal(0, 0.3, (len(sample), 1)))
    rates = means * np.exp(logs)[sample] * depth * rng.gamma(3, 1 / 3, (len(sample), GENES))
    switched = np.ix_(sample >= donors, kind == 1)
    rates[switched] *= 2 * (rng.random(rates[switched].shape) < 0.5)
    counts = rng.poisson(rates)
    cells = samples.loc[sample].set_axis(np.arange(len(sample)).astype(str))
    data = AnnData(sparse.csr_matrix(np.log1p(counts / depth)), cells)
    bulk = pd.DataFrame(counts).add_prefix("g").assign(depth=depth * 1000).groupby(sample).sum()
    return data, samples.join(bulk)


def hits(data: AnnData, paired: bool, genes: int, **options: object) -> np.ndarray:
    """Return which of the first genes a screen finds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OTAnovaWarning)
        role = {"block" if paired else "unit": "donor"}
        table = ot_screen(
            data.var_names[:genes], "~ treated", data, **role, **options, progress=False
        )
    return (table["p-adj"] <= ALPHA).to_numpy()


def screens(fraction: float) -> str:
    """For each design, the observed FDR, how often a null screen finds anything, and power."""
    rows, runs = [], max(int(SCREENS * fraction), 2)
    for donors, paired in itertools.product((3, 4, 8), (True, False)):
        found: dict[tuple[str, bool], list[np.ndarray]] = {}
        bulks = []
        for run, effects in itertools.product(range(runs), (True, False)):
            data, bulk = experiment(
                donors, paired, effects, np.random.default_rng([SEED, donors, paired, run, effects])
            )
            bulks += [bulk.assign(run=run)] * effects
            found.setdefault(("changes", effects), []).append(
                hits(data, paired, GENES, test="changes")
            )
            if run < FDOTT_SCREENS * fraction:
                found.setdefault(("fdott", effects), []).append(
                    hits(data, paired, FDOTT_GENES, bins=32)
                )
        limma = (
            in_r(
                _LIMMA.format("treated + donor" if paired else "treated"), pd.concat(bulks)
            ).to_numpy()
            <= ALPHA
        )
        row = [f"{donors} {'paired' if paired else 'a group'}"]
        for test in ("changes", "fdott"):
            some, null = np.array(found[test, True]), np.array(found[test, False])
            false = some[:, np.arange(some.shape[1]) % 20 > 1].sum(axis=1)
            row += [
                percent(np.mean(false / np.maximum(some.sum(axis=1), 1))),
                f"{null.any(axis=1).sum()}/{len(null)}",
            ]
        ours = np.array(found["changes", True])
        rows.append(
            row + [percent(table[:, kind::20].mean()) for kind in (0, 1) for table in (ours, limma)]
        )
        print(rows[-1], flush=True)
    headers = [
        "donors",
        "FDR",
        "null screens with a hit",
        "FDOTT: FDR",
        "null screens",
        "mean: power",
        "limma",
        "on/off: power",
        "limma",
    ]
    return markdown(headers, rows)


if __name__ == "__main__":
    main("validation.md", {"screens": screens}, __doc__)
