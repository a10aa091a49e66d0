"""A figure's caption: what its marks said of themselves as they were drawn, and its n."""

import re
from collections.abc import Sequence

import numpy as np

from otanova._utils.arrays import Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.errors import joined
from otanova.report.export.formats import Rendered
from otanova.report.plots import labelling
from otanova.report.plots.drawing import Drawing
from otanova.report.text.wording import plural_of, replicates_noun, span


def written_caption(drawing: Drawing) -> Rendered:
    """Join the sentences, with all names in full, and explain those that the figure shortens."""
    text = " ".join(dict.fromkeys(drawing.sentences))
    for phrase, full in drawing.in_full.items():
        text = text.replace(phrase, full)
    text = " ".join(text.split())
    shortened = {printed: full for printed, full in drawing.names.items() if printed != full}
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


def sample_sizes(
    layout: Layout, sizes: Ints | None = None, where: str = "in each condition"
) -> str:
    """Say what n counts, and how many units and rows lie behind it."""
    replicates = layout.replicates
    counted = replicates.of_row
    if sizes is None:
        sizes = labelling.cell_sizes(layout)
        counted = combinations(np.column_stack([replicates.cell, replicates.unit]))[1][counted]
    where = f" {where}" * (len(sizes) > 1)
    noun = "points" if layout.within else "values"
    if not replicates.replicated:
        return f"n = {span(sizes)} {noun}{where}, taken as independent."
    sentence = f"n = {span(sizes)} {replicates_noun(layout)}{where}"
    each = np.bincount(counted, layout.counts)
    if each.max() == 1:
        return f"{sentence}."
    total = f"{int(each.sum()):,} in all"
    if layout.units and len(layout.measurements) > len(replicates):
        units = plural_of(layout.units.columns[-1], "units")
        total += f", from {layout.measurements.units:,} {units}"
    return f"{sentence}, with {span(each)} {noun} each ({total})."
