"""Whether a row equals a statistic of other rows, and how easily that could be chance.

Distributions: a table has N rows and k columns, and m of its rows are judged against s statistics.
"""

from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints

CENTRES = ("mean", "median", "geometric mean")
SPREADS = ("SD", "SEM", "population SD", "population SEM", "variance", "CV", "CV in %")
#: These equal an ordinary value too easily to count as evidence.
TRIVIAL = ("minimum", "maximum")
#: A column's rounding and ties are judged from about this many rows.
_SAMPLE = 2000
#: A value that fills more than this share of its column is evidence of nothing.
_COMMON = 0.1
_STEPS = 10.0 ** np.arange(3, -10, -1)


class Window(NamedTuple):
    """Statistics of the rows that a summary may describe. Each array is (m, k)."""

    size: Floats
    statistics: dict[str, Floats]


class Arithmetic:
    """The numbers of a table, (N, k), with NaN for all other cells."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self._sorted = np.sort(values[:: len(values) // _SAMPLE + 1], axis=0)
        sampled = np.isfinite(self._sorted).sum(axis=0)
        self._sampled = np.maximum(sampled, 1)
        self._origin = np.nan_to_num(_at(self._sorted, sampled // 2))
        steps = np.sort(rounding_step(self._sorted), axis=0)
        self._step = np.nan_to_num(_at(steps, (sampled - 1) // 2))  # the usual one, in each column

        # Running sums give the moments of any stretch of rows. Centring keeps them precise.
        self._running = np.zeros((3, values.shape[1], len(values) + 1))
        counts, totals, squares = self._running[:, :, 1:]
        present = np.isfinite(values.T)
        counts[:] = present
        np.subtract(values.T, self._origin[:, None], out=totals, where=present)
        np.square(totals, out=squares)
        np.cumsum(self._running, axis=2, out=self._running)

    def stretches(self, starts: Ints, stops: Ints) -> Window:
        """Return the moments of the rows from each start up to each stop."""
        sums = self._running[:, :, stops] - self._running[:, :, starts]
        return self._moments(*sums.transpose(0, 2, 1))

    def described(self, rows: Ints) -> Window:
        """Return every statistic of these rows, with m = 1."""
        values = np.sort(self.values[rows], axis=0)
        centred = values - self._origin
        count = np.isfinite(values).sum(axis=0)
        sums = np.array([count, np.nansum(centred, axis=0), np.nansum(centred**2, axis=0)])
        window = self._moments(*sums[:, None])
        mean, sd, sem = (window.statistics[name] for name in ("mean", "SD", "SEM"))
        population = np.sqrt((count - 1) / count)
        logarithms = np.nansum(np.log(values), axis=0)
        more = {
            "median": (_at(values, (count - 1) // 2) + _at(values, count // 2)) / 2,
            "minimum": values[0],
            "maximum": _at(values, count - 1),
            "geometric mean": np.where(values[0] > 0, np.exp(logarithms / count), np.nan),
            "population SD": sd * population,
            "population SEM": sem * population,
            "variance": sd**2,
            "CV": sd / mean,
            "CV in %": 100 * sd / mean,
        }
        shaped = {name: values.reshape(1, -1) for name, values in more.items()}
        return Window(window.size, window.statistics | shaped)

    def chances(self, rows: Ints, window: Window, agreement: float) -> Floats:
        """Return, (s, m), the chance that a row of data would agree as well with each statistic.

        It is infinite where less than the share `agreement` of the row's numbers agrees.
        """
        cells = self.values[rows]
        own_step = rounding_step(cells)
        errors = np.abs(cells - np.stack(list(window.statistics.values())))
        slack = np.stack([self._slack(name, window.size) for name in window.statistics])
        tolerance = np.minimum(own_step, 1) / 2 + slack + 1e-7 * np.abs(cells)
        # A number that the whole window shares, such as its dose, is a label.
        is_label = (window.statistics["SD"] <= 1e-6 * np.abs(cells)) & (errors[0] <= tolerance[0])
        judged = np.isfinite(cells) & (window.size >= 2) & ~is_label
        agrees = (errors <= tolerance) & judged
        agreeing = agrees.sum(axis=2)
        disagreeing = judged.sum(axis=1) - agreeing
        matched = (agreeing > 0) & (agreeing >= agreement * judged.sum(axis=1))
        if not matched.any():
            return np.full(matched.shape, np.inf)

        # A value lands within w of a point with a chance of about 2w times its density there. The
        # density is taken as a normal law's peak, with an SD that reaches out to the point.
        widths = np.maximum(errors, np.minimum(own_step, self._step) / 2)
        distance = np.minimum(np.abs(cells - window.statistics["mean"]), np.abs(cells))
        scale = np.maximum(window.statistics["SD"], distance)
        each = np.fmax(2 * widths / (np.sqrt(2 * np.pi) * scale), self._tie_share(cells))
        logs = np.where(agrees, np.log(np.clip(each, 1e-12, 1)), 0)
        # Columns may be correlated, so all but the most telling one count by half.
        combined = (logs.sum(axis=2) + logs.min(axis=2)) / 2
        combined += disagreeing * np.log(np.maximum(judged.sum(axis=1), 1))  # any could disagree
        chances = np.exp(np.minimum(combined, 0))
        for position, name in enumerate(window.statistics):
            if name in TRIVIAL:
                chances[position] = 1
            elif name == "count":  # a column of row numbers equals it too, but not all columns do
                chances[position, (agreeing[position] < 2) | (disagreeing[position] > 0)] = 1
        return np.where(matched, chances, np.inf)

    def _moments(self, count: Floats, total: Floats, squares: Floats) -> Window:
        mean = self._origin + total / count
        sd = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
        sem = sd / np.sqrt(count)
        return Window(
            count, {"mean": mean, "SD": sd, "SEM": sem, "sum": mean * count, "count": count}
        )

    def _slack(self, statistic: str, size: Floats) -> Floats:
        """Allow for data that were rounded after the summary was made. Whole numbers are exact."""
        step = np.where(self._step < 1, self._step, 0)
        if statistic in ("count", *TRIVIAL):
            return np.zeros_like(size)
        if statistic == "sum":
            return step * np.sqrt(size)
        if statistic == "median":
            return step * np.full_like(size, 0.5)
        return step / (size if statistic.endswith("SEM") else np.sqrt(size))

    def _tie_share(self, cells: Floats) -> Floats:
        """Return the share of the other rows that hold the same value; 1 if it is common."""
        ties = np.array(
            [
                column.searchsorted(values, "right") - column.searchsorted(values, "left")
                for column, values in zip(self._sorted.T, cells.T, strict=True)
            ]
        ).T
        shares = np.maximum(ties - 1, 0) / self._sampled
        return np.where(shares > _COMMON, 1, shares)


def rounding_step(values: Floats) -> Floats:
    """Return the place of each number's last digit: 0.01 for 2.75, and 100 for 300."""
    multiples = np.abs(values[..., None]) / _STEPS
    fits = np.abs(multiples - np.round(multiples)) <= 1e-13 * multiples
    steps = np.where(fits.any(axis=-1), _STEPS[fits.argmax(axis=-1)], 0)
    return np.where(np.isnan(values), np.nan, np.where(values == 0, 1, steps))


def _at(values: Floats, rows: Any) -> Floats:
    """Pick one row in each column."""
    return values[np.clip(rows, 0, len(values) - 1), np.arange(values.shape[1])]
