"""The replicates of an analysis that are unlike their fellows."""

from typing import NamedTuple

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.records.analysis import Analysis
from otanova.records.fellows import (
    Fellows,
    fellow_subjects,
    fellows_of,
    has_replicates,
    replicate_names,
)
from otanova.records.outlier_test import Profiles, Suspect, outliers
from otanova.records.profiles import mean_profiles, of_subjects

#: The chance that clean data get a flag in `check`; and that they get a note in the printout.
FLAG_LEVEL, GROSS_LEVEL = 0.05, 0.01
#: The printout does not search more replicates than this, which would delay it.
MAX_SEARCHED = 10_000


class Unlike(NamedTuple):
    """One replicate or subject that stands out in one response."""

    axis: int
    replicates: Ints  # all that it concerns: those of a subject, and any that mirror it
    names: list[str]  # several if the data cannot tell which of them is off
    means: Floats  # one for each name
    expected: float  # the first one's mean, as its fellows predict it
    distance: float  # the mean size of its departure from them
    ratio: float  # that departure, in standard deviations of such departures


def gross_outliers(analysis: Analysis) -> list[Unlike]:
    """Find replicates whose mean is far out. This is quick, since it reads no rows."""
    if not has_replicates(analysis) or len(analysis.layout.replicates) > MAX_SEARCHED:
        return []
    fellows = fellows_of(analysis)
    subjects = fellow_subjects(analysis, fellows)
    found = []
    for number, axis in enumerate(analysis.responses.axes):
        if axis.plain or axis.of_pairs:
            profiles = mean_profiles(analysis, number)
            found += unlike_replicates(analysis, number, profiles, fellows, subjects, GROSS_LEVEL)
    return found


def unlike_replicates(
    analysis: Analysis,
    axis: int,
    profiles: Profiles,
    fellows: Fellows,
    subjects: Fellows | None,
    level: float,
) -> list[Unlike]:
    """Test each replicate, and each subject as a whole. All responses share the `level`."""
    level /= len(analysis.responses.axes) * (1 if subjects is None else 2)
    found = [
        _described(axis, own, profiles, own.replicates, replicate_names(analysis, own.replicates))
        for own in outliers(fellows, profiles, level)
    ]
    if subjects is None:
        return found
    subject = analysis.layout.replicates.unit
    averaged = of_subjects(profiles, subject)
    for suspect in outliers(subjects, averaged, level):
        members = np.flatnonzero(np.isin(subject, suspect.replicates))
        inside = [own for own in found if np.isin(own.replicates, members).all()]
        # One wild measurement also moves its subject's level, and is then the better description.
        if len(inside) != 1 or _is_wholly_off(suspect, inside[0], len(members)):
            found = [own for own in found if not np.isin(own.replicates, members).all()]
            names = _subject_names(analysis, suspect.replicates)
            found.append(_described(axis, suspect, averaged, members, names))
    return found


def _is_wholly_off(subject: Suspect, measurement: Unlike, measurements: int) -> bool:
    """Whether a subject is over twice as far off as its one wild measurement would make it."""
    return bool(np.abs(subject.departure).mean() > 2 * measurement.distance / measurements)


def _described(
    axis: int, suspect: Suspect, profiles: Profiles, replicates: Ints, names: list[str]
) -> Unlike:
    means = profiles.values[suspect.replicates].mean(axis=1)
    expected = float(means[0] - suspect.departure.mean())
    distance = float(np.abs(suspect.departure).mean())
    return Unlike(axis, replicates, names, means, expected, distance, suspect.ratio)


def _subject_names(analysis: Analysis, subjects: Ints) -> list[str]:
    layout = analysis.layout
    first = np.searchsorted(layout.replicates.unit, subjects)
    if layout.units is None or len(layout.units.names) != layout.replicates.units:
        return [f"the series with {name}" for name in replicate_names(analysis, first)]
    codes = layout.units.codes[analysis.shift.models.first_row[first]]
    return [f"{layout.units.name} {layout.units.names[code]}" for code in codes]
