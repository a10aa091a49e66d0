"""Reading a figure as it is drawn: its texts, and where they collide."""

import itertools

import numpy as np
from matplotlib.path import Path
from matplotlib.text import Text


def visible_texts(figure):
    """Draw the figure, and return the texts that were put on it."""
    drawn = []
    original = Text.draw

    def draw(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn.append(text)
        original(text, renderer)

    Text.draw = draw
    try:
        figure.canvas.draw()
    finally:
        Text.draw = original
    return list(dict.fromkeys(drawn))


def words(figure):
    """All the text of a figure, on one line."""
    return " ".join(" ".join(text.get_text() for text in visible_texts(figure)).split())


def outline(text):
    """A text's bounding box, a little shrunk, and turned with it if it slants."""
    box = text.get_window_extent()
    if text.get_rotation() != 45:
        corners = box.padded(-0.5).corners()[[0, 1, 3, 2]]
    else:
        text.set_rotation(0)
        height = text.get_window_extent().height
        text.set_rotation(45)
        step = height / np.sqrt(2)
        corners = [
            (box.x0, box.y0 + step),
            (box.x0 + step, box.y0),
            (box.x1, box.y1 - step),
            (box.x1 - step, box.y1),
        ]
    return Path([*corners, corners[0]], closed=True)


def collisions(figure):
    """List the texts that overlap each other, leave the figure, or lie on a panel not their own."""
    texts = visible_texts(figure)
    outlines = {text: outline(text) for text in texts}
    boxes = {text: text.get_window_extent() for text in texts}
    found = [
        (one.get_text(), other.get_text())
        for one, other in itertools.combinations(texts, 2)
        if boxes[one].overlaps(boxes[other]) and outlines[one].intersects_path(outlines[other])
    ]
    page = figure.bbox.padded(1)
    for text, box in boxes.items():
        if not (page.contains(*box.min) and page.contains(*box.max)):
            found.append((text.get_text(), "the edge"))
        for panel in figure.axes:
            foreign = text not in panel.texts and panel.name != "polar"
            if foreign and outlines[text].intersects_bbox(panel.bbox.padded(-1)):
                found.append((text.get_text(), "a panel"))
    return found
