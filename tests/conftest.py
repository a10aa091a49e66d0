import matplotlib
import pytest
from helpers import factorial
from hypothesis import settings

from otanova import datasets

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def penguins():
    return datasets.penguins()


@pytest.fixture
def data():
    """A 2×3 design, unbalanced, in which A shifts y."""
    frame = factorial({"A": 2, "B": 3}, [12, 15, 10, 14, 11, 13])
    return frame.assign(y=frame.y + 1.5 * (frame.A == "a1"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
