"""One design, thousands of responses. Start at `screening.py`."""

from otanova.screen.screening import ot_screen

__all__ = ["ot_screen"]
