"""One design, thousands of responses."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Bools, Floats
from otanova.checks import Seed, check_fraction, seed_from
from otanova.design.advice import check_design, design_cautions
from otanova.design.columns import Columns, is_missing, numbers_or_text
from otanova.design.expressions import caller_namespace
from otanova.design.layout import Layout
from otanova.design.reading import ColumnNames, Roles, read_design
from otanova.design.responses import read_column
from otanova.engines.fdott.methods import check_settings
from otanova.engines.fdott.resampler import EXCEEDANCES
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.space.cost import cost_name
from otanova.engines.fdott.space.support import SpaceOptions
from otanova.errors import OTAnovaError, counted, warn
from otanova.report.notes import data_phrase
from otanova.responses import Responses
from otanova.results.analysis import prepare
from otanova.results.cautions import cautions
from otanova.results.tables import COLUMNS, adjusted, run_terms
from otanova.running import Progress

#: The first round's draws; each later round takes GROWTH times as many.
FIRST_DRAWS, GROWTH = 499, 4
#: The last round has at least this many draws for each one that the strictest cut-off allows.
RESOLUTION = 10
#: A response is settled once bounds on its p-value, each wrong this rarely, agree on it.
DOUBT = 0.01
RESPONSES_PER_TASK = 25

Record = dict[str, Any]


def ot_screen(
    responses: Iterable[str],
    formula: str,
    data: pd.DataFrame,
    *,
    counts: str | None = None,
    unit: ColumnNames = None,
    block: ColumnNames = None,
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

    The work runs through joblib, so ``joblib.parallel_config(backend="dask")`` puts it on a
    Dask cluster, with the same results.

    Parameters
    ----------
    responses : iterable of str
        The columns to test.
    formula : str
        The design alone, as in ``"~ A*B"``.
    data : pandas.DataFrame
        One row for each observation. Each response uses the rows in which it is present.
    alpha : float
        The false discovery rate at which you will cut.
    n_resamples : "auto" or int
        With "auto", a response gets more draws only while it is unclear on which side of the
        cut it falls. An int is exactly that many for every response.
    n_jobs : int
        The number of joblib workers; -1 for all.
    counts, unit, block, align, fixed_blocks, bins, scale, cost, power
        As in `ot_anova`.
    method, pool, m_exponent, statistic, rng, progress
        As in `ot_anova`.

    Returns
    -------
    pandas.DataFrame
        One row for each response and term: df, distance, T, PR(>T); p-adj (Benjamini-Hochberg
        within each term); n, the observations used; the draws made; and a note. A response that
        cannot be tested has NaN, and the reason as its note.
    """
    namespace = caller_namespace()
    settings = Settings(
        method, pool, m_exponent, statistic, n_resamples, seed_from(rng), n_jobs, progress
    )
    options = SpaceOptions(bins, scale, cost, power, align)
    cost_name(options)
    check_fraction("alpha", alpha)
    layout, left, used = read_design(
        formula, data, Roles(counts, unit, block), namespace, fixed_blocks
    )
    if left is not None:
        raise OTAnovaError("ot_screen takes its responses as a list. Write the formula as '~ A*B'.")
    check_settings(settings, layout.one_way)
    check_design(layout)
    names = [responses] if isinstance(responses, str) else list(dict.fromkeys(map(str, responses)))
    if not names:
        raise OTAnovaError("responses names no column.")
    columns = Columns(data)
    features = [columns[name] for name in names]
    for caution in design_cautions(layout):
        warn(caution)

    job = _Job(layout, used, options, replace(settings, n_jobs=1, progress=False))
    records = _run_rounds(job, features, settings, alpha)
    table = pd.DataFrame([records[key] for key in sorted(records)])
    table["p-adj"] = table.groupby("term")["PR(>T)"].transform(lambda p: _fdr(p.to_numpy()))
    failed = table[table["T"].isna()].drop_duplicates("response")
    if len(failed):
        first = failed.iloc[0]
        warn(
            f"{counted(len(failed), 'response')} could not be tested; the column 'note' says why. "
            f"For {first['response']!r}: {first['note']}"
        )
    return table[["response", "term", *COLUMNS, "p-adj", "n", "draws", "note"]]


@dataclass(frozen=True, eq=False)
class _Job:
    """What every worker needs."""

    layout: Layout
    used: Bools
    options: SpaceOptions
    settings: Settings

    def run(self, tasks: Sequence[tuple[pd.Series, list[int]]], limit: int | None) -> list[Record]:
        """Test the given terms of each response."""
        from threadpoolctl import threadpool_limits

        records = []
        with threadpool_limits(1, "blas"):  # so that sums round alike on every backend
            for column, terms in tasks:
                try:
                    found = self._test(column, terms, limit)
                except (ValueError, ArithmeticError, MemoryError) as error:
                    empty = dict.fromkeys([*COLUMNS, "n", "draws", "exceedances"], np.nan)
                    found = [{**empty, "note": str(error)}] * len(terms)
                for term, record in zip(terms, found, strict=True):
                    records.append(
                        {"response": column.name, "term": self.layout.terms[term].label, **record}
                    )
        return records

    def _test(self, column: pd.Series, numbers: list[int], limit: int | None) -> list[Record]:
        name, layout = str(column.name), self.layout
        present = ~is_missing(column)[self.used]
        if not present.any():
            raise OTAnovaError("All of its values are missing.")
        if missing := int((~present).sum()):
            reason = f"{counted(missing, 'row')} in which it is missing"
            layout = replace(layout.take(present), left_out=(*layout.left_out, reason))
        values = pd.Series(column.array[np.flatnonzero(self.used)[present]], name=name)
        axis, coordinates = read_column(numbers_or_text(values, categories_advice=False), name)
        analysis = prepare(layout, Responses((axis,), (coordinates,)), self.options, self.settings)
        terms = [layout.terms[number] for number in numbers]
        rows, pvalues = run_terms(analysis, terms, limit)
        notes = cautions(analysis)
        if len(layout.cell) < layout.dropped.total:
            notes.insert(0, f"{data_phrase(layout)}.")
        common = {"n": int(layout.observations.sum()), "note": " ".join(notes)}
        return [
            dict(zip(COLUMNS, row, strict=True), draws=p.draws, exceedances=p.exceedances, **common)
            for row, p in zip(rows, pvalues, strict=True)
        ]


def _run_rounds(
    job: _Job, features: list[pd.Series], settings: Settings, alpha: float
) -> dict[tuple[int, int], Record]:
    """Test everything once, then redo with more draws whatever the cut at alpha cannot settle."""
    terms = range(len(job.layout.terms))
    pending = {feature: list(terms) for feature in range(len(features))}
    records: dict[tuple[int, int], Record] = {}
    limit = FIRST_DRAWS if settings.n_resamples == "auto" else None
    while pending:
        records |= _run_round(job, features, pending, limit, settings)
        if limit is None or limit >= RESOLUTION * len(features) / alpha:
            break
        pending = {}
        for term in terms:
            for feature in _unsettled([records[f, term] for f in range(len(features))], alpha):
                pending.setdefault(feature, []).append(term)
        limit = (limit + 1) * GROWTH - 1
    return records


def _run_round(
    job: _Job,
    features: list[pd.Series],
    pending: dict[int, list[int]],
    limit: int | None,
    settings: Settings,
) -> dict[tuple[int, int], Record]:
    """Test the pending terms of each feature, through joblib."""
    from joblib import Parallel, delayed

    items = sorted(pending.items())
    size = min(len(items) // 8 + 1, RESPONSES_PER_TASK)
    chunks = [items[start : start + size] for start in range(0, len(items), size)]
    tasks = ([(features[feature], terms) for feature, terms in chunk] for chunk in chunks)
    workers = settings.n_jobs if len(features) > RESPONSES_PER_TASK else 1
    results = Parallel(workers, return_as="generator")(delayed(job.run)(t, limit) for t in tasks)
    records: dict[tuple[int, int], Record] = {}
    with Progress(len(items), settings.progress, "responses") as progress:
        for found, chunk in zip(results, chunks, strict=True):
            keys = [(feature, term) for feature, terms in chunk for term in terms]
            records.update(zip(keys, found, strict=True))
            progress.advance(len(chunk))
    return records


def _unsettled(records: list[Record], alpha: float) -> list[int]:
    """Find the responses that are rejected in the best case for all p-values, but not the worst."""
    from scipy.special import betaincinv

    hits, draws = (
        np.array([record[key] for record in records], float) for key in ("exceedances", "draws")
    )
    best = np.where(hits == 0, 0.0, betaincinv(np.maximum(hits, 1), draws - hits + 1, DOUBT))
    worst = betaincinv(hits + 1, np.maximum(draws - hits, 1e-9), 1 - DOUBT)
    unclear = (_fdr(best) <= alpha) & (_fdr(worst) > alpha)
    return np.flatnonzero(unclear & (hits < EXCEEDANCES)).tolist()


def _fdr(pvalues: Floats) -> Floats:
    """Adjust by Benjamini-Hochberg, passing over the responses that failed."""
    result, tested = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    if tested.any():
        result[tested] = adjusted(pvalues[tested], "fdr_bh")
    return result
