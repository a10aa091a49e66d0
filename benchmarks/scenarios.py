"""Simulated experiments, in which it is known what the factor A does. `drawing.py` draws them."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

#: Under these laws effects add to the values, so a shift or a stretch leaves other parts alone.
ADDITIVE = ("normal", "skewed", "heavy")
INDEPENDENT = ("rows", "covariate", "empty cell")
SUBJECTS = ("paired", "split-plot", "split-plot in blocks", "dropouts", "trend", "crossover")
#: Blocks that were planned to hold different conditions.
UNLIKE_BLOCKS = ("Latin square", "confounded", "cyclic blocks")
BLOCKS_ALONE = ("blocks", "incomplete blocks", "lost dish", *UNLIKE_BLOCKS)
BLOCKS = (*BLOCKS_ALONE, "units in blocks", "split-plot in blocks")
#: Each subject or block goes through the levels of A in one of several orders. B is the period.
SEQUENCES = ("crossover", "Latin square")
DOSES = np.arange(4)


@dataclass(frozen=True)
class Scenario:
    """One way to simulate data. Sizes of effects and SDs are in SDs of the noise of one row."""

    design: str = "rows"
    response: str = "number"
    law: str = "normal"
    a: int = 2  # levels
    b: int = 2
    n: int = 10  # rows, units, subjects or blocks in the smallest condition; with sequences, in all
    rows: int = 1  # of a unit
    imbalance: float = 1  # A's later levels, or the first sequence, are this many times as large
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
    varying: str = ""  # the term whose effect varies between blocks or subjects, around its mean
    varying_sd: float = 0  # in SDs of a measurement's noise
    noisy: float = 1  # the first condition has this many times the SD
    b_skews: bool = False  # whether B's later levels have a skewed law
    positive: bool = False  # whether the values are moved to just above 0, so that they have ratios
    constant: str = ""  # A's first level is set to 100 in each block, "with" or "without" block=

    @property
    def covariate(self) -> bool:
        return "covariate" in self.design

    @property
    def degrees(self) -> float:
        """For angles: one SD, in degrees."""
        return 15 + 65 * self.severity

    @property
    def log_sd(self) -> float:
        """For the lognormal law: one SD, on the log scale."""
        return 0.2 + 0.6 * self.severity

    @property
    def formula(self) -> str:
        names = " + ".join(f"y{axis}" for axis in range(self.dimensions))
        left = {"angles": "circular(y0, 360)", "distances": "distances(y0, y1)"}
        own = dict.fromkeys(("empty cell", *SEQUENCES), "A + B")
        own |= {"cohort": "A + B + batch", "confounded": "A*B*D"}
        right = "A" if self.b == 1 else own.get(self.design, "A*B")
        right += "*linear(x)" if self.design == "trend" else " + linear(x)" * self.covariate
        return f"{left.get(self.response, names)} ~ {right}"

    @property
    def options(self) -> dict[str, str]:
        has_units = self.design not in (*INDEPENDENT, *BLOCKS_ALONE)
        has_blocks = self.design in BLOCKS and self.constant != "without"
        return ({"unit": "unit"} if has_units else {}) | ({"block": "block"} if has_blocks else {})

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw one data set."""
        frame = self._as_it_turned_out(rng)
        first = (frame.A == 0).to_numpy()
        scale = np.where(first, self.a_stretch, 1) * self.b_stretch ** frame.B.to_numpy()
        scale = scale * np.where(first & (frame.B == 0), self.noisy, 1)
        centre = np.zeros((len(frame), self.dimensions))
        if self.design not in INDEPENDENT:
            centre = self._replicate_effects(frame, scale, rng)
        if self.design == "dropouts":
            kept = self._stayed(frame, centre[:, 0], rng)
            frame, centre, scale, first = (part[kept] for part in (frame, centre, scale, first))
        centre[:, 0] += self.b_shift * (frame.B + frame.get("D", 0) / 2) + self.a_shift * first

        rows = np.full(len(frame), self.rows)
        if self.rows > 1:
            rows = rng.integers(int(0.75 * self.rows), int(1.25 * self.rows) + 1, len(frame))
            rows = np.where(first & self.scarce, rows // 10, rows)
        index = np.repeat(np.arange(len(frame)), rows)
        data, centre = frame.iloc[index].reset_index(drop=True), centre[index]
        if self.covariate:
            inside = self.design == "covariate in units"
            own = rng.normal(size=len(frame))[index] * (0.5 if inside else 1)
            data["x"] = first[index] + own + inside * rng.normal(size=len(data))
        if "x" in data:
            centre[:, 0] += self.slope * data.x
        noise = self._noise(centre.shape, data.B.to_numpy(), rng) * scale[index, None]
        if self.design == "dropouts" and self.rows == 1:
            noise = 0 * noise  # the measurement's own effect is all that is seen
        for axis, column in enumerate(self._observe(centre, noise, rng)):
            data[f"y{axis}"] = column
        if self.positive:
            data["y0"] += 0.1 * np.ptp(data.y0) - data.y0.min()
        if self.constant:
            control = data[data.A == 0].set_index("block").y0
            data["y0"] = 100 + (data.y0 - control[data.block].to_numpy())
        return data

    @cached_property
    def _measurements(self) -> pd.DataFrame:
        """One row for each unit in each condition; or for each row, if rows are independent."""
        design, more = self.design, round(self.n * self.imbalance)
        if design in (*SEQUENCES, *UNLIKE_BLOCKS):
            return self._unlike_blocks()
        split = "A" if self.a_within else "B"
        within = {"paired": "AB", "trend": ""}.get(design, split)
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
        if design == "trend":
            frame = pd.concat(
                [frame.assign(x=dose, time=dose) for dose in DOSES], ignore_index=True
            )
        elif design == "empty cell":
            frame = frame[(frame.A != 1) | (frame.B != 0)]
        return frame.sort_values(["unit", "time"]).reset_index(drop=True)

    def _unlike_blocks(self) -> pd.DataFrame:
        """Give each block, or each subject of a crossover, one of some sets of conditions."""
        cells = list(itertools.product(range(self.a), range(self.b)))
        if self.design in SEQUENCES:
            sets = [[((start + b) % self.a, b) for b in range(self.b)] for start in range(self.a)]
            kinds = [number % self.a for number in range(max(self.n, self.a))]
            kinds += [0] * round((self.imbalance - 1) * kinds.count(0))
        elif self.design == "confounded":  # the blocks are the two signs of A:B:D
            sets = [[(a, b, (a + b + sign) % 2) for a, b in cells] for sign in (0, 1)]
            kinds = [0, 1] * self.n
        else:  # each block holds half of the conditions, but at least two
            size = max(len(cells) // 2, 2)
            sets = [(2 * cells)[start : start + size] for start in range(len(cells))]
            kinds = list(range(len(cells))) * -(-self.n // size)
        records = [(block, *cell) for block, kind in enumerate(kinds) for cell in sets[kind]]
        frame = pd.DataFrame(records, columns=["block", "A", "B", "D"][: len(records[0])])
        if self.design == "crossover":
            return frame.assign(unit=frame.block, dish=frame.block, time=frame.B)
        return frame.assign(unit=frame.index, dish=frame.index, time=0)

    def _as_it_turned_out(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw what the plan leaves to chance."""
        frame = self._measurements
        if self.design == "units in blocks":
            frame = frame.loc[frame.index.repeat(rng.integers(2, 7, len(frame)))]
            return frame.assign(unit=np.arange(len(frame)))
        if self.design == "cohort":  # nobody planned the combinations, so some have one unit
            evenly = np.arange(len(frame))
            return frame.assign(B=rng.permutation(frame.B), batch=rng.permutation(evenly % 3))
        if self.design in ("incomplete blocks", "lost dish"):  # up to half of the blocks lose one
            count = 1 if self.design == "lost dish" else max(self.n // 2, 1)
            lost = np.full(self.n, -1)
            conditions = rng.permutation(self.a * self.b)[:count]
            lost[: len(conditions)] = conditions
            return frame[lost[frame.block] != frame.A * self.b + frame.B]
        return frame

    def _replicate_effects(
        self, frame: pd.DataFrame, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        def effect(labels: pd.Series, sd: float) -> np.ndarray:
            return sd * rng.normal(size=(labels.max() + 1, self.dimensions))[labels]

        own = rng.normal(size=(frame.unit.max() + 1, frame.time.max() + 1, self.dimensions))
        fresh = np.sqrt(1 - self.serial**2)
        for time in range(1, own.shape[1]):
            own[:, time] = self.serial * own[:, time - 1] + fresh * own[:, time]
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
        if self.design == "cohort":
            total += effect(frame.batch, shared)
        if self.varying:
            owner = frame.block if self.design in BLOCKS else frame.unit
            total += self._varying_effect(frame, owner, rng) * np.sqrt(size**2 + 1 / self.rows)
        return total

    def _varying_effect(
        self, frame: pd.DataFrame, owner: pd.Series, rng: np.random.Generator
    ) -> np.ndarray:
        """Give each block or subject an effect of its own, which is that one term's alone."""
        shape = [self.a if "A" in self.varying else 1, self.b if "B" in self.varying else 1]
        effects = rng.normal(size=(owner.max() + 1, *shape, self.dimensions))
        for axis in (axis for axis in (1, 2) if effects.shape[axis] > 1):
            effects -= effects.mean(axis=axis, keepdims=True)
        return self.varying_sd * effects[owner, frame.A % shape[0], frame.B % shape[1]]

    def _stayed(
        self, frame: pd.DataFrame, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Subjects with a high value are likelier to leave after it. About a third do in all."""
        high = (values - values.mean()) / values.std() > 0.3
        leaves = rng.random(len(frame)) < np.where(high, 0.75, 0.05) / frame.time.max()
        gone = pd.Series(leaves, frame.index).groupby(frame.unit).cumsum() - leaves
        return (gone == 0).to_numpy() | (frame.block < 2).to_numpy()

    def _noise(self, shape: tuple[int, ...], b: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Noise of mean 0 and SD 1. Several responses share half of it."""
        normal = rng.normal(size=shape)
        if self.response == "several":
            normal = np.sqrt(0.5) * (normal + rng.normal(size=(shape[0], 1)))
        sigma = 0.3 + 0.7 * self.severity
        skewed = np.expm1(sigma * normal - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))
        if self.law == "skewed":
            return skewed
        if self.law == "heavy":
            df = 8 - 5 * self.severity
            return normal * np.sqrt((df - 2) / rng.chisquare(df, (shape[0], 1)))
        return np.where(self.b_skews & (b > 0)[:, None], skewed, normal)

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
            return [self.degrees * value]
        if self.response == "tied pair":  # counts, which tie more where they are low
            first, other = rng.poisson(np.exp(0.6 * level), (2, len(level)))
            return [first, first**2 if self.severity > 0.5 else other]
        never = 0.5 + 0.45 * self.severity
        observed = {
            "lognormal": lambda: np.exp(self.log_sd * value),
            "tied": lambda: np.round(value / (0.5 + self.severity)),
            "counts": lambda: rng.poisson(10 * 0.03**self.severity * np.exp(0.4 * level)),
            "rare": lambda: rng.poisson(0.05 * 0.1**self.severity * np.exp(0.4 * level)),
            "zeros": lambda: np.exp(0.4 * value) * (rng.random(len(value)) > never),
            "binary": lambda: 1 * (value > 1.5 * self.severity),
        }.get(self.law)
        return list((centre + noise).T) if observed is None else [observed()]
