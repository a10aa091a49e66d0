"""What the user asked of an analysis, beyond its design."""

from dataclasses import dataclass, field

from otanova.checks import check_choice
from otanova.design.controls import Controls
from otanova.engines.model.error_models.choice import ERRORS

QUESTIONS = ("any", "location", "spread", "shape", "dependence", "ratio", "fdott")


@dataclass(frozen=True)
class Asked:
    """`ot_anova` documents the fields."""

    error: str = "auto"
    question: str = "any"
    controls: Controls = field(default_factory=dict)
    #: Results of releases before 0.3.0 keep the FDOTT that gave their table: it always pooled.
    fdott_as_stored: bool = False

    def __post_init__(self) -> None:
        check_choice("error", self.error, ERRORS)
        check_choice("question", self.question, QUESTIONS)
