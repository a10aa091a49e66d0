"""Phrases that say how an analysis was run, shared by the notes and the methods paragraph."""

import math

import numpy as np

from otanova._utils.arrays import Ints
from otanova.design.cells import combinations
from otanova.design.control_beside import control_beside
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis, Procedure
from otanova.errors import counted, joined
from otanova.inference.compare import PostHocRecord
from otanova.inference.named_tests import NamedTest, named_tests
from otanova.inference.pairs_record import PairsRecord
from otanova.inference.questions import summary_of
from otanova.inference.quoted_effects import written_level
from otanova.summaries import SUMMARIES

ADJUSTMENT_NAMES = {
    "hsd": "the largest T among the rows (as in Tukey's HSD)",
    "bonferroni": "the Bonferroni method",
    "holm": "Holm's method",
    "fdr_bh": "the Benjamini-Hochberg false discovery rate",
}
QUESTIONS = {name: summary.question for name, summary in SUMMARIES.items()}
QUESTIONS["fdott"] = "for a change of the whole distribution, by FDOTT"
_SCALES = {"as written": "", "log": "logarithm of the ", "arcsine": "arcsine root of the "}
_PLURALS = {"mouse": "mice", "batch": "batches", "dish": "dishes", "exp": "experiments"}
_REGULAR_NOUNS = {"experiment", "run", "repeat", "replicate", "plate", "day", "litter", "cell"}
_REGULAR_NOUNS |= {"animal", "rat", "donor", "patient", "plant", "cage", "well", "sample", "herd"}


def span(numbers: Ints) -> str:
    """Write the range of some counts: '7–10', or '8' if they are equal."""
    low, high = int(numbers.min()), int(numbers.max())
    return f"{low:,}" if low == high else f"{low:,}–{high:,}"


def adjustment_phrase(adjust: str) -> str:
    """Name an adjustment of p-values."""
    return ADJUSTMENT_NAMES.get(adjust, f"the method {adjust!r} of statsmodels")


def filled_in_phrase(layout: Layout) -> str:
    """End a sentence about an average, if that rests on conditions without data."""
    lacking = len(layout.empty_cells) and not layout.one_way
    if beside := control_beside(layout):  # only gaps in the factorial itself are filled in
        treated = layout.cells.codes[~beside.cells]
        lacking = len(treated) < math.prod(len(set(codes)) for codes in treated.T)
    return "; empty conditions were filled in as if the effects added" if lacking else ""


def dropped_phrase(layout: Layout) -> str:
    """Count the rows that were left out, with the reasons."""
    dropped = list(layout.left_out)
    if missing := layout.dropped.total - layout.dropped.complete:
        dropped.insert(
            0, f"{counted(missing, 'row')} with missing values ({layout.dropped.describe()})"
        )
    return joined(dropped)


def replicates_phrase(layout: Layout) -> str | None:
    """Say how units and blocks were read."""
    measured, cells, unit = layout.measurements, layout.cells, layout.units
    if not measured.replicated:
        return None
    blocks = f"{counted(measured.blocks, 'block')} ({layout.block.name})" if layout.block else ""
    held = np.bincount(combinations(np.column_stack([measured.block, measured.cell]))[0][:, 0])
    holding = "every condition" if held.min() == len(cells) else f"{span(held)} of the conditions"
    if unit is None:
        return f"{blocks}, each holding {holding}"
    factors = [cells.factors[f].name for f in measured.repeated]
    noun = "subject" if len(measured) > measured.units else "unit"
    phrase = f"{counted(measured.units, noun)} ({unit.name})"
    between = [f for f in range(len(cells.factors)) if f not in measured.repeated]
    if between:
        groups = combinations(
            np.column_stack([measured.unit, cells.codes[measured.cell][:, between]])
        )[0]
        each = (
            f"level of {':'.join(cells.factors[f].name for f in between)}"
            if factors
            else "condition"
        )
        phrase += f", {span(np.bincount(combinations(groups[:, 1:])[1]))} per {each}"
    places = len(cells.margin(measured.repeated)[0])
    if factors and np.bincount(measured.unit).min() >= places:
        phrase += f", each measured at every level of {joined(factors)}"
    elif len(measured) > measured.units:
        phrase += f", each measured {span(np.bincount(measured.unit))} times"
        phrase += f" across {joined(factors)}" if factors else ""
    incomplete = "" if held.min() == len(cells) else " incomplete"
    return phrase + (f", in {blocks.replace(' ', incomplete + ' ', 1)}" if blocks else "")


def sample_sentence(layout: Layout) -> str:
    """Give the n behind a figure of estimates."""
    values = counted(int(layout.observations.sum()), "value")
    if not layout.replicates.replicated:
        return f"n = {values} in all, taken as independent."
    each = f"{span(layout.replicates_per_cell)} {replicates_noun(layout)} in each condition"
    return f"n = {each}, with {values} in all."


def replicate_name(layout: Layout) -> str:
    """Name what one replicate is: a block's dish, or a unit."""
    labels = layout.owners
    return "row" if labels is None else labels.columns[-1] if labels.columns else labels.name


def replicates_noun(layout: Layout) -> str:
    """Name several replicates: by their column, if its name is a word for one."""
    kind = "subjects" if layout.replicates.repeated else "replicates"
    return plural_of(replicate_name(layout), "blocks" if layout.has_random_blocks else kind)


def plural_of(column: str, otherwise: str) -> str:
    """Put a column's name in the plural, if it is a word for a replicate."""
    name = column.lower()
    return _PLURALS.get(name, f"{name}s" if name in _REGULAR_NOUNS else otherwise)


def error_sentences(analysis: Analysis, procedure: Procedure) -> list[str]:
    """Say what effects were judged against, and what was centred."""
    layout, sentences = analysis.layout, []
    if layout.block and layout.blocks_cross_units:
        sentences.append(f"The level of each {layout.block.name} was taken out as a fixed effect.")
    elif layout.block and (layout.unit or layout.within):
        sentences.append(
            "Fixed blocks: effects were judged against the units, and hold for these blocks only."
            if layout.fixed_blocks
            else "Effects were judged against how they vary between blocks."
        )
    if centred := [step for step in procedure.centred if step != "covariate"]:
        sentences.append(
            f"For FDOTT's comparisons inside a {' or '.join(centred)}, each was first centred."
        )
    if separate := [plan.term.label for plan in analysis.plans if plan.separate]:
        sentences.append(
            f"For FDOTT's test of {joined(separate)}, the error was each block's own effect."
        )
    if procedure.centred and layout.covariates:
        sentences.append("For FDOTT's comparisons, the covariates' effect was first subtracted.")
    return sentences


def tests_phrase(analysis: Analysis) -> str | None:
    """Name the test of each term, for the part that was asked about or else for the location."""
    summary = summary_of(analysis)
    part = summary.part or "location"
    tests = [test for test in named_tests(analysis) if test.coordinate.part == part]
    if not tests:
        return None
    first = min(tests, key=lambda test: test.pvalue).coordinate  # the one that a sentence quotes
    if analysis.shift.table.is_yes_or_no:
        first = tests[-1].coordinate
    several = len({test.coordinate.name for test in tests}) > 1
    of = f" of {first.name}" * (several and first.name != "True")
    tests = [test for test in tests if test.coordinate == first]
    phrases = []
    for scale in dict.fromkeys(test.scale for test in tests):
        own = [test for test in tests if test.scale == scale]
        measure = _SCALES[scale] + first.measure
        phrases.append(f"the {measure}{of}: {_tests_by_name(own, len(own) == len(tests))}")
    return ". Test of ".join(phrases)


def _tests_by_name(tests: list[NamedTest], are_all: bool) -> str:
    terms_by_df: dict[str, dict[str, list[str]]] = {}
    for test in tests:
        df = f"F({_df(test.df1)}, {_df(test.df2)})"
        terms_by_df.setdefault(test.name, {}).setdefault(df, []).append(test.term.label)
    clauses = []
    for name, by_df in terms_by_df.items():
        alone = are_all and len(terms_by_df) == len(by_df) == 1
        each = [df if alone else f"{df} for {joined(terms)}" for df, terms in by_df.items()]
        clauses.append(f"{name}, {', '.join(each)}")
    return "; ".join(clauses)


def _df(df: float) -> str:
    if np.isinf(df):
        return "∞"
    return f"{df:.0f}" if df >= 100 or abs(df - round(df)) < 0.05 else f"{df:.1f}"


def pairs_question(record: PostHocRecord) -> str:
    """Say what `compare` asks of each row."""
    if record.question != "any" or "FDOTT" in record.parts:
        question = QUESTIONS[record.question]
    elif len(record.parts) < 2:
        question = QUESTIONS[next(iter(record.parts), "any")]
    else:
        question = f"for any change of {', '.join(record.parts[:-1])} or {record.parts[-1]}"
    if record.alternative == "two-sided":
        return question
    direction = "a rise" if record.alternative == "greater" else "a fall"
    return f"for {direction} of the {SUMMARIES[record.question].noun} (one-sided)"


def pairs_adjustment(record: PostHocRecord) -> str:
    """Name how `compare` allows for its rows."""
    names = {
        "tukey": "Dunnett's method" if record.has_control else "Tukey's method",
        "games-howell": "Dunnett's method on Welch's tests"
        if record.has_control
        else "the Games–Howell method",
        "multivariate t": "the multivariate t distribution",
        "sidak": "Šidák's method",
        "fdott": "Tukey's test for distributions",
    }
    responses = len(set(record.responses or [""]))
    if responses == len(record.pairs):
        return names["sidak"]
    phrase = ", or for a noisy pair ".join(names[key] for key in record.adjustment.split(" and "))
    across = responses > 1 and record.adjustment != "sidak"
    return phrase + ", with Šidák's across the responses" * across


def pairs_error(record: PostHocRecord) -> str | None:
    """Name the error by which `compare` judged its estimates, with its df."""
    if record.error_df is None:
        return None
    errors = {(1.0, 1.0): "the pooled error", (0.0, 0.0): "the compared groups' own error"}
    error = errors.get(record.pooling, "a blend of the pooled error and the compared groups' own")
    return f"{error}, on {'–'.join(dict.fromkeys(map(_df, record.error_df)))} df"


def compared_phrase(record: PairsRecord) -> str:
    """Say how the levels were compared, as it follows 'were compared'."""
    request = record.request or {}
    if record.has_control:
        control = record.groups.levels()[record.pairs[0, 0]][record.by :]
        return f"with the control ({', '.join(map(written_level, control))})"
    rows = len(record.pairs) // len(set(record.responses or [""]))
    against = (
        f" with the value {request['against']:g}" if request.get("against") is not None else ""
    )
    return {
        "": "pairwise",
        "pairs": "each with the one before it"
        if isinstance(request.get("pairs"), str)
        else f"in {counted(rows, 'chosen pair')}",
        "interaction": "by their differences of differences",
        "contrasts": f"in {counted(rows, 'chosen contrast')}{against}",
        "against": against.strip(),
        "slopes": "with a slope of 0",
    }[record.kind]


def covariates_phrase(layout: Layout, slope: tuple[int, ...] = ()) -> str:
    """Name the values of the covariates at which conditions are compared."""
    return joined(
        [
            f"{own.name} = {layout.centre(number):.4g}" + " (its mean)" * (own.at is None)
            for number, own in enumerate(layout.covariates)
            if number not in slope
        ]
    )


def intervals_sentence(comparisons: int, alpha: float = 0.05) -> str:
    """Say with what confidence the intervals of so many comparisons hold."""
    subject = "interval holds" if comparisons == 1 else "intervals hold together"
    return f"The {subject} with {100 * (1 - alpha):g}% confidence."


def support_phrase(analysis: Analysis) -> str:
    """Say on which points the distributions were compared."""
    support = analysis.support
    size = len(support.points)
    if support.kind == "grid":
        shape = [len(edges) - 1 for edges in support.edges if edges is not None]
        grid = f"a {'×'.join(map(str, shape))} grid" if len(shape) > 1 else f"{shape[0]:,} bins"
        return f"{grid} over the pooled range ({counted(size, 'occupied bin')})"
    if support.kind == "quantised":
        how = "k-means centres" if len(support.axes) > 1 else "bin means"
        return f"{size:,} {how} of the pooled data, chosen blind to the labels"
    if all(axis.levels for axis in support.axes):
        return f"the {size:,} observed categories"
    return f"the {counted(size, 'distinct value')}, without binning"


def cost_phrase(analysis: Analysis) -> str:
    """Say what moving mass costs."""
    support = analysis.support
    if support.cost == "custom":
        cost = "a user-defined cost"
    elif len(support.axes) > 1:
        cost = "Euclidean distance" if support.cost == "euclidean" else "city-block distance"
    else:
        cost = support.axes[0].cost_phrase
    return cost + ("" if support.power == 1 else f" to the power {support.power:g}")


def distance_units(analysis: Analysis) -> str:
    """Name the units in which distances are measured."""
    support = analysis.support
    if support.cost == "custom" or support.power != 1:
        return "units of the cost"
    categories = not any(axis.ordered for axis in support.axes) and support.scale != "given"
    if len(support.axes) == 1 and (categories or support.scale == "none"):
        return support.axes[0].units
    if categories:
        return "category changes"
    divisors = ", ".join(f"{divisor:g}" for divisor in support.divisors)
    return {
        "sd": "pooled standard deviations",
        "bins": "grid steps",
        "given": f"scaled units (divided by {divisors})",
        "none": "the responses' own units",
    }[support.scale]


def draws_phrase(procedure: Procedure) -> str:
    """Say how the null distribution was drawn."""
    settings, phrase = procedure.settings, joined(procedure.methods)
    if settings.method == "m-out-of-n":
        phrase += f" (m = n^{settings.m_exponent:g})"
    if settings.pool:
        phrase += " on the pooled conditions"
    draws = counted(procedure.draws, "draw")
    if procedure.stop:
        draws = f"up to {draws}, stopping once {procedure.stop} reach T"
    return f"{phrase} ({draws}; seed {settings.seed})"
