"""The call and the versions that made a result, for its report."""

import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from otanova._utils.version import __version__
from otanova.design.layout import Layout

LIBRARIES = ("numpy", "scipy", "pandas", "POT", "matplotlib")


def written_call(formula: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """Write a call of `ot_anova`, with the options that differ from their defaults."""
    options = {name: _written(given[name]) for name in defaults}
    changed = [f"{name}={text}" for name, text in options.items() if text != repr(defaults[name])]
    return f"ot_anova({', '.join([repr(formula), 'data', *changed])})"


def recalled_call(formula: str, layout: Layout) -> str:
    """Write what a result knows of its call, if it was stored without it."""
    roles = {"unit": layout.unit, "block": layout.block, "within": layout.within}
    options = [
        f"{role}={labels.option if labels.columns else repr(labels.name)}"
        for role, labels in roles.items()
        if labels
    ]
    call = f"ot_anova({', '.join([repr(formula), 'data', *options])}, ...)"
    return f"{call}  # any other options were not stored"


def versions_sentence(computed_by: str) -> str:
    """Name the release that computed a result, and all that writes its report."""
    libraries = ", ".join(f"{name} {_version(name)}" for name in LIBRARIES)
    stored = f"The result was stored by otanova {computed_by}. " * (computed_by != __version__)
    return (
        f"{stored}Written by otanova {__version__}, with Python {platform.python_version()}, "
        f"{libraries}."
    )


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:  # as in a frozen application
        return "(version unknown)"


def _written(value: Any) -> str:
    """Write a plain value as Python would. Of a function or a table, only the kind is kept."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_written(k)}: {_written(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(_written, value))}{',' * (len(value) == 1)})"
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
