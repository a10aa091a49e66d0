"""ANOVA for whole distributions: optimal transport tests for factorial experiments."""

from otanova import datasets, simulate
from otanova._utils.version import __version__
from otanova.api import anova_table, ot_anova
from otanova.curves.fitting import fit_curves
from otanova.curves.result import CurvesResult
from otanova.direct import FDOTTResult, fdott, ot_barycenter, ot_distance
from otanova.errors import OTAnovaError, OTAnovaWarning
from otanova.io.read_table import read_table
from otanova.results import old_pickles  # noqa: F401 (format_1 registers itself)
from otanova.results.anova import OTAnovaResult
from otanova.results.check import CheckResult
from otanova.results.pairwise import CompareResult, TukeyResult
from otanova.results.where import WhereResult
from otanova.screen.screening import ot_screen
from otanova.screen.volcano import plot_volcano

__all__ = [
    "CheckResult",
    "CompareResult",
    "CurvesResult",
    "FDOTTResult",
    "OTAnovaError",
    "OTAnovaResult",
    "OTAnovaWarning",
    "TukeyResult",
    "WhereResult",
    "__version__",
    "anova_table",
    "datasets",
    "fdott",
    "fit_curves",
    "ot_anova",
    "ot_barycenter",
    "ot_distance",
    "ot_screen",
    "plot_volcano",
    "read_table",
    "simulate",
]

# Pickles then name the package, and no module that could move.
for _result in (
    CheckResult,
    CompareResult,
    CurvesResult,
    FDOTTResult,
    OTAnovaResult,
    TukeyResult,
    WhereResult,
):
    _result.__module__ = __name__
