"""The command `otanova FORMULA FILE`."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from otanova import datasets
from otanova.api import ot_anova
from otanova.engines.fdott.methods import METHODS
from otanova.engines.fdott.settings import STATISTICS
from otanova.errors import OTAnovaError, OTAnovaWarning
from otanova.files.table import read_table
from otanova.version import __version__

DEMO_FORMULA = "body_mass_g ~ species*sex"
_FILE_OPTIONS = ("sheet", "header", "sep", "decimal", "encoding")
_TEST_OPTIONS = (
    "counts", "unit", "block", "within", "bins", "scale", "cost", "power", "method", "statistic",
    "n_resamples", "rng", "n_jobs", "align", "fixed_blocks",
)  # fmt: skip


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Bad input gives one line on standard error, and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OTAnovaWarning)
            output = _run(vars(_parser().parse_args(argv)))
    except (OTAnovaError, OSError) as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip(" ^")]
        print("otanova: error:", " ".join(lines), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print("otanova: caution:", message, file=sys.stderr)
    print(output)
    return 0


def _run(given: dict[str, Any]) -> str:
    if given["demo"] == (given["file"] is not None):
        raise OTAnovaError("Give a formula and a file, or --demo. See otanova --help.")
    if given["demo"]:
        data = datasets.penguins()
    else:
        data = read_table(given["file"], **{k: given[k] for k in _FILE_OPTIONS if k in given})
    options = {name: given[name] for name in _TEST_OPTIONS if name in given}
    fit = ot_anova(given["formula"] or DEMO_FORMULA, data, **options)
    parts: list[str] = [
        fit.summary(
            given["format"],
            adjust=given["adjust"],
            classical=given["classical"],
            changes=given["changes"],
        )
    ]
    if given["tukey"] is not None:
        parts.append(fit.tukey_hsd(given["tukey"] or None).summary(given["format"]))
    if given["plot"] is not None:
        _save_plot(fit, given["plot"], given["file"])
    return "\n\n".join(part.rstrip("\n") for part in parts)


def _save_plot(fit: Any, path: Path, source: str | None) -> None:
    import matplotlib

    if source is not None and path.exists() and path.samefile(source):
        raise OTAnovaError("--plot names the data file, which must not be overwritten.")
    matplotlib.use("agg")
    figure = fit.plot()
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix.lower().lstrip(".") not in formats:
        raise OTAnovaError(
            f"--plot needs a file ending such as .png, .pdf or .svg, not {path.name!r}."
        )
    figure.savefig(path, dpi=200)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OTAnovaError(f"{message}. See otanova --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="otanova",
        description="Compare whole distributions in a factorial experiment, by optimal transport.",
        epilog='Example: otanova "length ~ genotype*drug" cells.csv --unit mouse --tukey',
    )
    add = parser.add_argument
    add("formula", nargs="?", help='such as "y ~ A*B"')
    add("file", nargs="?", help="a CSV, TSV or xlsx file with one row for each observation")
    add("--demo", action="store_true", help="use the Palmer penguins instead of a file")
    add("--version", action="version", version=f"otanova {__version__}")

    add = parser.add_argument_group(
        "design and test", argument_default=argparse.SUPPRESS
    ).add_argument
    add(
        "--unit",
        action="append",
        metavar="COLUMN",
        help="the independent replicate; may be repeated",
    )
    add("--block", metavar="COLUMN", help="the experiment in which all conditions were repeated")
    add("--within", metavar="COLUMN", help="where distances() forms its pairs")
    add("--no-align", dest="align", action="store_false", help="do not centre blocks and subjects")
    add("--fixed-blocks", action="store_true", help="judge effects against the units in the blocks")
    add("--counts", metavar="COLUMN", help="frequencies, for tabulated data")
    add("--bins", type=_value, help="auto, none, a number, or one for each response: 10,6,8")
    add("--scale", type=_value, help="auto, sd, bins, none, or divisors")
    add("--cost", choices=["euclidean", "cityblock"])
    add("--power", type=float, help="raise the cost to this power")
    add("--method", choices=METHODS)
    add("--statistic", choices=STATISTICS)
    add("--n-resamples", type=_value, metavar="N", help="auto, or the number of draws")
    add("--seed", "--rng", dest="rng", type=int, metavar="SEED", help="0 by default")
    add("--n-jobs", type=int, metavar="N", help="threads; all cores by default")

    add = parser.add_argument_group("output").add_argument
    add("--adjust", metavar="METHOD", help="add p-adj: hsd, holm, fdr_bh, ...")
    add("--classical", action="store_true", help="add the classical F test")
    add(
        "--tukey", nargs="?", const="", metavar="TERM", help="compare a term's levels, or all cells"
    )
    add("--format", default="text", choices=["text", "markdown", "latex", "html", "csv"])
    add("--plot", type=Path, metavar="FILE", help="save the distributions as .png, .pdf or .svg")

    add = parser.add_argument_group(
        "ambiguous files", argument_default=argparse.SUPPRESS
    ).add_argument
    add("--sheet", help="the sheet of a workbook")
    add("--header", type=int, metavar="ROW", help="the row of the column names, from 1")
    add("--sep", type=lambda text: text.replace("\\t", "\t"), help="the separator")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as cp1250")
    return parser


def _value(text: str) -> Any:
    """Read a word, none, a number, or numbers separated by commas."""
    if "," in text:
        return [_value(part) for part in text.split(",")]
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            pass
    return None if text.lower() == "none" else text
