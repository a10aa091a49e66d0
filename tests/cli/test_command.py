"""The command, and what happens in a new process."""

import io
import os
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from helpers import factorial, replicated

from otanova import ot_anova
from otanova.cli import main


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "mice.csv"
    replicated({"A": 2, "B": 2}, 3).round(6).to_csv(path, sep=";", decimal=",", index=False)
    return str(path)


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        check=True,
    )


def test_the_command_prints_what_the_function_does(file, tmp_path, capsys):
    plot = tmp_path / "plot.png"
    options = "--unit mouse --bins 4,3 --scale bins --seed 3 --n-resamples 99 --adjust holm"
    assert (
        main(
            [
                "y + z ~ A*B",
                file,
                *options.split(),
                "--tukey",
                "A",
                "--format",
                "markdown",
                "--plot",
                str(plot),
            ]
        )
        == 0
    )
    fit = ot_anova(
        "y + z ~ A*B",
        replicated({"A": 2, "B": 2}, 3).round(6),
        unit="mouse",
        bins=(4, 3),
        scale="bins",
        rng=3,
        n_resamples=99,
    )
    expected = [fit.summary("markdown", adjust="holm"), fit.tukey_hsd("A").summary("markdown")]
    assert capsys.readouterr().out == "\n\n".join(expected) + "\n"
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--demo"),
        (["y ~ A", "absent.csv"], "Cannot open"),
        (["y ~ a", "FILE"], "Did you mean A"),
        (["y ~ A *", "FILE"], "Cannot read the formula"),
        (["y ~ A", "FILE", "--method", "magic"], "invalid choice"),
        (["y ~ A", "FILE", "--bins", "many"], "whole number"),
        (["y ~ A", "FILE", "--tukey", "B"], "Unknown term"),
        (["y ~ A", "FILE", "--control", "a9"], "Unknown control"),
        (["y ~ A", "FILE", "--control", "a9", "--tukey"], "Unknown"),
        (["y ~ A", "FILE", "--control", "C=a0"], "Unknown factor"),
        (["y ~ A", "FILE", "--control", "a0", "--control", "A=a1"], "two levels"),
        (["y ~ A", "FILE", "--equivalence", "2", "A"], "a number"),
        (["y ~ A", "FILE", "--quantiles", "median"], "0.5,0.9"),
        (["y ~ A", "FILE", "--report", "report.doc"], ".html or .xlsx"),
        (["y ~ A", "FILE", "--plot", "FILE"], "overwritten"),
        (["y ~ A", "FILE", "--plot", "plot.doc"], ".png"),
        (["y ~ A", "FILE", "--plot", "absent/plot.png"], "No such file"),
    ],
)
def test_bad_input_gives_one_line(file, capsys, arguments, message):
    assert main([file if argument == "FILE" else argument for argument in arguments]) == 2
    output = capsys.readouterr()
    assert bool(output.out) == ("--plot" in arguments)  # a failed plot does not cost the table
    assert output.err.count("\n") == 1 and message in output.err


def test_the_demo_runs_even_on_an_ascii_terminal():
    assert "species:sex" in python("-m", "otanova", "--demo", PYTHONIOENCODING="ascii").stdout


def test_heavy_packages_load_only_when_needed():
    script = """
import sys, otanova
heavy = {"ot", "numba", "matplotlib", "statsmodels", "scipy.stats"}
def loaded(): return sorted(heavy & set(sys.modules))
print(loaded())
fit = otanova.ot_anova("body_mass_g ~ species*sex", otanova.datasets.penguins())
str(fit), fit.tukey_hsd()
print(loaded())
"""
    assert python("-c", script).stdout.split() == ["[]", "[]"]


SOLVE = "import otanova; print(otanova.fdott([[3, 1], [1, 3]], [[0, 1], [1, 0]]).statistic)"


def test_compiling_is_announced_and_cached(tmp_path):
    first, second = (python("-c", SOLVE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr.count("compiling") == 1 and "compiling" not in second.stderr
    assert float(second.stdout) == pytest.approx(2**0.5 * 0.5 / 4)


def test_the_solver_works_where_nothing_is_writable():
    read_only = """
import numba.core.caching, tempfile
def refuse(*arguments, **options): raise PermissionError
tempfile.TemporaryFile = refuse  # how numba tries each place for its cache
"""
    done = python("-c", read_only + SOLVE)
    assert "compiling" in done.stderr and float(done.stdout) == pytest.approx(2**0.5 * 0.5 / 4)


def test_differences_from_many_files(tmp_path, capsys):
    for (day, group), rows in replicated({"A": 3}, 3).groupby(["number", "A"]):
        rows[["y"]].to_csv(tmp_path / f"{day}_{group}.csv", index=False)
    options = ["--block", "day", "--differences", "A", "--control", "a1", "--format", "csv"]
    assert main(["y ~ A", str(tmp_path / "{day}_{A}.csv"), *options, "--changes"]) == 0
    table, differences = capsys.readouterr().out.split("\n\n")
    assert "p-any" in table and differences.splitlines()[1].startswith("a1,a0,y,mean,")


def test_cautions_and_the_table_come_before_a_failure(tmp_path, capsys):
    (path := tmp_path / "data.csv").write_text("A,B\n1,4\n2,6\n3,5\n2,7\nby hand\n")
    assert (
        main(["value ~ condition", str(path), "--stack", "--plot", str(tmp_path / "no" / "a.png")])
        == 2
    )
    out, error = capsys.readouterr()
    assert "PR(>T)" in out and "caution: Row 6" in error and "error:" in error


def test_a_closed_pipe_and_a_narrow_encoding(tmp_path):
    (path := tmp_path / "data.csv").write_text(
        "A,y\n" + "Δ,1\nΔ,2\nΔ,4\nb,3\nb,5\nb,6\n", encoding="utf-8"
    )
    command = [sys.executable, "-m", "otanova", "y ~ A", path, "--tukey"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert "Δ".encode() in done.stdout
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("style", "escaped"),
    [
        ("html", "&lt;b&gt;run_*1"),
        ("markdown", r"&lt;b&gt;run\_\*1"),
        ("latex", r"\textless{}b\textgreater{}run\_{*}1"),
    ],
)
def test_the_methods_are_escaped(tmp_path, capsys, style, escaped):
    name = "<b>run_*1"
    replicated({"A": 2}, 3).rename(columns={"number": name}).to_csv(tmp_path / "a.csv", index=False)
    options = ["y ~ A", str(tmp_path / "a.csv"), "--block", name, "--format", style]
    assert main(options) == 0
    table = capsys.readouterr().out
    assert main([*options, "--methods"]) == 0
    methods = capsys.readouterr().out.removeprefix(table)
    assert escaped in methods
    assert name not in methods


def test_the_options_for_untidy_files(tmp_path, capsys):
    (tmp_path / "1.csv").write_text("p,q\n1,2\n\nA,y\nu,1\nu,2\nv,6\nv,8\nTotal,17\nTotal,19\n")
    (tmp_path / "2.csv").write_text("p,q\n1,2\n\nA,y,z\nu,3,0\nv,9,0\nTotal,12,0\n")
    options = ["--region", "4:10", "--columns", "shared", "--summaries", "keep", "--format", "csv"]
    assert main(["y ~ A", str(tmp_path / "*.csv"), *options]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("A,2,")


def test_the_follow_ups_print_what_the_functions_give(tmp_path, capsys):
    frame = replicated({"A": 3, "B": 2}, 3).iloc[9:]
    frame = frame.assign(y=frame.y + 10).round(6)
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    options = (
        "--unit mouse --error separate --question location --min-rows 5 --n-resamples 99 "
        "--control a1 --control B=b1 --compare A --differences A --quantiles 0.5,0.9 --ratios B "
        "--equivalence A 2 --check --format csv"
    )
    assert main(["y ~ A*B", str(path), *options.split()]) == 0
    asked = {"error": "separate", "question": "location", "min_rows": 5, "n_resamples": 99}
    fit = ot_anova("y ~ A*B", frame, unit="mouse", control=["a1", "b1"], **asked)
    check = fit.check()
    expected = [
        fit.table.reset_index(names="term"),
        fit.compare("A").table,
        fit.differences("A", control="a1", quantiles=[0.5, 0.9]),
        fit.ratios("B"),
        fit.equivalence("A", 2),
        check.replicates,
        check.sensitivity,
    ]
    for text, table in zip(capsys.readouterr().out.split("\n\n"), expected, strict=True):
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), table, check_dtype=False)


@pytest.mark.parametrize(
    ("options", "first_groups"),
    [
        ("--differences B --control yes", {"yes"}),  # both factors have this level
        ("--tukey B:A --control yes:no", {"yes:no"}),
        ("--tukey dose --control mg=5", {"mg=5"}),
        ("--compare dose --control mg=5", {"mg=5"}),
        ("--compare dose --control dose=mg=5", {"mg=5"}),
        ("--differences A --control mg=5", {"no"}),  # a control of another factor
    ],
)
def test_ways_to_name_a_control(tmp_path, capsys, options, first_groups):
    frame = factorial({"A": 2, "B": 2, "dose": 3}, 4)
    words = {"a0": "no", "a1": "yes", "b0": "no", "b1": "yes", "dose1": "mg=5"}
    frame.replace(words).to_csv(path := tmp_path / "a.csv", index=False)
    arguments = ["y ~ A*B + dose", str(path), "--format", "csv", "--n-resamples", "19"]
    assert main([*arguments, *options.split()]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out.split("\n\n")[1]))
    assert set(table.group1) == first_groups


def test_the_report_holds_the_command_and_its_comparisons(file, tmp_path):
    path = tmp_path / "report.xlsx"
    options = ["--unit", "mouse", "--compare", "B", "--adjust", "holm", "--report", str(path)]
    assert main(["y ~ A*B", file, *options]) == 0
    sheets = pd.read_excel(path, sheet_name=None)
    assert sheets["Comparisons"].group1.tolist() == ["b0"] and "p-adj" in sheets["Table"]
    assert shlex.join(["otanova", "y ~ A*B", file, *options]) in set(sheets["Methods"].text)


@pytest.mark.parametrize("source", ["a0.html", "*.html", "{A}.html"])
def test_a_report_never_overwrites_a_data_file(tmp_path, capsys, source):
    for level, rows in factorial({"A": 2, "B": 2}, 5).groupby("A"):
        rows[["B", "y"]].to_csv(tmp_path / f"{level}.html", index=False)
    before = (tmp_path / "a0.html").read_bytes()
    assert main(["y ~ B", str(tmp_path / source), "--report", str(tmp_path / "a0.html")]) == 2
    assert "must not be overwritten" in capsys.readouterr().err
    assert (tmp_path / "a0.html").read_bytes() == before
