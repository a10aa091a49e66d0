"""Finding the files of a pattern such as "data/{experiment}/{genotype}_{dish}.csv"."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from otanova.errors import OTAnovaError, listing, natural_order
from otanova.io.formats.content import is_companion

_WILD = re.compile(r"(\{[^{}/]+\}|\*\*/|\*)")


def is_pattern(path: Path) -> bool:
    """Whether a path stands for several files. One that exists is always taken literally."""
    return bool(_WILD.search(path.as_posix())) and not os.path.exists(path)


def matches(pattern: Path, cautions: list[str]) -> dict[Path, dict[str, str]]:
    """Return each file that fits, in natural order, with the text that stands for each brace."""
    text = pattern.as_posix()
    shortest, longest = (_regex(text, greed) for greed in ("+?", "+"))
    found = {}
    strays = []
    for name in sorted(glob.glob(_neighbours(text), recursive=True), key=natural_order):
        name = Path(name).as_posix()
        if not os.path.isfile(name):
            continue
        match, other = shortest.fullmatch(name), longest.fullmatch(name)
        if match is None or other is None or is_companion(Path(name)):
            strays.append(name)
        elif match.groups() != other.groups():
            raise OTAnovaError(
                f"The file {name!r} fits the pattern in two ways: as {listing(match.groups())} "
                f"or as "
                f"{listing(other.groups())}. Rename it, or write more of the name into the pattern."
            )
        else:
            found[Path(name)] = dict(zip(_braces(text), match.groups(), strict=True))
    any_case = re.compile(shortest.pattern, re.IGNORECASE)
    differ_in_case = any(any_case.fullmatch(n) and not shortest.fullmatch(n) for n in strays)
    hint = " Upper and lower case must agree." if differ_in_case else ""
    if not found:
        near = f" These come close: {listing(strays, most=4)}." if strays else ""
        raise OTAnovaError(f"Cannot open {text!r}: no file fits this pattern.{near}{hint}")
    if strays:
        cautions.append(
            f"These files do not fit the pattern, and were left out: {listing(strays, most=20)}."
            + hint
        )
    return found


def _braces(text: str) -> list[str]:
    return list(dict.fromkeys(piece[1:-1] for piece in _WILD.findall(text) if piece[0] == "{"))


def _regex(text: str, greed: str) -> re.Pattern[str]:
    parts: list[str] = []
    seen: list[str] = []
    for piece in _WILD.split(text):
        if piece in ("*", "**/"):
            parts.append("(?:[^/]+/)*" if piece == "**/" else "[^/]*" + "?" * (greed == "+"))
        elif piece in seen:  # a brace that recurs must stand for the same text
            parts.append(f"(?:\\{seen.index(piece) + 1})")
        elif _WILD.fullmatch(piece):
            seen.append(piece)
            parts.append(f"([^/]{greed})")
        else:
            parts.append(re.escape(piece))
    return re.compile("".join(parts))


def _neighbours(text: str) -> str:
    """Write a glob for the files that fit, and for those that a slip in a name keeps out."""
    folders = text.split("/")
    is_wild = False  # from the first wildcard on, letters match in either case
    for place, folder in enumerate(folders):
        pieces = _WILD.split(folder)
        is_wild = is_wild or len(pieces) > 1
        if "{" in "".join(pieces[1::2]):
            ending = os.path.splitext("x" + pieces[-1])[1] if place == len(folders) - 1 else ""
            folders[place] = "*" + _in_any_case(ending)
        elif is_wild:
            folders[place] = "".join(p if p == "*" else _in_any_case(p) for p in pieces)
        else:
            folders[place] = glob.escape(folder)
    return "/".join(folders)


def _in_any_case(text: str) -> str:
    return "".join(f"[{c}{c.swapcase()}]" if c.isalpha() else glob.escape(c) for c in text)


# Names of files or columns that write one number in two ways, such as 1uM and 1.0uM.

#: A decimal that stands alone, unlike a part of 1.2.0.
_DECIMAL = re.compile(r"(?<![\d.])(\d+)\.(\d+)(?!\.?\d)")


def one_spelling(name: str, texts: Sequence[str], cautions: list[str]) -> list[str]:
    """Give one spelling to names that differ only in the last zeros of a number.

    1.1 and 1.10 stay apart, since these may be the first and the tenth of something.
    """
    spellings: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        spellings.setdefault(_DECIMAL.sub(_without_zeros, text), []).append(text)
    chosen: dict[str, str] = {}
    for alike in spellings.values():
        shortest = min(alike, key=len)
        chosen |= dict.fromkeys(alike, shortest)
        if others := [text for text in alike if text != shortest]:
            cautions.append(
                f"In the column {name!r}, {' and '.join(others)} and {shortest} were read as one "
                f"level, {shortest}. If they are different things, rename one."
            )
    return [chosen[text] for text in texts]


def _without_zeros(decimal: re.Match[str]) -> str:
    whole, fraction = decimal.groups()
    may_count = int(whole) > 0 and fraction[0] != "0"
    return decimal[0] if may_count else f"{whole}.{fraction}".rstrip("0").removesuffix(".")
