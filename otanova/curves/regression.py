"""One curve's numbers: those that need no model, and a model's by least squares.

For a given θ, the best `start` and `change` come from the straight line of y on g(u; θ). So only θ
is searched (variable projection): on the model's grid, and then from its best point by
Levenberg–Marquardt. All that was tried on the way gives the profile intervals.
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.curves.models import Doubt, Fit, Model

SUMMARIES = ("auc", "peak", "peak_at", "first", "last", "slope")
#: The level of the test against a flat line, and of the profile intervals.
LEVEL = 0.05
#: That of the test of lack of fit, which would otherwise fault one good curve in twenty.
MISFIT_LEVEL = 0.01
#: The test of lack of fit joins neighbouring x into at most this many groups.
MAX_GROUPS = 12
#: A model is the wrong one if its misfit is this share of what it explains, in sums of squares.
GROSS_MISFIT = 0.1
#: The search starts anew from a rival that beats its result, up to this many times in all.
MAX_STARTS = 3
#: Differences under this share of the values are rounding errors.
ROUNDING = 1e-12
#: At most this many values of g are held at a time.
_CHUNK = 2**20
FLAT = "flat, of another shape, or too few or noisy points to tell"


class Points(NamedTuple):
    """A curve's rows, by distinct x. Least squares needs no more."""

    x: Floats  # rising
    means: Floats
    sizes: Ints
    deviations: Floats  # of each row from the mean at its x

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "Points":
        distinct, index, sizes = np.unique(x, return_inverse=True, return_counts=True)
        means = np.bincount(index, y) / sizes
        return cls(distinct, means, sizes, y - means[index])

    @property
    def shares(self) -> Floats:
        """The share of the rows at each x."""
        return self.sizes / len(self.deviations)


class Error(NamedTuple):
    """A mean square, and its degrees of freedom."""

    variance: float
    df: int

    def critical(self, df: int, level: float) -> float:
        """Return the least sum of squares on `df` that an F test finds significant."""
        from scipy.special import fdtri

        return df * self.variance * fdtri(df, self.df, 1 - level)


class Outcome(NamedTuple):
    """What came of fitting a model. `fit` is None unless its first column has a value."""

    values: dict[str, float]
    notes: list[str]
    fit: Fit | None = None


def summarise(points: Points) -> dict[str, float]:
    """Return the `SUMMARIES`. An area and a slope need two distinct x."""
    x, means = points.x, points.means
    if not len(x):
        return {}
    values = {"peak": means.max(), "peak_at": x[means.argmax()]}
    values |= {"first": means[0], "last": means[-1]}
    if len(x) > 1:
        span = x[-1] - x[0]
        values["auc"] = np.diff(x) @ (means[1:] + means[:-1]) / 2
        values["slope"] = _line((x - x[0]) / span, means, points.shares)[1] / span
    return values


def fit_model(model: Model, points: Points) -> Outcome:
    """Fit a model, and keep the estimates that the data bear out.

    With n rows, p parameters and the error's mean square s², a curve is flat unless the fit
    lowers the sum of squares by (p − 1) s² F(p − 1, n − p). A θ is plausible if it raises that sum
    by under s² F(1, n − p), which gives each parameter's profile interval.
    """
    rows = len(points.deviations)
    if len(points.x) < model.size or rows <= model.size:
        return Outcome({}, [f"too few {model.noun} for a fit"])
    unit = np.ptp(points.means)
    if unit <= ROUNDING * np.abs(points.means).max():
        return Outcome({}, [FLAT])
    centre = points.shares @ points.means
    y = (points.means - centre) / unit
    scaled = points._replace(means=y, deviations=points.deviations / unit)
    origin, span = model.ruler(points.x)
    places = model.places(points.x, origin, span)

    candidates, sums = _search(model, places, scaled)
    theta = candidates[sums.argmin()]
    progress = model.progress(places, theta)
    start, change = _line(progress, y, points.shares)
    residuals = y - start - change * progress
    total = float(points.sizes @ y**2)
    left = float(points.sizes @ residuals**2)
    pure = float(scaled.deviations @ scaled.deviations)
    values = {"r2": (total - left) / (total + pure)}

    misfit = _lack_of_fit([progress, *model.tangents(places, theta)], residuals, scaled)
    error = misfit or Error(max((left + pure) / (rows - model.size), ROUNDING), rows - model.size)
    notes = [f"departs from a {model.name}"] if misfit else []
    if misfit and misfit.variance * misfit.df > GROSS_MISFIT * (total - left):
        return Outcome(values, [f"not shaped like a {model.name}"])
    if total - left <= error.critical(model.size - 1, LEVEL):
        return Outcome(values, [*notes, FLAT])
    plausible = candidates[sums - left <= error.critical(1, LEVEL)]
    doubt = model.doubt(progress, plausible) or Doubt("")
    notes += filter(None, [doubt.note])
    if doubt.empty == model.columns:
        return Outcome(values, notes)
    fit = Fit(origin, span, theta, float(centre + unit * start), float(unit * change))
    estimates = zip(model.columns, model.estimates(fit), strict=True)
    values |= {name: value for name, value in estimates if name not in doubt.empty}
    return Outcome(values, notes, fit)


def _line(x: Floats, y: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Return the weighted intercept and slope of y on x, or on each row of x, from 0 to 1."""
    centre, level = x @ shares, y @ shares
    centred = x - centre[..., None]
    slope = centred @ (shares * (y - level)) / np.maximum(centred**2 @ shares, ROUNDING**2)
    return level - slope * centre, slope


def _residuals(progress: Floats, points: Points) -> Floats:
    """Return what the best line on each row of `progress` leaves of the means, with weights."""
    start, change = _line(progress, points.means, points.shares)
    return (points.means - start[..., None] - change[..., None] * progress) * np.sqrt(points.sizes)


def _search(model: Model, places: Floats, points: Points) -> tuple[Floats, Floats]:
    """Return all θ that were tried (in rows), among them the best, and their sums of squares."""
    candidates = model.grid
    sums = _sums_of_squares(model, places, points, candidates)
    for _ in range(MAX_STARTS):
        theta = _refined(model, places, points, candidates[sums.argmin()])
        found = np.vstack([theta, model.rivals(places, theta)])
        found_sums = _sums_of_squares(model, places, points, found)
        candidates = np.vstack([candidates, found])
        sums = np.concatenate([sums, found_sums])
        if found_sums[0] <= found_sums.min():
            break
    return candidates, sums


def _sums_of_squares(model: Model, places: Floats, points: Points, thetas: Floats) -> Floats:
    """Return the means' residual sum of squares at each θ."""
    chunks = np.array_split(thetas, 1 + len(thetas) * len(places) // _CHUNK)
    residuals = (_residuals(model.progress(places, own.T[..., None]), points) for own in chunks)
    return np.concatenate([np.einsum("ij,ij->i", own, own) for own in residuals])


def _refined(model: Model, places: Floats, points: Points, guess: Floats) -> Floats:
    """Find the best θ near a guess. One that runs away is stopped just beyond the grid."""
    from scipy.optimize import leastsq

    lowest = model.grid.min(axis=0) - 0.1
    highest = model.grid.max(axis=0) + 0.1

    def theta(moved: Floats) -> Floats:
        return np.minimum(np.maximum(guess + moved - 1, lowest), highest)

    def residuals(moved: Floats) -> Floats:
        return _residuals(model.progress(places, theta(moved)), points)

    # MINPACK's steps are relative to the value, so it starts at 1. Its full output never warns.
    found = leastsq(residuals, np.ones(len(guess)), full_output=True, ftol=1e-10, factor=0.1)
    return theta(found[0])


def _lack_of_fit(tangents: list[Floats], residuals: Floats, points: Points) -> Error | None:
    """Return the mean square of lack of fit, if it is significant.

    The F test asks whether the residuals differ between groups of neighbouring x, beyond what the
    model's `tangents` allow. With a group for each x, it is the classical test against pure error.
    The misfit then serves as the error, as with the heterogeneity factor of bioassays.
    """
    rows, distinct = len(points.deviations), len(points.x)
    groups = min(distinct, rows // 2, MAX_GROUPS)
    members = np.eye(groups)[np.arange(distinct) * groups // distinct]
    weights = np.sqrt(points.sizes)
    design = np.column_stack([*tangents, members]) * weights[:, None]
    coefficients, _, rank, _ = np.linalg.lstsq(design, residuals * weights, rcond=1e-9)
    df = rank - len(tangents) - 1
    if df < 1 or rows <= rank:
        return None
    explained = design @ coefficients
    rest = np.sum((residuals * weights - explained) ** 2) + points.deviations @ points.deviations
    scatter = Error(max(rest / (rows - rank), ROUNDING), rows - rank)
    if explained @ explained <= scatter.critical(df, MISFIT_LEVEL):
        return None
    return Error(explained @ explained / df, df)
