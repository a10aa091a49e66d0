"""A screen by FDOTT, in rounds that give more draws only to the responses that need them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.threads import Progress, thread_count
from otanova.diagnostics.cautions import cautions
from otanova.engines.analysis import Options, prepare
from otanova.engines.fdott.nulls.gaussian import sharing_normals
from otanova.engines.fdott.resampler import EXCEEDANCES
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.space.support import SpaceOptions
from otanova.engines.shift.coordinates import ties
from otanova.engines.shift.parts import is_too_tied
from otanova.inference.anova_table import COLUMNS, adjusted, run_terms
from otanova.screen.by_level import FAILURES, TOO_SPARSE, Level, left_out_note, observations_of
from otanova.screen.chunks import Chunk, Source, in_parallel
from otanova.screen.targets import row_labels

#: The first round's draws; each later round takes GROWTH times as many.
FIRST_DRAWS, GROWTH = 499, 4
#: The last round has at least this many draws for each one that the strictest cut-off allows.
RESOLUTION = 10
#: A response is settled once bounds on its p-value, each wrong this rarely, agree on it.
DOUBT = 0.01
RESPONSES_PER_TASK = 25
TASKS_PER_WORKER = 2

Record = dict[str, Any]
#: By the numbers of a response and a target.
Records = dict[tuple[int, int], Record]


def screen_by_fdott(
    source: Source, level: Level, options: SpaceOptions, settings: Settings, alpha: float
) -> pd.DataFrame:
    """Test everything once, then redo with more draws whatever the cut at alpha cannot settle."""
    job = _Job(level, options, replace(settings, n_jobs=1, progress=False))
    count, terms = len(source.names), range(len(level.targets))
    pending, records = {number: list(terms) for number in range(count)}, Records()
    limit = FIRST_DRAWS if settings.n_resamples == "auto" else None
    while pending:
        workers = settings.n_jobs if count > RESPONSES_PER_TASK else 1
        # The responses of a task share their Gaussian numbers, but all workers must have work.
        size = len(pending) // (TASKS_PER_WORKER * thread_count(workers)) + 1
        chunks = source.chunks(sorted(pending), min(size, RESPONSES_PER_TASK))
        tasks = ((chunk, [pending[number] for number in chunk.numbers], limit) for chunk in chunks)
        with Progress(len(pending), settings.progress, "responses") as progress:
            for found in in_parallel(job.run, tasks, workers, "processes"):
                records |= found
                progress.advance(len({number for number, _ in found}))
        if limit is None or limit >= RESOLUTION * count / alpha:
            break
        pending = {}
        for term in terms:
            for number in _unsettled([records[n, term] for n in range(count)], alpha):
                pending.setdefault(number, []).append(term)
        limit = (limit + 1) * GROWTH - 1
    table = pd.DataFrame([records[key] for key in sorted(records)])
    table["p"] = table["PR(>T)"].where(table["exceedances"].notna())
    numbers = table[[*COLUMNS, "p", "n", "draws", "note", "cautions"]]
    return row_labels(source.names, level.targets).join(numbers)


@dataclass(frozen=True, eq=False)
class _Job:
    """What every worker needs."""

    level: Level
    options: SpaceOptions
    settings: Settings

    def run(self, chunk: Chunk, terms: Sequence[list[int]], limit: int | None) -> Records:
        """Test the given terms of each response."""
        from threadpoolctl import threadpool_limits

        records = {}
        # On one thread, sums round alike on every backend.
        with threadpool_limits(1, "blas"), sharing_normals():
            for place, (number, own) in enumerate(zip(chunk.numbers, terms, strict=True)):
                try:
                    found = self._test(chunk.column(place), own, limit)
                except FAILURES as error:
                    empty = dict.fromkeys([*COLUMNS, "draws", "exceedances"], np.nan)
                    empty["n"] = observations_of(error)
                    found = [{**empty, "note": str(error), "cautions": ()}] * len(own)
                for term, record in zip(own, found, strict=True):
                    records[number, term] = record
        return records

    def _test(self, column: pd.Series, numbers: list[int], limit: int | None) -> list[Record]:
        layout, responses = self.level.read(column)
        analysis = prepare(
            layout,
            responses,
            self.options,
            self.settings,
            options=Options(self.level.error, adaptive=True),
        )
        terms = [self.level.targets[number].term for number in numbers]
        sparse = is_too_tied(
            1, *ties(responses.values[0][:, 0], layout.counts), layout.observations
        )
        doubts, records = () if sparse else tuple(cautions(analysis)), []
        for term, row, pvalue in zip(terms, *run_terms(analysis, terms, limit), strict=True):
            notes = [*left_out_note(layout), *doubts, *[TOO_SPARSE] * bool(sparse)]
            plan = analysis.plan(term)
            if obstacle := plan if isinstance(plan, str) else None:
                notes.append(f"FDOTT is left empty: {obstacle}. Use test='changes'.")
            record = {
                "n": int(layout.observations.sum()),
                "draws": pvalue.draws,
                "exceedances": np.nan if sparse or obstacle else pvalue.exceedances,
                "note": " ".join(notes),
                "cautions": doubts,
            }
            records.append(dict(zip(COLUMNS, row, strict=True)) | record)
        return records


def _unsettled(records: list[Record], alpha: float) -> list[int]:
    """Find the responses that are rejected in the best case for all p-values, but not the worst."""
    from scipy.special import betaincinv

    hits, draws = (
        np.array([record[key] for record in records], float) for key in ("exceedances", "draws")
    )
    best = np.where(hits == 0, 0.0, betaincinv(np.maximum(hits, 1), draws - hits + 1, DOUBT))
    worst = betaincinv(hits + 1, np.maximum(draws - hits, 1e-9), 1 - DOUBT)
    unclear = (adjusted(best, "fdr_bh") <= alpha) & (adjusted(worst, "fdr_bh") > alpha)
    return np.flatnonzero(unclear & (hits < EXCEEDANCES)).tolist()
