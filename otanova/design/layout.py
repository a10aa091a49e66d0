"""The design of an experiment, and where each row stands in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import Cells, Factor, combinations
from otanova.design.columns import Dropped
from otanova.design.covariates import Covariate
from otanova.design.replicates import Labels, Measurements, measure
from otanova.design.terms import Term, empty_cells, span
from otanova.errors import OTAnovaError, unknown


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells and terms, and for each row in use its cell, count and labels."""

    cells: Cells
    terms: tuple[Term, ...]
    cell: Ints
    counts: Ints | None
    unit: Labels | None
    block: Labels | None
    within: Labels | None
    dropped: Dropped
    #: Complete rows that were left out all the same, each with its reason.
    left_out: tuple[str, ...] = ()
    #: Whether effects are judged against the units inside the blocks, not between blocks.
    fixed_blocks: bool = False
    covariates: tuple[Covariate, ...] = ()
    #: How text was read as measurements, such as the unit that was taken off.
    remarks: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # cautions about the table as a whole
    #: If a share's rows were split into successes and failures: their places in the user's table.
    origin: Ints | None = None

    def given_rows(self, among: Bools | slice = slice(None)) -> int:
        """Count the rows of the user's table that these rows stand for."""
        return len(self.cell[among] if self.origin is None else np.unique(self.origin[among]))

    @property
    def one_way(self) -> bool:
        return bool(self.terms) and self.terms[0].all_equal

    @property
    def units(self) -> Labels | None:
        """What names the units: without unit=, the images of distances()."""
        return self.unit or self.within

    @property
    def owners(self) -> Labels | None:
        """What names the independent replicates: the blocks, or else the units."""
        return self.block if self.has_random_blocks or not self.units else self.units

    @cached_property
    def frequencies(self) -> Floats:
        """The number of observations in each row."""
        return np.ones(len(self.cell)) if self.counts is None else self.counts * 1.0

    @cached_property
    def observations(self) -> Ints:
        """The number of observations in each cell."""
        return np.bincount(self.cell, self.counts, len(self.cells)).astype(np.int64)

    @cached_property
    def measurements(self) -> Measurements:
        """Which rows belong together, and who is nested in whom."""
        if not self._replicated:
            each = np.arange(len(self.cells))
            return Measurements(self.cell, each, each, 0 * each, 0 * each, replicated=False)
        block = 0 * self.cell if self.block is None else self.block.codes
        unit = (
            self.units.codes if self.units else combinations(np.column_stack([block, self.cell]))[1]
        )
        settings = [c.codes for n, c in enumerate(self.covariates) if n not in self._inner]
        setting = combinations(np.column_stack([0 * block, *settings]))[1]
        return measure(self.cells, self.cell, unit, block, setting)

    @cached_property
    def blocks_cross_units(self) -> bool:
        """Whether some unit occurs in several blocks, as a patient may in two batches."""
        if not (self.block and self.units):
            return False
        visits = combinations(np.column_stack([self.units.codes, self.block.codes]))[0]
        return bool((np.diff(visits[:, 0]) == 0).any())

    @property
    def has_random_blocks(self) -> bool:
        """Whether the blocks are the replicates. Otherwise their levels are only taken out."""
        return self.block is not None and not (self.fixed_blocks or self.blocks_cross_units)

    @cached_property
    def replicates(self) -> Measurements:
        """The measurements whose variation is the error: with blocks, each dish's units as one."""
        if self.has_random_blocks:
            return self.measurements.by_dish(self.cells)
        return self.measurements

    @cached_property
    def replicate_of(self) -> Ints:
        """The replicate to which each measurement belongs."""
        index = np.zeros(len(self.measurements), dtype=int)
        index[self.measurements.of_row] = self.replicates.of_row
        return index

    @cached_property
    def measurement_sizes(self) -> Floats:
        """The number of observations in each measurement."""
        return 1.0 * np.bincount(self.measurements.of_row, self.counts)

    @cached_property
    def row_shares(self) -> Floats:
        """Each row's weight in its replicate."""
        sizes = self.measurement_sizes * np.bincount(self.replicate_of)[self.replicate_of]
        return self.frequencies / sizes[self.measurements.of_row]

    @cached_property
    def inverse_size(self) -> Floats:
        """The variance of each replicate's mean, were its rows independent and of variance 1."""
        return group_means(1 / self.measurement_sizes, self.replicate_of) / np.bincount(
            self.replicate_of
        )

    @property
    def rows_are_observations(self) -> bool:
        """Whether independent rows differ by covariates, so that no mean can stand for them."""
        return bool(self.covariates) and not self._replicated

    @cached_property
    def bases(self) -> dict[tuple[int, ...], Floats]:
        """For the means and each slope, orthonormal columns that span its values in the cells."""
        slopes = sorted({(), *(term.covariates for term in self.terms)})
        models = {s: [t.factors for t in self.terms if t.covariates == s] for s in slopes}
        return {s: span(self.cells, model if s else [(), *model]).T for s, model in models.items()}

    def product(self, slope: tuple[int, ...]) -> Floats:
        """Return, for each row, the product of these covariates, each centred and of SD 1."""
        product = np.ones(len(self.cell))
        for number in slope:
            product *= self.covariates[number].values - self.centre(number)
        return product / self.slope_size(slope)

    def centre(self, number: int) -> float:
        """Return the value of a covariate at which the conditions are compared."""
        covariate = self.covariates[number]
        if covariate.at is not None:
            return covariate.at
        return float(np.average(covariate.values, weights=self.counts))

    def slope_size(self, slope: tuple[int, ...]) -> float:
        """Return what `product` divides by."""
        return float(np.prod([self.covariates[number].values.std() or 1.0 for number in slope]))

    def varies_inside(self, slope: tuple[int, ...]) -> bool:
        """Whether one of these covariates varies between the rows of a replicate."""
        return not self._inner.isdisjoint(slope)

    @property
    def replicates_per_cell(self) -> Ints:
        """Each cell's replicates, which without units or blocks are its observations."""
        replicates = self.replicates
        return np.bincount(replicates.cell) if replicates.replicated else self.observations

    @cached_property
    def empty_cells(self) -> Ints:
        """Some of the level combinations that the formula crosses and the data lack."""
        return empty_cells(self.cells, [term.factors for term in self.terms])

    def measurement_name(self, number: int) -> str:
        """Name a measurement for people: 'mouse 9', or 'experiment 2 in ko:drug'."""
        measured, labels = self.measurements, self.units or self.block
        assert labels is not None
        owner = (measured.unit if self.units else measured.block)[number]
        name = f"{labels.name} {labels.names[owner]}"
        if self.units and not measured.repeated or not self.cells.factors:
            return name
        return f"{name} in {self.cells.labels()[measured.cell[number]]}"

    def take(self, rows: Bools | Ints) -> "Layout":
        """Keep some rows, and all the cells."""
        unit, block, within = (x and x.take(rows) for x in (self.unit, self.block, self.within))
        return replace(
            self,
            cell=self.cell[rows],
            counts=None if self.counts is None else self.counts[rows],
            origin=None if self.origin is None else self.origin[rows],
            covariates=tuple(replace(c, values=c.values[rows]) for c in self.covariates),
            unit=unit,
            block=block,
            within=within,
        )

    def term(self, name: str | Sequence[str] | None) -> Term:
        """Find a term, written with or without C(), its factors in any order."""
        labels = [term.label for term in self.terms]
        if name is None:
            if len(labels) == 1:
                return self.terms[0]
            raise OTAnovaError(f"Name a term: one of {', '.join(map(repr, labels))}.")
        try:
            factors, slope = self.find(name)
        except OTAnovaError:
            raise unknown("term", name, labels) from None
        for term in self.terms:
            if set(term.factors) == set(factors) and term.covariates == slope:
                return term
        raise unknown("term", name, labels)

    def find(self, name: str | Sequence[str]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Return the factors and the covariates that a name joins."""
        count, others = (
            len(self.cells.factors),
            (Factor(c.code, c.name, ()) for c in self.covariates),
        )
        found = replace(self.cells, factors=(*self.cells.factors, *others)).find(name, "term")
        return tuple(f for f in found if f < count), tuple(
            sorted(f - count for f in found if f >= count)
        )

    @cached_property
    def _replicated(self) -> bool:
        """Rows are also independent if each is a unit."""
        units = len(self.units.names) if self.units else self.observations.sum()
        return self.block is not None or bool(units < self.observations.sum())

    @cached_property
    def _inner(self) -> frozenset[int]:
        if not (self._replicated and self.covariates and (owner := self.owners)):
            return frozenset()
        doses = [covariate.codes for covariate in self.covariates if covariate.is_set]
        group = combinations(np.column_stack([owner.codes, self.cell, *doses]))[1]
        return frozenset(n for n, c in enumerate(self.covariates) if c.is_measured_inside(group))
