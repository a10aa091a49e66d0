"""ANOVA for whole distributions: optimal transport tests for factorial experiments."""

from otanova import datasets, format_1, simulate  # noqa: F401 (format_1 registers itself)
from otanova.api import anova_table, ot_anova
from otanova.check_result import CheckResult
from otanova.compare import CompareResult
from otanova.direct import FDOTTResult, fdott, ot_distance
from otanova.errors import OTAnovaError, OTAnovaWarning
from otanova.files.table import read_table
from otanova.result import OTAnovaResult
from otanova.screen.screening import ot_screen
from otanova.screen.volcano_points import plot_volcano
from otanova.tukey import TukeyResult
from otanova.version import __version__

__all__ = [
    "CheckResult",
    "CompareResult",
    "FDOTTResult",
    "OTAnovaError",
    "OTAnovaResult",
    "OTAnovaWarning",
    "TukeyResult",
    "__version__",
    "anova_table",
    "datasets",
    "fdott",
    "ot_anova",
    "ot_distance",
    "ot_screen",
    "plot_volcano",
    "read_table",
    "simulate",
]
