"""FCS files of cytometers: the channels' names, their linear scale and their compensation."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats
from otanova._utils.numerals import as_number, ungrouped_number
from otanova.errors import OTAnovaError, listing
from otanova.io.formats.fcs_segments import (
    Keywords,
    channel_range,
    damaged,
    is_integer_channel,
    read_events,
    read_keywords,
)
from otanova.io.options import Options

#: How FlowJo and others name a channel that they have compensated.
_COMPENSATED = re.compile(r"(?:fj)?comp-(.+)|<(.+)>", re.I)
_NOT_FLUORESCENCE = re.compile(r"(?:fsc?|ssc?|time|event|hdr|width|sample)(?![a-z])", re.I)


def read_fcs(content: bytes, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Read a cytometer's events, on a linear scale. A channel without a marker keeps its name."""
    if options.region is not None:
        raise OTAnovaError("An FCS file is one whole table, so leave out region=.")
    keywords = read_keywords(content)
    values = read_events(content, keywords, cautions)
    labels = [keywords.get(f"P{n}N", f"P{n}") for n in range(1, values.shape[1] + 1)]
    names = _names(keywords, labels)
    notes = [
        _compensation_note(keywords, dict(zip(names, labels, strict=True)), cautions),
        *_undo_amplifiers(values, keywords, names, cautions),
        *_scale_time(values, keywords, names),
    ]
    if keywords.whole("NEXTDATA", "0"):
        notes.append("FCS: the file holds several data sets, and only the first was read.")
        cautions.append(f"{notes[-1]} To read the others, export each as a file of its own.")
    table = pd.DataFrame(values, columns=names)
    table.attrs["otanova"] = notes
    return table


def _names(keywords: Keywords, labels: list[str]) -> list[str]:
    markers = [keywords.get(f"P{number}S", "") for number in range(1, len(labels) + 1)]
    uses = Counter(markers)
    return [
        marker if marker and uses[marker] == 1 else f"{marker} {label}".strip()
        for marker, label in zip(markers, labels, strict=True)
    ]


def _compensation_note(keywords: Keywords, channels: dict[str, str], cautions: list[str]) -> str:
    matrices = [keywords[key] for key in ("SPILLOVER", "SPILL", "COMP") if key in keywords]
    raw = {name: label for name, label in channels.items() if not _COMPENSATED.fullmatch(label)}
    if len(raw) == len(channels):
        if not matrices:
            return "FCS: the values were not compensated here; the file has no spillover matrix."
        note = "FCS: the values are not compensated; the file's spillover matrix was not applied."
    else:
        in_matrix = {entry.strip() for matrix in matrices for entry in matrix.split(",")}
        if any(map(str.isalpha, "".join(in_matrix).replace("e", "").replace("E", ""))):
            left = [name for name, label in raw.items() if label in in_matrix]
        else:  # no matrix names the channels that need it
            left = [name for name, label in raw.items() if not _NOT_FLUORESCENCE.match(label)]
        if not left:
            return "FCS: the channels' names mark them as compensated."
        done = listing((name for name in channels if name not in raw), most=30)
        note = f"FCS: not compensated: {listing(left, most=30)}. Marked as compensated: {done}."
    cautions.append(f"{note} For fluorescence, export compensated values.")
    return note


# From stored to linear values. Each step changes `values` in place, and returns its notes.


def _undo_amplifiers(
    values: Floats, keywords: Keywords, names: list[str], cautions: list[str]
) -> list[str]:
    """Give offset × 10^(decades × stored / range) / gain, where $PnE is "decades,offset"."""
    logarithmic = []
    amplified = []
    doubtful = []
    for number, name in enumerate(names, 1):
        channel = values[:, number - 1]
        amplification = keywords.get(f"P{number}E", "0,0")
        decades, offset = map(as_number, amplification.partition(",")[::2])
        if decades != 0:
            if not is_integer_channel(keywords, number):
                doubtful.append(name)
                continue
            if not (decades > 0 and offset >= 0):
                raise damaged(f"the amplification of channel {number} is {amplification!r}")
            exponents = decades * channel / channel_range(keywords, number)
            channel[:] = 10**exponents * (offset or 1)  # the standard reads an offset of 0 as 1
            logarithmic.append(name)
        if (gain := _gain(keywords, number)) != 1:
            channel /= gain
            amplified.append(name)
    doubts = _naming(
        "the file states log amplification for floating-point values, which the standard forbids. "
        "They are as stored, and may be logarithms",
        doubtful,
    )
    cautions += doubts
    return [
        *_naming("log amplification was undone, to give linear values", logarithmic),
        *_naming("the file's gain was applied, by dividing by it", amplified),
        *doubts,
    ]


def _gain(keywords: Keywords, number: int) -> float:
    if _is_time(keywords, number):  # no amplifier acts on the clock, though files state one
        return 1
    stated = keywords.get(f"P{number}G", "1")
    gain = ungrouped_number(stated)
    if not np.isfinite(gain):
        raise damaged(f"the gain of channel {number} is {stated!r}")
    return gain or 1


def _scale_time(values: Floats, keywords: Keywords, names: list[str]) -> list[str]:
    stated = keywords.get("TIMESTEP", "1")
    step = ungrouped_number(stated)
    notes = []
    for number, name in enumerate(names, 1):
        if step == 1 or not _is_time(keywords, number):
            continue
        if 0 < step < np.inf:
            values[:, number - 1] *= step
            notes.append(f"FCS: {name!r} was multiplied by the file's time step.")
        else:
            notes.append(f"FCS: {name!r} is as stored, since the file's time step is {stated!r}.")
    return notes


def _is_time(keywords: Keywords, number: int) -> bool:
    return keywords.get(f"P{number}N", "").lower() == "time"


def _naming(change: str, names: list[str]) -> list[str]:
    return [f"FCS: {change}, in {listing(names, most=30)}."] if names else []
