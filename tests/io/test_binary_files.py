"""FCS and Parquet files."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otanova import OTAnovaError, OTAnovaWarning, read_table
from otanova.io.formats.fcs_segments import read_keywords

pytestmark = pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")

CHANNELS = ("FSC-A", "B1-A", "R1-A")
EVENTS = np.array([[10, 256, 30], [40, 512, 60]])


def stored(value, kind):
    if kind[1] == "f":
        return np.array(value, kind).tobytes()
    return value.to_bytes(int(kind[2]), "big" if kind[0] == ">" else "little")


def fcs_bytes(
    types=("<f4",) * 3, channels=CHANNELS, extra=0, header_shift=0, version="3.1", **more
):
    """Write EVENTS as an FCS file whose stated end lies `extra` bytes too far."""
    data = b"".join(b"".join(map(stored, event, types)) for event in EVENTS.tolist())
    first, last = 2048, 2047 + len(data) + extra
    keywords = {
        "BEGINDATA": first,
        "ENDDATA": last,
        "BYTEORD": "4,3,2,1" if types[0][0] == ">" else "1,2,3,4",
        "DATATYPE": {"f4": "F", "f8": "D"}.get(types[0][1:], "I"),
        "MODE": "L",
        "PAR": 3,
        "TOT": 2,
    }
    for number, (name, kind) in enumerate(zip(channels, types, strict=True), 1):
        settings = {"N": name, "B": 8 * int(kind[2]), "E": "0,0", "R": 1024}
        keywords |= {f"P{number}{letter}": value for letter, value in settings.items()}
    text = "|" + "|".join(f"${key}|{value}" for key, value in (keywords | more).items()) + "|"
    offsets = (100, 99 + len(text), first + header_shift, last + header_shift, 0, 0)
    header = f"FCS{version}".ljust(10) + "".join(str(offset).rjust(8) for offset in offsets)
    return (header.ljust(100) + text).ljust(first).encode() + data


@pytest.fixture
def read(tmp_path):
    def read(content, name="tube.fcs", **options):
        (tmp_path / name).write_bytes(content)
        return read_table(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "layout",
    [
        {"extra": 1},
        {"extra": 1, "types": (">u2",) * 3},
        {"types": ("<u1", "<u2", "<u4")},
        {"types": (">f8",) * 3, "version": "2.0"},
        {"types": ("<f4", "<u4", "<f8"), "version": "3.2", "P2DATATYPE": "I", "P3DATATYPE": "D"},
        {"ENDDATA": 2048 + 24},  # only the keyword counts a byte too many
        {"types": ("<u3",) * 3},
        {"types": (">u3", ">u2", ">u6")},
        {"BEGINANALYSIS": 9000, "ENDANALYSIS": 9900},
        {"BEGINANALYSIS": "none", "BEGINSTEXT": 9000, "ENDSTEXT": 9900},
    ],
)
def test_events_are_read_as_stored(read, layout):
    np.testing.assert_array_equal(read(fcs_bytes(**layout)), EVENTS)


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_offsets_that_only_the_keywords_give(read, version):
    content = fcs_bytes(version=version)
    np.testing.assert_array_equal(read(content[:26] + b" " * 32 + content[58:]), EVENTS)


def test_an_empty_value_leaves_the_next_keyword_alone(read):
    content = fcs_bytes(P1S="", P2S="CD4||CD8", SRC="", OP="", P3G=10, COM="", SPILLOVER="1,R1-A,1")
    with pytest.warns(OTAnovaWarning, match="spillover matrix was not applied"):
        table = read(content)
    assert table.to_dict("list") == {"FSC-A": [10, 40], "CD4|CD8": [256, 512], "R1-A": [3, 6]}


@given(st.lists(st.text("a$/|\\µ", max_size=4), min_size=1, max_size=6), st.sampled_from("/|\\\f"))
def test_any_values_come_back_under_their_keywords(values, delimiter):
    written = {f"K{number}": value for number, value in enumerate(values)}
    text = delimiter
    for key, value in written.items():
        text += f"${key}{delimiter}{value.replace(delimiter, 2 * delimiter)}{delimiter}"
    content = f"FCS3.1    {58:8}{57 + len(text.encode()):8}".ljust(58) + text
    assert read_keywords(content.encode()) == {k: value for k, value in written.items() if value}


def test_keywords_in_the_supplement(read):
    content = fcs_bytes(BEGINSTEXT=2072, ENDSTEXT=2088) + b"|$P2S|CD3|$P2G|2|"
    assert read(content).CD3.tolist() == [128, 256]


def test_floats_with_log_amplification_stay_as_stored(read):
    with pytest.warns(OTAnovaWarning, match="as stored, and may be logarithms, in 'B1-A'"):
        np.testing.assert_array_equal(read(fcs_bytes(P2E="4,1", P2G=8)), EVENTS)


@pytest.mark.parametrize(
    ("step", "times", "note"),
    [("0,5", [5, 20], "multiplied"), ("xxxx", [10, 40], "as stored"), (0, [10, 40], "as stored")],
)
def test_odd_time_steps(read, step, times, note):
    table = read(fcs_bytes(channels=("Time", "B1-A", "R1-A"), TIMESTEP=step, P1G=0.01))
    assert table.Time.tolist() == times
    assert note in table.attrs["otanova"][-1]


def test_scaling_agrees_with_flowio(read, tmp_path):
    import flowio

    scales = {"P2E": "4.5,0.1", "P3E": "3,0", "P3R": 256, "P1G": 2.5}
    table = read(fcs_bytes((">u2",) * 3, **scales))
    np.testing.assert_allclose(table, flowio.FlowData(tmp_path / "tube.fcs").as_array())


def test_bits_beyond_the_range_are_masked(read):
    assert read(fcs_bytes(("<u2",) * 3, P2R=512))["B1-A"].tolist() == [256, 0]


def test_the_first_of_several_data_sets(read):
    with pytest.warns(OTAnovaWarning, match="only the first was read"):
        table = read(fcs_bytes(NEXTDATA=2072) + fcs_bytes(channels="xyz"))
    assert tuple(table) == CHANNELS
    assert "several data sets" in table.attrs["otanova"][-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (fcs_bytes(extra=7) + bytes(9), "contradict"),
        (fcs_bytes(header_shift=4) + bytes(9), "contradict"),
        (fcs_bytes()[:-1], "cut short"),
        (fcs_bytes(MODE="C"), "histograms"),
        (fcs_bytes(DATATYPE="A"), "unsupported type A"),
        (fcs_bytes(BYTEORD="3,4,1,2"), "byte order"),
        (fcs_bytes().replace(b"$TOT", b"$TXT"), "lacks the keyword"),
        (fcs_bytes()[:120], "cut short"),
        (fcs_bytes(TOT="many"), "no whole number"),
        (fcs_bytes(PAR=0), "no channels"),
        (fcs_bytes(P1G="high"), "gain of channel 1"),
        (fcs_bytes(("<u2",) * 3, P2E="log"), "amplification of channel 2"),
        (fcs_bytes(("<u2",) * 3, P3R=0), "range of channel 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_gets_its_cause_and_no_foreign_option(read, content, cause):
    with pytest.raises(OTAnovaError, match=cause) as refusal:
        read(content)
    assert not re.search(r"\w_\w|=", str(refusal.value))


def test_the_notes_say_what_was_scaled(read):
    table = read(fcs_bytes(("<u2",) * 3, ("Time", "B1-A", "R1-A"), P2E="4,1", P3G=10, TIMESTEP=0.5))
    np.testing.assert_allclose(table, [[5, 10, 3], [20, 100, 6]])
    _, logarithm, gain, time = table.attrs["otanova"]
    assert re.search("log amplification was undone.*'B1-A'.$", logarithm)
    assert re.search("gain was applied.*'R1-A'.$", gain)
    assert "time step" in time
    assert len(read(fcs_bytes()).attrs["otanova"]) == 1


@pytest.mark.parametrize("matrix", [{}, {"SPILLOVER": "2,B1-A,R1-A,1,0.1,2e-2,1"}])
def test_channels_that_are_not_compensated_are_named(read, matrix):
    with pytest.warns(OTAnovaWarning, match=r"not compensated: 'R1-A'\. Marked"):
        read(fcs_bytes(channels=("FSC-A", "Comp-B1-A", "R1-A"), **matrix))
    table = read(fcs_bytes(channels=("FSC-A", "Comp-B1-A", "Comp-R1-A"), **matrix))
    assert table.attrs["otanova"] == ["FCS: the channels' names mark them as compensated."]


def test_a_note_that_holds_for_one_file_names_it(read, tmp_path):
    read(fcs_bytes(), "a.fcs")
    read(fcs_bytes(P2G=4), "b.fcs")
    assert read_table(tmp_path / "*.fcs").attrs["otanova"][1].startswith("In 'b.fcs': FCS")


def test_a_parquet_index_that_is_also_a_column(read):
    frame = pd.DataFrame({"rat": ["r1", "r2"], "y": [0.5, 4.5]})
    pd.testing.assert_frame_equal(read(frame.set_index("rat", drop=False).to_parquet()), frame)
    other = frame.set_axis(pd.Index(["p", "q"], name="rat")).to_parquet()
    assert read(other)["rat (index)"].tolist() == ["p", "q"]


def test_binary_tables_have_no_regions(read):
    for content in (fcs_bytes(), pd.DataFrame({"y": [1]}).to_parquet()):
        with pytest.raises(OTAnovaError, match="leave out region="):
            read(content, region="1:2")


def test_a_wide_parquet_file_is_stacked(tmp_path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"WT": [1.5, 0.5], "KO": [3.5, 2.5]}).to_parquet(tmp_path / "wide.parquet")
    table = read_table(tmp_path / "wide.parquet", stack=True)
    assert table.value.tolist() == [1.5, 0.5, 3.5, 2.5]
