"""`fit_curves`: the table of curves, and its notes."""

from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_choice, check_flag
from otanova._utils.arrays import Bools
from otanova._utils.threads import Progress
from otanova.curves.models import MODELS, Model
from otanova.curves.reading import CurveData, Reading, read_curves
from otanova.curves.regression import SUMMARIES, Outcome, Points, fit_model, summarise
from otanova.curves.result import CurvesResult
from otanova.design.columns import Columns
from otanova.design.expressions import caller_namespace
from otanova.design.reading import ColumnNames
from otanova.errors import OTAnovaError, counted, warn
from otanova.report.text.wording import span
from otanova.responses.scales import read_scale

#: A curve's ends may lie this share of the range from the usual ones, as jittered times do.
SAME_RANGE = 0.02


def fit_curves(
    formula: str,
    data: Any,
    *,
    by: ColumnNames,
    model: str | None = None,
    progress: bool | str = "auto",
) -> CurvesResult:
    """Reduce each dose curve or time course to one row of numbers, for `ot_anova` to compare.

    Each curve is fitted by itself, by unweighted least squares, and needs no starting values.
    Where the data do not bear out an estimate it is left empty, and the curve's note says why.

    Parameters
    ----------
    formula : str
        The response and the dose or time, as in ``"signal ~ dose"``.
    data : pandas.DataFrame
        One row for each point; or any other table that `ot_anova` takes.
    by : str, list of str or None
        The columns that together name a curve: its condition and its replicate. None takes all
        rows for one curve.
    model : {None, "hill", "exponential"}
        None gives only the numbers that need no model, such as the area and the peak.
        "hill" is ``bottom + (top - bottom) / (1 + (ec50 / x)**hill)``, in which x is the dose
        itself and may be 0. "exponential" is ``plateau + (start - plateau) * exp(-(x - x0) /
        tau)``, in which x0 is the curve's first time. Both may rise or fall.
    progress : bool or "auto"
        Show a progress bar; with "auto", once a run has taken 2 seconds.

    Returns
    -------
    CurvesResult

    Raises
    ------
    OTAnovaError
        If the input cannot be read as curves. The message says why, and what to do.

    Examples
    --------
    >>> import pandas as pd
    >>> from otanova import fit_curves
    >>> wells = pd.DataFrame({"dose": [0, 1, 3, 10, 30, 100], "signal": [0, 9, 24, 50, 75, 91]})
    >>> fit_curves("signal ~ dose", wells, by=None, model="hill").table["ec50"].round().tolist()
    [10.0]
    """
    namespace = caller_namespace()
    if model is not None:
        check_choice("model", model, tuple(MODELS))
    check_flag("progress", progress, auto=True)
    family = MODELS[model] if model else None
    reading = read_curves(formula, Columns(data), by, namespace)
    curves = reading.data
    numeric = [*SUMMARIES, *([*family.columns, "r2"] if family else [])]
    if taken := [name for name in reading.labels if name in ("n", *numeric, "note")]:
        raise OTAnovaError(f"The table of curves has its own column {taken[0]!r}. Rename yours.")
    if model == "hill":
        _check_doses(curves)

    outcomes = []
    with Progress(len(curves.curves), progress, "curves") as bar:
        for number in range(len(curves.curves)):
            outcomes.append(_outcome(curves, number, family))
            bar.advance(1)
    sizes = np.bincount(curves.curve, minlength=len(outcomes))
    values = pd.DataFrame([own.values for own in outcomes], columns=numeric, dtype=float)
    table = pd.concat([reading.labels.assign(n=sizes), values], axis=1)
    ranges = _range_notes(curves)
    table["note"] = [
        "; ".join(filter(None, [*own.notes, covered]))
        for own, covered in zip(outcomes, ranges, strict=True)
    ]

    cautions = reading.cautions + _range_caution(curves, ranges)
    if family and (lacking := _lacking(curves, table, family.columns[0])):
        table.attrs["otanova"] = [lacking]  # ot_anova repeats it in its notes and methods
        cautions.append(
            f"{lacking} These may be the {family.extreme} ones, so comparing only the others can "
            "hide an effect. Report them too, and compare auc, which needs no fit."
        )
    for caution in cautions:
        warn(caution)
    notes = [_data_note(reading, table), *reading.remarks]
    notes += [f"Caution: {caution}" for caution in cautions]
    fits = tuple(own.fit for own in outcomes)
    return CurvesResult(formula, model, tuple(notes), table, curves, fits)


def _check_doses(curves: CurveData) -> None:
    """Refuse logarithms of doses, which would get their logarithm taken again."""
    scale = read_scale(curves.x_name)
    start = "model='hill' takes the doses themselves, and 0 may be among them."
    if scale.function is not None:
        raise OTAnovaError(f"{start} Write {scale.inner} in place of {curves.x_name}.")
    if curves.x.min() < 0:
        raise OTAnovaError(
            f"{start} But {curves.x_name!r} goes down to {curves.x.min():g}. If it holds "
            "logarithms to base 10, undo them, as in 'signal ~ I(10**log_dose)', with -np.inf "
            "for no drug."
        )


def _outcome(curves: CurveData, number: int, model: Model | None) -> Outcome:
    rows = curves.rows(number)
    if rows.start == rows.stop:
        return Outcome({}, ["all values are missing"])
    points = Points.of(curves.x[rows], curves.y[rows])
    if len(points.x) == 1:
        return Outcome(summarise(points), [f"only one value of {curves.x_name}"])
    fitted = fit_model(model, points) if model else Outcome({}, [])
    return fitted._replace(values=summarise(points) | fitted.values)


def _range_notes(curves: CurveData) -> list[str]:
    """Give the range of each curve that does not start and end where most do."""
    present, first, sizes = np.unique(curves.curve, return_index=True, return_counts=True)
    ends = np.column_stack([curves.x[first], curves.x[first + sizes - 1]])
    usual_start = np.quantile(ends[:, 0], 0.5, method="lower")
    usual_end = np.quantile(ends[:, 1], 0.5, method="higher")
    gaps = np.abs(ends - [usual_start, usual_end]).max(axis=1)
    unusual = gaps > SAME_RANGE * (usual_end - usual_start)
    notes = [""] * len(curves.curves)
    for number, (low, high) in zip(present[unusual], ends[unusual], strict=True):
        if low < high:  # or else it has a note, and no area
            notes[number] = f"{curves.x_name} runs from {low:g} to {high:g}"
    return notes


def _range_caution(curves: CurveData, ranges: list[str]) -> list[str]:
    unusual = np.array([bool(note) for note in ranges])
    if not unusual.any():
        return []
    return [
        f"The range of {curves.x_name} is unlike the others' in {_some(curves, unusual)}. That "
        "alone changes auc and the other numbers that need no model. To compare those, keep the "
        "rows in the range that all curves share."
    ]


def _lacking(curves: CurveData, table: pd.DataFrame, column: str) -> str:
    """Say which curves have no value in a column, if any."""
    empty = table[column].isna().to_numpy()
    return f"No {column} could be estimated for {_some(curves, empty)}." if empty.any() else ""


def _some(curves: CurveData, chosen: Bools) -> str:
    """Count and name some curves."""
    cells = curves.curves
    if not cells.factors:
        return "the curve"
    named = cells.describe(cells.codes[chosen])
    return f"{chosen.sum():,} of {counted(len(cells), 'curve')}: {named}"


def _data_note(reading: Reading, table: pd.DataFrame) -> str:
    rows = counted(len(reading.data.x), "row")
    each = f", {span(table['n'].to_numpy())} each" if len(table) > 1 else ""
    left_out = f"; left out {reading.left_out}" if reading.left_out else ""
    return f"Data: {rows} in {counted(len(table), 'curve')}{each}{left_out}."
