"""`ot_screen`."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arguments import Seed, check_choice, check_flag, check_fraction, seed_from
from otanova._utils.arrays import Bools
from otanova.design.anndata import is_annotated, layer_names
from otanova.design.columns import Columns, is_missing
from otanova.design.expressions import caller_namespace
from otanova.design.layout import Layout
from otanova.design.levels import encode_levels
from otanova.design.reading import ColumnNames, Roles, read_design
from otanova.design.validation import check_design, design_cautions, numbers_as_factors
from otanova.engines.fdott.null_choice import check_settings
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.space.cost import cost_name
from otanova.engines.fdott.space.support import SpaceOptions
from otanova.engines.linear_model.errors.choice import ERRORS
from otanova.errors import OTAnovaError, counted, listing, warn
from otanova.inference.anova_table import adjusted
from otanova.report.text.notes import MANY_LEVELS
from otanova.screen.borrowed_hits import OWN, with_borrowed_hits_noted
from otanova.screen.by_fdott import screen_by_fdott
from otanova.screen.by_level import Level
from otanova.screen.chunks import Source
from otanova.screen.count_cautions import depth_caution
from otanova.screen.targets import level_targets, read_targets, row_labels, with_gaps

#: A caution is also issued as a warning if this share of the responses has it.
SHARED = 0.05
#: From this many levels, a trend differs from a factor.
FEW_LEVELS = 3


def ot_screen(
    responses: Iterable[str] | None,
    formula: str,
    data: Any,
    *,
    test: str = "fdott",
    by: str | None = None,
    layer: str | None = None,
    control: Any = None,
    contrast: Mapping[str, Any] | None = None,
    depth: str | None = None,
    moderate: bool = True,
    counts: str | None = None,
    unit: ColumnNames = None,
    block: ColumnNames = None,
    error: str = "auto",
    min_rows: int = 1,
    align: bool | str = "auto",
    fixed_blocks: bool = False,
    bins: Any = "auto",
    scale: Any = "auto",
    cost: Any = "euclidean",
    power: float = 1,
    method: str = "auto",
    pool: bool = False,
    m_exponent: float = 0.5,
    statistic: str = "fdott",
    alpha: float = 0.05,
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    n_jobs: int = -1,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Test many responses, one at a time, in one design, and control the false discovery rate.

    The work runs through joblib, in chunks of responses, so
    ``joblib.parallel_config(backend="dask")`` puts it on a Dask cluster with the same results.

    Parameters
    ----------
    responses : iterable of str, or None
        The columns or variables to test; None for every variable of an AnnData.
    formula : str
        The design alone, as in ``"~ A*B"``.
    data : pandas.DataFrame, polars or pyarrow table, AnnData or its .raw
        One row for each observation. Each response uses the rows in which it is present.
    test : {"fdott", "changes", "counts"}
        FDOTT; the shift model, which is far quicker and says what changes; or, for raw
        sequencing counts, tests of mean expression and of its variability between cells.
    by : str, optional
        Screen inside each level of this column, such as the cell type.
    control : level, list of levels or dict, optional
        Test each other level of its factor against this one, in a row of its own.
    contrast : dict, optional
        Named contrasts, each written as for `OTAnovaResult.test_contrast`, such as
        ``{"drug effect": {"drug": 1, "control": -1}}``. Without `control`, only these are tested.
    depth : str, optional
        With "counts": the column of each cell's total count, if the data hold only some genes.
    moderate : bool
        With few replicates, borrow variances across the responses, as limma does. A hit that rests
        on this gets a note. With "changes", False gives the p-values of
        ``ot_anova(...).changes()``.
    alpha : float
        The false discovery rate at which you will cut. The notes on hits go by it.
    n_resamples : "auto" or int
        With "auto", a response gets more draws only while it is unclear on which side of the
        cut it falls. An int is exactly that many for every response.
    n_jobs : int
        The number of joblib workers; -1 for all. "counts" uses one.
    layer, counts, unit, block, error, min_rows, align, fixed_blocks, bins, scale, cost, power
        As in `ot_anova`.
    method, pool, m_exponent, statistic, rng, progress
        As in `ot_anova`.

    Returns
    -------
    pandas.DataFrame
        One row for each level of `by`, response, and term or comparison. For "fdott": df,
        distance, T and PR(>T). For "changes": the difference of the means if the row has one df,
        and the columns of `OTAnovaResult.changes`. For "counts": log2-ratio with its 95% interval,
        variability, and their p-values. Then p-adj (Benjamini-Hochberg, within each level and
        term or comparison); n, the observations used; for "fdott" the draws made; and a note.
        Differences are group2 less group1, and each part has its own FDR, as in p-adj-location.
        A response that cannot be tested has no p-adj, and the reason as its note.
    """
    namespace = caller_namespace()
    settings = Settings(
        method, pool, m_exponent, statistic, n_resamples, seed_from(rng), n_jobs, progress, align
    )
    options = SpaceOptions(bins, scale, cost, power)
    cost_name(options)
    check_choice("test", test, ("fdott", "changes", "counts"))
    if depth is not None and test != "counts":
        raise OTAnovaError("depth= gives the library sizes for test='counts'.")
    if counts is not None and test == "counts":
        raise OTAnovaError(
            "counts= names a column of frequencies, and test='counts' needs a row for each cell. "
            "To pick a layer of raw counts, use layer=."
        )
    check_choice("error", error, ERRORS)
    check_flag("moderate", moderate)
    check_fraction("alpha", alpha)
    columns, roles = Columns(data, layer), Roles(counts, unit, block)

    def read_layout(among: Bools | None) -> tuple[Layout, Bools]:
        layout, left, used = read_design(
            formula, columns, roles, namespace, fixed_blocks, among, min_rows
        )
        if left is not None:
            raise OTAnovaError(
                "ot_screen takes its responses as a list. Write the formula as '~ A*B'."
            )
        check_settings(settings, layout.one_way)
        check_design(layout)
        return layout, used

    def read_level(among: Bools) -> Level:
        layout, used = read_layout(among)
        return Level(layout, used, error, *level_targets(layout, whole.layout, control, contrast))

    # A fault of the design stops the run, rather than failing each response.
    layout, used = read_layout(None)
    whole = Level(layout, used, error, read_targets(layout, control, contrast))
    source = Source(columns, _names(responses, columns))
    levels: dict[Any, Level | str] = (
        {None: whole} if by is None else _levels(columns[str(by)], read_level)
    )
    usable = {label: level for label, level in levels.items() if isinstance(level, Level)}
    if not usable:
        raise OTAnovaError(f"No level of {by!r} can be tested. {next(iter(levels.values()))}")
    cautions = design_cautions(whole.layout) + _trend_advice([whole, *usable.values()])
    if test == "counts":
        from otanova.screen.by_counts import CountScreen, read_depth  # imports numba

        others = [name for name in layer_names(data) if name != layer] if is_annotated(data) else []
        screen = CountScreen(source, read_depth(columns, depth), moderate, others)
        tables = screen.tables(list(usable.values()), progress, cautions)
    elif test == "changes":
        from otanova.screen.by_changes import screen_by_changes  # imports numba

        tested = list(usable.values())
        tables = screen_by_changes(source, tested, moderate, n_jobs, progress, cautions)
    else:
        complete = (x if by is None else x.with_complete_replicates() for x in usable.values())
        tables = [screen_by_fdott(source, level, options, settings, alpha) for level in complete]
    if test != "counts":
        cautions += depth_caution(source, whole, test)

    directed = test != "fdott" or control is not None or contrast is not None
    found = {label: _finished(own, directed) for label, own in zip(usable, tables, strict=True)}
    for label, level in usable.items():
        found[label] = with_gaps(
            found[label], source.names, level.targets, level.gaps, whole.targets
        )
    table = _joined(levels, found, row_labels(source.names, whole.targets), by)
    table = with_borrowed_hits_noted(table, alpha, cautions)
    _warn(list(dict.fromkeys(cautions)), table, _level_faults(levels))
    return table.drop(columns="cautions")


def _trend_advice(levels: list[Level]) -> list[str]:
    """Say once which numbers became factors. Some do so only in a level, where they are fewer."""
    most_factors_first = sorted(levels, key=lambda level: -len(level.layout.cells.factors))
    for level in most_factors_first:
        layout = level.layout
        # A dose is given to several replicates. An age is often one donor's alone.
        least = FEW_LEVELS if layout.replicates_per_cell.min() == 1 else MANY_LEVELS
        if advice := numbers_as_factors(layout, least):
            return advice
    return []


def _finished(table: pd.DataFrame, directed: bool) -> pd.DataFrame:
    """Add one level's false discovery rates, and put the columns in their order."""

    def fdr(column: str) -> pd.Series:
        families = table.groupby("target")[column]
        return families.transform(lambda pvalues: adjusted(pvalues.to_numpy(), "fdr_bh"))

    parts = [name for name in table if name.startswith("p-") and name != "p-any"]
    groups = ["group1", "group2"]
    first = table.assign(p=fdr("p")).drop(columns=[*groups, "target"])
    last = table[groups * directed].assign(**{f"p-adj{name[1:]}": fdr(name) for name in parts})
    own = [name for name in table if name.startswith(OWN)]
    last = last.assign(**{name.replace("p-", "p-adj-"): fdr(name) for name in own})
    return first.rename(columns={"p": "p-adj"}).join(last)


def _joined(
    levels: dict[Any, Level | str],
    found: dict[Any, pd.DataFrame],
    blank: pd.DataFrame,
    by: str | None,
) -> pd.DataFrame:
    """Stack the levels' tables. One that was not tested gets `blank` rows, with the reason."""
    tables = [found[x] if x in found else blank.assign(note=why) for x, why in levels.items()]
    table = pd.concat(tables, ignore_index=True)[next(iter(found.values())).columns]
    if by is not None:
        labels = pd.Series(list(levels)).repeat([len(own) for own in tables]).array
        table.insert(0, f"by {by}" if by in table else by, labels)
    return table


def _names(responses: Iterable[str] | None, columns: Columns) -> list[str] | None:
    if responses is None:
        if not columns.variables:
            raise OTAnovaError(
                "responses=None means every variable of an AnnData. Name the columns."
            )
        return None
    names = [responses] if isinstance(responses, str) else list(dict.fromkeys(map(str, responses)))
    if not names:
        raise OTAnovaError("responses names no column.")
    return names


def _levels(column: pd.Series, read_level: Callable[[Bools], Level]) -> dict[Any, Level | str]:
    """Read the design inside each level, or else say why that level cannot be tested."""
    missing, codes = is_missing(column), np.full(len(column), -1)
    if missing.all():
        raise OTAnovaError(f"{column.name!r} is missing in every row.")
    if missing.any():
        warn(f"Left out {counted(int(missing.sum()), 'row')} in which {column.name} is missing.")
    codes[~missing], labels = encode_levels(column[~missing], str(column.name))
    levels: dict[Any, Level | str] = {}
    for number, label in enumerate(labels):
        where = f"In {column.name} {str(label)!r}:"
        try:
            level = read_level(codes == number)
        except OTAnovaError as error:
            levels[label] = f"{where} {error}"
            continue
        if level.targets:
            gaps = tuple(gap._replace(reason=f"{where} {gap.reason}") for gap in level.gaps)
            levels[label] = replace(level, gaps=gaps)
        else:
            levels[label] = " ".join([where, *dict.fromkeys(gap.reason for gap in level.gaps)])
    return levels


def _level_faults(levels: dict[Any, Level | str]) -> dict[str, Any]:
    """Return each reason why a level lacks some or all of its tests, with that level's label."""
    faults: dict[str, Any] = {}
    for label, level in levels.items():
        reasons = [level] if isinstance(level, str) else [gap.reason for gap in level.gaps]
        faults |= dict.fromkeys(reasons, label)
    return faults


def _warn(cautions: list[str], table: pd.DataFrame, level_faults: dict[str, Any]) -> None:
    """Issue the design's cautions, those that many responses share, and those for the untested."""
    own = table[["response", "cautions"]].dropna().explode("cautions").dropna().drop_duplicates()
    responses = table["response"].nunique()
    for caution, count in Counter(own["cautions"]).items():
        if caution not in cautions and count >= max(SHARED * responses, 2):
            cautions.append(f"For {counted(count, 'response')}: {caution}")
    if level_faults:
        levels = listing(dict.fromkeys(level_faults.values()))
        cautions.append(
            f"Some comparisons in {levels} could not be tested; the column 'note' says why. "
            f"{next(iter(level_faults))}"
        )
    untested = table["p-adj"].isna() & ~table["note"].isin(list(level_faults))
    failed = table[untested].drop_duplicates("response")
    if len(failed):
        first = failed.iloc[0]
        cautions.append(
            f"{counted(len(failed), 'response')} could not be tested; the column 'note' says why. "
            f"For {first['response']!r}: {first['note']}"
        )
    for caution in cautions:
        warn(caution)
