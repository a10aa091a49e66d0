"""Reading the command's --control, for the fit and for the tables that follow it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from otanova.design.cells import Cells
from otanova.design.controls import Controls, read_controls
from otanova.errors import OTAnovaError

Result = TypeVar("Result")


@dataclass(frozen=True)
class CommandControls:
    """The controls of the fit, and the text of a lone --control."""

    levels: dict[str, Any] = field(default_factory=dict)
    label: str | None = None

    def applied(self, follow_up: Callable[..., Result], term: str | None, **options: Any) -> Result:
        """Call `differences` or `tukey_hsd`. A lone --control may name one of the term's groups."""
        if self.label is not None:
            try:
                return follow_up(term, control=self.label, **options)
            except OTAnovaError:
                if not self.levels:
                    raise
        return follow_up(term, control=self.levels or None, **options)


def command_controls(cells: Cells, texts: Sequence[str], terms: Sequence[str]) -> CommandControls:
    """Read each LEVEL or FACTOR=LEVEL. `terms` are those of --differences and --tukey."""
    label = texts[0] if len(texts) == 1 and terms else None
    controls = _as_group(cells, label, terms) if label is not None else None
    try:
        controls = controls or _of_texts(cells, texts)
    except OTAnovaError:
        if label is None:
            raise
        return CommandControls({}, label)  # the table that asked for it has the last word
    levels = {f.name: f.levels[controls[f.name]] for f in cells.factors if f.name in controls}
    return CommandControls(levels, label)


def _as_group(cells: Cells, label: str, terms: Sequence[str]) -> Controls | None:
    """Find the label among a term's groups, which settles a level that two factors have."""
    for term in terms:
        with suppress(OTAnovaError):
            groups = cells.margin(cells.find(term))[0] if term else cells
            codes = groups.codes[groups.locate(label)].tolist()
            return {factor.name: code for factor, code in zip(groups.factors, codes, strict=True)}
    return None


def _of_texts(cells: Cells, texts: Sequence[str]) -> Controls:
    known = {str(level) for factor in cells.factors for level in factor.levels}
    levels = [text for text in texts if text in known or "=" not in text]
    controls = read_controls(cells, levels) if levels else {}
    for text in texts:
        if text not in levels:
            factor, _, level = text.partition("=")
            named = read_controls(cells, {factor: level})
            if not controls.keys().isdisjoint(named):
                raise OTAnovaError(f"--control names two levels of {factor!r}. Keep one.")
            controls |= named
    return controls
