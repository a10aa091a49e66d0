"""The command `otanova FORMULA FILE`."""

import argparse
import csv
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from otanova import datasets
from otanova.api import ot_anova
from otanova.engines.fdott.methods import METHODS
from otanova.engines.fdott.settings import STATISTICS
from otanova.errors import OTAnovaError, OTAnovaWarning
from otanova.files.options import COLUMNS, SUMMARIES
from otanova.files.table import read_table
from otanova.report.formats import (
    differences_report,
    html_text,
    latex_text,
    markdown_text,
    spreadsheet_text,
)
from otanova.version import __version__

DEMO_FORMULA = "body_mass_g ~ species*sex"
_FILE_OPTIONS = (
    "sheet", "region", "header", "sep", "decimal", "encoding", "stack", "keep", "summaries",
    "columns",
)  # fmt: skip
_TEST_OPTIONS = (
    "counts", "unit", "block", "within", "bins", "scale", "cost", "power", "method", "statistic",
    "n_resamples", "rng", "n_jobs", "align", "fixed_blocks",
)  # fmt: skip


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Bad input gives one line on standard error, and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal keeps its own encoding
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", OTAnovaWarning)
            warnings.showwarning = partial(_show_once, set())
            _run(vars(_parser().parse_intermixed_args(argv)))
    except BrokenPipeError:  # the reader has had enough; Python must not try to flush again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        named = isinstance(error, OTAnovaError | OSError)
        text = str(error) if named else f"{type(error).__name__}: {error}"
        lines = [line.strip() for line in text.splitlines() if line.strip(" ^")]
        print("otanova: error:", " ".join(lines), file=sys.stderr)
        return 2
    return 0


def _show_once(shown: set[str], message: object, *_: object, **__: object) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print("otanova: caution:", message, file=sys.stderr)


def _run(given: dict[str, Any]) -> None:
    files, style, control = given["file"], given["format"], given["control"]
    if given["demo"] == bool(files):
        raise OTAnovaError("Give a formula and a file, or --demo. See otanova --help.")
    if control is not None and given["tukey"] is None and given["differences"] is None:
        raise OTAnovaError("--control needs --differences or --tukey.")
    if given["demo"]:
        data = datasets.penguins()
    else:
        reading = {name: given[name] for name in _FILE_OPTIONS if name in given}
        data = read_table(files if len(files) > 1 else files[0], **reading)
    options = {name: given[name] for name in _TEST_OPTIONS if name in given}
    fit, tukey = ot_anova(given["formula"] or DEMO_FORMULA, data, **options), None
    parts: list[str] = [
        fit.summary(
            style, adjust=given["adjust"], classical=given["classical"], changes=given["changes"]
        )
    ]
    if given["differences"] is not None:
        table = fit.differences(given["differences"] or None, control=control)
        parts.append(differences_report(table).render(style))
    if given["tukey"] is not None:
        tukey = fit.tukey_hsd(given["tukey"] or None, control=control)
        parts.append(tukey.summary(style))
    if given["methods"]:
        methods = fit.methods(adjust=given["adjust"], tukey=tukey)
        parts += [_prose("\n".join(fit.notes), style), _prose(methods, style)]
    print("\n\n".join(part.rstrip("\n") for part in parts), flush=True)
    if given["plot"] is not None:  # last, so that the tables are not lost if it fails
        _save_plot(fit, given["plot"], files)


def _prose(text: str, style: str) -> str:
    """Write each line of plain text as a paragraph of the output format, escaped for it."""
    lines = [line for line in text.splitlines() if line]
    if style == "html":
        return "\n".join(f"<p>{html_text(line)}</p>" for line in lines)
    if style == "latex":
        return "\n\n".join(map(latex_text, lines))
    if style == "markdown":
        return "\n\n".join(map(markdown_text, lines))
    if style == "csv":
        rows = io.StringIO()
        csv.writer(rows, lineterminator="\n").writerows([spreadsheet_text(line)] for line in lines)
        return rows.getvalue()
    return text


def _save_plot(fit: Any, path: Path, sources: list[str]) -> None:
    import matplotlib

    if path.exists() and any(Path(name).exists() and path.samefile(name) for name in sources):
        raise OTAnovaError("--plot names the data file, which must not be overwritten.")
    matplotlib.use("agg")
    figure = fit.plot()
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix.lower().lstrip(".") not in formats:
        raise OTAnovaError(
            f"--plot needs a file ending such as .png, .pdf or .svg, not {path.name!r}."
        )
    figure.savefig(path, dpi=300)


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
    add("file", nargs="*", help='a table, several, or a pattern such as "{day}/{genotype}.csv"')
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
    add("--changes", action=argparse.BooleanOptionalAction, default="auto", help="say what changes")
    add(
        "--differences",
        nargs="?",
        const="",
        metavar="TERM",
        help="by how much a term's levels differ",
    )
    add("--control", metavar="LEVEL", help="compare only with this level")
    add("--methods", action="store_true", help="add all notes, and a methods paragraph")
    add("--classical", action="store_true", help="add the classical F test")
    add(
        "--tukey",
        nargs="?",
        const="",
        metavar="TERM",
        help="compare a term's levels, or all conditions",
    )
    add("--format", default="text", choices=["text", "markdown", "latex", "html", "csv"])
    add("--plot", type=Path, metavar="FILE", help="save the distributions as .png, .pdf or .svg")

    add = parser.add_argument_group("files", argument_default=argparse.SUPPRESS).add_argument
    add("--sheet", help="the sheet of a workbook, or * for all")
    add("--region", metavar="CELLS", help="a part of the sheet, such as B3:F12, or rows: 3:12")
    add(
        "--stack",
        nargs="?",
        const=True,
        type=lambda text: text.split(","),
        metavar="FACTORS",
        help="read a wide table; for a header of several rows, name their factors: genotype,drug",
    )
    add("--keep", action="append", metavar="COLUMN", help="a column that --stack leaves alone")
    add("--header", type=int, metavar="ROW", help="the row of the column names, from 1")
    add("--sep", type=lambda text: text.replace("\\t", "\t"), help="the separator")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as cp1250")
    add("--summaries", choices=SUMMARIES, help="keep: read rows such as Mean and SD as data")
    add("--columns", choices=COLUMNS, help="shared: read only the columns that all files have")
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
