"""What all plots share: colours, text and figures."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova.errors import OTAnovaError

#: Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
DASHES = ("-", "--", ":", "-.")
LOSS, GAIN, NEUTRAL = "#0072B2", "#D55E00", "#777777"
MAX_PANELS = 64


def text(value: object, width: int = 28) -> str:
    """Wrap users' text, and keep matplotlib from reading it as mathematics."""
    lines = [textwrap.fill(line, width, break_on_hyphens=False) for line in str(value).splitlines()]
    return "\n".join(lines).replace("$", r"\$")


def line_style(number: int) -> dict[str, Any]:
    """Return a group's colour, with dashes once the colours run out."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)]}


def panels(
    rows: int, columns: int, ax: Axes | None, size: tuple[float, float] = (3.3, 2.7), **sharing: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its rows × columns axes; the user's own if they gave one."""
    if ax is not None:
        if rows * columns > 1:
            raise OTAnovaError(f"This plot has {rows * columns} panels, so leave out ax=.")
        figure: Any = ax.figure
        return figure.figure, np.array([[ax]])
    if rows * columns > MAX_PANELS:
        raise OTAnovaError(
            f"This plot would have {rows * columns} panels, and the limit is {MAX_PANELS}. "
            "Fit fewer responses or levels, or plot from fit.distributions."
        )
    inches = (size[0] * columns + 1.8, size[1] * rows + 0.7)
    figure, axes = plt.subplots(
        rows, columns, figsize=inches, squeeze=False, layout="constrained", **sharing
    )
    for axis in axes.flat:
        if axis.name != "polar":
            axis.spines[["top", "right"]].set_visible(False)
    if "inline" in plt.get_backend():  # Jupyter would show it twice: when made, and when returned
        plt.close(figure)
    return figure, axes


def grid_shape(count: int) -> tuple[int, int]:
    """Arrange panels in rows of at most four, as evenly as possible."""
    rows = -(-count // 4)
    return rows, -(-count // rows)


def legend(
    figure: Figure,
    ax: Axes | None,
    handles: Sequence[Any],
    labels: Sequence[object],
    title: str = "",
) -> None:
    """Put a legend beside the panels, or inside the user's own axes."""
    texts = [
        text(label, 22).replace("_", "\u200b_", str(label).startswith("_")) for label in labels
    ]
    options: dict[str, Any] = {"title": text(title, 22), "frameon": False, "fontsize": "small"}
    if ax is None:
        figure.legend(handles, texts, loc="outside right center", **options)
    else:
        ax.legend(handles, texts, **options)


def label_levels(axis: Any, positions: Any, labels: Sequence[object]) -> None:
    """Label an x axis with levels, slanted if they would collide."""
    crowded = sum(len(str(label)) + 2 for label in labels) > 30
    slant: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    )
    axis.set_xticks(positions, [text(label, 30) for label in labels], **slant)
