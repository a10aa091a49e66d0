"""A screen's volcano plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from otanova.design.cells import Cells, Factor
from otanova.report.plots import drawing, panels, style
from otanova.responses import Response

_QUIET = "not significant"
_COLOURS = dict(zip(("location", "spread", "shape", "distribution"), style.COLOURS, strict=False))
_COLOURS["variability"] = _COLOURS["spread"]
#: The columns that may hold the effect, and their names on the axis.
_EFFECTS = {"difference": "difference of the means", "log2-ratio": "log₂ ratio"}
#: In points: the size of a label, its distance from its dot, and the radius of a dot.
_LABEL_SIZE, _GAP, _RADIUS = style.NOTE_SIZE, 3, 1.5
#: Where a label may stand, as steps to the right and up; the best first.
_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))


def draw_volcano(rows: pd.DataFrame, alpha: float, labels: int, ax: Axes | None) -> Figure:
    """Draw one term of a screen. A first column other than `response` names the panels."""
    by = rows.columns[0] if rows.columns[0] != "response" else None
    codes, levels = pd.factorize(rows[by]) if by else (np.zeros(len(rows), dtype=int), [""])
    facets = Cells((Factor("", str(by), tuple(levels)),), np.arange(len(levels))[:, None])
    figure, row = panels.by_design(facets, ax)
    effect = next((name for name in _EFFECTS if name in rows), "distance")
    pvalue = "PR(>T)" if effect == "distance" else "p-any"
    changed = np.full(len(rows), "distribution", dtype=object)
    if effect != "distance":
        parts = np.array([part for part in _COLOURS if f"p-{part}" in rows], dtype=object)
        alone = rows[[f"p-{part}" for part in parts]].fillna(1).to_numpy()
        # Spread and shape follow the mean in counts, so they colour only hits that leave it alone.
        cut = rows[pvalue][rows["p-adj"] <= alpha].max()
        changed = parts[np.where(alone[:, 0] <= cut, 0, alone.argmin(axis=1))]
    changed[(rows["p-adj"] > alpha).to_numpy()] = _QUIET
    x, y = rows[effect].to_numpy(), -np.log10(np.maximum(rows[pvalue].to_numpy(), 1e-300))
    colours = {_QUIET: "#BBBBBB"} | {name: c for name, c in _COLOURS.items() if name in changed}
    for number, panel in enumerate(row):
        for name, colour in colours.items():
            own = (codes == number) & (changed == name)
            panel.scatter(x[own], y[own], 6, colour, linewidths=0, rasterized=own.sum() > 2000)
        panel.margins(0.12)
        panels.title(panel, levels[number])
        panels.label(panel, Response(_EFFECTS.get(effect, effect)), "−log₁₀ p")
        if direction := _direction(rows[codes == number], effect):
            panel.set_xlabel(f"{panel.get_xlabel()}\n{style.text(direction, 26)}")
    handles = [
        Line2D([], [], color=c, marker="o", markersize=4, linestyle="") for c in colours.values()
    ]
    style.legend(figure, ax, handles, list(colours), f"what changes, at FDR {alpha:g}")
    if ax is None:
        figure.draw_without_rendering()  # labels need the panels' final sizes
    for number, panel in enumerate(row):
        hits = np.flatnonzero((codes == number) & (changed != _QUIET))
        hits = hits[np.argsort(-y[hits], kind="stable")]
        _name(panel, rows["response"].to_numpy()[hits[:labels]], x[hits], y[hits])
    return figure


def _direction(rows: pd.DataFrame, effect: str) -> str:
    """Say what a panel's effects set against what: 'drug − control'."""
    if not {"group1", "group2"} <= set(rows) or pd.isna(rows["group2"].iloc[0]):
        return ""
    first, second = rows[["group1", "group2"]].iloc[0]
    if pd.isna(first):  # a slope
        return str(second)
    sign = {"difference": "−", "log2-ratio": "/", "distance": "against"}[effect]
    sides = [f"({x})" if {"+", "−"} & set(str(x).split()) else str(x) for x in (second, first)]
    return f" {sign} ".join(sides)


def _name(panel: Any, names: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Label the first of these hits, each on its best side. One with no free side is skipped."""
    (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
    shares = np.column_stack([(x - left) / (right - left), (y - bottom) / (top - bottom)])
    inches = drawing.current().room_of(panel) or panel.bbox.size / panel.figure.dpi
    frame = Bbox.from_bounds(0, 0, *(72 * np.array(inches)))
    dots = shares * frame.size
    placed: list[Bbox] = []
    for name, share, dot in zip(names, shares, dots, strict=False):
        text = style.text(name)
        boxes = {side: _label_box(text, dot, side) for side in _SIDES}
        # The clearest hit is named even in a crowd.
        obstacles = dots[: len(names) if placed else 0]
        free = [side for side, box in boxes.items() if _is_free(box, placed, obstacles)]
        if not free:
            continue
        flaws = [_flaws(boxes[side], frame, dots) for side in free]
        across, up = free[flaws.index(min(flaws))]
        placed.append(boxes[across, up])
        panel.annotate(
            text,
            tuple(share),
            (_GAP * across, _GAP * up),
            "axes fraction",
            "offset points",
            ha=("right", "center", "left")[across + 1],
            va=("top", "center", "bottom")[up + 1],
            size=_LABEL_SIZE,
        )


def _label_box(text: str, dot: np.ndarray, side: tuple[int, int]) -> Bbox:
    """Return the room, in points, that a label takes on one side of its dot."""
    lines = text.count("\n") + 1
    size = np.array([72 * style.widest([text], _LABEL_SIZE), 1.2 * _LABEL_SIZE * lines])
    centre = dot + np.array(side) * (_GAP + size / 2)
    return Bbox([centre - size / 2, centre + size / 2])


def _is_free(box: Bbox, labels: list[Bbox], dots: np.ndarray) -> bool:
    return not box.count_overlaps(labels) and not box.padded(_RADIUS).count_contains(dots)


def _flaws(box: Bbox, frame: Bbox, dots: np.ndarray) -> tuple[bool, int]:
    """Whether a label leaves the panel, and how many hits it covers."""
    leaves = frame.count_contains(box.corners()) < len(box.corners())
    return leaves, box.padded(_RADIUS).count_contains(dots)
