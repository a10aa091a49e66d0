"""Simulated experiments in which the factor A has no effect, for the calibration study."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

UNIT_SD, BLOCK_SD = 0.3, 0.5
#: Each step in a level of B or C moves the latent normal by this many SD.
STRONG = 2.0


@dataclass(frozen=True)
class Scenario:
    """One way to simulate data. B and C act strongly; A shifts by `effect` SD at its first level.

    `n` counts rows, or units if there are replicates. With `imbalance`, the later levels of
    that factor have 8 times as many (3 units against 10). With `noisy`, the first level of that
    factor has 3 times the SD: of the rows for B, of the units for A.
    """

    response: str = "1-D"
    design: tuple[int, ...] = (2, 2)
    n: int = 10
    shape: str = "normal"
    imbalance: str = ""
    noisy: str = ""
    replicates: str = ""
    effect: float = 0.0
    rows: int = 30  # of each unit

    @property
    def factors(self) -> str:
        return "ABC"[: len(self.design)]

    @property
    def dimensions(self) -> int:
        if self.response.endswith("-D"):
            return int(self.response[:-2])
        return 2 if self.response == "distances" else 1

    @property
    def formula(self) -> str:
        left = {"circular": "circular(y0, 360)", "distances": "distances(y0, y1)"}.get(
            self.response, " + ".join(f"y{axis}" for axis in range(self.dimensions))
        )
        return f"{left} ~ {'*'.join(self.factors)}"

    @property
    def options(self) -> dict[str, Any]:
        if not self.replicates:
            return {}
        return {"block": "block"} if self.replicates == "blocked" else {"unit": "unit"}

    def describe(self) -> str:
        """Name the scenario for a table."""
        design = (
            "×".join(map(str, self.design)) if len(self.design) > 1 else f"{self.design[0]} groups"
        )
        parts = [
            self.response,
            design,
            f"{self.n} {self.replicates}" if self.replicates else f"n = {self.n}",
        ]
        if self.rows != Scenario.rows:
            parts.append(f"units of {self.rows}")
        if self.shape != "normal":
            parts.append(self.shape)
        if self.imbalance:
            parts.append(f"{'3:10' if self.replicates else '1:8'} in {self.imbalance}")
        if self.noisy:
            parts.append(f"unequal SD in {self.noisy}")
        return ", ".join(parts)

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw one data set."""
        levels = np.array(list(itertools.product(*map(range, self.design))))
        sizes = np.full(len(levels), self.n)
        if self.imbalance:
            larger = levels[:, self.factors.index(self.imbalance)] > 0
            sizes[larger] = self.n * 10 // 3 if self.replicates else self.n * 8
        # One entry for each row, or for each unit in each cell.
        levels = np.repeat(levels, sizes, axis=0)
        number = np.concatenate([np.arange(size) for size in sizes])
        centre = np.zeros((len(levels), self.dimensions))
        centre[:, 0] = STRONG * levels[:, 1:].sum(axis=1) + self.effect * (levels[:, 0] == 0)
        if self.shape == "mixture":  # A and B both act, but add as mixtures: A:B is null
            centre[:, 0] = STRONG * np.where(
                rng.random(len(levels)) < 0.5, levels[:, 0], -levels[:, 1]
            )
        if self.shape == "crossover":  # A and B interact, but A's main effect is null
            centre[:, 0] = STRONG * ((levels[:, 0] + levels[:, 1]) % 2)
        labels = {}
        if self.replicates:
            unit_sd = UNIT_SD * np.where((self.noisy == "A") & (levels[:, :1] == 0), 3, 1)
            centre += unit_sd * rng.normal(size=centre.shape)
            unit = self._unit_labels(levels, number)
            if self.replicates != "nested":
                centre += BLOCK_SD * rng.normal(size=(unit.max() + 1, self.dimensions))[unit]
            levels, centre = (np.repeat(x, self.rows, axis=0) for x in (levels, centre))
            labels = {next(iter(self.options)): np.repeat(unit, self.rows)}
        sd = np.where((self.noisy == "B") & (levels[:, 1:2] == 0), 3, 1) if self.noisy == "B" else 1
        values = self._observe(centre, sd * rng.normal(size=centre.shape))
        columns = dict(zip(self.factors, levels.T, strict=True)) | labels
        return pd.DataFrame(columns | {f"y{axis}": column for axis, column in enumerate(values.T)})

    def _unit_labels(self, levels: np.ndarray, number: np.ndarray) -> np.ndarray:
        """Label what is shared: a subject, or a block. In a split-plot, the last factor repeats."""
        if self.replicates == "nested":
            return np.arange(len(number))
        between = {"split-plot": levels[:, 1:], "whole-plot": levels[:, :1]}.get(
            self.replicates, levels[:, :0]
        )
        return np.unique(np.column_stack([between, number]), axis=0, return_inverse=True)[1].ravel()

    def _observe(self, centre: np.ndarray, noise: np.ndarray) -> np.ndarray:
        if self.response == "distances":  # distances ignore shifts, so effects stretch instead
            return np.exp(0.3 * centre) * noise
        latent = centre + noise
        if self.response == "categorical":
            return np.array(list("abcdef"))[np.digitize(latent, [-0.5, 0.3, 1.0, 1.7, 2.5])]
        if self.response == "circular":
            return 50 * latent
        return {"skewed": np.exp(0.8 * latent), "tied": latent.round()}.get(self.shape, latent)
