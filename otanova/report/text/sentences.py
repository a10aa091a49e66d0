"""A few plain sentences for each term. The first gives the verdict, with the term's p-value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otanova.design.series import graded_factors
from otanova.engines.analysis import Analysis
from otanova.errors import counted, joined
from otanova.inference.findings import ALPHA, Change, Finding, OneByOne
from otanova.inference.questions import joins_several_tests, summary_of
from otanova.inference.quoted_effects import Effect, follows_series, told_order
from otanova.report.export.formats import p_statement
from otanova.report.text.digits import bound, folds, numbers
from otanova.report.text.limits import untested_sentence
from otanova.report.text.wording import QUESTIONS, filled_in_phrase, replicates_noun
from otanova.responses import Response
from otanova.summaries import Summary

#: τ₄ of the normal law. Below it, a distribution is flat or has two peaks.
NORMAL_TAILS = 0.1226
_FOLLOWS_MEAN = {
    "proportion": "in proportion",
    "counts": "as that of counts does",
    "slower": "less than in proportion",
}
_QUIET_INTERACTIONS = {
    True: "Inconclusive, since the data allow a large interaction as well as none",
    False: "No evidence of an interaction",
}
#: A sentence lists the effect in each block or subject, if there are at most so many.
MOST_LISTED = 5


def sentence(finding: Finding, analysis: Analysis) -> str:
    """Say what the data support about a term, and no more."""
    return f"{finding.term.label}: {_Writer(finding, analysis).text()}"


def printed_sentences(findings: Sequence[Finding], sentences: Sequence[str]) -> tuple[str, ...]:
    """Put the interactions that were found first, and join those with nothing to report."""
    pairs = list(zip(findings, sentences, strict=True))
    first = [text for own, text in pairs[::-1] if own.term.interaction and own.is_found]
    quiet = [own for own in findings if own.term.interaction and own.pvalue > ALPHA]
    quiet = [own for own in quiet if not (own.fits_exactly or own.has_clear_effect)]
    if len(quiet) < 2:
        quiet = []
    first[:0] = [text for own, text in pairs if not own.term.codes]  # a control beside them
    rest = [text for own, text in pairs if text not in first and own not in quiet]
    for inconclusive, lead in _QUIET_INTERACTIONS.items():
        alike = [own for own in quiet if own.is_inconclusive == inconclusive]
        if listed := ", ".join(f"{own.term.label} ({p_statement(own.pvalue)})" for own in alike):
            rest.append(f"{lead}: {listed}.")
    return (*first, *rest)


@dataclass(frozen=True, eq=False)
class _Writer:
    finding: Finding
    analysis: Analysis

    def text(self) -> str:
        finding = self.finding
        if not finding.estimable:
            cause = (
                "the empty conditions" if len(self.analysis.layout.empty_cells) else "the design"
            )
            return f"cannot be estimated, since {cause} cannot tell it from other terms."
        if finding.fits_exactly:
            return (
                "it moves a mean that the formula fits exactly, which leaves no error to test by."
            )
        if math.isnan(finding.pvalue):
            if untested := untested_sentence(self.analysis, finding.term):
                return untested
            if self._question == "any":
                return "the data are too few or too tied to say what changes."
            return f"cannot be tested {QUESTIONS[self._question]}; the notes say why."
        if depends := self._dependence:
            parts = self._interaction(depends)
        else:
            parts = self._found() if finding.is_found else self._not_found()
        if finding.one_by_one:
            parts = self._with_treatments(finding.one_by_one, parts)
        return ". ".join([parts[0], *map(self._capitalised, parts[1:])]) + "."

    def _capitalised(self, part: str) -> str:
        """Start a sentence. A name such as pS6 keeps its case."""
        word = part.split()[0]
        return part[0].upper() + part[1:] if word.islower() else part

    # The three kinds of verdict

    def _found(self) -> list[str]:
        finding = self.finding
        changes = sorted(finding.changes, key=lambda change: not change.found)
        lead = changes[0] if changes and changes[0].found and self._question != "fdott" else None
        modifier = finding.modifier
        if lead is None and modifier and modifier.opposite:
            return [
                f"it acts in opposite directions in {joined(modifier.opposite)}",
                f"averaged over {joined(modifier.names)}, the distribution of {self._quantities} "
                f"differs ({self._p})",
                *(self._location(change) for change in changes[:1] if change.effects),
            ]
        if lead and lead.effects and lead.effects[0].is_bound and not lead.effects[0].is_clear:
            return [
                f"the distribution of {self._quantities} differs ({self._p}), but the values past "
                "the limit leave the size and direction of the change open"
            ]
        if lead is None:
            unclear = ", though no single part shows how" * (
                self._question == "any" and not finding.in_regions
            )
            parts = [f"the distribution of {self._quantities} differs ({self._p}){unclear}"]
        elif lead.coordinate.part != "location":
            parts = [f"{self._other_part(lead, leads=True)} ({self._p})"]
        elif len(lead.effects) == 1 and finding.pairs == 1:
            parts = [self._location(lead, named=True, pvalue=self._p)]
        else:
            verb = f"changes with {self._covariate}" if self._covariate else "differs"
            parts = [f"the {self._name(lead)} {verb} ({self._p})"]
            parts += [self._location(lead, pronoun=True)] if lead.effects else []
        if lead is not None:
            parts += self._how_replicates_fell(lead)
        for change in (change for change in changes if change is not lead):
            if change.coordinate.part != "location":
                parts.append(self._other_part(change, leads=False))
            elif change.effects:
                parts.append(self._location(change))
                if lead is None or change.effects[0].is_clear:
                    parts += self._how_replicates_fell(change)
        if finding.in_regions:
            parts.append("some groups of observations change their share: where() shows which")
        if finding.others_keep_proportions:
            parts.append(
                "the other categories show no change in their proportions among themselves"
            )
        quotes_a_pair = any(effect.is_clear for change in changes for effect in change.effects)
        if finding.no_rejected_pair and quotes_a_pair:
            parts.append(
                "yet compare() rejects no single pair, since it also allows for everything else "
                "that was tested"
            )
        if finding.more:
            parts.append(f"for {counted(finding.more, 'more change')}, see {self._further_changes}")
        if modifier:
            on = joined(modifier.names)
            parts.append(
                f"but it acts in opposite directions in {joined(modifier.opposite)}"
                if modifier.opposite
                else f"this is an average over {on}, on which the effect depends"
                + filled_in_phrase(self.analysis.layout)
            )
        return parts

    def _not_found(self) -> list[str]:
        finding = self.finding
        means = [change for change in finding.changes if change.effects]
        clear = finding.has_clear_effect
        if modifier := finding.modifier:
            lead = f"its effect depends on {joined(modifier.names)}"
            if modifier.opposite:
                lead = f"it acts in opposite directions in {joined(modifier.opposite)}"
            lead += f". Averaged over {joined(modifier.names)}, no change is clear ({self._p})"
        else:
            trend = "trend" if self._covariate else "change"
            noun = self._summary.part and (
                self._summary.noun if self._summary.is_relative else self._summary.part
            )
            noun = "distribution" if self._question == "fdott" else noun
            what = f"the {noun} of {self._quantities}" if noun else self._quantities
            lead = f"no evidence of a {trend} in {what} ({self._p})"
            if clear:
                lead = f"inconclusive for {what} ({self._p})"
            if finding.is_inconclusive:
                lead = (
                    f"inconclusive ({self._p}): the data do not rule out a large {trend} in {what}"
                )
        parts = [lead, *(self._location(change) for change in means)]
        if clear and not finding.rejected_pair:
            if joins_several_tests(self.analysis, finding.term):
                parts[-1] += ", but p also allows for everything else that was tested"
            elif finding.pairs > 1:
                parts[-1] += ", but p judges all levels together"
        parts += [part for change in means for part in self._how_replicates_fell(change)]
        if finding.rejected_pair:
            first, second, pvalue = finding.rejected_pair
            parts.append(
                f"yet compare() finds that {second} differs from {first} (adjusted "
                f"{p_statement(pvalue)}). It tests each pair by itself, where p judges all levels "
                "together, so report both"
            )
        return parts + self._new_test() * (not modifier)

    def _with_treatments(self, each: OneByOne, of_average: list[str]) -> list[str]:
        """Add the treatments that differ from a control. They lead if their average hides them."""
        verb = "differs" if each.differing == 1 else "differ"
        count = f"taken one by one, {each.differing} of the {each.treatments} treatments {verb}"
        largest = each.largest
        parts = [f"{count} from it"]
        if largest.coordinate.part == "location" and any(own.is_clear for own in largest.effects):
            parts.append(self._location(largest, named=not self.finding.is_found))
        if self.finding.is_found:
            return of_average + parts
        if not each.differing:
            return of_average
        return [*parts, f"averaged over them, no change is clear ({self._p})"]

    def _new_test(self) -> list[str]:
        if not (count := self.finding.replicates_to_decide):
            return []
        noun = replicates_noun(self.analysis.layout)
        each = " in each condition" * (not self.analysis.layout.has_random_blocks)
        return [
            f"if the effect is as large as it looks, about {count} {noun}{each} would probably "
            "decide it. Plan them as a new test: adding more until p is small makes false "
            "positives"
        ]

    def _interaction(self, depends: str) -> list[str]:
        finding = self.finding
        if not finding.is_found:
            is_open = finding.is_inconclusive or finding.has_clear_effect
            verdict = "inconclusive whether" if is_open else "no evidence that"
            quoted = [self._contrast_of_effects(c) for c in finding.changes[:1] if c.effects]
            caveat = ", but p allows for everything else that was tested" * finding.has_clear_effect
            return [f"{verdict} {depends} ({self._p})", *(own + caveat for own in quoted if own)]
        parts = [f"{depends} ({self._p})"]
        others = [c for c in finding.changes if c.found and c.coordinate.part != "location"]
        if others:
            several = len(self.analysis.responses.axes) > 1
            names = joined([self._name(change, several) for change in others])
            in_location = any(c.found and c.coordinate.part == "location" for c in finding.changes)
            parts.append(f"this {'also ' * in_location}shows in the {names}")
        located = [c for c in finding.changes if c.coordinate.part == "location" and c.effects]
        if located and follows_series(self.analysis.layout, finding.term):
            parts += [self._peak(located[0], effect) for effect in located[0].effects]
        elif located:
            parts.append(self._location(located[0], named=True))
        if finding.on_log_scale > ALPHA:
            logged = p_statement(finding.on_log_scale)
            parts.append(
                f"on the log scale there is no evidence of it ({logged}), so the effects may "
                "simply multiply"
            )
        return parts

    # The clauses

    def _peak(self, change: Change, effect: Effect) -> str:
        """Write 'the largest difference is at time=5: the mean is 2.1 higher in b …'."""
        there = replace(change, effects=(replace(effect, where=""),))
        factors = self.analysis.layout.cells.factors
        has_others = len(factors[self._told_order[-1]].levels) > 2
        difference = "clear " * (len(change.effects) > 1 and effect.is_clear) + "difference"
        difference += " from the control" * (effect.is_from_control and has_others)
        sized = self._location(there, named=effect is change.effects[0])
        doubt = ", but that one alone is not clear" * (not effect.is_clear)
        return f"the largest {difference} is at {effect.where}{doubt}: {sized}"

    def _contrast_of_effects(self, change: Change) -> str | None:
        """Write 'the difference in the mean (b − a) changes by 2.1 from x to y (95% CI …)'."""
        effect, base = change.effects[0], self._base(change)
        term = self.finding.term
        if not term.interaction or term.covariates:
            return self._location(change)
        if len(term.factors) > 2 or self._axis(change).periodic:
            return None
        name = self._name(change, len(self.analysis.responses.axes) > 1)
        if base is None:
            is_share = change.coordinate.measure == "share"
            size, lower, upper = numbers(effect, 100 if is_share else 1)
            subject = f"difference in the {name} ({effect.where})"
            words = f"changes by {size}{' percentage points' * is_share}"
            words += f" from {effect.first} to {effect.second}"
        else:
            size, lower, upper = folds(effect, base)
            subject = f"fold change of the {name} ({effect.where.replace(' − ', ' / ')})"
            at = self._preposition(self._told_order[0])
            words = f"is {size} times as large {at} {effect.second} as {at} {effect.first}"
        return f"the {subject} {words} (95% CI {lower} to {upper})"

    def _how_replicates_fell(self, change: Change) -> list[str]:
        """Write 'it is higher in 3 of 3 experiments (2.1, 3.4 and 5.0 times)'."""
        each, base = change.in_each_owner, self._base(change)
        if len(each) < 2 or self._axis(change).periodic:
            return []
        effect = change.effects[0]
        sign = np.sign(np.sign(each).sum()) or (1 if effect.estimate >= 0 else -1)
        count = sum(sign * own > 0 for own in each)
        subject = f"for {effect.second}, it is" if len(change.effects) > 1 else "it is"
        noun = replicates_noun(self.analysis.layout)
        text = f"{subject} {'higher' if sign > 0 else 'lower'} in {count} of {len(each)} {noun}"
        if len(each) > MOST_LISTED or effect.is_bound:
            return [text]
        if base is not None:
            times = [folds(replace(effect, estimate=own), base)[0] for own in each]
            return [f"{text} ({joined(times)} times)"]
        scale = 100 if change.coordinate.measure == "share" else 1
        sizes = [numbers(replace(effect, estimate=own), scale)[0] for own in each]
        return [f"{text} (changes of {joined(sizes)})"]

    def _location(
        self, change: Change, *, named: bool = False, pronoun: bool = False, pvalue: str = ""
    ) -> str:
        """Write 'the mean is 2.1 higher in b than in a (95% CI 1.3 to 2.9)', for each effect."""
        named = named or len(self.analysis.responses.axes) > 1
        subject = "it" if pronoun else f"the {self._name(change, named)}"
        # "2 lower (95% CI -1 to 5)" would be misread, so an unclear fall is written with its sign.
        signed = any(effect.estimate < 0 and not effect.is_clear for effect in change.effects)
        clauses = []
        for before, effect in zip((None, *change.effects), change.effects, strict=False):
            words, interval = self._effect(change, effect, before, signed)
            clauses.append(f"{words} (95% CI {interval}{'; ' * bool(pvalue)}{pvalue})")
        if change.unquoted:
            more = counted(change.unquoted, "smaller difference")
            verb = "is" if change.unquoted == 1 else "are"
            return f"{subject} {joined(clauses)}; {more} {verb} clear too, as compare() shows"
        several = self.finding.pairs > 1 and not (self._dependence or self._covariate)
        if several and not change.effects[0].is_clear:
            among = " from the control" * change.effects[0].is_from_control
            return f"{subject} {clauses[0]}, which is the largest difference{among}"
        return f"{subject} {joined(clauses)}"

    def _effect(
        self, change: Change, effect: Effect, before: Effect | None, signed: bool
    ) -> tuple[str, str]:
        """Return one effect's words, less what the one `before` has said; and its interval."""
        axis, base, opens = self._axis(change), self._base(change), before is None
        is_share = change.coordinate.measure == "share"
        scale, unit = (100, " percentage points" * opens) if is_share else (1, "")
        where = f" for {effect.where}" if effect.where else ""
        signed = signed or axis.periodic
        scale = scale if signed or effect.estimate >= 0 else -scale
        if effect.is_bound:
            size, interval = bound(effect, base, scale)
        else:
            size, lower, upper = numbers(effect, scale) if base is None else folds(effect, base)
            interval = f"{lower} to {upper}"

        if self._covariate:
            verb = "changes " * opens if signed else "rises " if effect.estimate >= 0 else "falls "
            verb = verb if base is None else "is multiplied " * opens
            return (
                f"{verb}by {size}{unit}{f' per unit of {self._covariate}' * opens}{where}",
                interval,
            )
        if axis.periodic:
            start, end = (f"{value % (axis.period or 1):.3g}" for value in effect.values)
            route = f"from {start} in {effect.first} to {end} in {effect.second}"
            if not effect.is_plain:
                route = f"from {effect.first} to {effect.second}"
            return f"{'turns ' * opens}by {size}{where}, {route}", interval

        at = self._at
        second = f" {at} {effect.second}"
        if base is not None:
            verb = "is typically " if self._summary.is_typical(self.analysis) else "is "
            words, between = (
                f"{verb * opens}{size} times as high",
                f"{second} as {at} {effect.first}",
            )
        elif signed:
            second = f" to {effect.second}"
            words, between = f"{'changes ' * opens}by {size}{unit}", f" from {effect.first}{second}"
        else:
            direction = "higher" if effect.estimate >= 0 else "lower"
            words = f"{'is ' * opens}{size}{unit} {direction}"
            between = f"{second} than {at} {effect.first}"
        if before is not None and before.first == effect.first:
            between = "" if before.second == effect.second else second
        return f"{words}{between}{where}", interval

    def _other_part(self, change: Change, *, leads: bool) -> str:
        """Write a change of spread, shape or dependence."""
        axis, measure = self._axis(change), change.coordinate.measure
        named = leads or len(self.analysis.responses.axes) > 1
        name, also = self._name(change, named), "" if leads else "also "
        if self._covariate:
            return f"the {name} {also}changes with {self._covariate}"
        effect = change.effects[0] if change.effects else None
        if effect and change.follows_mean and not leads:
            verb = "follows the mean" if self._mean_moved(change) else "may follow the mean"
            return f"the {name} {verb}, {_FOLLOWS_MEAN[change.follows_mean]}"
        if effect is None or not (effect.is_clear or self.finding.pairs == 1):
            return f"the {name} {also}differs"
        rising = effect.estimate > 0
        between = f"{self._at} {effect.second} than {self._at} {effect.first}"
        between += f" for {effect.where}" if effect.where else ""
        if change.follows_mean:
            size = "larger" if rising else "smaller"
            return f"the {name} is {size} {between}, as a change of the mean alone could make it"
        if measure == "dependence":
            size = numbers(effect, 1 if rising else -1)[0]
            return f"the {name} is {size} {'higher' if rising else 'lower'} {between}"
        subject = axis.scale.quantity if axis.scale.base else axis.scale.phrase
        subject = subject if named else "the values"
        if measure != "spread":
            subject = f"the distribution of {axis.scale.phrase}" if named else "the distribution"
        verb = "are" if subject == "the values" else "is"
        return f"{subject} {verb} {also}{_comparative(measure, effect)} {between}"

    # The words

    def _name(self, change: Change, with_quantity: bool = True) -> str:
        coordinate, axis = change.coordinate, self._axis(change)
        if coordinate.part == "location":
            return self._summary.name(self.analysis, coordinate, with_quantity)
        if coordinate.part == "dependence":
            return f"correlation of {joined(coordinate.responses)} (Kendall's τ)"
        return coordinate.part + f" of {axis.scale.phrase}" * with_quantity

    def _preposition(self, factor: int) -> str:
        return "at" if factor in graded_factors(self.analysis.layout) else "in"

    @property
    def _at(self) -> str:
        """The preposition of the levels that are compared: at dose=10, but in KO."""
        return self._preposition(self._told_order[-1]) if self._told_order else "in"

    @property
    def _told_order(self) -> tuple[int, ...]:
        return told_order(self.analysis.layout, self.finding.term)

    def _mean_moved(self, change: Change) -> bool:
        return any(
            other.found and other.coordinate.part == "location"
            for other in self.finding.changes
            if other.coordinate.axis == change.coordinate.axis
        )

    def _axis(self, change: Change) -> Response:
        return self.analysis.responses.axes[change.coordinate.axis]

    def _base(self, change: Change) -> float | None:
        """Return the base of the logarithms whose differences the effects are, if they are such."""
        return self._summary.base(self._axis(change))

    @property
    def _question(self) -> str:
        return self.analysis.options.question

    @property
    def _summary(self) -> Summary:
        return summary_of(self.analysis, self.finding.term)

    @property
    def _further_changes(self) -> str:
        """Name the call that has a row for each response."""
        if self._summary.is_relative or self._question == "spread":
            return f"compare(effect={'spread' if self._question == 'spread' else 'ratio'!r})"
        is_located = all(own.coordinate.part == "location" for own in self.finding.changes)
        return "compare(effect='difference')" if is_located else "changes(each=True)"

    @property
    def _p(self) -> str:
        floor = 1 / (self.analysis.fdott.raw.draws + 1) if self._question == "fdott" else 1e-4
        return p_statement(self.finding.pvalue, floor)

    @property
    def _quantities(self) -> str:
        axes = self.analysis.responses.axes
        if len(axes) > 3:
            return f"the {len(axes)} responses"
        return joined([self._summary.quantity(axis) for axis in axes])

    @property
    def _covariate(self) -> str:
        covariates = self.analysis.layout.covariates
        return " × ".join(covariates[number].name for number in self.finding.term.covariates)

    @property
    def _dependence(self) -> str | None:
        """What an interaction claims; None for any other term."""
        term, layout = self.finding.term, self.analysis.layout
        factors = [layout.cells.factors[number].name for number in self._told_order]
        if term.covariates:
            common = any(t.covariates == term.covariates and not t.factors for t in layout.terms)
            differs = bool(factors) and (common or term.interaction)
            return (
                f"the slope on {self._covariate} depends on {joined(factors)}" if differs else None
            )
        if not term.interaction:
            return None
        if self._question == "fdott":
            return f"{joined(factors)} do not add as mixtures"
        folds = all(self._summary.base(axis) for axis in self.analysis.responses.axes)
        if len(factors) > 2:
            return f"the interaction of {joined(factors[1:])} depends on {factors[0]}"
        effect = "fold change with" if folds else "effect of"
        return f"the {effect} {factors[1]} depends on {factors[0]}"


def _comparative(measure: str, effect: Effect) -> str:
    """Put a change of spread or shape into words that are true of both groups."""
    rising = effect.estimate > 0
    if measure == "spread":
        return "more variable" if rising else "less variable"
    if measure == "skew":
        to_the_right = not sum(effect.values) < 0
        degree = "more" if rising == to_the_right else "less"
        return f"{degree} {'right' if to_the_right else 'left'}-skewed"
    if rising:
        return "less flat" if effect.values[1] < NORMAL_TAILS else "heavier-tailed"
    return "flatter or more two-peaked" if effect.values[1] < NORMAL_TAILS else "lighter-tailed"
