"""Coordinates under the models of an experiment: any contrast of any of them, tested."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.engines.model.covariance import mixed_model
from otanova.engines.model.designs import Models, Slope, Variant
from otanova.engines.model.ratios import Columns, Fit, Ratios

#: Rows are tested in batches that keep the working arrays to about this many values.
BATCH_VALUES = 4_000_000


def empty_ratios(rows: int, columns: int) -> Floats:
    """Return NaN for every field of `Ratios`, as one array."""
    return np.full((len(Ratios._fields), rows, columns), np.nan)


def each_ratio(fit: Fit, rows: Floats, of_slope: bool) -> Floats:
    """Test each row of coefficients. One that cannot be estimated gets NaN."""
    found = empty_ratios(len(rows), fit.columns.values.shape[1])
    known = np.flatnonzero(fit.model.knows(rows))
    subjects, places = fit.model.design.shape
    step = max(BATCH_VALUES // (places * max(subjects * found.shape[2], places)), 1)
    for start in range(0, len(known), step):
        batch = known[start : start + step]
        found[:, batch] = fit.ratios(fit.model.each(rows[batch]), of_slope=of_slope)
    return found


@dataclass(frozen=True, eq=False)
class Fitted:
    """A coordinate is NaN where an observation lacks it. Those with equal gaps share models."""

    layout: Layout
    columns: Columns
    complete: Models
    _fits: dict[tuple[int, Variant], list[tuple[Ints, Fit]]] = field(default_factory=dict)

    def joint(
        self, contrast: Floats, slope: Slope = (), variants: list[Variant] | None = None
    ) -> Ratios:
        """Test that all rows of a contrast of cells are 0, as far as they can be estimated."""
        found = empty_ratios(1, self.columns.values.shape[1])
        for number, (_, models) in enumerate(self._patterns):
            tried = variants or models.variants(contrast, slope)
            variant, rows = models.hypothesis(contrast, slope, tried)
            for columns, fit in self._fitted(number, variant) if len(rows) else ():
                found[:, :, columns] = fit.ratios(
                    fit.model.joint(fit.model.own(rows)), of_slope=bool(slope)
                )
        return Ratios(*found)

    def each(self, contrast: Floats, slope: Slope = ()) -> Ratios:
        """Estimate and test each row of a contrast of cells."""
        found = empty_ratios(len(contrast), self.columns.values.shape[1])
        for number, (members, models) in enumerate(self._patterns):
            for variant in models.variants(contrast, slope):
                unknown = np.flatnonzero(np.isnan(found[0][:, members]).all(axis=1))
                if not len(unknown):
                    break
                rows = models.coefficients(contrast[unknown], slope, variant)
                rows *= models.model(variant).knows(rows)[:, None]
                for columns, fit in self._fitted(number, variant):
                    found[:, unknown[:, None], columns] = each_ratio(
                        fit, fit.model.own(rows), bool(slope)
                    )
        return Ratios(*found)

    @cached_property
    def _patterns(self) -> list[tuple[Ints, Models]]:
        present, alike = ~np.isnan(self.columns.values), {}  # type: ignore[var-annotated]
        for column, packed in enumerate(np.packbits(present, axis=0).T):
            alike.setdefault(packed.tobytes(), []).append(column)
        return [
            (np.array(columns), self.complete if mask.all() else Models(self.layout, mask))
            for columns in alike.values()
            if (mask := present[:, columns[0]]).any()
        ]

    def _fitted(self, pattern: int, variant: Variant) -> list[tuple[Ints, Fit]]:
        if (pattern, variant) not in self._fits:
            members, models = self._patterns[pattern]
            model = models.model(variant)
            design, fits = model.design, []
            for columns in [members] if design.is_orthogonal else members[:, None]:
                taken = self.columns.take(models.present, columns)
                if not design.is_orthogonal:  # each coordinate has its own mixed model
                    model = mixed_model(design, taken.values[:, 0], spherical=variant.spherical)
                fits.append((columns, Fit(model, taken)))
            self._fits[pattern, variant] = fits
        return self._fits[pattern, variant]
