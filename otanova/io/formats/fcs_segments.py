"""The keywords and stored events of an FCS file, as ISAC's standards 2.0 to 3.2 lay them out."""

import re

import numpy as np

from otanova._utils.arrays import Floats
from otanova._utils.numerals import as_number
from otanova.errors import OTAnovaError, counted

_FLOAT_BYTES = {"F": 4, "D": 8}
#: Where the header gives the first and last byte of a segment, in 8 characters each.
_TEXT_OFFSETS = 10
_DATA_OFFSETS = 26


def damaged(cause: str) -> OTAnovaError:
    """Build the error for a file that breaks the standard beyond repair."""
    return OTAnovaError(f"Cannot read this FCS file: {cause}. Export it again, or as CSV.")


class Keywords(dict[str, str]):
    """The keywords that have a value, in capitals and without their $."""

    def __missing__(self, key: str) -> str:
        raise damaged(f"it lacks the keyword ${key}")

    def whole(self, key: str, default: str | None = None) -> int:
        """Return a count or an offset."""
        text = self[key] if default is None else self.get(key, default)
        if not text.isdecimal():
            raise damaged(f"its keyword ${key} is {text!r}, and no whole number")
        return int(text)


def read_keywords(content: bytes) -> Keywords:
    """Read the TEXT segment and its supplement. The ANALYSIS segment is never needed."""
    start, stop = _header_offsets(content, _TEXT_OFFSETS)
    if not 0 < start < stop < len(content):
        raise damaged("it is cut short, or its header does not say where its keywords are")
    keywords = _pairs(content[start : stop + 1])
    first, last = (keywords.get(key, "") for key in ("BEGINSTEXT", "ENDSTEXT"))
    if first.isdecimal() and last.isdecimal() and int(first) > 0:
        supplement = content[int(first) : int(last) + 1]
        if supplement[:1] == content[start : start + 1]:  # some makers store other things there
            return Keywords(_pairs(supplement) | keywords)
    return Keywords(keywords)


def _header_offsets(content: bytes, place: int) -> tuple[int, int]:
    """Return a segment's first and last byte, or 0 where the header gives no number."""
    fields = (content[start : start + 8].strip() for start in (place, place + 8))
    first, last = (int(field) if field.isdigit() else 0 for field in fields)
    return first, last


def _pairs(segment: bytes) -> dict[str, str]:
    """Split /key/value/key/value/, whose first character is the delimiter.

    In a value, a doubled delimiter stands for itself. Right after a key, it encloses an empty
    value, which the standard forbids but cytometers write.
    """
    try:
        text = segment.decode()
    except UnicodeError:
        text = segment.decode("latin-1")
    delimiter = text[0]
    mark = re.escape(delimiter)
    pairs = re.findall(f"([^{mark}]+){mark}?((?:[^{mark}]|{mark}{mark})*)", text)
    return {
        key.strip().lstrip("$").upper(): value.replace(2 * delimiter, delimiter).strip()
        for key, value in pairs
        if value.strip()
    }


def is_integer_channel(keywords: Keywords, number: int) -> bool:
    """Whether a channel is stored as integers, rather than as floating-point numbers."""
    return _kind(keywords, number) == "I"


def read_events(content: bytes, keywords: Keywords, cautions: list[str]) -> Floats:
    """Return the values as stored, with a row for each event and a column for each channel."""
    if keywords.get("MODE", "L").upper() != "L":
        raise damaged("it holds histograms, and no single events")
    widths = [_width(keywords, number) for number in range(1, keywords.whole("PAR") + 1)]
    if not widths:
        raise damaged("it has no channels")
    start, count = _data_segment(content, keywords, sum(widths), cautions)
    if start + count * sum(widths) > len(content):
        raise damaged("it is cut short")
    events = np.frombuffer(content, np.uint8, count * sum(widths), start)
    channels = np.split(events.reshape(count, sum(widths)), np.cumsum(widths)[:-1], axis=1)
    values = np.empty((count, len(widths)), order="F")
    for number, channel in enumerate(channels, 1):
        values[:, number - 1] = _decoded(channel, keywords, number)
    return values


def _kind(keywords: Keywords, number: int) -> str:
    """From FCS 3.2 on, each channel may have a type of its own."""
    return keywords.get(f"P{number}DATATYPE", keywords["DATATYPE"]).upper()


def _width(keywords: Keywords, number: int) -> int:
    """Return the bytes that a channel takes in each event."""
    kind = _kind(keywords, number)
    if kind in _FLOAT_BYTES:
        return _FLOAT_BYTES[kind]
    bits = keywords[f"P{number}B"]
    if kind != "I" or keywords.whole(f"P{number}B") not in range(8, 65, 8):
        raise damaged(f"channel {number} has the unsupported type {kind} with {bits} bits")
    return int(bits) // 8


def _decoded(channel: np.ndarray, keywords: Keywords, number: int) -> np.ndarray:
    """Turn a channel's bytes, of shape (events, width), into its values."""
    width = channel.shape[1]
    order = keywords["BYTEORD"].replace(" ", "").split(",")
    if order not in (sorted(order), sorted(order, reverse=True)):
        raise damaged(f"its byte order {keywords['BYTEORD']} is not supported")
    is_little_endian = order[0] == "1"
    if not is_integer_channel(keywords, number):
        return channel.view(f"{'<' if is_little_endian else '>'}f{width}")[:, 0]
    padded = np.zeros((len(channel), 8), np.uint8)
    padded[:, :width] = channel if is_little_endian else channel[:, ::-1]
    # The standard masks the bits beyond a channel's range.
    bits = (int(channel_range(keywords, number)) - 1).bit_length()
    return padded.view("<u8")[:, 0] & np.uint64(2 ** min(bits, 64) - 1)


def channel_range(keywords: Keywords, number: int) -> float:
    """Return the number of values that an integer channel can take."""
    size = as_number(keywords[f"P{number}R"])
    if not 1 <= size < np.inf:
        raise damaged(f"the range of channel {number} is {keywords[f'P{number}R']!r}")
    return size


def _data_segment(
    content: bytes, keywords: Keywords, event_bytes: int, cautions: list[str]
) -> tuple[int, int]:
    """Return the offset of the events and their number. A file states its offsets twice."""
    total = keywords.whole("TOT")
    stated = {_header_offsets(content, _DATA_OFFSETS)} - {(0, 0)}  # too large for the header
    if not stated or not content.startswith(b"FCS2.0"):
        stated |= {(keywords.whole("BEGINDATA", "0"), keywords.whole("ENDDATA", "0"))} - {(0, 0)}
    if total == 0 and all(stop - start <= 0 for start, stop in stated):
        return 0, 0
    # Some cytometers, such as MACSQuant, count one byte too many.
    size = total * event_bytes
    starts = {start for start, stop in stated if stop + 1 - start in (size, size + 1)}
    if len(starts) == 1:
        return starts.pop(), total
    if len(stated) == 1:
        start, stop = stated.pop()
        count, rest = divmod(stop + 1 - start, event_bytes)
        if count > 0 and rest == 0:
            cautions.append(
                f"FCS: the file states {counted(total, 'event')} but holds {count:,}, "
                "which were all read."
            )
            return start, count
    raise damaged("its offsets and its number of events contradict each other")
