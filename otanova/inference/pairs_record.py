"""What the records of `compare` and of `tukey_hsd` share: rows that each set two sides apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import Cells, combinations


@dataclass(frozen=True, eq=False, kw_only=True)
class PairsRecord:
    """The groups, and each row's two sides and adjusted p-value."""

    groups: Cells  # the factors of `by` come first
    by: int  # how many of them there are
    pairs: Ints  # of sides, which are the groups unless there are `labels`
    all_pairs: bool
    alpha: float
    pvalues: Floats
    floor: float  # smaller p-values are written as a bound
    kind: str = ""  # as in `Plan`
    #: Where sides are no single groups: their labels, and the sides × groups that they hold.
    labels: tuple[Any, ...] | None = None
    members: Bools | None = None
    #: With several responses or categories: each row's own, and the number of its response.
    responses: tuple[str, ...] | None = None
    axes: Ints | None = None
    request: dict[str, Any] | None = None  # the fields of its `Request`
    sample: str = ""  # the sentence that gives a figure's n

    @property
    def has_control(self) -> bool:
        return not (self.all_pairs or self.kind)

    @property
    def alternative(self) -> str:
        return str((self.request or {}).get("alternative", "two-sided"))

    @property
    def side_groups(self) -> Bools:
        """Sides × groups: which each side holds."""
        return np.eye(len(self.groups), dtype=bool) if self.members is None else self.members

    @property
    def homes(self) -> Ints:
        """A group of each row, which has the row's levels of `by`."""
        held = self.side_groups[self.pairs].any(axis=1)
        # A control that all families share is the one group with a level of `by` to itself.
        family = combinations(self.groups.codes[:, : self.by])[1]
        return np.asarray((held * np.bincount(family)[family]).argmax(axis=1))
