"""The options of `read_table`, as the readers of single formats take them."""

from dataclasses import dataclass

from otanova._utils.arguments import check_choice, check_count
from otanova._utils.numerals import MARKS
from otanova.errors import OTAnovaError
from otanova.io.layout.regions import Region

SUMMARIES = ("drop", "keep")
COLUMNS = ("same", "shared")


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
    region: Region | None = None
    summaries: str = "drop"
    columns: str = "same"

    def __post_init__(self) -> None:
        check_choice("value of summaries", self.summaries, SUMMARIES)
        check_choice("value of columns", self.columns, COLUMNS)
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, MARKS)
        if self.header is not None:
            check_count("header", self.header)
            region = self.region or Region()
            if not region.top <= self.header <= (region.bottom or self.header):
                raise OTAnovaError(
                    f"Row {self.header} lies outside the region {region}. header= counts from the "
                    "top of the sheet."
                )
        if self.sep is not None and (len(self.sep) != 1 or self.sep in '"\r\n'):
            raise OTAnovaError(f"The separator must be one character, not {self.sep!r}.")
        if self.keep and not self.stack:
            raise OTAnovaError("keep= names the columns that stack= leaves alone. Give both.")
