"""The notebooks run, and plots show up, in a real Jupyter kernel."""

from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))


def figures(notebook):
    return [
        sum("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        for cell in notebook.cells
    ]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_stored_with_outputs_and_run(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    nbclient.execute(notebook, cwd=str(tmp_path))
    assert figures(notebook) == stored and any(stored)


def test_each_plot_is_shown_once_however_it_is_called(tmp_path):
    expected = {
        "from otanova import *; fit = ot_anova('body_mass_g ~ sex', datasets.penguins())": 0,
        "fit.plot()": 1,
        "fit.plot();": 1,
        "figure = fit.plot()": 1,
        "display(fit.plot())": 1,
        "for term in ['sex', 'sex']: fit.plot_effect(term)": 2,
        "fit.plot(); fit.plot_null()": 2,
        "import matplotlib.pyplot as plt; figure = fit.plot(); assert plt.gcf() is figure": 1,
    }
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in expected])
    nbclient.execute(notebook, cwd=str(tmp_path))
    assert figures(notebook) == list(expected.values())
