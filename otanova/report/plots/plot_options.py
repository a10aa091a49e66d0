"""The options of `plot()`."""

from collections.abc import Sequence
from dataclasses import dataclass

from otanova._utils.arguments import check_choice, check_flag
from otanova.descriptives.distributions import ERROR_BARS
from otanova.errors import OTAnovaError, counted


@dataclass(frozen=True)
class PlotOptions:
    """`OTAnovaResult.plot` documents the fields. None leaves the choice to the data."""

    log: bool | None = None
    points: bool | None = None
    bars: str | None = None
    label: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name in ("log", "points"):
            if getattr(self, name) is not None:
                check_flag(name, getattr(self, name))
        if self.bars is not None:
            check_choice("bars", self.bars, ERROR_BARS)

    def labels(self, responses: int) -> list[str | None]:
        """Return the user's label for each response."""
        if self.label is None:
            return [None] * responses
        given = list(self.label) if isinstance(self.label, list | tuple) else [self.label]
        texts: list[str | None] = [item for item in given if isinstance(item, str)]
        if len(texts) != len(given) or len(texts) != responses:
            raise OTAnovaError(
                f"label= takes one text for each response, and the formula has "
                f"{counted(responses, 'response')}. It was given {self.label!r}."
            )
        return texts

    def refuse(self, option: str, picture: str) -> None:
        """Refuse an option that was switched on, and that this picture has no place for."""
        if getattr(self, option):
            raise OTAnovaError(
                f'{option}= does not apply to {picture}. Leave it out, or use kind="superplot".'
            )
