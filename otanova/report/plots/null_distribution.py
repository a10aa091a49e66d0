"""A term's null distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova._utils.arrays import Floats
from otanova.report.export.formats import format_number, p_statement
from otanova.report.plots import panels, style


@style.styled
def plot_null(draws: Floats, observed: float, pvalue: float, term: str, ax: Axes | None) -> Figure:
    """Draw a histogram of the draws, with the observed T."""
    figure, grid = panels.grid(1, 1, ax, panels.LONE)
    panel = grid[0, 0]
    # Studentised draws can have a long tail, which is gathered into the last bar.
    top = max(float(np.quantile(draws, 0.995)), min(observed, draws.max())) or 1.0
    label = f"{len(draws):,} null draws" + (" (last bar: and above)" if draws.max() > top else "")
    bottom = draws.min() if draws.min() < top * (1 - 1e-6) else 0.0
    panel.hist(
        np.minimum(draws, top), 40, range=(bottom, top), color=style.LOSS, alpha=0.7, label=label
    )
    label = f"T = {format_number(observed)}, {p_statement(pvalue, 1 / (len(draws) + 1))}"
    panel.axvline(observed, color=style.GAIN, linewidth=1.5, label=label)
    panel.set(xlabel="T", ylabel="draws", title=style.text(term, 50))
    panel.set_ylim(top=1.25 * panel.get_ylim()[1])
    panel.legend(loc="upper left", framealpha=0.9, edgecolor="none")
    return figure
