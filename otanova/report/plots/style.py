"""What all plots share: colours, text and legends."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
DASHES = ("-", "--", ":", "-.")
LOSS, GAIN, NEUTRAL = "#0072B2", "#D55E00", "#777777"


def text(value: object, width: int = 28) -> str:
    """Wrap users' text, and keep matplotlib from reading it as mathematics."""
    lines = [textwrap.fill(line, width, break_on_hyphens=False) for line in str(value).splitlines()]
    return "\n".join(lines).replace("$", r"\$")


def line_style(number: int) -> dict[str, Any]:
    """Return a group's colour, with dashes once the colours run out."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)]}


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
