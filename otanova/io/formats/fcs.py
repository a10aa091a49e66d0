"""FCS files of cytometers. The optional library flowio reads their keywords and scales events."""

import io
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats
from otanova.errors import OTAnovaError, counted, listing, optional
from otanova.io.options import Options

_BYTE_ORDERS = {"1,2,3,4": "<", "1,2": "<", "4,3,2,1": ">", "2,1": ">"}
_FLOAT_TYPES = {"F": "f4", "D": "f8"}
#: How FlowJo and others name a channel that they have compensated.
_COMPENSATED = re.compile(r"(?:fj)?comp-(.+)|<(.+)>", re.I)
_NOT_FLUORESCENCE = re.compile(r"(?:fsc?|ssc?|time|event|hdr|width|sample)(?![a-z])", re.I)


def read_fcs(content: bytes, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Read a cytometer's events, on a linear scale. A channel without a marker keeps its name."""
    flowio = optional("flowio", "fcs", "Reading FCS")
    if options.region is not None:
        raise OTAnovaError("An FCS file is one whole table, so leave out region=.")
    try:
        # flowio cannot decode channels of mixed types, so it is asked only for the keywords.
        data = flowio.FlowData(
            io.BytesIO(content), only_text=True, nextdata_offset=0, ignore_offset_discrepancy=True
        )
        data.events = _events(content, data, cautions).ravel()
        values = data.as_array()
        has_more = int(data.text.get("nextdata", "0")) != 0
    except OTAnovaError:
        raise
    except Exception as error:  # flowio passes on whatever its parsing meets
        cause = f"it lacks the keyword {error}" if isinstance(error, KeyError) else error
        raise _damaged(str(cause)) from None

    names = _names(data)
    notes = [_compensation_note(data, names, cautions), *_scaling_notes(data, names)]
    if has_more:
        notes.append("FCS: the file holds several data sets, and only the first was read.")
        cautions.append(f"{notes[-1]} To read the others, export each as a file of its own.")
    table = pd.DataFrame(values, columns=names)
    table.attrs["otanova"] = notes
    return table


def _damaged(cause: str) -> OTAnovaError:
    return OTAnovaError(f"Cannot read this FCS file: {cause}. Export it again, or as CSV.")


def _events(content: bytes, data: Any, cautions: list[str]) -> Floats:
    """Return the values as stored, with a row for each event."""
    if data.text.get("mode", "L").strip().upper() != "L":
        raise _damaged("it holds histograms, and no single events")
    numbers = range(1, data.channel_count + 1)
    event = np.dtype([(f"p{number}", _channel_type(data.text, number)) for number in numbers])
    start, count = _data_segment(data, event.itemsize, cautions)
    if start + count * event.itemsize > len(content):
        raise _damaged("it is cut short")
    stored = np.frombuffer(content, event, count, start)
    values = np.empty((count, len(numbers)))
    for number in numbers:
        channel = stored[f"p{number}"]
        if channel.dtype.kind == "u":  # the standard masks the bits beyond a channel's range
            bits = (int(data.channels[number]["pnr"]) - 1).bit_length()
            channel = channel & (2 ** min(bits, 8 * channel.itemsize) - 1)
        values[:, number - 1] = channel
    return values


def _channel_type(keywords: dict[str, str], number: int) -> str:
    """Return a channel's NumPy type. From FCS 3.2 on, each channel may have its own."""
    order = _BYTE_ORDERS.get(keywords["byteord"].replace(" ", ""))
    if order is None:
        raise _damaged(f"its byte order {keywords['byteord']} is not supported")
    kind = keywords.get(f"p{number}datatype", keywords["datatype"]).strip().upper()
    if kind in _FLOAT_TYPES:
        return order + _FLOAT_TYPES[kind]
    bits = keywords[f"p{number}b"].strip()
    if kind != "I" or int(bits) not in (8, 16, 32, 64):
        raise _damaged(f"channel {number} has the unsupported type {kind} with {bits} bits")
    return f"{order}u{int(bits) // 8}"


def _data_segment(data: Any, event_bytes: int, cautions: list[str]) -> tuple[int, int]:
    """Return the offset of the events and their number. A file states its offsets twice."""
    stated = {(data.header["data_start"], data.header["data_stop"])}
    if data.version != "2.0":
        stated.add((int(data.text["begindata"]), int(data.text["enddata"])))
    stated.discard((0, 0))  # too large for the header
    if data.event_count == 0 and all(stop - start <= 0 for start, stop in stated):
        return 0, 0
    # Some cytometers, such as MACSQuant, count one byte too many.
    size = data.event_count * event_bytes
    starts = {start for start, stop in stated if stop + 1 - start in (size, size + 1)}
    if len(starts) == 1:
        return starts.pop(), data.event_count
    if len(stated) == 1:
        start, stop = stated.pop()
        count, rest = divmod(stop + 1 - start, event_bytes)
        if count > 0 and rest == 0:
            cautions.append(
                f"FCS: the file states {counted(data.event_count, 'event')} but holds {count:,}, "
                "which were all read."
            )
            return start, count
    raise _damaged("its offsets and its number of events contradict each other")


def _names(data: Any) -> list[str]:
    markers = [marker.strip() for marker in data.pns_labels]
    uses = Counter(markers)
    return [
        marker if marker and uses[marker] == 1 else f"{marker} {channel}".strip()
        for marker, channel in zip(markers, data.pnn_labels, strict=True)
    ]


def _compensation_note(data: Any, names: list[str], cautions: list[str]) -> str:
    matrices = [data.text[key] for key in ("spillover", "spill", "comp") if key in data.text]
    channels = dict(zip(names, data.pnn_labels, strict=True))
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
        done = listing((name for name in names if name not in raw), most=30)
        note = f"FCS: not compensated: {listing(left, most=30)}. Marked as compensated: {done}."
    cautions.append(f"{note} For fluorescence, export compensated values.")
    return note


def _scaling_notes(data: Any, names: list[str]) -> list[str]:
    """Say what flowio changed on the way from stored to linear values."""
    channels = dict(zip(names, map(data.channels.get, sorted(data.channels)), strict=True))
    logarithmic = [name for name, channel in channels.items() if channel["pne"][0] > 0]
    amplified = [name for name, channel in channels.items() if channel["png"] not in (0, 1)]
    notes = []
    if logarithmic:
        shown = listing(logarithmic, most=30)
        notes.append(f"FCS: log amplification was undone, to give linear values, in {shown}.")
    if amplified:
        shown = listing(amplified, most=30)
        notes.append(f"FCS: the file's gain was applied, by dividing by it, in {shown}.")
    if data.time_index is not None and float(data.text.get("timestep", "").strip() or 1) != 1:
        notes.append(f"FCS: {names[data.time_index]!r} was multiplied by the file's time step.")
    return notes
