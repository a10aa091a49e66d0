"""What the data support about each term, as records that `sentences.py` puts into words."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from otanova._utils.arrays import Floats
from otanova.design.control_beside import control_beside, treated_and_control
from otanova.design.marginal_means import marginal_means
from otanova.design.planned import Request
from otanova.design.terms import Term, contrast_term
from otanova.engines.analysis import Analysis
from otanova.engines.shift.parts import Coordinate, simes
from otanova.engines.shift.shift_model import MAX_SEARCHED_DF, CoordinateTable, ShiftModel
from otanova.errors import OTAnovaError
from otanova.inference import implied_changes
from otanova.inference.anova_table import run_terms
from otanova.inference.combined_p import TERM_WEIGHTS
from otanova.inference.compare import answered, answers
from otanova.inference.estimates import estimate
from otanova.inference.inconclusive import is_inconclusive, replicates_to_decide
from otanova.inference.questions import (
    coordinate_pvalues,
    joins_several_tests,
    question_table,
    summary_of,
    term_pvalues,
)
from otanova.inference.quoted_effects import (
    MOST_QUOTED,
    Effect,
    Effects,
    follows_series,
    group_names,
)
from otanova.summaries.mean import ClassicalMean
from otanova.summaries.regions import joins_p, region_pvalue

ALPHA = 0.05
#: A finding names at most this many coordinates.
MOST_NAMED = 3


@dataclass(frozen=True)
class Change:
    """One coordinate, and the comparisons that are quoted for it."""

    coordinate: Coordinate
    found: bool  # whether its own test finds a change
    effects: tuple[Effect, ...]
    follows_mean: implied_changes.MeanVariance | None = None
    unquoted: int = 0  # further levels that differ clearly from the control
    #: The first effect in each block or subject, if these hold both of its groups.
    in_each_owner: tuple[float, ...] = ()


@dataclass(frozen=True)
class Modifier:
    """The other factors of an interaction that was found, on which a term's effect depends."""

    names: tuple[str, ...]
    opposite: tuple[str, str] | None  # two of their levels, in which it acts in opposite directions


@dataclass(frozen=True)
class OneByOne:
    """How many treatments differ from a control beside them, and those that differ most."""

    differing: int
    treatments: int
    largest: Change


@dataclass(frozen=True)
class Finding:
    """One term."""

    term: Term
    estimable: bool
    pvalue: float
    #: What changed, the location first. The mean is among them even if it did not change.
    changes: tuple[Change, ...] = ()
    more: int = 0  # further coordinates that differ
    pairs: int = 1  # how many comparisons the term holds
    #: Whether the categories that are not named keep their proportions among themselves.
    others_keep_proportions: bool = False
    in_regions: bool = False  # whether the share of some region changes
    modifier: Modifier | None = None
    #: For an interaction of the means of a positive number: the p-value of that on the log scale.
    on_log_scale: float = np.nan
    #: Whether it moves a mean that the formula fits without any error, so that no test exists.
    fits_exactly: bool = False
    #: For a term that was not found: the clearest pair that `compare` rejects, with its p-value.
    rejected_pair: tuple[str, str, float] | None = None
    #: For a term that was found: whether `compare` rejects none of its pairs.
    no_rejected_pair: bool = False
    #: For a term that was not found: whether the interval of its location holds a large effect.
    is_inconclusive: bool = False
    #: For such a term: the replicates with which a new test would probably decide it, if few.
    replicates_to_decide: int | None = None
    #: For a control beside a factorial: the treatments against it, one by one.
    one_by_one: OneByOne | None = None

    @property
    def is_found(self) -> bool:
        return self.pvalue <= ALPHA

    @property
    def has_clear_effect(self) -> bool:
        return any(effect.is_clear for change in self.changes for effect in change.effects)


def findings(analysis: Analysis, pvalues: Sequence[float]) -> list[Finding]:
    """Gather the finding of each term, given its p-value; and of a control beside them."""
    terms = analysis.layout.terms
    found = [_finding(analysis, term, p) for term, p in zip(terms, pvalues, strict=True)]
    found = [replace(own, modifier=_modifier(analysis, own, found)) for own in found]
    return [*(_with_pairs(analysis, own) for own in found), *_against_control_beside(analysis)]


def _with_pairs(analysis: Analysis, finding: Finding) -> Finding:
    """Note where the verdicts of `compare` contradict that of the term."""
    term = finding.term
    if finding.pairs < 2 or term.interaction or term.covariates or control_beside(analysis.layout):
        return finding
    contrasts, summary = Effects.of_term(analysis, term, ALPHA).compared, summary_of(analysis)
    of_pairs = answers(analysis, summary, estimate(analysis, contrasts, summary), None).pvalues
    clearest = int(np.nan_to_num(of_pairs, nan=1).argmin())
    pvalue = float(of_pairs[clearest])
    if finding.is_found or not pvalue <= ALPHA:
        return replace(finding, no_rejected_pair=finding.is_found and pvalue > ALPHA)
    assert contrasts.groups is not None
    groups = group_names(contrasts.groups.levels)
    first, second = contrasts.sides[clearest]
    return replace(finding, rejected_pair=(groups[first], groups[second], pvalue))


def _against_control_beside(analysis: Analysis) -> list[Finding]:
    """Set the treated conditions' average against a control that no term compares them with."""
    if (beside := control_beside(analysis.layout)) is None:
        return []
    groups = treated_and_control(beside)
    term = contrast_term(f"treated against {beside.name}", np.diff(groups.means, axis=0))
    fdott = np.nan
    if analysis.options.question == "fdott":
        fdott = run_terms(analysis, [term])[0][0][3]
    pvalue = term_pvalues(analysis, [fdott], [term])[0]
    finding = _finding(analysis, term, pvalue, Effects(analysis, groups, (), ALPHA))
    if not finding.changes:
        return [finding]
    each = answered(analysis, Request(list(beside.levels), control=beside.levels), [])
    effects = Effects(analysis, each.plan.groups, (), ALPHA, beside.levels)
    number = question_table(analysis, term).coordinates.index(finding.changes[0].coordinate)
    largest = _change(effects, finding, number, True)
    differing = each.verdicts.pvalues <= ALPHA
    return [replace(finding, one_by_one=OneByOne(int(differing.sum()), len(differing), largest))]


def _finding(
    analysis: Analysis, term: Term, pvalue: float, effects: Effects | None = None
) -> Finding:
    shift = analysis.shift
    finding = Finding(term, shift.rank(term) > 0, pvalue)
    if finding.estimable and not finding.is_found and _fits_exactly(shift, term):
        return replace(finding, fits_exactly=True)
    if np.isnan(pvalue) or (
        term.interaction and not finding.is_found and term.df > MAX_SEARCHED_DF
    ):
        return finding
    try:
        effects = effects or Effects.of_term(analysis, term, ALPHA)
    except OTAnovaError:  # empty cells leave no pair
        return finding
    table, pvalues = question_table(analysis, term), coordinate_pvalues(analysis, term)
    changed = _changed(analysis, table, pvalues) if finding.is_found else []
    lone = None
    if len(changed) > 1 and not summary_of(analysis).is_relative:
        lone = implied_changes.lone_category(analysis, term, ALPHA)
        changed = changed if lone is None else [lone]
    named = changed[:MOST_NAMED]
    located = [n for n, c in enumerate(table.coordinates) if c.part == "location"]
    located = [n for n in located[table.is_yes_or_no :] if not np.isnan(pvalues[n])]
    if located and not set(named) & set(located):
        named = [*named, min(located, key=lambda n: pvalues[n])]
    named.sort(key=lambda n: (n not in located, n not in changed))
    is_any = analysis.options.question == "any"
    changes = [_change(effects, finding, n, n in changed) for n in named]
    finding = replace(
        finding,
        changes=_without_implied(shift, term, changes),
        more=max(len(changed) - MOST_NAMED, 0),
        pairs=int(effects.compared.known.sum()),
        others_keep_proportions=lone is not None,
        in_regions=is_any and joins_p(analysis) and region_pvalue(analysis, term) <= ALPHA,
    )
    if term.interaction and changes and changes[0].found and table is shift.table:
        return replace(finding, on_log_scale=_on_log_scale(analysis, term))
    return finding if finding.is_found else _with_doubt(analysis, finding)


def _with_doubt(analysis: Analysis, finding: Finding) -> Finding:
    """Note whether a term that was not found may still move the location by much."""
    term = finding.term
    summary = summary_of(analysis, term)
    if summary.part not in (None, "location") or not finding.changes:
        return finding
    coordinate, effects = finding.changes[0].coordinate, finding.changes[0].effects
    if not any(
        is_inconclusive(analysis, summary, coordinate, own, term.covariates) for own in effects
    ):
        return finding
    weight = TERM_WEIGHTS.location if joins_several_tests(analysis, term) else 1
    is_one_number = analysis.responses.are_one_number
    needed = replicates_to_decide(analysis, effects[0], weight) if is_one_number else None
    return replace(finding, is_inconclusive=True, replicates_to_decide=needed)


def _fits_exactly(shift: ShiftModel, term: Term) -> bool:
    tests = shift.tests(term)
    located = [coordinate.part == "location" for coordinate in shift.table.coordinates]
    untested = np.isnan(shift.pvalues(term)) & (np.abs(tests.estimate[0]) > 0)
    return bool((untested & (tests.variance[0] == 0))[located].any())


def _changed(analysis: Analysis, table: CoordinateTable, pvalues: Floats) -> list[int]:
    """List the coordinates that changed. Each part's clearest comes before any part's second."""
    asked = summary_of(analysis).part
    parts = np.array([coordinate.part for coordinate in table.coordinates])
    ranked = []
    for part in dict.fromkeys(parts):
        if asked in (None, part):
            found = _discoveries(np.where(parts == part, pvalues, np.nan))
            if part == "shape":  # skew and tails move together, and one word for it is enough
                found = list({table.coordinates[n].axis: n for n in found[::-1]}.values())[::-1]
            ranked += list(enumerate(found))
    changed = [number for _, number in sorted(ranked)]
    return [1] if changed and table.is_yes_or_no else changed


def _discoveries(pvalues: Floats) -> list[int]:
    """Return, clearest first, the coordinates that Benjamini and Hochberg's rule accepts.

    There is one just when Simes' p-value of the part is at most ALPHA.
    """
    if not simes(pvalues) <= ALPHA:
        return []
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    passed = np.flatnonzero(pvalues[order] * len(order) <= ALPHA * np.arange(1, len(order) + 1))
    return order[: passed.max(initial=0) + 1].tolist()


def _change(effects: Effects, finding: Finding, number: int, found: bool) -> Change:
    term = finding.term
    summary = summary_of(effects.analysis, term)
    coordinate = summary.table(effects.analysis).coordinates[number]
    if term.interaction and not finding.is_found:
        with suppress(OTAnovaError):  # empty cells may leave no difference of differences
            return Change(coordinate, found, tuple(effects.of_interaction(summary, number, term)))
        return Change(coordinate, found, ())
    along_series = follows_series(effects.analysis.layout, term)
    if term.interaction and along_series:
        return Change(coordinate, found, tuple(effects.peaks(summary, number)))
    if term.interaction or term.covariates:
        return Change(coordinate, found, tuple(effects.in_each_family(summary, number)))
    clear = effects.clearest(summary, number)
    if coordinate.part == "location":
        quoted = tuple(clear[: 1 if along_series else MOST_QUOTED])
        in_each = tuple(effects.in_each_owner(summary, number, quoted[0])) if quoted else ()
        return Change(coordinate, found, quoted, None, len(clear) - len(quoted), in_each)
    follows_mean = None
    if coordinate.measure == "spread" and clear:
        follows_mean = implied_changes.spread_following_mean(effects, coordinate.axis, clear[0])
    return Change(coordinate, found, tuple(clear[:1]), follows_mean)


def _without_implied(shift: ShiftModel, term: Term, changes: list[Change]) -> tuple[Change, ...]:
    """Leave out the shape of counts whose mean moved, and what an interaction of means brings."""
    moved = {c.coordinate.axis for c in changes if c.found and c.coordinate.part == "location"}

    def follows(change: Change) -> bool:
        part, axis = change.coordinate.part, change.coordinate.axis
        if part not in ("spread", "shape") or axis not in moved:
            return False
        if term.interaction or term.covariates:
            return bool(shift.responses.values[axis].min() >= 0)
        return part == "shape" and implied_changes.are_counts(shift, axis)

    return tuple(change for change in changes if not follows(change))


def _on_log_scale(analysis: Analysis, term: Term) -> float:
    responses = analysis.responses
    plain = responses.are_one_number and responses.axes[0].scale.function is None
    if not plain or responses.values[0].min() <= 0:
        return np.nan
    logged = replace(analysis, responses=replace(responses, values=(np.log(responses.values[0]),)))
    return float(logged.shift.joint(term, ClassicalMean().table(logged)).pvalues[0, 0])


def _modifier(analysis: Analysis, finding: Finding, all_found: list[Finding]) -> Modifier | None:
    """Find the clearest interaction that holds a main effect."""
    term, layout = finding.term, analysis.layout
    higher = [
        other
        for other in all_found
        if other.is_found and other.term.interaction and not other.term.covariates
        if set(term.factors) < set(other.term.factors)
    ]
    if not higher or term.interaction or term.covariates or np.isnan(finding.pvalue):
        return None
    clearest = min(higher, key=lambda other: (len(other.term.factors), other.pvalue))
    outer = [factor for factor in clearest.term.factors if factor not in term.factors]
    names = tuple(layout.cells.factors[factor].name for factor in outer)
    if not clearest.changes or clearest.changes[0].coordinate.part != "location":
        return Modifier(names, None)
    number = question_table(analysis).coordinates.index(clearest.changes[0].coordinate)
    effects = Effects(analysis, marginal_means(layout, term.factors, outer), (), ALPHA)
    inside = effects.in_each_family(summary_of(analysis, clearest.term), number)
    rising = [effect.where for effect in inside if effect.lower > 0]
    falling = [effect.where for effect in inside if effect.upper < 0]
    return Modifier(names, (rising[0], falling[0]) if rising and falling else None)
