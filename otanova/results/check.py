"""The result of `check`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from otanova._utils.arguments import check_fraction
from otanova.diagnostics.replicate_curves import Curves, curves, replicates_from_control
from otanova.diagnostics.replicate_table import replicate_table
from otanova.diagnostics.sensitivity import (
    CHANGES,
    PAIR_COLUMNS,
    TERM_COLUMNS,
    Claim,
    pair_claims,
    reported_pairs,
    sensitivity,
    sensitivity_columns,
)
from otanova.engines.analysis import Analysis
from otanova.inference.compare import PostHocRecord
from otanova.report.export.formats import Rendered, render_prose
from otanova.report.text.check import (
    check_notes,
    pair_sentences,
    replicate_sentences,
    verdict_sentences,
)
from otanova.results import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CheckResult:
    """A check of the replicates and the verdicts, from `OTAnovaResult.check`.

    It prints as a few sentences, and is immutable and picklable.

    Attributes
    ----------
    formula : str
        The formula of the result that was checked.
    alpha : float
        The level at which a p-value counts as significant.
    notes : tuple of str
        All that is printed: which replicates stand out, whether each verdict
        holds, and what was refitted.
    """

    formula: str
    alpha: float
    notes: tuple[str, ...]
    _findings: int  # how many of the notes are findings; the rest say how they came about
    _replicates: dict[str, Any]
    _sensitivity: dict[str, Any]
    _pairs: dict[str, Any]
    _curves: tuple[Curves, ...]

    @property
    def replicates(self) -> pd.DataFrame:
        """One row for each replicate and response.

        The columns are replicate, condition, response, n, mean, distance and flagged. distance is
        the transport distance, in the response's units, to the distribution that the other
        replicates predict once blocks, subjects and covariates are allowed for.
        """
        return pd.DataFrame(self._replicates, copy=True)

    @property
    def sensitivity(self) -> pd.DataFrame:
        """One row for each term and refit: term, kind, change, p and verdict.

        kind is "replicate", "error" or "scale", or "none" for the analysis as it is. p leaves
        FDOTT out. verdict is "holds", "changes", "depends on FDOTT" or "not tested".
        """
        return pd.DataFrame(self._sensitivity)

    @property
    def pairs(self) -> pd.DataFrame:
        """As `sensitivity`, for each pair of levels that is significant in the fit or in a refit.

        The columns are pair, kind, change, p and verdict. p is adjusted as in `compare`.
        """
        return pd.DataFrame(self._pairs)

    def summary(self, tablefmt: str = "text") -> Rendered:
        """Write the findings and notes.

        Parameters
        ----------
        tablefmt : {"text", "markdown", "latex", "html", "csv"}
            "csv" gives the tables `replicates` and `sensitivity` instead.
        """
        findings, notes = self.notes[: self._findings], self.notes[self._findings :]
        title = f"Check of the replicates: {self.formula}"
        return render_prose(title, findings, notes, [self.replicates, self.sensitivity], tablefmt)

    def plot(self, response: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each replicate's distribution, condition by condition. Flagged ones are named.

        Parameters
        ----------
        response : str, optional
            Which of several responses to draw; by default the first that has a flag.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        from otanova.report.plots.check import choose_response, plot_replicates
        from otanova.report.plots.figures import draw

        return draw(partial(plot_replicates, choose_response(self._curves, response)), ax, {})

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary("html"))

    def __getstate__(self) -> stored.Record:
        return stored.stamped(
            formula=self.formula,
            alpha=self.alpha,
            notes=self.notes,
            findings=self._findings,
            replicates=self._replicates,
            sensitivity=self._sensitivity,
            pairs=self._pairs,
            curves=[stored.plain(own) for own in self._curves],
        )

    def __setstate__(self, state: stored.Record) -> None:
        state = stored.current("check", state)
        vars(self).update(
            formula=state["formula"],
            alpha=state["alpha"],
            notes=state["notes"],
            _findings=state["findings"],
            _replicates=state["replicates"],
            _sensitivity=state["sensitivity"],
            _pairs=state["pairs"],
            _curves=tuple(Curves(**own) for own in state["curves"]),
        )


def run_check(
    analysis: Analysis,
    formula: str,
    pvalues: Sequence[float],
    fdott: Sequence[float],
    compared: Sequence[PostHocRecord] | None,
    alpha: float,
) -> CheckResult:
    """Check an analysis, given each term's reported p-value and FDOTT's."""
    check_fraction("alpha", alpha)
    table = replicate_table(analysis)
    reported = reported_pairs(analysis, compared, alpha)
    refitted = sensitivity(analysis, fdott, reported, table.unlike)
    terms = [
        Claim(term.label, n, pvalues[n], alpha) for n, term in enumerate(analysis.layout.terms)
    ]
    pairs = pair_claims(refitted, reported)
    of_terms = sensitivity_columns(TERM_COLUMNS, refitted, terms)
    of_pairs = sensitivity_columns(PAIR_COLUMNS, refitted, pairs)
    changed = {
        kind
        for columns in (of_terms, of_pairs)
        for kind, verdict in zip(columns["kind"], columns["verdict"], strict=True)
        if verdict == CHANGES
    }
    findings = replicate_sentences(analysis, table)
    findings += verdict_sentences(analysis, refitted, terms)
    tested = int(pd.notna(reported.pvalues).sum())
    findings += pair_sentences(analysis, refitted, pairs, tested)
    notes = (*findings, *check_notes(analysis, refitted, changed))
    cells = analysis.layout.cells
    controls = analysis.options.controls
    drawn = tuple(replicates_from_control(own, cells, controls) for own in curves(analysis, table))
    return CheckResult(
        formula, alpha, notes, len(findings), table.columns, of_terms, of_pairs, drawn
    )
