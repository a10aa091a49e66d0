"""Input that must just work, and input that must get a clear error."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import factorial, quick, replicated

from otanova import OTAnovaError, OTAnovaWarning, ot_anova


def assert_same_numbers(first, second):
    np.testing.assert_allclose(first.table.to_numpy(), second.table.to_numpy(), rtol=1e-9)


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        ({"B": "C"}, "y ~ C(A)*C(C)"),
        ({"B": "C"}, "y ~ A*C"),
        ({"y": "Q", "B": "I"}, 'I(Q("Q")) ~ A*I'),
        ({"y": "np"}, "np.asarray(np) ~ A*B"),
        ({"y": "mass (g)", "B": "class"}, 'Q("mass (g)") ~ A*C(Q("class"))'),
        ({"y": "distances", "B": "Treatment"}, "distances ~ A*C(Treatment, Treatment)"),
        ({"y": "anti IL-6 level", "z": "IL-6"}, 'Q("anti IL-6 level") ~ A*B'),
        ({"y": 0}, 'Q("0") ~ A*B'),
    ],
)
def test_awkward_names(data, names, formula):
    C = Q = I = np = "notebook variables"  # noqa: E741, F841
    fit = ot_anova(formula, data.rename(columns=names), n_resamples=199)
    assert_same_numbers(fit, quick("y ~ A*B", data))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.assign(y=d.y.map(repr)),
        lambda d: d.assign(A=d.A == "a1"),
        lambda d: d.assign(A=(d.A == "a1").astype("boolean")),
        lambda d: d.assign(B=d.B.map({"b0": 0, "b1": 0.5, "b2": 1})),
        lambda d: d.assign(
            B=pd.to_datetime("2020-01-0" + d.B.str[1].map(lambda k: str(int(k) + 1)))
        ),
        lambda d: d.assign(B=pd.Categorical(d.B, ["b2", "unused", "b0", "b1"])),
        lambda d: d.assign(
            B=pd.arrays.ArrowExtensionArray(pa.array(list(d.B)).dictionary_encode())
        ),
        lambda d: d.set_axis([7] * len(d)),
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.set_index(["z", "w"]),
    ],
)
def test_dtypes_and_indexes_change_nothing(data, convert):
    converted = convert(data)
    before = converted.copy(deep=True)
    assert_same_numbers(quick("y ~ A*B", converted), quick("y ~ A*B", data))
    pd.testing.assert_frame_equal(converted, before)


@pytest.mark.parametrize("left", ["y", "y + z + w", "distances(y, z)"])
@pytest.mark.parametrize(
    "options",
    [{}, {"unit": "mouse"}, {"block": "number"}, {"unit": "number"}, {"method": "plug-in"}],
)
def test_order_of_terms_levels_and_rows_changes_nothing(left, options):
    frame = replicated({"A": 2, "B": 3}, 3, rows=6)
    expected = quick(f"{left} ~ A*B", frame, **options).table
    reordered = quick(
        f"{left} ~ C(B, levels=['b2', 'b0', 'b1'])*A",
        frame.sample(frac=1, random_state=1),
        **options,
    )
    np.testing.assert_allclose(reordered.table.iloc[[1, 0, 2]], expected, rtol=1e-9)
    assert reordered.cells.index[0] == ("b2", "a0")


@pytest.mark.parametrize("scale", [1e-15, 1e15])
@pytest.mark.parametrize(
    ("left", "options"), [("y", {}), ("y + z", {"scale": None}), ("y", {"unit": "mouse"})]
)
def test_extreme_scales(scale, left, options):
    frame = replicated({"A": 2, "B": 2}, 4)
    expected = quick(f"{left} ~ A*B", frame, **options).table * [1, scale, scale, 1]
    scaled = frame.assign(y=frame.y * scale, z=frame.z * scale)
    np.testing.assert_allclose(quick(f"{left} ~ A*B", scaled, **options).table, expected, rtol=1e-8)


@pytest.mark.parametrize("left", ["y", "y + z", "distances(y)", "circular(y, 7)", "C(y)"])
@pytest.mark.parametrize(
    "options",
    [{}, {"unit": "mouse"}, {"block": "number"}, {"method": "plug-in"}, {"method": "rotation"}],
)
def test_a_constant_response_has_p_1(left, options):
    fit = quick(f"{left} ~ A*B", replicated({"A": 2, "B": 3}, 3).assign(y=0.1, z=2), **options)
    assert (fit.table["PR(>T)"] == 1).all() and (fit.table["T"] == 0).all()
    assert (fit.tukey_hsd().table["p-adj"] == 1).all()


def test_a_response_that_only_b_moves_leaves_a_at_p_1(data):
    with pytest.warns(OTAnovaWarning, match="Nothing varies within"):
        pvalues = quick("y ~ A*B", data.assign(y=data.B.str[1].astype(int))).table["PR(>T)"]
    assert pvalues.tolist() == [1, 0.005, 1]


@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_missing_values_are_dropped_and_reported(data, backend):
    data.loc[[0, 1], "y"], data.loc[[1, 20, 30], "B"], data.loc[5, "z"] = np.nan, None, np.nan
    fit = quick("y ~ A*B", data.convert_dtypes(dtype_backend=backend) if backend else data)
    assert "left out 4 rows with missing values (2 in y, 3 in B)" in fit.notes[0]
    assert_same_numbers(fit, quick("y ~ A*B", data.dropna(subset=["y", "B"])))


def test_levels_that_look_alike_get_a_caution(data):
    with pytest.warns(
        OTAnovaWarning, match="'B0 ' and 'b0' differ only in case or spaces"
    ) as caught:
        fit = quick("y ~ A*B", data.replace({"b1": "B0 "}))
    assert fit.notes[-1] == f"Caution: {caught[0].message}"
    assert not caught[0].filename.endswith("api.py")


def spoilt(frame, column, value, rows=(3,)):
    frame = frame.astype({column: object}) if isinstance(value, str) else frame.copy()
    frame.loc[list(rows), column] = value
    return frame


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("weigth ~ A", lambda d: d.rename(columns={"y": "weight"}), "Did you mean weight"),
        ("y ~ a", None, "Did you mean A"),
        ("body mass ~ A", lambda d: d.rename(columns={"y": "body mass"}), r'Q\("body mass"\)'),
        ("mass (g) ~ A", lambda d: d.rename(columns={"y": "mass (g)"}), r'Q\("mass \(g\)"\)'),
        ("IL-6 ~ A", lambda d: d.rename(columns={"y": "IL-6"}), r'Q\("IL-6"\)'),
        ("y ~ cell.1", lambda d: d.rename(columns={"A": "cell.1"}), r'Q\("cell.1"\)'),
        ("y ~ class", lambda d: d.rename(columns={"A": "class"}), r'Q\("class"\)'),
        ("y ~ A-B", lambda d: d.assign(**{"A-B": d.A + d.B}), r'Q\("A-B"\)'),
        ("y - z ~ A", None, r"I\(a / b\)"),
        ("log(y) ~ A", None, "np.log"),
        ("y ~ A *", None, "Cannot read the formula"),
        ("y ~ 0", None, "no factor"),
        ("~ A", None, "no response"),
        ("y", None, "such as"),
        ("y ~ linear(A)", None, "real numbers"),
        ("y ~ A + C(A)", None, "two ways"),
        ("y ~ C(B, levels=['b0'])", None, "leaves out: 'b1', 'b2'"),
        ("y ~ A", lambda d: d[d.A == "a0"], "only one level"),
        ("y ~ A", lambda d: d.assign(A=d.A.where(d.A == "a0")), '"None" or "NA"'),
        ("y ~ A + B", lambda d: d.assign(B=d.A), "No term can be told.*A:B"),
        ("y ~ A*B", lambda d: d.iloc[11:], r"at least 2 observations.*A=a0, B=b0"),
        ("y ~ A/D", lambda d: d.assign(D=d.A), "nothing to compare"),
        ("y ~ A", lambda d: spoilt(d, "y", np.inf), "infinite in 1 row"),
        ("np.log(y) ~ A", None, "undefined in"),
        ("y ~ A", lambda d: spoilt(d, "y", "n.d."), "'n.d.'"),
        ("np.abs(y) ~ A", lambda d: spoilt(d, "y", "n.d.", range(50)), r"'n.d.' \(50 rows\)"),
        ("y ~ A", lambda d: spoilt(d, "y", "n.d.").astype({"y": "category"}), "'n.d.'"),
        ("y ~ A", lambda d: d.assign(y=d.y.astype(str).str.replace(".", ",")), "holds numbers"),
        ("y ~ A", lambda d: d.assign(y=1j), "real numbers"),
        ("y ~ A", lambda d: d.assign(y=np.nan), "No row is complete"),
        ("y ~ A", lambda d: d.rename(columns={"z": "y"}), "Several columns"),
        ("y ~ A", lambda d: d.iloc[:0], "no rows"),
        ("y ~ A", lambda d: "file.csv", "read_table"),
        ("circular(y) ~ A", None, "full turn"),
        ("distances(y) + z ~ A", None, "separately"),
        ("distances(y, metric='x') ~ A", None, "Unknown metric"),
        ("y ~ " + "*".join("abcdefghijklmnopqrstuvwxyz"), None, "at most 8 factors"),
    ],
)
def test_bad_formulas_and_data(data, formula, change, message):
    with pytest.raises(OTAnovaError, match=message):
        quick(formula, change(data) if change else data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": "negative"}, "-1 is negative"),
        ({"counts": "half"}, "0.5 is fractional"),
        ({"unit": "mice"}, "no column 'mice'"),
        ({"unit": np.arange(75)}, "name of a column"),
        ({"within": "half"}, "distances"),
        ({"method": "permutation"}, "one-way"),
        ({"pool": True}, "one-way"),
        ({"statistic": "barycenter"}, "one-way"),
        ({"weights": [1] * 6}, "barycenter"),
        ({"method": "plugin"}, "Did you mean 'plug-in'"),
        ({"n_resamples": 0}, "whole number"),
        ({"n_resamples": 9.5}, "whole number"),
        ({"rng": "x"}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"m_exponent": 1}, "between 0 and 1"),
        ({"bins": 0}, "whole number"),
        ({"bins": "fine"}, "whole number"),
        ({"bins": [0, 1, 2]}, "beyond the bin edges"),
        ({"scale": "bins"}, "needs a grid"),
        ({"scale": -1}, "positive divisors"),
        ({"power": 0}, "positive"),
        ({"cost": "cosine"}, "Unknown cost"),
        ({"cost": np.eye(3)}, "DataFrame"),
        ({"cost": lambda a, b: a - b}, "positive off its diagonal"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(OTAnovaError, match=message):
        quick("y ~ A*B", data.assign(negative=-1, half=0.5), **options)


def test_a_series_from_outside_is_not_aligned_to_the_wrong_rows(data):
    baseline = data.z  # noqa: F841
    with pytest.raises(OTAnovaError, match="only columns of the data"):
        ot_anova("I(y - baseline) ~ A", data.sample(frac=1, random_state=0))


def test_limits_name_the_way_out():
    frame = factorial({"A": 2}, 30_000)
    with pytest.raises(OTAnovaError, match="at most 4,000. Use bins='auto'"):
        quick("y + z ~ A", frame, bins=None)
    with pytest.raises(OTAnovaError, match="limit is 512"):
        quick("y ~ C(z)", frame)
    with pytest.raises(OTAnovaError, match="at most 353 support points"):
        quick("y + z ~ A", frame, bins=40, statistic="barycenter")
    with pytest.raises(OTAnovaError, match="within="):
        quick("distances(y) ~ A", frame.assign(k=10), counts="k")


@pytest.mark.parametrize(
    ("term", "call"),
    [
        ("(1|mouse)", "'y ~ A*B' and pass unit='mouse'."),
        ("(1 + B || number)", "unit='number', or block='number'"),
        ("(1|number/mouse)", "block='number', unit=['number', 'mouse']"),
        ("(1|mouse) + (1|number)", "block='number', unit=['number', 'mouse']"),
        ("Error(number/A)", "block='number', unit=['number', 'A']"),
        ("Error(number/(A*B))", "unit='number'"),
    ],
)
def test_random_terms_get_the_matching_call(term, call):
    frame = replicated({"A": 2, "B": 2}, 3)
    with pytest.raises(OTAnovaError) as caught:
        quick(f"y ~ A*B + {term}", frame)
    assert call in str(caught.value)
    assert len(quick("y ~ A + I((z > 0) | (w > 0))", frame).cells) == 4


@pytest.mark.parametrize(
    ("write", "unit"),
    [
        (lambda k: f"{k} mm", "in mm"),
        (lambda k: f"{k}.0%", "in %"),
        (lambda k: f"01:{k // 60:02}:{k % 60:02}", "in seconds"),
        (lambda k: dt.time(1, k // 60, k % 60), "in seconds"),
        (lambda k: pd.Timedelta(seconds=k), "in seconds"),
        (lambda k: dt.date(2024, 1, 1) + dt.timedelta(k), "in days since"),
        (lambda k: pd.Timestamp("2024-01-01") + pd.Timedelta(days=k), "in days since"),
        (lambda k: f"{dt.date(2024, 1, 1) + dt.timedelta(k):%d/%m/%Y}", "in days since"),
    ],
)
def test_times_and_units_are_measurements(data, write, unit):
    data["y"] = (10 * data.y + 60).astype(int)
    fit = quick("y ~ A*B", data.assign(y=[write(k) for k in data.y]))
    assert_same_numbers(fit, quick("y ~ A*B", data))
    assert unit in str(fit)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["20 mm", "2 cm"], "several units"),
        (["01/02/2024", "03/04/2024"], "day first or month first"),
        (["1:30", "1:30:00"], "two parts and some three"),
        (["20 mm", "21 mm", "lost"], "but also 'lost'"),
    ],
)
def test_ambiguous_measurements_are_asked_about(data, values, message):
    with pytest.raises(OTAnovaError, match=message):
        quick("y ~ A", data.assign(y=np.resize(values, len(data))))


def test_text_that_is_no_measurement_stays_text(data):
    data["y"], data["z"] = (
        np.resize(["2n", "4n"], len(data)),
        np.resize(["5 mm", "6 mm"], len(data)),
    )
    assert quick("y ~ A", data).support.y.tolist() == ["2n", "4n"]
    assert quick("I(z == '5 mm') ~ A", data).support.iloc[:, 0].tolist() == [False, True]


def test_levels_that_differ_only_by_rounding_or_type(data):
    doses = np.resize([0.3, 0.1 * 3, float(np.float32(0.3)), 0.0, 0.3 - 0.1 * 3, 0.31], len(data))
    assert quick("y ~ dose", data.assign(dose=doses)).cells.index.tolist() == [0, 0.3, 0.31]
    with pytest.raises(OTAnovaError, match="both as text and as a number"):
        quick("y ~ dose", data.assign(dose=[1.0, "1", "x"] * 25))


@pytest.mark.parametrize("name", ["z.T", "Sepal.Length", "length_\u00b5m"])
def test_names_that_python_would_misread(data, name):
    fit = quick(f"{name} ~ A*B", data.rename(columns={"y": name}))
    assert_same_numbers(fit, quick("y ~ A*B", data))
    assert fit.support.columns.tolist() == [name]


def test_other_tables_and_factors_in_the_index(data):
    import polars
    import pyarrow

    tables = polars.DataFrame(data.to_dict("list")), pyarrow.Table.from_pandas(data)
    for table in (*tables, data.set_index(["A", "B"])):
        assert_same_numbers(quick("y ~ A*B", table), quick("y ~ A*B", data))
    with pytest.raises(OTAnovaError, match="melt"):
        quick("value ~ condition", data[["y", "z"]])
