"""Arrays of an analysis as labelled DataFrames."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from otanova.algebra import pair_rows
from otanova.arrays import Ints
from otanova.design.layout import Layout
from otanova.engines.fdott.space.support import Support
from otanova.errors import OTAnovaError
from otanova.records.analysis import Analysis


class LabelledContrasts(Mapping[str, pd.DataFrame]):
    """The contrast matrices by term, which may be written with or without C()."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def __getitem__(self, name: str) -> pd.DataFrame:
        cells = self._layout.cells
        try:
            term = self._layout.term(name)
        except OTAnovaError as error:
            raise _UnknownTerm(str(error)) from None
        rows = pair_rows(len(cells)) if term.all_equal else term.contrast.copy()
        if term.all_equal:
            labels = cells.labels()
            pairs = zip(*np.triu_indices(len(cells), 1), strict=True)
            index = pd.Index([f"{labels[first]} - {labels[second]}" for first, second in pairs])
        else:
            index = cells.margin(term.factors)[0].index()
        return pd.DataFrame(rows, index=index, columns=cells.index())

    def __iter__(self) -> Iterator[str]:
        return (term.label for term in self._layout.terms)

    def __len__(self) -> int:
        return len(self._layout.terms)

    def __repr__(self) -> str:
        return f"<contrast matrices of {', '.join(self)}>"


class _UnknownTerm(OTAnovaError, KeyError):
    """Also a KeyError, which `in` and `get` rely on."""

    __str__ = OTAnovaError.__str__


def support_frame(support: Support) -> pd.DataFrame:
    """Return the sorted support points. Levels go by name, unless k-means has averaged ranks."""
    columns = []
    for axis, values in zip(support.axes, support.points[_shown(support)].T, strict=True):
        named = axis.levels and not (np.abs(values - values.round()) > 1e-9).any()
        shown = [axis.levels[round(value)] for value in values] if named else values
        columns.append(pd.Series(shown, name=axis.name))
    return pd.concat(columns, axis=1)


def distributions_frame(analysis: Analysis) -> pd.DataFrame:
    """Return the raw histograms, with one column for each row of `support_frame`."""
    histograms = analysis.fdott.distributions[:, _shown(analysis.support)]
    return pd.DataFrame(histograms, index=analysis.layout.cells.index())


def _shown(support: Support) -> Ints:
    """Put categories back in the user's order."""
    if support.kind == "quantised":
        return np.arange(len(support.points))
    return np.lexsort(support.points.T[::-1])
