"""Parquet and FCS files, each through an optional library."""

import io
from collections import Counter

import pandas as pd

from otanova.errors import OTAnovaError, optional
from otanova.files.options import Options
from otanova.files.wide import stacked


def read_parquet(content: bytes, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Read a Parquet file. A named index becomes columns."""
    arrow = optional("pyarrow", "parquet", "Reading Parquet")
    try:
        table = pd.read_parquet(io.BytesIO(content))
    except (arrow.ArrowException, OSError) as error:
        raise OTAnovaError(f"This Parquet file is damaged ({error}).") from None
    table = table.reset_index(drop=not any(table.index.names))
    if len(options.stack) > 1:
        raise OTAnovaError("A Parquet file has one row of names, so stack= takes one factor.")
    return stacked(table, [(str(name),) for name in table], options) if options.stack else table


def read_fcs(content: bytes, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Read a cytometer's events, on a linear scale. A channel without a marker keeps its name."""
    flowio = optional("flowio", "fcs", "Reading FCS")
    try:
        events = flowio.FlowData(io.BytesIO(content))
        values = events.as_array()
    except Exception as error:  # flowio passes on whatever its parsing meets
        raise OTAnovaError(
            f"Cannot read this FCS file ({type(error).__name__}: {error})."
        ) from None
    channels, markers = events.pnn_labels, [marker.strip() for marker in events.pns_labels]
    uses = Counter(markers)
    names = [
        marker if marker and uses[marker] == 1 else f"{marker} {channel}".strip()
        for marker, channel in zip(markers, channels, strict=True)
    ]
    table = pd.DataFrame(values, columns=names)
    applied = any(name.lower().startswith(("comp-", "fjcomp-", "<")) for name in channels)
    if applied:
        note = "FCS: the channels' names mark them as compensated."
    elif any(key.lstrip("$") in ("spill", "spillover", "comp") for key in events.text):
        note = "FCS: the values are not compensated; the file's spillover matrix was not applied."
        cautions.append(f"{note} For fluorescence, export compensated values.")
    else:
        note = "FCS: values as stored, not compensated here; the file has no spillover matrix."
    table.attrs["otanova"] = [note]
    return table
