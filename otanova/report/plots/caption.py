"""A figure's caption: what its marks said of themselves as they were drawn, and its n."""

import re
from collections.abc import Sequence

import numpy as np

from otanova._utils.arrays import Ints
from otanova.design.cells import combinations
from otanova.design.ordering import cell_order
from otanova.engines.analysis import Analysis
from otanova.errors import joined
from otanova.report.export.formats import Rendered
from otanova.report.plots import drawing, labelling
from otanova.report.plots.drawing import Drawing
from otanova.report.text.wording import plural_of, replicate_name, replicates_noun, span

#: Up to this many conditions have their n listed, if these differ.
MOST_LISTED = 6


def written_caption(drawn: Drawing) -> Rendered:
    """Join the sentences, with all names in full, and explain those that the figure shortens."""
    text = " ".join(dict.fromkeys(drawn.sentences))
    for phrase, full in drawn.in_full.items():
        text = text.replace(phrase, full)
    text = " ".join(text.split())
    text = re.sub(r"(?<=paired by )[^;)]+", lambda match: drawn.look.name(match[0], None), text)
    shortened = {printed: full for printed, full in drawn.names.items() if printed != full}
    if shortened:
        pattern = "|".join(map(re.escape, sorted(shortened, key=len, reverse=True)))
        text = re.sub(pattern, lambda match: shortened[match[0]], text)
        text += f" {'; '.join(f'{printed}: {full}' for printed, full in shortened.items())}."
    return Rendered(text)


def subject(labels: Sequence[str], by: Sequence[str], along: str = "") -> str:
    """Say which responses are shown, by which factors. A name such as pERK keeps its case."""
    factors = joined([name for name in map(labelling.readable, by) if name])
    return (
        f"{joined(labels)}{f' against {along}' * bool(along)}{f', by {factors}' * bool(factors)}."
    )


def sample_sizes(analysis: Analysis, at_points: Ints | None = None) -> str:
    """Say what n counts, and how many units and rows lie behind it.

    n is that of each condition, unless it is given for the points along a time or dose.
    """
    layout = analysis.layout
    replicates = layout.replicates
    noun = "points" if layout.within else "values"
    renamed = drawing.current().look.name(replicate_name(layout), None)
    counted_noun = plural_of(renamed, replicates_noun(layout)) if replicates.replicated else noun
    if at_points is None:
        sentence = _of_conditions(analysis, counted_noun)
        counted = combinations(np.column_stack([replicates.cell, replicates.unit]))[1][
            replicates.of_row
        ]
    else:
        sentence = f"n = {span(at_points)} {counted_noun} at each point"
        counted = replicates.of_row
    if not replicates.replicated:
        return f"{sentence}, taken as independent."
    each = np.bincount(counted, layout.counts)
    if each.max() == 1:
        return f"{sentence}."
    total = f"{int(each.sum()):,} in all"
    if layout.units and len(layout.measurements) > len(replicates):
        units = plural_of(layout.units.columns[-1], "units")
        total += f", from {layout.measurements.units:,} {units}"
    return f"{sentence}, with {span(each)} {noun} each ({total})."


def _of_conditions(analysis: Analysis, noun: str) -> str:
    cells = analysis.layout.cells
    sizes = labelling.cell_sizes(analysis.layout)
    if np.ptp(sizes) == 0 or len(sizes) > MOST_LISTED:
        return f"n = {span(sizes)} {noun}" + " in each condition" * (len(sizes) > 1)
    names = labelling.full_names(cells)
    order = cell_order(cells, analysis.options.controls)
    each = [f"{sizes[cell]:,} ({names[cell]})" for cell in order]
    return f"n = {joined(each)} {noun}"
