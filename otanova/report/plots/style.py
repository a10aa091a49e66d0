"""What all plots share: colours, text and legends."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova.locking import GLOBAL_SETTINGS

#: Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
DASHES, MARKERS = ("-", "--", ":", "-."), "os^Dv"
LOSS, GAIN, NEUTRAL = "#0072B2", "#D55E00", "#777777"
#: Points, and how many characters of that size fill an inch.
FONT_SIZE, CHARACTERS = 7, 15
_SMALL_TEXT = (
    "font.size", "axes.titlesize", "axes.labelsize", "xtick.labelsize", "ytick.labelsize",
    "legend.fontsize", "legend.title_fontsize",
)  # fmt: skip


@contextmanager
def changed(settings: dict[Any, Any]) -> Iterator[None]:
    """Change some of matplotlib's settings for a while, in one thread at a time.

    Only these settings are put back. `rc_context` would also undo those that a notebook's backend
    makes at the first figure, and later figures would not show.
    """
    with GLOBAL_SETTINGS:
        before = {name: matplotlib.rcParams[name] for name in settings}
        matplotlib.rcParams.update(settings)
        try:
            yield
        finally:
            matplotlib.rcParams.update(before)


@contextmanager
def styled() -> Iterator[None]:
    """Draw with text that suits a journal's page."""
    with changed({**dict.fromkeys(_SMALL_TEXT, FONT_SIZE), "axes.linewidth": 0.6}):
        yield


def text(value: object, width: int = 28) -> str:
    """Wrap users' text between words, and keep matplotlib from reading it as mathematics."""
    wrapper = textwrap.TextWrapper(max(width, 1), break_on_hyphens=False, break_long_words=False)
    return "\n".join(map(wrapper.fill, str(value).splitlines())).replace("$", r"\$")


def longest_line(texts: Sequence[str]) -> int:
    """Count the characters of the longest line."""
    return max((len(line) for item in texts for line in item.splitlines()), default=1)


def line_style(number: int) -> dict[str, Any]:
    """Return a group's colour, with dashes once the colours run out."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)]}


def marker_style(number: int) -> dict[str, Any]:
    """Return a replicate's colour and marker."""
    return {"color": COLOURS[number % 6], "marker": MARKERS[number % len(MARKERS)], "linestyle": ""}


def legend(
    figure: Figure,
    ax: Axes | None,
    handles: Sequence[Any],
    labels: Sequence[object],
    title: str = "",
) -> None:
    """Put a legend under the panels, or inside the user's own axes."""
    texts = [
        text(label, 40).replace("_", "\u200b_", str(label).startswith("_")) for label in labels
    ]
    options: dict[str, Any] = {"title": text(title, 50), "frameon": False, "handlelength": 1.4}
    if ax is not None:
        ax.legend(handles, texts, **options)
        return
    width, height = figure.get_size_inches()
    rows = -(-len(texts) // max(int(width * CHARACTERS / (longest_line(texts) + 6)), 1))
    columns = -(-len(texts) // rows)
    figure.legend(
        handles, texts, loc="outside lower center", ncols=columns, columnspacing=1.2, **options
    )
    lines = rows * max(item.count("\n") + 1 for item in texts) + bool(title)
    figure.set_size_inches(width, height + 0.14 * lines + 0.1)


def label_levels(
    panel: Any, positions: Any, labels: Sequence[object], room: float | None = None
) -> bool:
    """Label an x axis with levels, each with `room` inches. Returns whether they had to slant."""
    if room is None:
        room = panel.get_position().width * panel.figure.get_figwidth() / len(labels)
    texts = [text(label, int(room * CHARACTERS)) for label in labels]
    crowded = longest_line(texts) > room * (CHARACTERS + 1) or max(t.count("\n") for t in texts) > 2
    slant: dict[str, Any] = {
        "rotation": 45 if room > 0.16 else 90,
        "ha": "right",
        "va": "center",
        "rotation_mode": "anchor",
    }
    panel.set_xticks(
        positions,
        [text(label, 30) for label in labels] if crowded else texts,
        **slant if crowded else {},
    )
    return crowded
