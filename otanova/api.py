"""The formula interface: `ot_anova` and `anova_table`."""

from dataclasses import replace
from typing import Any

import pandas as pd

from otanova._utils.arguments import Seed, check_choice, seed_from
from otanova.design.anndata import with_embedding
from otanova.design.columns import Columns
from otanova.design.controls import read_controls
from otanova.design.expressions import caller_namespace
from otanova.design.reading import ColumnNames, Roles, read_design
from otanova.diagnostics.cautions import cautions, noisy_condition_caution
from otanova.diagnostics.copies import copy_cautions
from otanova.diagnostics.lack_of_fit import lack_of_fit_cautions
from otanova.diagnostics.ties_at_limits import ties_at_limits_cautions
from otanova.engines.analysis import Options, prepare
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.space.support import SpaceOptions
from otanova.errors import OTAnovaError, warn
from otanova.inference.anova_table import run_terms
from otanova.inference.questions import check_question
from otanova.report.text.limits import untested_remarks
from otanova.report.text.notes import table_notes
from otanova.report.text.provenance import written_call
from otanova.results.anova import OTAnovaResult
from otanova.summaries import QUESTIONS


def ot_anova(
    formula: str,
    data: Any,
    *,
    layer: str | None = None,
    counts: str | None = None,
    unit: ColumnNames = None,
    block: ColumnNames = None,
    within: ColumnNames = None,
    control: Any = None,
    question: str = "any",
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
    weights: Any = None,
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    n_jobs: int = -1,
    progress: bool | str = "auto",
) -> OTAnovaResult:
    """Compare whole distributions across the conditions of a factorial experiment.

    Each term is a hypothesis Lμ = 0 about the conditions' distributions μ. It is tested with
    T = (√ρ/s)·Σ_m OT((Lμ)_m⁺, (Lμ)_m⁻), where ρ = 1/Σ_k(1/n_k) [1]_.

    Parameters
    ----------
    formula : str
        As in ``"length + curvature ~ cell*vim*actin"``. On the left: numeric or categorical
        columns, expressions, ``circular(angle, 360)`` or ``distances(x, y)``, joined by ``+``;
        ``censored(y, below=0.5, above=None)`` for values past a detection limit; or, alone, a count
        out of a total, as ``share(dead, of=total)`` or ``cbind(dead, alive)``.
        On the right: factors, with ``*``, ``:``, ``+``, ``-``, ``/``, ``**``, ``C()``, ``Q()``;
        and covariates, as ``linear(age)``.
    data : pandas.DataFrame, polars or pyarrow table, or AnnData
        One row for each observation. Rows with missing values are left out and reported. Of an
        AnnData, the formula may name the columns of `obs` and the variables.
    layer : str, optional
        The layer of an AnnData to take in place of X.
    counts : str, optional
        The column of frequencies, for tabulated data.
    unit : str or list of str, optional
        The column that names the independent replicate, such as the mouse or dish. A label seen
        in several conditions is one subject measured repeatedly; a list of columns names units
        whose labels were reused. Of a hierarchy such as ``["mouse", "cell"]``, the outer column
        is the replicate.
    block : str or list of str, optional
        The column that names the experiment or batch in which all conditions were repeated.
    within : str or list of str, optional
        For ``distances()``: the column inside which pairs are formed, by default `unit`.
    control : level, list of levels, or dict of factor to level, optional
        Sentences, `compare`, `ratios`, `equivalence` and plots set the other levels against it.
    question : {"any", "location", "spread", "shape", "dependence", "ratio", "fdott"}
        What each term's p-value, `p`, answers. "any" joins all tests; "ratio" is the fold change
        of the means.
    error : {"auto", "pooled", "separate"}
        What effects are judged against. "pooled" is the classical ANOVA. "separate" uses only the
        conditions that are compared, and how that very effect varies between blocks. "auto" pools
        where the residuals give no hint against it.
    min_rows : int
        Replicates with fewer rows are left out, and named in the notes.
    align : "auto" or False
        FDOTT compares conditions inside a block or subject after subtracting its own mean.
        False compares the raw values.
    fixed_blocks : bool
        With `unit` and `block`, an effect is judged against how it varies between blocks. True
        judges it against the units inside them, so that it holds for these blocks only.
    bins : "auto", None, int, or an int or edges for each response
        None keeps the distinct values. Numbers give an equal-width grid over the pooled range.
        "auto" is exact where that is valid and quick, and else quantises the pooled data.
    scale : "auto", "sd", "bins", None, or a divisor for each response
        "auto" is None for one response and "sd" (pooled) for several. "bins" counts grid steps.
    cost : "euclidean", "cityblock", callable or DataFrame
        A callable takes two scaled points, or the N×d array of them all. A DataFrame is
        labelled by a categorical response's levels.
    power : float
        The cost is raised to this power.
    method : str
        How to draw from the null: "auto", "permutation", "stratified", "rotation",
        "half-sample", "plug-in", "bootstrap" (the derivative bootstrap) or "m-out-of-n".
    pool : bool
        Draw from the pooled conditions, in a one-way design.
    m_exponent : float
        For "m-out-of-n": m = n ** m_exponent.
    statistic : {"fdott", "barycenter"}
        The barycenter statistic needs a one-way design.
    weights : sequence or dict, optional
        The barycenter's weight of each condition; equal by default.
    n_resamples : "auto" or int
        An int is exactly that many draws. "auto" stops a term once 100 draws have reached T,
        and else goes on to 9,999, or to 1,999 where draws are costly.
    rng : int, numpy.random.Generator or None
        The seed; None for a fresh one. `n_jobs` and the order of rows never change a result.
    n_jobs : int
        The number of threads; -1 for all cores.
    progress : bool or "auto"
        Show a progress bar; with "auto", once a run has taken 2 seconds.

    Returns
    -------
    OTAnovaResult

    Raises
    ------
    OTAnovaError
        If the input cannot be analysed. The message says why, and what to do.

    References
    ----------
    .. [1] Groppe et al. (2025), Optimal transport based testing in factorial designs,
       arXiv:2509.13970.

    Examples
    --------
    >>> from otanova import datasets, ot_anova
    >>> fit = ot_anova("body_mass_g ~ species*sex", datasets.penguins())
    >>> fit.table["df"].tolist()
    [2, 1, 2]
    """
    given = dict(locals())
    namespace = caller_namespace()
    settings = Settings(
        method, pool, m_exponent, statistic, n_resamples, seed_from(rng), n_jobs, progress, align
    )
    check_choice("question", question, tuple(QUESTIONS))
    roles = Roles(counts, unit, block, within)
    written_out, embedding = with_embedding(formula, data)
    table = Columns(data, layer, embedding)
    layout, responses, used = read_design(
        written_out, table, roles, namespace, fixed_blocks, min_rows=min_rows
    )
    if responses is None:
        raise OTAnovaError("The formula names no response to the left of '~'.")
    layout = replace(layout, remarks=layout.remarks + untested_remarks(layout, responses))
    analysis = prepare(
        layout,
        responses,
        SpaceOptions(bins, scale, cost, power, progress),
        settings,
        weights,
        Options(error, question, read_controls(layout.cells, control), adaptive=True),
    )
    check_question(analysis)
    doubts = cautions(analysis) + noisy_condition_caution(analysis)
    doubts += copy_cautions(layout, responses) + lack_of_fit_cautions(analysis)
    doubts += ties_at_limits_cautions(layout, responses)
    for caution in doubts:
        warn(caution)
    rows, outcomes = run_terms(analysis, layout.terms)
    notes = table_notes(analysis, [outcome.value for outcome in outcomes])
    notes += [f"Caution: {caution}" for caution in doubts]
    call = written_call(formula, given | {"rng": settings.seed}, ot_anova.__kwdefaults__ or {})
    return OTAnovaResult(
        formula, tuple(notes), analysis, tuple(rows), _call=call, _index=table.row_index(used)
    )


def anova_table(
    fit: OTAnovaResult,
    *,
    kind: str = "terms",
    adjust: str | None = None,
    classical: bool = False,
    term: str | None = None,
) -> pd.DataFrame:
    """Return a result's table as a DataFrame.

    Parameters
    ----------
    fit : OTAnovaResult
        From `ot_anova`.
    kind : {"terms", "summary", "changes", "tukey", "distributions"}
        FDOTT's table; the printed table, with `p`; ``fit.changes()``;
        ``fit.tukey_hsd(term).matrix``; or ``fit.describe()``.
    adjust : str, optional
        Add p-adj: "hsd" for the simultaneous test by the largest T, or a method of
        statsmodels' ``multipletests``, such as "holm" or "fdr_bh".
    classical : bool
        Add F and PR(>F) of the type III ANOVA, on the units' means if there are units.
    term : str, optional
        The term that "tukey" compares, or the one row of a table of terms to return.

    Returns
    -------
    pandas.DataFrame
        For "terms": df (the rank of L), distance (the effect size), T and PR(>T).
    """
    if not isinstance(fit, OTAnovaResult):
        raise OTAnovaError(f"anova_table takes the result of ot_anova, not {type(fit).__name__}.")
    check_choice("kind", kind, ("terms", "summary", "changes", "tukey", "distributions"))
    if kind in ("terms", "summary"):
        table = (fit._table if kind == "terms" else fit._printed_table)(adjust, classical)
        return table if term is None else table.loc[[fit._analysis.layout.term(term).label]]
    if adjust is not None or classical or (kind == "distributions" and term is not None):
        raise OTAnovaError(f"With kind={kind!r}, leave out the options that belong to other kinds.")
    if kind == "changes":
        table = fit.changes()
        return table if term is None else table.loc[[fit._analysis.layout.term(term).label]]
    return fit.tukey_hsd(term).matrix if kind == "tukey" else fit.describe()
