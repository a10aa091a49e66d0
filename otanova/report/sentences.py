"""One plain sentence for each term."""

import math

from otanova.design.layout import Layout
from otanova.records.findings import ALPHA, Change, Example, Finding
from otanova.report.formats import p_statement
from otanova.report.wording import joined
from otanova.responses import Responses

#: Levels are listed in order if that takes at most this many characters.
MAX_ORDER_LENGTH = 60
#: For each measure: its name, and the words for more and for less of it.
_WORDS = {
    "mean": ("mean", "higher", "lower"),
    "share": ("share", "higher", "lower"),
    "spread": ("spread", "larger", "smaller"),
    "skew": ("skew", "more right-skewed", "more left-skewed"),
    "tails": ("shape of the tails", "heavier-tailed", "flatter or more two-peaked"),
    "dependence": ("correlation", "higher", "lower"),
}


def sentence(finding: Finding, layout: Layout, responses: Responses) -> str:
    """Say what the data support about a term, and no more."""
    term, pvalues = finding.term, finding.pvalues
    if not finding.estimable:
        cause = "the empty conditions" if len(layout.empty_cells) else "the design"
        return f"{term.label}: cannot be estimated, since {cause} cannot tell it from other terms."
    if not pvalues:
        return f"{term.label}: the data are too few or too tied to say what changes."
    factors = [layout.cells.factors[number].name for number in term.factors]
    covariate = " × ".join(layout.covariates[number].name for number in term.covariates)
    depends = None
    if term.interaction and not covariate:
        subject = (
            f"effect of {factors[1]}"
            if len(factors) == 2
            else f"interaction of {joined(factors[1:])}"
        )
        depends = f"the {subject} depends on {factors[0]}"
    elif covariate and factors:
        depends = f"the slope on {covariate} depends on {joined(factors)}"

    if pvalues["any"] > ALPHA:
        text = _no_evidence(finding, depends, covariate)
        if not any(axis.ordered for axis in responses.axes):
            text = text.replace("change in location", "change in the shares")
    else:
        clauses = [
            _clause(change, responses, covariate, bool(depends)) for change in finding.changes
        ]
        more = f"; and {finding.more} more (see differences())" if finding.more else ""
        opening = f"{depends} ({p_statement(pvalues['any'])}): " if depends else ""
        text = opening + "; ".join(clauses) + more
        if finding.on_log_scale > ALPHA:
            text += (
                "; on the log scale the means show no evidence of it "
                f"({p_statement(finding.on_log_scale)}), so the effects may simply multiply"
            )
    return f"{term.label}: {text}.{_beside_fdott(finding)}"


def _no_evidence(finding: Finding, depends: str | None, covariate: str) -> str:
    parts = [part for part in finding.pvalues if part != "any"]
    listed = " or ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)
    claim = (
        f"that {depends}" if depends else f"of a {'trend' if covariate else 'change'} in {listed}"
    )
    hints = [
        f"{part} alone has {p_statement(p)}" for part, p in finding.pvalues.items() if p <= ALPHA
    ]
    text = f"no {'clear ' * bool(hints)}evidence {claim} ({p_statement(finding.pvalues['any'])})"
    if hints:
        text += f", though {joined(hints)}"
    if (allowed := finding.allowed) and not depends:
        what = (
            "slope of the mean"
            if covariate
            else f"difference of the means, {allowed.second} − {allowed.first},"
        )
        _, lower, upper = _numbers(allowed)
        text += f"; the {what} has a 95% CI of {lower} to {upper}"
    return text


def _beside_fdott(finding: Finding) -> str:
    """Explain where the two tests disagree."""
    found = finding.pvalues["any"] <= ALPHA
    if finding.fdott <= ALPHA and not found:
        if finding.term.interaction:
            return " FDOTT's interaction also arises when two factors simply add."
        return " FDOTT does find a difference between the distributions."
    if finding.fdott > ALPHA and found and finding.term.interaction:
        return " FDOTT, which asks whether distributions add as mixtures, does not see it."
    return ""


def _clause(change: Change, responses: Responses, covariate: str, depends: bool) -> str:
    coordinate, example = change.coordinate, change.example
    axis, measure = responses.axes[coordinate.axis], coordinate.measure
    noun, more, less = _WORDS[measure]
    named = measure in ("share", "dependence") or len(responses.axes) > 1
    of = f" of {joined(coordinate.responses)}" if named else ""
    noun = {
        "mean": "mean direction" if axis.periodic else "mean rank" if axis.levels else noun
    }.get(measure, noun)
    subject, p = (
        f"the {noun}{of}" + " (Kendall's τ)" * (measure == "dependence"),
        p_statement(change.pvalue),
    )
    has_units = measure not in ("skew", "tails") and not axis.periodic
    order = " < ".join(map(str, change.ranking))
    order = f", in the order {order}" if has_units and 0 < len(order) <= MAX_ORDER_LENGTH else ""
    if example is None or (not has_units and (depends or covariate)):
        if depends:
            return f"it shows in {subject}"
        verb = f"changes with {covariate}" if covariate else "differs between levels"
        return f"{subject} {verb} ({p}){order}"

    scale, unit = (100, " percentage points") if measure == "share" else (1, "")
    if example.step:
        size, lower, upper = _numbers(example, scale)
        first, second = (
            f"{scale * value:+.{_digits(example, scale)}f}" for value in example.values
        )
        return (
            f"for {subject}, {example.step} is {first} in {example.first} and {second} in "
            f"{example.second} (difference {size}{unit}, 95% CI {lower} to {upper})"
        )
    rising = example.estimate > 0
    size, lower, upper = _numbers(example, scale if rising else -scale)
    interval = f"(95% CI {lower} to {upper})"
    if covariate and example.first == "":
        where = example.second.rpartition(":per unit")[0]
        verb, place = "rises" if rising else "falls", f" in {where}" if where else ""
        return f"{subject} {verb} by {size}{unit} per unit of {covariate}{place} {interval}"
    between = f"in {example.second} than in {example.first}"
    if axis.periodic and measure == "mean":
        first, second = (f"{value:.3g}" for value in example.values)
        return f"{subject} is {second} in {example.second} and {first} in {example.first} ({p})"
    if not has_units:
        shaped = (
            subject if measure == "spread" else coordinate.name if named else "the distribution"
        )
        return f"{shaped} is {more if rising else less} {between} ({p})"
    subject = f"the slope of {subject}" if covariate else subject
    return f"{subject} is {size}{unit} {more if rising else less} {between} {interval}{order}"


def _digits(example: Example, scale: float) -> int:
    """Count the decimals that give the interval's half-width two significant digits."""
    margin = abs(scale) * min(
        (example.upper - example.lower) / 2, abs(example.estimate) or math.inf
    )
    return max(1 - math.floor(math.log10(margin)), 0) if margin > 0 else 2


def _numbers(example: Example, scale: float = 1) -> list[str]:
    """Write the estimate and its interval, times `scale`."""
    ends = sorted([scale * example.lower, scale * example.upper])
    digits = _digits(example, scale)
    form = f".{digits}f" if digits <= 6 and max(map(abs, ends)) < 1e9 else ".3g"
    return [format(value, form) for value in (scale * example.estimate, *ends)]
