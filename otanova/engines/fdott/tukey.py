"""Tukey's test: each comparison against the draws of the largest."""

from typing import NamedTuple

import numpy as np

from otanova.arrays import Floats
from otanova.engines.fdott.methods import chosen
from otanova.engines.fdott.nulls.model import Question
from otanova.engines.fdott.resampler import pvalues_among
from otanova.engines.fdott.statistics import MaxOfNorms
from otanova.engines.fdott.view import View


class Comparisons(NamedTuple):
    """Each row's distance, adjusted p-value and half-width of its interval; the method in words."""

    distances: Floats
    pvalues: Floats
    margins: Floats
    method: str


def compare(view: View, rows: Floats, *, weighted: bool, alpha: float) -> Comparisons:
    """Run Tukey's test on the rows of a contrast."""
    model = chosen(Question(view.sample, view.norm, rows), view.settings).for_tukey(view.sample)
    distances = view.distances(rows)
    weights = (rows**2 @ (1 / view.sample.sizes)) ** -0.5 if weighted else np.ones(len(rows))
    statistic = MaxOfNorms(view.norm, weights[:, None] * rows)
    maxima, scales = view.resampler(model).maxima([statistic], view.draws), weights * view.root_size
    # With this quantile, an interval leaves out 0 just when the p-value is at most alpha.
    rank = int(alpha * (len(maxima) + 1) + 1e-9)
    quantile = np.sort(maxima)[-rank] if rank else np.inf
    pvalues = pvalues_among(maxima, scales * distances)
    return Comparisons(distances, pvalues, quantile / scales, model.phrase)
