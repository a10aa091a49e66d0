"""What all plots share: colours, text and legends."""

import functools
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager, offsetbox, textpath, transforms
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text

from otanova._utils.threads import GLOBAL_SETTINGS
from otanova.design.cells import Cells, Factor
from otanova.design.controls import Controls
from otanova.design.ordering import control_of
from otanova.errors import OTAnovaError, joined, listing, warn
from otanova.report.plots import drawing

#: Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
DASHES, MARKERS = ("-", "--", ":", "-."), "os^Dv"
LOSS, GAIN, NEUTRAL = "#0072B2", "#D55E00", "#777777"
#: The colour of a control, and of the shape of a distribution.
CONTROL, PALE = "#6E6E6E", "#E6E6E6"
#: In points, unless the user sets one size for all: of most text, and of notes and p-values.
FONT_SIZE, NOTE_SIZE = 7, 6
#: The inches from one line to the next, for each point of the font.
LEADING = 1 / 56
#: What stays on one line: a statement such as "n = 6", an amount such as "16 h", or one word.
_WORD = re.compile(r"\(?\b[np] [=<>≤] \S+|\(?\d\S* [^\W\d]{1,2}[),.]*(?!\S)|\S+")
#: Where a level such as "starved+DMSO" may be divided.
_JOINT = re.compile(r"(?<=\w{3})[+_./](?=[^\W\d]\w\w)")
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


def settings(points: float | None) -> dict[str, Any]:
    """Return matplotlib's settings for a journal's page."""
    return {**dict.fromkeys(_SMALL_TEXT, points or FONT_SIZE), "axes.linewidth": 0.6}


def font_size() -> float:
    """Return the points of most text."""
    return drawing.current().look.font_size or FONT_SIZE


def note_size() -> float:
    """Return the points of notes and p-values."""
    return drawing.current().look.font_size or NOTE_SIZE


def line_height() -> float:
    """Return the inches from one line of text to the next."""
    return LEADING * font_size()


def share_of_page(share: float, most: float) -> float:
    """Return so many inches, or less if that is more than this share of the page's set width."""
    return min(most, share * (drawing.current().page_width or np.inf))


def text(value: object, width: int = 28) -> str:
    """Wrap users' text between words, and keep matplotlib from reading it as mathematics."""
    wrapper = textwrap.TextWrapper(max(width, 1), break_on_hyphens=False, break_long_words=False)
    glued = _WORD.sub(lambda word: word[0].replace(" ", "\0"), str(value))
    return _escaped("\n".join(map(wrapper.fill, glued.splitlines())).replace("\0", " "))


def fitted(value: object, inches: float, size: float | None = None, *, split: bool = True) -> str:
    """As `text`, for a width in inches. A word that is wider is divided, if `split`."""
    size = size or font_size()
    lines = []
    for paragraph in str(value).splitlines():
        line = ""
        for word in _WORD.findall(paragraph):
            if line and _line_width(f"{line} {word}", size) <= inches:
                line = f"{line} {word}"
                continue
            if line:
                lines.append(line)
            *full, line = _pieces(word, inches, size) if split and " " not in word else [word]
            lines += full
        lines.append(line)
    return _escaped("\n".join(lines))


def _pieces(word: str, inches: float, size: float) -> list[str]:
    """Divide a word into pieces that fit, after a punctuation mark where there is one."""
    pieces = []
    while len(word) > 1 and _line_width(word, size) > inches:
        end = max(int(len(word) * inches / _line_width(word, size)), 1)
        while end > 1 and _line_width(word[:end], size) > inches:
            end -= 1
        marks = [mark.end() for mark in re.finditer(r"[-_:/+.,]", word[:end])]
        end = marks[-1] if marks else end
        pieces.append(word[:end])
        word = word[end:]
    return [*pieces, word]


def _escaped(plain: str) -> str:
    return plain.replace("$", r"\$")


def _line_width(line: str, size: float) -> float:
    return _measured(line, font_manager.FontProperties(size=size))


@functools.lru_cache(maxsize=4096)
def _measured(line: str, font: font_manager.FontProperties) -> float:
    points = textpath.text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
    return 1.04 * points / 72  # hinting widens small text on a screen


def widest(texts: Sequence[str], size: float | None = None) -> float:
    """Measure the longest line, in inches."""
    lines = {line for item in texts for line in item.splitlines()}
    return max((_line_width(line, size or font_size()) for line in lines), default=0.0)


def tallest(texts: Sequence[str]) -> float:
    """Measure the text with most lines, in inches."""
    return line_height() * max((item.count("\n") + 1 for item in texts), default=0)


def line_style(number: int) -> dict[str, Any]:
    """Return a group's colour, with dashes once the colours run out."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)]}


def coloured_factor(factors: Sequence[Factor], *, must_share: bool) -> Factor | None:
    """Return the last factor, if it has colours enough or its levels must share a panel."""
    if factors and (must_share or len(factors[-1].levels) <= len(COLOURS)):
        return factors[-1]
    return None


def level_styles(factor: Factor, controls: Controls) -> dict[int, dict[str, Any]]:
    """Give each level a colour and dashes, in the order of drawing. A control is grey."""
    order = drawing.level_order(factor, controls)
    control = control_of(factor, controls)
    others = [code for code in order if code != control]
    looks = {code: line_style(number) for number, code in enumerate(others)}
    looks = {code: looks.get(code, {"color": CONTROL, "linestyle": "-"}) for code in order}
    for code, colour in chosen_colours(factor, controls).items():
        looks[code] = {"color": colour, "linestyle": "-"}
    return looks


def chosen_colours(factor: Factor, controls: Controls) -> dict[int, str]:
    """Return the colours that the user gave to some of a factor's levels."""
    if not drawing.current().look.has_palette:
        return {}
    order = drawing.level_order(factor, controls)
    colours = drawing.current().look.colours(factor.name, [factor.levels[code] for code in order])
    return {code: colour for code, colour in zip(order, colours, strict=True) if colour}


def group_colours(groups: Cells, controls: Controls) -> list[str | None]:
    """Return the user's colour of each group: that of its last level, or else of an earlier one."""
    for number in reversed(range(len(groups.factors))):
        if chosen := chosen_colours(groups.factors[number], controls):
            return [chosen.get(code, CONTROL) for code in groups.codes[:, number]]
    return [None] * len(groups)


def colours_of(names: Sequence[object], usual: Sequence[Any], of: str | None = None) -> list[Any]:
    """Colour some marks as the user asked, and else as usual. `of` names them together."""
    chosen = drawing.current().look.colours(of, names)
    return [own or other for own, other in zip(chosen, usual, strict=False)]


def lone_style() -> dict[str, Any]:
    """Return the look of a panel's only group."""
    return {"color": colours_of(["the data"], COLOURS)[0], "linestyle": "-"}


def tint(colour: str, strength: float) -> str:
    """Mix a colour with white."""
    red, green, blue = 1 - strength * (1 - np.array(to_rgb(colour)))
    return to_hex((red, green, blue))


def draw_references(row: Sequence[Any], direction: str, *, is_log: bool = False) -> list[float]:
    """Draw the user's lines at values of the "x" or "y" axis, and return these values."""
    values = drawing.current().look.references()
    if is_log and min(values, default=1) <= 0:
        raise OTAnovaError(f"reference={min(values):g} has no place on this plot's log axis.")
    look = {"color": "#555555", "linewidth": 0.6, "dashes": (4, 2.5), "zorder": 1.5}
    for panel in row:
        for value in values:
            (panel.axhline if direction == "y" else panel.axvline)(value, **look)
    if values:
        places = joined([f"{value:g}" for value in values])
        drawing.describe(f"Dashed line{'s' * (len(values) > 1)}: {places}.")
    return values


def marker_style(number: int) -> dict[str, Any]:
    """Return a replicate's colour and marker."""
    return {"color": COLOURS[number % 6], "marker": MARKERS[number % len(MARKERS)], "linestyle": ""}


def shifted(transform: Any, panel: Any, *, right: float = 0.0, up: float = 0.0) -> Any:
    """Move a panel's transform by some inches."""
    return transform + transforms.ScaledTranslation(right, up, panel.figure.dpi_scale_trans)


def make_room(figure: Figure, inches: float) -> None:
    """Let the figure grow for some text, unless its height is set."""
    if drawing.current().page_height is None:
        figure.set_figheight(figure.get_figheight() + inches)


def legend(
    figure: Figure,
    ax: Axes | None,
    handles: Sequence[Any],
    labels: Sequence[object],
    title: str = "",
    notes: Sequence[str] = (),
    sizes: str = "",
) -> None:
    """Put a legend under the panels, and under it the `sizes` and `notes` in small print.

    The caption gets the notes too. It has its own, fuller sentence on the sizes.
    """
    drawn = drawing.current()
    drawing.describe(*notes, *drawn.remarks)
    small = [sizes, *notes, *drawn.remarks] if drawn.has_small_print else []
    sentences = list(dict.fromkeys(filter(None, small)))
    if not handles and not sentences:
        return
    width = figure.get_figwidth() - share_of_page(0.1, 0.25)
    if ax is not None:
        outline: Any = ax.get_tightbbox(for_layout_only=True)
        own = (drawn.room_of(ax) or [ax.bbox.width / figure.dpi])[0]
        width = own + (outline.width - ax.bbox.width) / figure.dpi - 0.15
    texts = [fitted(label, min(width - 3 * font_size() / 72, 2.8)) for label in labels]
    # Matplotlib would leave out a label that starts with an underscore.
    texts = [f"\u200b{item}" if item.startswith("_") else item for item in texts]
    handle, gap = (1.4, 1.2) if drawn.has_small_print else (1.0, 0.7)  # in sizes of the font
    options: dict[str, Any] = {
        "title": fitted(title, width),
        "ncols": _legend_columns(texts, width, handle + 0.5 + gap),
        "frameon": False,
        "handlelength": handle,
        "handletextpad": 0.5,
        "columnspacing": gap,
        "labelspacing": 0.35,
        "borderpad": 0.5 if drawn.has_small_print else 0.2,
        "borderaxespad": 0.1,
    }
    if ax is None:
        key = figure.legend(handles, texts, loc="outside lower center", **options)
    else:
        right = (outline.intervalx.mean() - ax.bbox.intervalx.mean()) / figure.dpi
        under = shifted(ax.transAxes, ax, right=right, up=(outline.y0 - ax.bbox.y0) / figure.dpi)
        options |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": under}
        key = ax.legend(handles, texts, loc="upper center", **options)
    if sentences:  # as a part of the legend, it keeps its room when the figure is resized
        look = {"size": note_size(), "color": "#333333", "multialignment": "center"}
        small_print = offsetbox.TextArea(_paragraph(sentences, width), textprops=look)
        small_print.set_figure(key.figure)
        stack: Any = next(x for x in key.get_children() if isinstance(x, offsetbox.VPacker))
        if not handles:
            stack.get_children().pop()
        stack.get_children().append(small_print)
    make_room(figure, key.get_window_extent().height / figure.dpi + 0.1)


def _paragraph(sentences: list[str], inches: float) -> str:
    """Wrap small print between its sentences, where they are short enough."""
    lines = sentences[:1]
    for sentence in sentences[1:]:
        if _line_width(f"{lines[-1]} {sentence}", note_size()) <= inches:
            lines[-1] += f" {sentence}"
        else:
            lines.append(sentence)
    return fitted("\n".join(_with_aside_apart(line, inches) for line in lines), inches, note_size())


def _with_aside_apart(line: str, inches: float) -> str:
    """Break a long line before the parenthesis that ends it, if both parts then fit."""
    divided = re.sub(r" (\([^()]*\)\.)$", r"\n\1", line)
    return (
        divided if widest([divided], note_size()) <= inches < widest([line], note_size()) else line
    )


def _legend_columns(texts: Sequence[str], inches: float, extra: float) -> int:
    """Choose the fewest rows in which the entries fit, each with `extra` sizes of the font."""
    widths = [widest([item]) + extra * font_size() / 72 for item in texts]
    for rows in range(1, len(texts)):
        columns = -(-len(texts) // rows)
        if sum(part.max() for part in np.array_split(widths, columns)) <= inches + 0.1:
            return columns
    return 1


def narrowest(labels: Sequence[object]) -> float:
    """Return the fewest inches in which `label_levels` can write these without slanting them."""
    return widest(_wrapped_levels(labels, 0.0)) + 0.05


def _wrapped_levels(labels: Sequence[object], inches: float) -> list[str]:
    """Wrap levels between words. If that is not enough, divide all of them at their joints."""
    texts = [fitted(label, inches, split=False) for label in labels]
    return texts if widest(texts) <= inches else [_JOINT.sub("\\g<0>\n", item) for item in texts]


def upright_texts(labels: Sequence[object], room: float) -> list[str]:
    """Wrap labels that will be turned, into as many lines as stand side by side in `room`."""
    one_line = [" ".join(str(label).splitlines()) for label in labels]
    deepest = min(1.5, 0.25 * (drawing.current().page_height or np.inf))
    for length in (*deepest * np.array([1, 1.3, 1.7, 2.2]), np.inf):
        texts = [fitted(label, length, split=False) for label in one_line]
        if tallest(texts) <= room:
            break
    return texts


def label_levels(panel: Any, positions: Any, labels: Sequence[object], room: float) -> float:
    """Label an x axis with levels, each with `room` inches. Returns the inches that they take."""
    drawing.current().level_axes.append(panel.xaxis)
    texts = _wrapped_levels(labels, room - 0.04)
    widths = np.array([widest([item]) for item in texts])
    # A long label may reach into the room of a short neighbour.
    needed = max([*(widths[1:] + widths[:-1]) / 2, widths.max() / 1.4])
    if needed <= room - 0.04 and tallest(texts) <= 4 * line_height():
        level = {"rotation": 0, "ha": "center", "va": "top", "rotation_mode": "default"}
        panel.set_xticks(positions, texts, size=font_size(), **level)
        return tallest(texts)

    texts = upright_texts(labels, room)
    size = min(font_size(), 62 * room)
    # A slanting label reaches left beyond the panel, and one of many lines up into it.
    upright = tallest(texts) > min(0.66 * room, 2 * line_height()) or widest(texts) > share_of_page(
        0.45, 1.6
    )
    panel.set_xticks(
        positions,
        texts,
        size=size,
        rotation=90 if upright else 45,
        ha="right",
        va="center",
        rotation_mode="anchor",
    )
    return widest(texts, size) if upright else 0.71 * (widest(texts) + tallest(texts))


def label_rows(panel: Any, positions: Any, texts: Sequence[str], size: float | None = None) -> None:
    """Label a y axis with names, which have been wrapped."""
    drawing.current().level_axes.append(panel.yaxis)
    panel.set_yticks(positions, texts, size=size or font_size())


# Advice for labels in a script that the figure's font lacks.

#: Such a font has a box for every character.
_PLACEHOLDERS = "lastresort"


def advise_on_fonts(figure: Figure) -> None:
    """Give a caution if some characters will show as boxes, and name a font that has them."""
    lacking: dict[str, None] = {}
    families: list[str] = []
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    for text in texts:
        own = text.get_fontfamily()
        if missing := _missing(text.get_text(), _font_files(own)):
            lacking |= dict.fromkeys(missing)
            families = own
    if not lacking:
        return
    installed = _installed_font("".join(lacking))
    remedy = "Before you draw, write"
    if installed is None:
        remedy = "Install a font that has them, such as Noto Sans for their script, and then write"
    wanted = [*families, installed or "the font's name"]
    warn(
        f"The figure's font lacks {listing(lacking, most=4)}, which will show as boxes. {remedy} "
        f'matplotlib.rcParams["font.family"] = {wanted!r}. For the command, set font.family in a '
        "file called matplotlibrc in the working folder."
    )


def _font_files(families: Iterable[str]) -> list[Any]:
    """Find the files in which matplotlib looks for a character, one after the other."""
    return [font_manager.findfont(font_manager.FontProperties(family=[name])) for name in families]


def _missing(text: str, files: Iterable[Any]) -> list[str]:
    """List the characters that are in none of these fonts, and that would leave a mark."""
    missing = [sign for sign in text if unicodedata.category(sign) not in ("Cc", "Cf")]
    for file in files:
        font = font_manager.get_font(file)
        missing = [sign for sign in missing if not font.get_char_index(ord(sign))]
    return missing


def _installed_font(characters: str) -> str | None:
    """Name a font that has all of these characters; one without serifs if there is one."""
    entries = font_manager.fontManager.ttflist
    for entry in sorted(entries, key=lambda entry: ("Sans" not in entry.name, entry.name)):
        if entry.style != "normal" or _PLACEHOLDERS in entry.name.lower().replace(" ", ""):
            continue
        try:
            if not _missing(characters, [entry.fname]):
                return entry.name
        except (OSError, RuntimeError):  # matplotlib's list may outlive a font
            continue
    return None
