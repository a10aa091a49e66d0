"""Threads that read and draw leave the process's settings as they found them."""

import io
import threading
import warnings

import matplotlib
import pandas as pd
import pytest
from matplotlib.figure import Figure

from otanova import read_table
from otanova.report.plots import figures
from otanova.report.plots.panels import JournalFigure


def overlap(first, second):
    """Run two calls so that, unless they exclude each other, the first to begin ends first.

    Each call is given a function to run in its middle.
    """
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))

    def run_first():
        first(lambda: (first_is_in.set(), second_is_in.wait(0.2)))
        first_is_out.set()

    thread = threading.Thread(target=run_first)
    thread.start()
    assert first_is_in.wait(60)
    second(lambda: (second_is_in.set(), first_is_out.wait(60)))
    thread.join()


def draw(middle):
    def plot(_):
        middle()
        return Figure()

    figures.draw(plot, None, {})


def save(middle):
    JournalFigure().savefig(io.BytesIO(), middle=middle)


@pytest.mark.parametrize(("first", "second"), [(draw, draw), (draw, save), (save, save)])
def test_plots_restore_matplotlib(monkeypatch, first, second):
    monkeypatch.setattr(Figure, "savefig", lambda figure, file, middle: middle())
    before = dict(matplotlib.rcParams)
    overlap(first, second)
    assert dict(matplotlib.rcParams) == before


def test_reading_restores_the_warning_filters(tmp_path, monkeypatch):
    (tmp_path / "rats.csv").write_text("g,y\nu,0.5\nv,4.5\n")
    read_csv = pd.read_csv
    current = threading.local()

    def read_csv_with_a_filter(*arguments, **options):
        with warnings.catch_warnings():  # as pandas does in many places
            warnings.simplefilter("ignore", UnicodeWarning)
            current.middle()
            return read_csv(*arguments, **options)

    def read(middle):
        current.middle = middle
        read_table(tmp_path / "rats.csv")

    monkeypatch.setattr(pd, "read_csv", read_csv_with_a_filter)
    before = list(warnings.filters)
    overlap(read, read)
    assert warnings.filters == before
