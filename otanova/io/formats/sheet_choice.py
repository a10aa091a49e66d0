"""What `sheet=` means, for the sheets of a workbook and the tables of a Prism file."""

from collections.abc import Collection, Sequence

from otanova.errors import OTAnovaError, listing, unknown


def named_sheet(sheet: str | int | None, names: Sequence[str]) -> str | None:
    """Return the name of the one sheet that is asked for. None and "*" ask for no single one."""
    if sheet is None or sheet == "*":
        return None
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if sheet not in names:
        raise unknown("sheet", sheet, names)
    return str(sheet)


def only_sheet(names: Collection[str], holder: str) -> str:
    """Return the only name, or ask which is meant. `holder` is the kind of file."""
    if len(names) > 1:
        raise OTAnovaError(
            f"The {holder} has several sheets: {listing(names, most=40)}. Name the sheet, or '*' "
            "for all."
        )
    return next(iter(names))
