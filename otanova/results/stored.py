"""The stored form of results: built-in types and numpy arrays, from which the rest is rebuilt.

Levels stay whatever objects the user's data held. The keys are part of the format: to change one,
raise `FORMAT`, add a migration, and store a result of the old format in tests/stored/.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from otanova._utils.version import __version__
from otanova.design.cells import Cells, Factor
from otanova.design.columns import Dropped
from otanova.design.covariates import Covariate
from otanova.design.layout import Layout
from otanova.design.replicates import Labels
from otanova.design.terms import build_terms
from otanova.diagnostics.sensitivity import PAIR_COLUMNS
from otanova.engines.analysis import Analysis, Options
from otanova.engines.fdott.build import assemble, in_canonical_order
from otanova.engines.fdott.samples import CellSample, CountSample, PairSample, UnitSample
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.space.support import Support
from otanova.errors import OTAnovaError
from otanova.inference.pairs_record import PairsRecord
from otanova.responses import KINDS, Responses

FORMAT = 4
Record = dict[str, Any]
Pairs = TypeVar("Pairs")
#: By format: a function from the kind of result and its record to the record of the next format.
MIGRATIONS: dict[int, Callable[[str, Record], Record]] = {}
_SAMPLES: dict[str, Any] = {
    kind.kind: kind for kind in (CellSample, CountSample, PairSample, UnitSample)
}
_ROLES = ("unit", "block", "within")


def stamped(**record: Any) -> Record:
    """Add the format and, unless the record has it, the release that computed it."""
    return {"format": FORMAT, "version": __version__, **record}


def current(kind: str, record: Record) -> Record:
    """Bring a record of any released format up to date."""
    if record.get("format", 1) > FORMAT:
        raise OTAnovaError("This result was saved by a newer otanova. Upgrade to open it.")
    for number in range(record.get("format", 1), FORMAT):
        record = MIGRATIONS[number](kind, record)
    return record


def plain(instance: Any, **replaced: Any) -> Record:
    """Return a dataclass's fields."""
    return {field.name: getattr(instance, field.name) for field in fields(instance)} | replaced


def analysis_record(analysis: Analysis) -> Record:
    """Write down an analysis."""
    layout, view, support = analysis.layout, analysis.fdott.raw, analysis.support
    return {
        "layout": plain(
            layout,
            cells=_cells_record(layout.cells),
            terms=[term.codes for term in layout.terms],
            covariates=[plain(covariate) for covariate in layout.covariates],
            dropped=plain(layout.dropped),
            **{role: (labels := getattr(layout, role)) and plain(labels) for role in _ROLES},
        ),
        "axes": [plain(axis, kind=axis.kind) for axis in analysis.responses.axes],
        "values": analysis.responses.values,
        "support": plain(support, axes=None),
        "sample": plain(view.sample, kind=view.sample.kind),
        "cost": view.norm.cost_matrix() if support.cost == "custom" else None,
        "settings": plain(view.settings),
        "weights": view.weights,
        "bins": analysis.fdott.bins,
        "asked": plain(analysis.options),
    }


def analysis_from(record: Record) -> Analysis:
    """Rebuild an analysis."""
    design = record["layout"]
    cells = _cells_from(design["cells"])
    covariates = tuple(Covariate(**covariate) for covariate in design["covariates"])
    rebuilt = {role: design[role] and Labels(**design[role]) for role in _ROLES}
    rebuilt |= {
        "terms": build_terms(cells, covariates, design["terms"]),
        "dropped": Dropped(**design["dropped"]),
    }
    layout = Layout(**design | rebuilt | {"cells": cells, "covariates": covariates})
    axes = tuple(_of_kind(KINDS, axis) for axis in record["axes"])
    support = Support(**record["support"] | {"axes": axes})
    sample, responses = _of_kind(_SAMPLES, record["sample"]), Responses(axes, record["values"])
    settings, options = Settings(**record["settings"]), Options(**record["asked"])
    ordered, order = in_canonical_order(layout)
    engine = assemble(
        ordered,
        order,
        responses,
        support,
        sample,
        record["cost"],
        settings,
        record["weights"],
        record["bins"],
        as_stored=options.fdott_as_stored,
    )
    return Analysis(layout, responses, engine, options)


def pairs_record(record: PairsRecord) -> Record:
    """Write down the comparisons of a post-hoc test."""
    return plain(record, groups=_cells_record(record.groups))


def pairs_from(kind: Callable[..., Pairs], record: Record) -> Pairs:
    """Rebuild them, as a record of this kind."""
    return kind(**record | {"groups": _cells_from(record["groups"])})


def _from_format_2(kind: str, record: Record) -> Record:
    """Format 2 held only FDOTT's numbers, so nothing else can be shown as it was reported."""
    if kind != "anova":
        return record
    return record | {"asked": plain(Options(fdott_as_stored=True)), "reported": None}


def _from_format_3(kind: str, record: Record) -> Record:
    """A check of format 3 did not cover pairs. A response's `is_expression` keeps its default."""
    if kind != "check":
        return record
    return record | {"pairs": {name: [] for name in PAIR_COLUMNS}}


MIGRATIONS[2] = _from_format_2
MIGRATIONS[3] = _from_format_3


def _cells_record(cells: Cells) -> Record:
    return {"factors": [plain(factor) for factor in cells.factors], "codes": cells.codes}


def _cells_from(record: Record) -> Cells:
    return Cells(tuple(Factor(**factor) for factor in record["factors"]), record["codes"])


def _of_kind(kinds: dict[str, Any], record: Record) -> Any:
    return kinds[record["kind"]](**{key: value for key, value in record.items() if key != "kind"})
