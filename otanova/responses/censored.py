"""A number of which some values are only known to lie past a limit."""

from dataclasses import dataclass, replace

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.responses.numbers import QUARTILES, Response, quantiles


@dataclass(frozen=True)
class Censored(Response):
    """Its hidden values stand at the limits, which are on the scale that is analysed."""

    low: float = -np.inf
    high: float = np.inf

    kind = "censored"
    is_censored = True

    def hidden(self, values: Floats) -> Bools:
        return np.array([values <= self.low, values >= self.high])

    def rescaled(self, name: str, values: Floats, rescaled: Floats) -> Response:
        under, over = self.hidden(values)
        low = float(rescaled[under].max(initial=-np.inf))
        high = float(rescaled[over].min(initial=np.inf))
        return replace(self, name=name, is_expression=False, low=low, high=high)

    def summary(self, values: Floats, weights: Floats) -> dict[str, float]:
        """Count the hidden values, and leave empty what depends on them."""
        found = super().summary(values, weights)
        hidden = self.hidden(values)
        if hidden.any():
            found |= {"mean": np.nan, "sd": np.nan}
        # The sorted sides are -1, 0 and 1, so a quartile of them is 0 just if it touches no end.
        touched = quantiles(np.array([-1.0, 1.0]) @ hidden, weights, list(QUARTILES.values())) != 0
        touched |= hidden.any(axis=0).all()
        found |= {name: np.nan for name, own in zip(QUARTILES, touched, strict=True) if own}
        sides = zip(("under limit", "over limit"), (self.low, self.high), hidden, strict=True)
        return found | {name: int(weights @ own) for name, end, own in sides if np.isfinite(end)}
