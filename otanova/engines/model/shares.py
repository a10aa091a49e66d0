"""How a design shares out a hypothesis among its subjects."""

import numpy as np

from otanova.arrays import Floats
from otanova.engines.model.least_squares import TOLERANCE, LinearModel, Loads

TINY = np.finfo(float).tiny


class Shares:
    """What the design alone says of some hypotheses: who carries them, and on how many df."""

    def __init__(self, model: LinearModel, loads: Loads, pool_groups: bool = False) -> None:
        self._columns = columns = loads.columns
        self._starts = starts = model.design.group_starts
        #: m×W×W, of trace 1: the combinations of a subject's measurements that are compared.
        self.direction = (
            np.einsum("msvq,mswq->mvw", columns, columns, optimize=True) / columns.shape[3]
        )
        free = np.tensordot(self.direction, model.free, ([1, 2], [1, 2]))  # m×S
        #: m×G: each group's residual df in one such combination.
        self.free = np.add.reduceat(free, starts, axis=1)
        #: m: the residual df in one such combination.
        self.pooled_df = free.sum(axis=1)
        #: m×G: L_g; the part of it that leaves a trace in the residuals; and d_g.
        self.load = np.add.reduceat((columns**2).sum(axis=(2, 3)), starts, axis=1)
        seen = ((model.restore @ model.restore @ model.free @ columns) ** 2).sum(axis=(2, 3))
        self.seen = np.add.reduceat(seen, starts, axis=1)
        present = self.direction.diagonal(axis1=1, axis2=2) @ model.design.present.T
        unevenness = np.add.reduceat(
            seen**2 * present / np.maximum(free, TOLERANCE), starts, axis=1
        )
        self.df = np.where(self.seen > TOLERANCE, self.seen**2 / np.maximum(unevenness, TINY), 0.0)
        #: m: whether a group's variance is that of all its subjects, however they are loaded. That
        #: is so if each gives the same one combination, and it has more df than weighing them.
        self.even = pool_groups & ((self.direction**2).sum(axis=(1, 2)) > 1 - TOLERANCE)
        self.even &= bool(model.design.present.all())
        self.df = np.where(self.even[:, None], self.free * (self.free > TOLERANCE), self.df)
        #: The combinations that one subject gives.
        self.directions = 1.0
        if columns.shape[2] > 1 and columns.shape[3] > 1:
            products = columns[0] @ columns[0].swapaxes(1, 2)
            self.directions = (np.trace(products, axis1=1, axis2=2) ** 2).sum() / (
                products**2
            ).sum()

    @property
    def overlap(self) -> Floats:
        """G×G, for one hypothesis: tr(B_g·B_h) with B_g = Σ A_iᵀA_i. It gives Box's df₁."""
        places, rank = self._columns.shape[2:]
        flat, starts = self._columns.reshape(-1, rank), self._starts * places
        if len(flat) ** 2 < len(starts) * rank**2:
            return np.add.reduceat(np.add.reduceat((flat @ flat.T) ** 2, starts), starts, axis=1)
        blocks = np.array([(part.T @ part).ravel() for part in np.split(flat, starts[1:])])
        return blocks @ blocks.T
