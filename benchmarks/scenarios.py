"""Simulated experiments, drawn at random, in which it is known what the factor A does."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

#: How often each design, response and law is drawn.
DESIGNS = {
    "rows": 5, "nested": 4, "blocks": 3, "units in blocks": 2, "paired": 3, "split-plot": 2,
    "split-plot in blocks": 1, "incomplete blocks": 2, "dropouts": 2, "covariate": 1.5,
    "covariate of units": 1, "covariate in units": 1, "trend": 1, "empty cell": 1, "crossover": 1,
}  # fmt: skip
RESPONSES = {
    "number": 12,
    "several": 2.5,
    "categories": 1.5,
    "ranks": 1,
    "angles": 1,
    "distances": 1,
}
LAWS = {
    "normal": 4,
    "skewed": 3,
    "heavy": 1.5,
    "tied": 1,
    "counts": 1,
    "rare": 1,
    "zeros": 1,
    "binary": 0.7,
}
#: Under these laws effects add to the values, so that a shift or a stretch leaves other parts
#: alone.
ADDITIVE = ("normal", "skewed", "heavy")
SUBJECTS = ("paired", "split-plot", "split-plot in blocks", "dropouts", "trend", "crossover")
BLOCKS = ("blocks", "units in blocks", "split-plot in blocks", "incomplete blocks")
DOSES = np.arange(4)


@dataclass(frozen=True)
class Scenario:
    """One way to simulate data. Sizes of effects and SDs are in SDs of the noise of one row."""

    design: str = "rows"
    response: str = "number"
    law: str = "normal"
    a: int = 2  # levels
    b: int = 2
    n: int = 10  # rows, units, subjects or blocks, in the smallest condition
    rows: int = 1  # of a unit
    imbalance: float = 1  # A's later levels have this many times the rows or units
    scarce: bool = False  # whether A's first level has a tenth of the rows in each unit
    unit_sd: float = 0.3
    shared_sd: float = 0  # of subjects and of blocks
    serial: float = 0  # the correlation of a subject's successive measurements
    a_within: bool = True  # in a split-plot, whether A is the repeated factor
    a_shift: float = 0  # of A's first level
    a_stretch: float = 1
    b_shift: float = 0  # for each step of B
    b_stretch: float = 1
    slope: float = 0  # on the covariate, whose mean is 1 higher at A's first level
    dimensions: int = 1
    severity: float = 0.5  # from 0 to 1: how skewed, rare or tied the law is

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Scenario":
        """Draw a scenario."""

        def pick(weights: dict[str, Any]) -> str:
            shares = np.array(list(weights.values()))
            return str(rng.choice(list(weights), p=shares / shares.sum()))

        def size(low: float, high: float) -> float:
            return float(np.exp(rng.uniform(np.log(low), np.log(high))).round(2))

        design, response, law = pick(DESIGNS), pick(RESPONSES), pick(LAWS)
        if "covariate" in design or design == "trend":
            response, law = "number", pick({name: LAWS[name] for name in ADDITIVE})
        if response != "number" and law not in ADDITIVE:
            law = "normal"
        independent = design in ("rows", "covariate", "empty cell")
        a, b = int(rng.choice([2, 2, 2, 3, 3, 4, 6])), int(rng.choice([1, 2, 2, 2, 3]))
        if design in ("split-plot", "split-plot in blocks", "dropouts", "empty cell"):
            b = max(b, 2)
        a, b = {"crossover": (2, 2), "trend": (a, 1), "empty cell": (max(a, 3), b)}.get(
            design, (a, b)
        )
        if design == "incomplete blocks":
            a = max(a, 4 - b)
        n = size(3, 300) if independent else size(3, 10) if design in BLOCKS else size(3, 25)
        n = max(n, 6) if design in ("dropouts", "covariate") else n
        rows = 1 if independent else size(4, 80)
        if design in SUBJECTS and rng.random() < 0.5:
            rows = 1
        imbalance = size(1.5, 8 if independent else 3) if rng.random() < 0.4 else 1
        scarce = rows >= 40 and rng.random() < 0.6
        if law == "rare":
            n, rows = (size(100, 400), 1) if independent else (n, size(40, 150))
        dimensions = {"several": int(rng.choice([2, 2, 3, 4, 6, 10])), "distances": 2}.get(
            response, 1
        )
        if dimensions > 1:  # these need a solver or all pairs, so they are kept small
            a, b, n, rows, imbalance = (
                min(a, 3),
                min(b, 2),
                min(n, 10),
                min(rows, 10),
                min(imbalance, 3),
            )
            rows, scarce = (
                max(rows, 8) if response == "distances" and not independent else rows,
                False,
            )
        cells = a * b * (1 + imbalance) / 2  # the study must end, so large designs get fewer rows
        rows = min(rows, max(3000 / (cells * n), 40 if scarce else 8))
        n = min(n, max((200 if design == "covariate" else 3000) / (cells * rows), 6))
        acts = rng.random() if law in ADDITIVE and response in ("number", "several") else 1
        stretch = size(1.3, 3) ** rng.choice([-1, 1]) if 0.2 < acts < 0.4 else 1
        return cls(
            design, response, law, a, b, round(n), round(rows), imbalance, scarce,
            unit_sd=size(0.05, 1),
            shared_sd=0 if rng.random() < 0.1 else size(0.2, 20),
            serial=float(rng.choice([0, 0, 0.5, 0.8])),
            a_within=bool(rng.random() < 0.6),
            a_shift=size(0.5, 3) if acts < 0.2 else 0,
            a_stretch=round(float(stretch), 2),
            b_shift=size(0.2, 3) * (rng.random() < 0.8),
            b_stretch=size(1.3, 2) if stretch == 1 and rng.random() < 0.4 else 1,
            slope=size(0.3, 1.5) * (rng.random() < 0.75),
            dimensions=dimensions,
            severity=round(rng.random(), 2),
        )  # fmt: skip

    @property
    def covariate(self) -> bool:
        return "covariate" in self.design

    @property
    def formula(self) -> str:
        left = {"angles": "circular(y0, 360)", "distances": "distances(y0, y1)"}.get(
            self.response, " + ".join(f"y{axis}" for axis in range(self.dimensions))
        )
        right = (
            "A" if self.b == 1 else "A + B" if self.design in ("empty cell", "crossover") else "A*B"
        )
        return f"{left} ~ {right}" + (
            "*linear(x)" if self.design == "trend" else " + linear(x)" * self.covariate
        )

    @property
    def options(self) -> dict[str, str]:
        units = self.design not in (
            "rows",
            "covariate",
            "empty cell",
            "blocks",
            "incomplete blocks",
        )
        return ({"unit": "unit"} if units else {}) | (
            {"block": "block"} if self.design in BLOCKS else {}
        )

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw one data set."""
        frame = self._measurements
        if self.design == "units in blocks":
            frame = frame.loc[frame.index.repeat(rng.integers(2, 7, len(frame)))]
            frame = frame.assign(unit=np.arange(len(frame)))
        elif self.design == "incomplete blocks":  # up to half of the blocks each lose a dish
            lost = np.full(self.n, -1)
            conditions = rng.permutation(self.a * self.b)[: max(self.n // 2, 1)]
            lost[: len(conditions)] = conditions
            frame = frame[lost[frame.block] != frame.A * self.b + frame.B]
        first, count = (frame.A == 0).to_numpy(), len(frame)
        centre = np.zeros((count, self.dimensions))
        scale = np.where(first, self.a_stretch, 1) * self.b_stretch ** frame.B.to_numpy()
        if self.options:
            centre = self._replicate_effects(frame, scale, rng)
        centre[:, 0] += self.b_shift * frame.B + self.a_shift * first
        if self.design == "dropouts":
            kept = self._stayed(
                frame, centre[:, 0] - self.b_shift * frame.B - self.a_shift * first, rng
            )
            frame, centre, scale, first = frame[kept], centre[kept], scale[kept], first[kept]

        rows = np.full(len(frame), self.rows)
        if self.rows > 1:
            rows = rng.integers(int(0.75 * self.rows), int(1.25 * self.rows) + 1, len(frame))
            rows = np.where(first & self.scarce, rows // 10, rows)
        index = np.repeat(np.arange(len(frame)), rows)
        data, centre, scale = frame.iloc[index].reset_index(drop=True), centre[index], scale[index]
        if self.covariate:
            own = rng.normal(size=len(frame))[index] * (
                0.5 if self.design == "covariate in units" else 1
            )
            data["x"] = (
                first[index]
                + own
                + (self.design == "covariate in units") * rng.normal(size=len(data))
            )
        if "x" in data:
            centre[:, 0] += self.slope * data.x
        noise = self._noise(centre.shape, rng) * scale[:, None]
        if self.design == "dropouts" and self.rows == 1:
            noise = 0 * noise  # the measurement's own effect is all that is seen
        for axis, column in enumerate(self._observe(centre, noise, rng)):
            data[f"y{axis}"] = column
        return data

    @cached_property
    def _measurements(self) -> pd.DataFrame:
        """One row for each unit in each condition; or for each row, if rows are independent."""
        design, more = self.design, round(self.n * self.imbalance)
        within = {"paired": "AB", "crossover": "AB", "trend": ""}.get(
            design, "A" if self.a_within else "B"
        )
        within = within if design in SUBJECTS else ""
        balanced = design in BLOCKS or "A" in within
        records = [
            (a, b, number)
            for a, b in itertools.product(range(self.a), range(self.b))
            for number in range(self.n if a == 0 or balanced else more)
        ]
        frame = pd.DataFrame(records, columns=["A", "B", "block"])
        frame["dish"] = frame.groupby([f for f in "AB" if f not in within] + ["block"]).ngroup()
        frame["unit"] = frame.dish
        frame["time"] = frame.groupby("unit").cumcount()
        if design == "crossover":  # B is the period; one of the two sequences is the larger
            later = self.n + np.arange(more)
            swapped = [pd.DataFrame({"A": 1 - b, "B": b, "unit": later}) for b in (0, 1)]
            frame = pd.concat([frame[frame.A == frame.B], *swapped], ignore_index=True)
            frame = frame.assign(block=0, dish=frame.unit, time=frame.B)
        elif design == "trend":
            frame = pd.concat(
                [frame.assign(x=dose, time=dose) for dose in DOSES], ignore_index=True
            )
        elif design == "empty cell":
            frame = frame[(frame.A != 1) | (frame.B != 0)]
        return frame.sort_values(["unit", "time"]).reset_index(drop=True)

    def _replicate_effects(
        self, frame: pd.DataFrame, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        def effect(labels: pd.Series, sd: float) -> np.ndarray:
            return sd * rng.normal(size=(labels.max() + 1, self.dimensions))[labels]

        own = rng.normal(size=(frame.unit.max() + 1, frame.time.max() + 1, self.dimensions))
        for time in range(1, own.shape[1]):
            own[:, time] = (
                self.serial * own[:, time - 1] + np.sqrt(1 - self.serial**2) * own[:, time]
            )
        size = 1 if self.design in SUBJECTS and self.rows == 1 else self.unit_sd
        total = size * scale[:, None] * own[frame.unit, frame.time]
        # Other laws see effects through a floor or a few levels, where 20 SD would leave nothing.
        free = self.law in (*ADDITIVE, "tied") and self.response in ("number", "several", "angles")
        shared = self.shared_sd if free else self.shared_sd**0.4
        if self.design in BLOCKS:
            total += effect(frame.block, shared)
        if self.design in ("units in blocks", "split-plot in blocks"):
            total += effect(frame.dish, self.unit_sd)
        elif self.design in SUBJECTS:
            total += effect(frame.unit, shared)
        if self.design == "trend":
            total += effect(frame.unit, self.unit_sd) * frame.x.to_numpy()[:, None]
        return total

    def _stayed(
        self, frame: pd.DataFrame, values: pd.Series, rng: np.random.Generator
    ) -> np.ndarray:
        """Subjects with a high value are likelier to leave after it. About a third do in all."""
        high = (values - values.mean()) / values.std() > 0.3
        leaves = rng.random(len(frame)) < np.where(high, 0.75, 0.05) / frame.time.max()
        gone = pd.Series(leaves, frame.index).groupby(frame.unit).cumsum() - leaves
        return (gone == 0).to_numpy() | (frame.block < 2).to_numpy()

    def _noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Noise of mean 0 and SD 1. Several responses share half of it."""
        normal = rng.normal(size=shape)
        if self.response == "several":
            normal = np.sqrt(0.5) * (normal + rng.normal(size=(shape[0], 1)))
        if self.law == "skewed":
            sigma = 0.3 + 0.7 * self.severity
            return np.expm1(sigma * normal - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))
        if self.law == "heavy":
            df = 8 - 5 * self.severity
            return normal * np.sqrt((df - 2) / rng.chisquare(df, (shape[0], 1)))
        return normal

    def _observe(
        self, centre: np.ndarray, noise: np.ndarray, rng: np.random.Generator
    ) -> list[Any]:
        if self.response == "distances":  # distances ignore shifts, so effects stretch instead
            return list((np.exp(0.3 * centre) * noise).T)
        level, value = centre[:, 0], (centre + noise)[:, 0]
        if self.response in ("categories", "ranks"):
            codes = np.digitize(value, np.linspace(-1, 3, 2 + round(6 * self.severity)))
            return [pd.Categorical.from_codes(codes, list("abcdefghi"), self.response == "ranks")]
        if self.response == "angles":
            return [(20 + 80 * self.severity) * value]
        observed = {
            "tied": lambda: np.round(value / (0.5 + self.severity)),
            "counts": lambda: rng.poisson(10 * 0.03**self.severity * np.exp(0.4 * level)),
            "rare": lambda: rng.poisson(0.05 * 0.1**self.severity * np.exp(0.4 * level)),
            "zeros": lambda: (
                np.exp(0.4 * value) * (rng.random(len(value)) > 0.5 + 0.45 * self.severity)
            ),
            "binary": lambda: 1 * (value > 1.5 * self.severity),
        }.get(self.law)
        return list((centre + noise).T) if observed is None else [observed()]
