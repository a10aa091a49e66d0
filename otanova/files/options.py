"""The options of `read_table`, as the readers of single formats take them."""

from dataclasses import dataclass

from otanova.checks import check_choice, check_count
from otanova.errors import OTAnovaError


@dataclass(frozen=True)
class Options:
    """`read_table` documents the fields."""

    sheet: str | int | None = None
    header: int | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    #: The names of the factors in the header of a wide table; none for a long one.
    stack: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, (".", ","))
        if self.header is not None:
            check_count("header", self.header)
        if self.sep is not None and (len(self.sep) != 1 or self.sep in '"\r\n'):
            raise OTAnovaError(f"The separator must be one character, not {self.sep!r}.")
        if self.keep and not self.stack:
            raise OTAnovaError("keep= names the columns that stack= leaves alone. Give both.")
