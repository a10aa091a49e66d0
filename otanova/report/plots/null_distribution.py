"""A term's null distribution."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova._utils.arrays import Floats
from otanova.design.cells import Factor
from otanova.report.export.formats import format_number, p_statement
from otanova.report.plots import drawing, labelling, panels, style


def plot_null(
    draws: Floats,
    observed: float,
    pvalue: float,
    term: str,
    factors: Sequence[Factor],
    ax: Axes | None,
) -> Figure:
    """Draw a histogram of the draws, with the observed T."""
    figure, grid = panels.grid(1, 1, ax, panels.LONE)
    panel = grid[0, 0]
    # Studentised draws can have a long tail, which is gathered into the last bar.
    top = max(float(np.quantile(draws, 0.995)), min(observed, draws.max())) or 1.0
    label = f"{len(draws):,} null draws" + (" (last bar: and above)" if draws.max() > top else "")
    bottom = draws.min() if draws.min() < top * (1 - 1e-6) else 0.0
    of_draws, of_t = style.colours_of(["draws", "T"], [style.LOSS, style.GAIN])
    gathered = np.minimum(draws, top)
    bars = panel.hist(gathered, 40, range=(bottom, top), color=of_draws, alpha=0.7)[2]
    verdict = f"T = {format_number(observed)}, {p_statement(pvalue, 1 / (len(draws) + 1))}"
    line = panel.axvline(observed, color=of_t, linewidth=1.5)
    panels.label_axes(panel, "T", "draws")
    panels.title(panel, labelling.relabelled(term, factors))
    drawing.describe("Bars: FDOTT's statistic T under the null hypothesis. Line: the observed T.")
    style.legend(figure, ax, [bars[0], line], [label, verdict])
    return figure
