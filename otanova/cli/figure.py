"""The command's --plot, and the options that belong to it."""

import argparse
from functools import partial
from typing import Any

from otanova.descriptives.distributions import ERROR_BARS
from otanova.errors import OTAnovaError
from otanova.results.anova import OTAnovaResult
from otanova.results.pairwise import CompareResult

#: These go to `plot` as they are.
_PASSED = (
    "bars",
    "label",
    "points",
    "violins",
    "palette",
    "order",
    "size",
    "font_size",
    "reference",
)


def add_plot_options(parser: argparse.ArgumentParser) -> None:
    """Declare the options. One that is not given is absent from the parsed arguments."""
    add = parser.add_argument_group("--plot", argument_default=argparse.SUPPRESS).add_argument
    add_list = partial(add, type=lambda text: text.split(","))
    add("--brackets", action="store_true", help="show the p-values, by default or of --compare")
    add("--caption", action="store_true", help="print the figure's legend")
    add("--bars", choices=ERROR_BARS, help="add error bars")
    add("--label", metavar="TEXT", help="the name of the response's axis")
    add("--points", action=argparse.BooleanOptionalAction, help="draw the rows")
    add("--violins", action=argparse.BooleanOptionalAction, help="draw the distributions")
    add_list("--palette", metavar="COLOURS", help="such as grey,teal")
    add_list("--order", metavar="LEVELS", help="the levels that come first, such as WT,KO")
    add("--rename", nargs=2, action="append", metavar=("OLD", "NEW"), help="may be repeated")
    add("--size", type=_millimetres, metavar="MM", help="a width, or width and height: 40x50")
    add("--font-size", type=float, metavar="POINTS", help="of all text")
    add("--reference", type=float, metavar="VALUE", help="draw a line at this value")


def _millimetres(text: str) -> list[float]:
    try:
        return [float(side) for side in text.lower().replace(",", "x").split("x")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write mm such as 40 or 40x50, not {text!r}") from None


def check_plot_options(given: dict[str, Any]) -> None:
    """Refuse a figure's options where no figure is asked for."""
    for name in (*_PASSED, "rename", "brackets", "caption"):
        if name in given and given["plot"] is None:
            raise OTAnovaError(f"--{name.replace('_', '-')} needs --plot FILE.")


def save_plot(fit: OTAnovaResult, compared: CompareResult | None, given: dict[str, Any]) -> str:
    """Draw and save the figure, and return its caption."""
    options = {name: given[name] for name in _PASSED if name in given}
    brackets = "brackets" in given and (compared or True)
    figure = fit.plot(brackets=brackets, rename=dict(given.get("rename", ())), **options)
    path = given["plot"]
    if path.suffix.lower().lstrip(".") not in figure.canvas.get_supported_filetypes():
        raise OTAnovaError(
            f"--plot needs a file ending such as .png, .pdf or .svg, not {path.name!r}."
        )
    figure.savefig(path, dpi=None if "size" in given else 300)
    return str(vars(figure)["caption"])
