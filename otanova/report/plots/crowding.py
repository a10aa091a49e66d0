"""Laying a figure out, and measuring whether its labels have room."""

import itertools
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Bbox

from otanova.report.plots.drawing import Drawing

#: In inches: the least side of a panel, and what the user's axes keep clear around their labels.
LEAST_SIDE, CLEARANCE = 0.45, 0.03
#: Labels that stand side by side keep this share of their font's size between them.
WORD_GAP = 0.25
NO_ROOM = "the labels leave the data no room"


def lay_out(figure: Figure, ax: Any) -> bool:
    """Put the panels where they will be saved, and say whether the labels left them any place.

    Without a layout, the user's axes make room.
    """
    engine = figure.get_layout_engine()
    if engine is not None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            engine.execute(figure)
            # Panels of a fixed shape come to rest only slowly.
            for _ in range(2 * any(panel.get_aspect() != "auto" for panel in figure.axes)):
                engine.execute(figure)
        return not any("not applied" in str(own.message) for own in caught)
    free = _territory(figure, ax).padded(-CLEARANCE * figure.dpi).get_points()
    for _ in range(4):  # ticks and centred labels move with the axes
        excess = np.maximum((ax.get_tightbbox().get_points() - free) * [[-1], [1]], 0)
        box = Bbox(ax.bbox.get_points() + excess * [[1], [-1]])
        if min(box.size) <= 0:
            return False
        if excess.max() < 0.5:
            break
        place(ax, box.transformed(ax.figure.transSubfigure.inverted()))
    return True


def place(ax: Any, box: Bbox) -> None:
    """Move the user's axes. A layout that is chosen later may still move them."""
    was_in_layout = ax.get_in_layout()
    ax.set_position(box)
    ax.set_in_layout(was_in_layout)


def _territory(figure: Figure, ax: Any) -> Bbox:
    """Return the part of the figure around some axes that no neighbour or its labels take."""
    own = ax.bbox
    corners = ax.figure.bbox.get_points().copy()
    for other in figure.axes:
        is_level = [other.bbox.fully_overlaps(band) for band in _bands(own, figure.bbox)]
        if not other.get_visible() or sum(is_level) != 1:  # itself, a twin, or across a corner
            continue
        direction = is_level.index(True)
        taken = (other.get_tightbbox() or other.bbox).get_points()[:, direction]
        if other.bbox.min[direction] < own.min[direction]:
            corners[0, direction] = max(corners[0, direction], taken[1])
        else:
            corners[1, direction] = min(corners[1, direction], taken[0])
    return Bbox(corners)


def _bands(box: Bbox, page: Any) -> tuple[Bbox, Bbox]:
    """Return the row and the column of the page in which a box lies."""
    row = Bbox.from_extents(page.x0, box.y0, page.x1, box.y1)
    return row, Bbox.from_extents(box.x0, page.y0, box.x1, page.y1)


def thin_ticks(drawing: Drawing, axes: list[Any]) -> bool:
    """Where the numbers along an axis touch, keep those that have room. Says whether any did."""
    has_thinned = False
    for panel in axes:
        for axis in (panel.xaxis, panel.yaxis):
            labels = _tick_labels(axis)
            if axis in drawing.level_axes or panel.name == "polar":
                continue
            boxes = {value: _box(label) for value, label in labels.items()}
            for step in range(1, len(boxes) + 1):
                kept = list(boxes)[::step]
                if not any(boxes[a].overlaps(boxes[b]) for a, b in itertools.pairwise(kept)):
                    break
            if boxes and step > 1:
                axis.set_major_locator(FixedLocator(kept))
                has_thinned = True
    return has_thinned


def faults(figure: Figure, drawing: Drawing, axes: list[Any]) -> list[str]:
    """Say which labels of these axes collide or are cut off."""
    owners = {text: panel for panel in axes for text in texts_of(panel)}
    boxes: dict[Any, Bbox] = {text: _box(text) for text in owners}
    names: dict[Any, str] = {
        text: repr(" ".join(text.get_text().split()).replace(r"\$", "$")) for text in owners
    }
    keys = [panel.get_legend() for panel in axes] if drawing.ax else figure.legends
    for key in filter(None, keys):
        boxes[key] = key.get_window_extent().padded(-0.02 * figure.dpi)
        names[key] = "the key"

    found = []
    page = figure.bbox.padded(0.5)
    for label, box in boxes.items():
        if page.count_contains(label.get_window_extent().corners()) < 4:
            found.append(f"{names[label]} is cut off")
        foreign = [
            panel
            for panel in figure.axes
            if panel is not owners.get(label)
            and not panel.bbox.fully_overlaps(_home(label, owners))
        ]
        if any(_outline(label, box).intersects_bbox(panel.bbox.padded(-2)) for panel in foreign):
            found.append(f"{names[label]} lies on a panel")
    labels = list(boxes)
    low, high = (
        np.array([box.get_points() for box in boxes.values()]).reshape(-1, 2, 2).swapaxes(0, 1)
    )
    meet = ((low[:, None] < high) & (low < high[:, None])).all(axis=2)
    for first, second in np.argwhere(np.triu(meet, 1)):
        one, other = labels[first], labels[second]
        if _outline(one, boxes[one]).intersects_path(_outline(other, boxes[other])):
            found.append(f"{names[one]} overlaps {names[other]}")
    if lacks_room(figure, drawing, LEAST_SIDE / 2):
        found.append(NO_ROOM)
    return found


def lacks_room(figure: Figure, drawing: Drawing, least: float = LEAST_SIDE) -> bool:
    """Whether the labels leave some panel too small for its data. Rows of names need no more."""
    for panel in set(drawing.panels) & set(figure.axes):
        width, height = panel.bbox.size / figure.dpi
        if width < least or (height < least and panel.yaxis not in drawing.level_axes):
            return True
    return False


def _home(label: Any, owners: dict[Text, Any]) -> Bbox:
    """Return the box of a label's own panel, which its twins and insets share."""
    panel = owners.get(label, label.axes)
    return Bbox.from_bounds(-1, -1, 0, 0) if panel is None else panel.bbox


def texts_of(panel: Any) -> list[Text]:
    """List the texts that are drawn on and around a panel."""
    panel.get_tightbbox()  # which puts the labels of its axes in their places
    texts = [panel.title, *panel.texts]
    for axis in (panel.xaxis, panel.yaxis):
        texts += [axis.label, axis.get_offset_text(), *_tick_labels(axis).values()]
    return [text for text in texts if text.get_visible() and text.get_text().strip()]


def _tick_labels(axis: Any) -> dict[float, Text]:
    """Return the labels that lie within an axis's range, by their values."""
    axis.get_majorticklabels()  # which brings them up to date
    low, high = sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low)
    return {
        tick.get_loc(): label
        for tick in axis.get_major_ticks()
        for label in (tick.label1, tick.label2)
        if label.get_visible()
        and label.get_text()
        and low - slack <= tick.get_loc() <= high + slack
    }


def _box(text: Any) -> Bbox:
    """Return a text's box, with a little room before and after it if it runs level."""
    gap = WORD_GAP / 2 * text.get_size() * text.figure.dpi / 72 * (text.get_rotation() == 0)
    return Bbox(text.get_window_extent().get_points() + [[-gap, 0.2], [gap, -0.2]])


def _outline(label: Any, box: Bbox) -> Path:
    """Return a label's box, turned with it if it slants."""
    corners = box.corners()[[0, 1, 3, 2]]
    if isinstance(label, Text) and label.get_rotation() == 45:
        label.set_rotation(0)
        step = label.get_window_extent().height / np.sqrt(2)
        label.set_rotation(45)
        corners = corners[[0, 0, 2, 2]] + step * np.array([[0, 1], [1, 0], [0, -1], [-1, 0]])
    return Path([*corners, corners[0]], closed=True)
