"""A screen of sequencing counts. The matrix is read twice for each level, and is never dense."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats, Ints
from otanova._utils.threads import Progress
from otanova.design.anndata import Entries
from otanova.design.columns import Columns
from otanova.design.layout import Layout
from otanova.engines.counts.cell_variability import FEWEST_CELLS, measure_variability
from otanova.engines.counts.count_model import FEWEST_COUNTS, location_part, variability_part
from otanova.engines.counts.pseudobulks import (
    NotACount,
    Pseudobulks,
    add_up,
    covariates_of_cells,
    in_samples,
)
from otanova.engines.counts.quasi_likelihood import LogRatios
from otanova.engines.counts.size_factors import FEWEST_GENES, size_factors
from otanova.engines.linear_model.moderation import FEWEST
from otanova.engines.shift.parts import simes
from otanova.errors import OTAnovaError, counted, listing
from otanova.screen.borrowed_hits import OWN
from otanova.screen.by_level import Level, left_out_note
from otanova.screen.chunks import Source
from otanova.screen.count_cautions import absence_notes, count_cautions
from otanova.screen.targets import Target, row_labels

#: With depth=, a typical gene that changes by this factor gets a caution.
COMMON_CHANGE = 1.15


@dataclass(frozen=True, eq=False)
class CountScreen:
    """The counts, and the options that hold for all levels.

    All genes of the matrix take part in the library sizes and in what is borrowed. So a gene's
    p-value does not depend on which others are asked for.
    """

    source: Source
    depth: pd.Series | None
    moderate: bool
    layers: list[str]  # where else the counts may be

    def tables(
        self, levels: Sequence[Level], show: bool | str, cautions: list[str]
    ) -> list[pd.DataFrame]:
        """Return the table of each level, and add to the `cautions`."""
        self.source.numeric_places()  # refuses what is no gene before any work is done
        genes = len(self.source.numeric_names)
        if self.depth is None and genes < FEWEST_GENES:
            raise OTAnovaError(
                f"The data hold {counted(genes, 'gene')}, too few to tell how deeply each cell was "
                "sequenced. Pass all genes, or name the column of library sizes with depth=."
            )
        found = []
        with Progress(len(levels), show, "levels") as progress:
            for level in levels:
                found.append(self._table(level, cautions))
                progress.advance(1)
        return found

    def _table(self, level: Level, cautions: list[str]) -> pd.DataFrame:
        layout, rows = in_samples(level.layout), np.flatnonzero(level.used)

        def read() -> Iterator[Entries]:
            return self.source.entries(rows)

        try:
            bulks = add_up(read, layout.replicates.of_row, len(self.source.numeric_names))
        except NotACount as fault:
            raise self._not_counts(fault) from None
        if self.depth is not None:
            libraries = _checked_depth(self.depth, rows, bulks.libraries)
            bulks = Pseudobulks(bulks.sample, libraries, bulks.totals, bulks.pairs)
        cautions += count_cautions(level.layout, layout, bulks)
        filled = bulks.depths > 0
        factors = size_factors(layout, filled, bulks.totals[filled], bulks.depths[filled, None])
        if self.depth is not None:  # the matrix may hold just the genes that change
            cautions += _common_change(layout.replicates.cell[filled], factors[:, 0])
            factors = np.ones(factors.shape)
        options = (level.error, self.moderate)
        location = location_part(layout, bulks, factors, *options)
        measured = measure_variability(read, bulks)
        variability = variability_part(layout, measured, len(location.genes), *options)
        cautions += _averaged_covariates(level.layout)
        if self.moderate and 0 < location.genes.sum() < FEWEST:
            cautions.append(f"No variances were borrowed, since that takes {FEWEST} genes.")

        places, parts = self.source.numeric_places(), []
        for target in level.targets:
            tests = [part.test(target.term, target.step) for part in (location, variability)]
            own: dict[str, Any] = {"df": np.full(len(places), location.rank(target.term))}
            own |= {name: values[places] for name, values in _columns(target, *tests).items()}
            reasons = _reasons(own, location.genes[places], variability.genes[places], bulks)
            absences = absence_notes(layout, bulks.totals, target)[places]
            arbitrary = (absences != "") & ~np.isnan(own["log2-ratio"])
            own["note"] = np.where(arbitrary, absences + " " + reasons, reasons)
            parts.append(own)
        numbers = {key: np.column_stack([own[key] for own in parts]).ravel() for key in parts[0]}
        table = row_labels(self.source.names, level.targets).assign(**numbers)
        remarks = [*left_out_note(level.layout), *_samples_left_out(layout, bulks)]
        table["note"] = [" ".join([*remarks, note]).strip() for note in table["note"]]
        table.insert(len(table.columns) - 1, "p", table["p-any"])
        table.insert(len(table.columns) - 1, "n", len(rows))
        return table.assign(cautions=None)

    def _not_counts(self, fault: NotACount) -> OTAnovaError:
        gene = self.source.numeric_names[fault.gene]
        others = f" These data have layer={listing(self.layers)}." if self.layers else ""
        return OTAnovaError(
            f"test='counts' needs raw counts, but {gene!r} has the "
            f"value {fault.value:.6g}. In an AnnData they are usually in layer='counts' or in "
            f"layer='raw', which is its .raw.{others} For other values, use test='changes', which "
            "can mistake a difference in sequencing depth for a change."
        )


def read_depth(columns: Columns, name: Any) -> pd.Series | None:
    """Return the column that `depth=` names."""
    if name is None:
        return None
    if not np.isscalar(name):
        raise OTAnovaError("depth= takes the name of a column, not its values.")
    column = columns[str(name)]
    if column.dtype.kind not in "iuf":
        raise OTAnovaError(f"depth={column.name!r} must hold numbers: each cell's total count.")
    return column


def _checked_depth(depth: pd.Series, rows: Ints, sums: Floats) -> Floats:
    libraries = depth.to_numpy(np.float64, na_value=np.nan)[rows]
    if unknown := int((~np.isfinite(libraries)).sum()):
        raise OTAnovaError(f"depth={depth.name!r} is missing in {counted(unknown, 'row')}.")
    if short := int((libraries < sums * (1 - 1e-6)).sum()):
        raise OTAnovaError(
            f"depth={depth.name!r} is less than the sum of the counts in {counted(short, 'row')}. "
            "It must be each cell's total count over all genes, not a size factor or a logarithm."
        )
    return libraries


def _columns(target: Target, location: LogRatios, variability: LogRatios) -> dict[str, Any]:
    """Return the table's numbers for one target, with an entry for each gene."""
    to_log2 = np.nan if target.step is None else 1 / np.log(2)
    pvalues = np.column_stack([location.pvalues, variability.pvalues])
    return {
        "log2-ratio": location.estimate * to_log2,
        "lower": location.lower * to_log2,
        "upper": location.upper * to_log2,
        "p-location": pvalues[:, 0],
        "variability": variability.estimate * to_log2,
        "p-variability": pvalues[:, 1],
        "p-any": simes(pvalues),
        f"{OWN}p-location": location.own_pvalues,
        f"{OWN}p-variability": variability.own_pvalues,
        f"{OWN}p-any": simes(np.column_stack([location.own_pvalues, variability.own_pvalues])),
    }


def _reasons(
    columns: dict[str, Any], counted_genes: Bools, common_genes: Bools, bulks: Pseudobulks
) -> np.ndarray:
    """Say why a gene's parts are empty."""
    no_location, no_variability = (np.isnan(columns[f"p-{x}"]) for x in ("location", "variability"))
    cases = {
        f"Too rare to test: fewer than {FEWEST_COUNTS} counts in all.": ~counted_genes,
        "The samples leave no error to judge this by.": no_location,
        "": ~no_variability,
        f"Variability needs samples of {FEWEST_CELLS} cells.": (bulks.cells < FEWEST_CELLS).all(),
        "Too few counts to test variability.": ~common_genes,
    }
    conditions = [np.broadcast_to(flag, no_location.shape) for flag in cases.values()]
    reasons = np.array([*cases, "Too few samples show their variability."], dtype=object)
    return reasons[np.select(conditions, list(range(len(cases))), len(cases))]


def _samples_left_out(layout: Layout, bulks: Pseudobulks) -> list[str]:
    def named(chosen: Bools) -> str:
        first = np.unique(layout.replicate_of, return_index=True)[1]
        return listing(map(layout.measurement_name, first[chosen]), most=3, quote=False)

    empty = bulks.depths == 0
    small = (bulks.cells < FEWEST_CELLS) & ~empty
    found = [f"Left out {named(empty)}, without any count."] if empty.any() else []
    if small.any() and not (small | empty).all():
        found.append(f"Variability leaves out {named(small)}, with under {FEWEST_CELLS} cells.")
    return found


def _averaged_covariates(layout: Layout) -> list[str]:
    return [
        f"test='counts' compares whole samples, so it uses each sample's mean of "
        f"{layout.covariates[number].name}, and not the values of its single cells."
        for number in covariates_of_cells(layout)
    ]


def _common_change(condition: Ints, factors: Floats) -> list[str]:
    logs = group_means(np.log(factors), np.unique(condition, return_inverse=True)[1])
    if not len(logs) or np.ptp(logs) < np.log(COMMON_CHANGE):
        return []
    return [
        f"The typical gene's share of depth= differs {np.exp(np.ptp(logs)):.2g}-fold between "
        "conditions. Unless these genes were chosen because they change, a few abundant genes "
        "may be the cause. To allow for that, pass all genes and leave out depth=."
    ]
