"""The kinds of response. Each is one class in one file, listed in `KINDS`."""

from otanova.responses.angles import Angles
from otanova.responses.categories import Categories, Ranks, Shares
from otanova.responses.censored import Censored
from otanova.responses.distances import Distances
from otanova.responses.numbers import Response, Responses

KINDS = {
    kind.kind: kind for kind in (Response, Angles, Ranks, Categories, Distances, Shares, Censored)
}

__all__ = [
    "KINDS",
    "Angles",
    "Categories",
    "Censored",
    "Distances",
    "Ranks",
    "Response",
    "Responses",
    "Shares",
]
