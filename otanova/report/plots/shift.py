"""The shift function: how far each quantile moves."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from otanova.records.shift_curves import ShiftCurves
from otanova.report.plots import panels, style


@style.styled()
def plot_shift(curves: ShiftCurves, ax: Axes | None) -> Figure:
    """Draw a row of panels for each response, with one for each level of `by`."""
    families, labels = list(dict.fromkeys(curves.families)), list(dict.fromkeys(curves.labels))
    size = panels.LONE if len(families) * len(curves.bands) == 1 else panels.FACET
    figure, grid = panels.grid(
        len(curves.bands), len(families), ax, size, sharex=True, sharey="row"
    )
    handles = {}
    for row, (name, (shares, estimates, margins)) in zip(grid, curves.bands.items(), strict=True):
        for label, family, estimate, margin in zip(
            curves.labels, curves.families, estimates, margins, strict=True
        ):
            panel, look = row[families.index(family)], style.line_style(labels.index(label))
            (handles[label],) = panel.plot(100 * shares, estimate, linewidth=1.4, **look)
            panel.fill_between(
                100 * shares,
                estimate - margin,
                estimate + margin,
                color=look["color"],
                alpha=0.18,
                linewidth=0,
            )
        for panel in row:
            panel.axhline(0, color="black", linewidth=0.6)
        row[0].set_ylabel(style.text(f"shift in {name}", 28))
    for top, bottom, family in zip(grid[0], grid[-1], families, strict=True):
        panels.title(top, family)
        bottom.set(xlabel="percentile", xlim=(0, 100), xticks=range(0, 101, 25))
    band = Patch(color=style.NEUTRAL, alpha=0.25, linewidth=0)
    style.legend(
        figure,
        ax,
        [*handles.values(), band],
        [*handles, f"{100 * curves.confidence:g}% simultaneous band"],
    )
    return figure
