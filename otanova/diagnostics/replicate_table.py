"""Each replicate's size, summary and transport distance to its fellows."""

from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Floats
from otanova.descriptives.distributions import distributions_of
from otanova.diagnostics.outliers import (
    FLAG_LEVEL,
    Unlike,
    gross_outliers,
    has_single_values,
    unlike_replicates,
    whole_profiles,
    why_not_judged,
)
from otanova.diagnostics.residual_model import (
    has_replicates,
    leave_one_out_model,
    model_of_subjects,
    replicate_names,
)
from otanova.engines.analysis import Analysis


class ReplicateTable(NamedTuple):
    """The replicates of an analysis, once for each response."""

    columns: dict[str, Any]
    unlike: list[Unlike]
    #: By response: why its replicates were not judged. "pooled" if there are none to judge.
    unjudged: dict[int, str]
    #: For each response, replicates × quantiles or shares.
    profiles: list[Floats]


def replicate_table(analysis: Analysis) -> ReplicateTable:
    """Set each replicate against its fellows. Without replicates there are no rows."""
    axes = analysis.responses.axes
    if not has_replicates(analysis):
        kinds = {"replicate": str, "condition": str, "response": str, "n": int}
        kinds |= {"mean": float, "distance": float, "flagged": bool}
        empty: dict[str, Any] = {name: np.zeros(0, kind) for name, kind in kinds.items()}
        return ReplicateTable(empty, [], dict.fromkeys(range(len(axes)), "pooled"), [])

    leave_one_out = leave_one_out_model(analysis)
    subjects = model_of_subjects(analysis, leave_one_out)
    count = len(leave_one_out.owner)
    unlike = gross_outliers(analysis)  # what the printout names is always flagged
    flagged = np.zeros((len(axes), count), dtype=bool)
    unjudged, distances, described = {}, [], []
    for number, axis in enumerate(axes):
        profiles = whole_profiles(analysis, number)
        described.append(profiles.values)
        departures = np.abs(leave_one_out.departures(profiles.values))
        # Transport on a line moves each quantile; between categories, the share that is in excess.
        distances.append(departures.mean(axis=1) if axis.ordered else departures.sum(axis=1) / 2)
        reason = why_not_judged(leave_one_out, profiles)
        if not axis.ordered and has_single_values(analysis):
            reason = "category"
        if reason:
            unjudged[number] = reason
            continue
        named = [n for own in unlike if own.axis == number for n in own.replicates.tolist()]
        found = unlike_replicates(analysis, number, profiles, leave_one_out, subjects, FLAG_LEVEL)
        unlike += [own for own in found if not np.isin(own.replicates, named).all()]
    for own in unlike:
        flagged[own.axis, own.replicates] = True

    conditions = np.array([str(label) or "all" for label in analysis.layout.cells.labels()])
    columns = {
        "replicate": np.tile(replicate_names(analysis, np.arange(count)), len(axes)),
        "condition": np.tile(conditions[leave_one_out.condition], len(axes)),
        "response": np.repeat([axis.name for axis in axes], count),
        "n": np.tile(_sizes(analysis), len(axes)),
        "mean": np.concatenate([_means(analysis, number) for number in range(len(axes))]),
        "distance": np.concatenate(distances),
        "flagged": flagged.ravel(),
    }
    return ReplicateTable(columns, unlike, unjudged, described)


def _sizes(analysis: Analysis) -> np.ndarray:
    layout = analysis.layout
    if not layout.replicates.replicated:
        return np.ones(len(layout.cell), dtype=int)
    return np.bincount(layout.replicate_of, layout.measurement_sizes).astype(int)


def _means(analysis: Analysis, number: int) -> Floats:
    """Return each replicate's mean. Levels have none, unless they are yes and no."""
    axis = analysis.responses.axes[number]
    if analysis.layout.replicates.replicated:
        means = distributions_of(analysis, number).means
    else:
        means = analysis.responses.values[number][:, 0]
    return means if axis.levels in ((), (False, True)) else np.full(len(means), np.nan)
