"""The command `otanova FORMULA FILE`."""

import argparse
import csv
import io
import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from otanova import datasets
from otanova._utils.version import __version__
from otanova.api import ot_anova
from otanova.cli.controls import CommandControls, command_controls
from otanova.cli.figure import add_plot_options, check_plot_options, save_plot
from otanova.design.columns import Columns
from otanova.design.planned import ALTERNATIVES
from otanova.design.reading import Roles, read_design
from otanova.engines.fdott.null_choice import METHODS
from otanova.engines.fdott.settings import STATISTICS
from otanova.engines.linear_model.errors.choice import ERRORS
from otanova.errors import OTAnovaError, OTAnovaWarning
from otanova.io.file_patterns import is_pattern, matches
from otanova.io.options import COLUMNS, SUMMARIES
from otanova.io.read_table import read_table
from otanova.report.export.formats import (
    Report,
    differences_report,
    html_text,
    latex_text,
    markdown_text,
    spreadsheet_text,
)
from otanova.report.text.wording import intervals_sentence
from otanova.results.anova import OTAnovaResult
from otanova.results.pairwise import CompareResult
from otanova.results.report_file import report_path
from otanova.summaries import EFFECTS, QUESTIONS

DEMO_FORMULA = "body_mass_g ~ species*sex"
_FILE_OPTIONS = (
    "sheet", "region", "header", "sep", "decimal", "encoding", "stack", "keep", "summaries",
    "columns",
)  # fmt: skip
_COMPARE_OPTIONS = ("by", "effect", "pairs", "against", "alternative")
_TEST_OPTIONS = (
    "counts", "unit", "block", "within", "bins", "scale", "cost", "power", "method", "statistic",
    "n_resamples", "rng", "n_jobs", "align", "fixed_blocks", "question", "error", "min_rows",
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
            arguments = sys.argv[1:] if argv is None else list(argv)
            _run(vars(_parser().parse_intermixed_args(arguments)), arguments)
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


def _run(given: dict[str, Any], arguments: Sequence[str]) -> None:
    files = given["file"]
    if given["demo"] == bool(files):
        raise OTAnovaError("Give a formula and a file, or --demo. See otanova --help.")
    if given["report"] is not None:
        _refuse_data_file("--report", given["report"], files)
        report_path(given["report"])
    check_plot_options(given)
    if given["quantiles"] is not None and given["differences"] is None:
        given["differences"] = ""
    if given["compare"] is None and not given.keys().isdisjoint([*_COMPARE_OPTIONS, "pair", "at"]):
        given["compare"] = ""
    if given["equivalence"] is not None:
        given["equivalence"][1] = _margin(given["equivalence"][1])
    if given["demo"]:
        data = datasets.penguins()
    else:
        reading = {name: given[name] for name in _FILE_OPTIONS if name in given}
        data = read_table(files if len(files) > 1 else files[0], **reading)
    formula = given["formula"] or DEMO_FORMULA
    controls = _controls(formula, data, given)
    options = {name: given[name] for name in _TEST_OPTIONS if name in given}
    fit = ot_anova(formula, data, control=controls.levels or None, **options)
    compared = None if given["compare"] is None else _compared(fit, given)
    parts = _tables(fit, compared, controls, given)
    print("\n\n".join(part.rstrip("\n") for part in parts), flush=True)

    # Files come last, so that the tables are not lost if one fails.
    if given["report"] is not None:
        _draw_without_window()
        columns = {name: given[name] for name in ("adjust", "classical")}
        command = shlex.join(["otanova", *arguments])
        fit._write_report(given["report"], compared, command=command, **columns)
    if given["plot"] is not None:
        _refuse_data_file("--plot", given["plot"], files)
        _draw_without_window()
        caption = save_plot(fit, compared, given)
        if "caption" in given:
            print(f"\n{_prose(caption, given['format'])}".rstrip("\n"))


def _compared(fit: OTAnovaResult, given: dict[str, Any]) -> CompareResult:
    """Run --compare, with the options that belong to it."""
    options = {name: given[name] for name in _COMPARE_OPTIONS if name in given}
    if "pair" in given:
        options["pairs"] = [tuple(pair) for pair in given["pair"]]
    if "at" in given:
        options["at"] = {name: _number_or_text(value) for name, value in given["at"]}
    return fit.compare(given["compare"] or None, **options)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _controls(formula: str, data: Any, given: dict[str, Any]) -> CommandControls:
    """Read --control, which takes the design's levels."""
    if not given["control"]:
        return CommandControls()
    roles = Roles(*(given.get(role) for role in Roles._fields))
    layout = read_design(formula, Columns(data, None), roles, {})[0]
    terms = [given[name] for name in ("differences", "tukey") if given[name] is not None]
    return command_controls(layout.cells, given["control"], terms)


def _tables(
    fit: OTAnovaResult,
    compared: CompareResult | None,
    controls: CommandControls,
    given: dict[str, Any],
) -> Iterator[str]:
    """Yield the printout, and all else that was asked for."""
    style, adjust = given["format"], given["adjust"]
    yield fit.summary(style, adjust=adjust, classical=given["classical"], changes=given["changes"])
    if compared is not None:
        yield compared.summary(style)
    if given["differences"] is not None:
        term = given["differences"] or None
        table = controls.applied(fit.differences, term, quantiles=given["quantiles"])
        yield differences_report(table).render(style)
    if given["ratios"] is not None:
        yield ratios_report(fit.ratios(given["ratios"] or None)).render(style)
    if given["equivalence"] is not None:
        term, margin = given["equivalence"]
        yield equivalence_report(fit.equivalence(term or None, margin), margin).render(style)
    tukey = None
    if given["tukey"] is not None:
        tukey = controls.applied(fit.tukey_hsd, given["tukey"] or None)
        yield tukey.summary(style)
    if given["check"]:
        yield fit.check().summary(style)
    if given["methods"] or given["detail"]:
        yield _prose("\n".join(fit.notes), style)
        yield _prose(
            fit.methods(adjust=adjust, tukey=tukey, compare=compared, detail=given["detail"]), style
        )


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


def _refuse_data_file(option: str, path: Path, sources: list[str]) -> None:
    """Refuse to write over a file that is read, under whichever name or pattern."""
    if not path.exists():
        return
    for source in map(_path, sources):
        files = matches(source, []) if is_pattern(source) else [source]
        if any(file.exists() and path.samefile(file) for file in files):
            raise OTAnovaError(f"{option} names a data file, which must not be overwritten.")


def _draw_without_window() -> None:
    import matplotlib

    matplotlib.use("agg")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OTAnovaError(f"{message}. See otanova --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="otanova",
        description="Compare whole distributions in a factorial experiment, by optimal transport.",
        epilog='Example: otanova "length ~ genotype*drug" cells.csv --unit mouse --report a.html',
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
    add(
        "--control",
        action="append",
        default=[],
        metavar="LEVEL",
        help="set the other levels against this one, or against FACTOR=LEVEL; may be repeated",
    )
    add(
        "--question",
        choices=list(QUESTIONS),
        help="what each term's p-value answers; any by default",
    )
    add("--error", choices=ERRORS, help="what effects are judged against; auto by default")
    add("--min-rows", type=int, metavar="N", help="leave out replicates with fewer rows")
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
    add_term = partial(add, nargs="?", const="", metavar="TERM")
    add_term("--compare", help="ask the question of each pair of levels, or of conditions")
    add_term("--differences", help="by how much a term's levels differ")
    add("--quantiles", type=_quantiles, help="add these to the differences, such as 0.5,0.9")
    add_term("--ratios", help="the fold changes between a term's levels")
    add(
        "--equivalence",
        nargs=2,
        metavar=("TERM", "MARGIN"),
        help="test whether a term's levels are the same, to within a margin",
    )
    add("--check", action="store_true", help="check the replicates, and whether verdicts hold")
    add("--methods", action="store_true", help="add all notes, and a methods paragraph")
    add("--detail", action="store_true", help="as --methods, with every detail")
    add("--classical", action="store_true", help="add the classical F test")
    add_term("--tukey", help="compare a term's levels, or all conditions, by FDOTT")
    add("--format", default="text", choices=["text", "markdown", "latex", "html", "csv"])
    add("--plot", type=Path, metavar="FILE", help="save the distributions as .png, .pdf or .svg")
    add("--report", type=_path, metavar="FILE", help="write everything into one .html or .xlsx")

    add = parser.add_argument_group("--compare", argument_default=argparse.SUPPRESS).add_argument
    add("--by", metavar="FACTOR", help="only inside each level of this factor")
    add("--effect", choices=list(EFFECTS), help="estimate and test this alone")
    add("--pair", nargs=2, action="append", metavar="LEVEL", help="only this pair; may be repeated")
    add("--pairs", choices=["consecutive", "interaction"], help="only these pairs")
    add("--against", type=float, metavar="VALUE", help="each level against a known value")
    add("--at", nargs=2, action="append", metavar=("COVARIATE", "VALUE"), help="at this value")
    add("--alternative", choices=list(ALTERNATIVES), help="test one side alone")

    add_plot_options(parser)

    add = parser.add_argument_group("files", argument_default=argparse.SUPPRESS).add_argument
    add("--sheet", help="the sheet of a workbook or Prism file, or * for all")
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


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _quantiles(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write numbers such as 0.5,0.9, not {text!r}") from None


def _margin(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise OTAnovaError(
            f"--equivalence takes a term and then a margin, which is a number, not {text!r}."
        ) from None


# Wrapping the frames of `ratios` and `equivalence` for printing.


def ratios_report(table: pd.DataFrame) -> Report:
    """Wrap the frame of `ratios`."""
    pairs = len(table) // table["response"].nunique()
    note = f"ratio is group2 over group1. {intervals_sentence(pairs)}"
    return Report("Ratios", _with_text_labels(table), [note], 1e-4)


def equivalence_report(table: pd.DataFrame, margin: float) -> Report:
    """Wrap the frame of `equivalence`."""
    note = (
        "equivalent says whether the data show that the levels differ by less than the margin. "
        "bound is the least margin that they would support."
    )
    return Report(f"Equivalence within {margin:g}", _with_text_labels(table), [note], 1e-4)


def _with_text_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Keep levels such as the dose 0.5 from being written as estimates."""
    return table.astype(dict.fromkeys(table.columns[: table.columns.get_loc("response")], str))
