"""The p-values of several terms, on shared draws."""

from collections.abc import Sequence

import numpy as np

from otanova.arrays import Floats
from otanova.engines.fdott.compiled_draws import quickest
from otanova.engines.fdott.resampler import PValue, Resampler, pvalues_among, reach
from otanova.engines.fdott.view import Plan


def pvalues(plans: Sequence[Plan], limit: int | None = None) -> list[PValue]:
    """Test each plan. `limit` replaces the cap of a sequential test."""
    found: dict[Plan, PValue] = {}
    for resampler, members in _by_resampler(plans).items():
        view = members[0].view
        draws = limit or view.draws
        sequential = view.settings.n_resamples == "auto"
        observed = np.array([plan.observed for plan in members])
        statistics = [plan.statistic for plan in members]
        statistics = quickest(resampler, statistics, draws, observed if sequential else None)
        outcomes = resampler.pvalues(statistics, observed, draws, sequential=sequential)
        found.update(zip(members, outcomes, strict=True))
    return [found[plan] for plan in plans]


def simultaneous_pvalues(plans: Sequence[Plan]) -> Floats:
    """Compare each T with the draws of the largest T."""
    observed, groups, view = (
        np.array([p.observed for p in plans]),
        _by_resampler(plans),
        plans[0].view,
    )
    if view.settings.method == "m-out-of-n":  # its draws would carry the other terms' effects
        groups = {view.resampler(plans[0].model.for_tukey(view.sample)): list(plans)}
    low, high = reach(observed).min(), reach(observed).max()
    maxima = []
    for resampler, members in groups.items():
        statistics = quickest(resampler, [plan.statistic for plan in members], view.draws)
        maxima.append(resampler.maxima(statistics, view.draws, low, high))
    return pvalues_among(np.max(maxima, axis=0), observed)


def _by_resampler(plans: Sequence[Plan]) -> dict[Resampler, list[Plan]]:
    groups: dict[Resampler, list[Plan]] = {}
    for plan in plans:
        groups.setdefault(plan.resampler, []).append(plan)
    return groups
