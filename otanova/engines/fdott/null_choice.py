"""Which null model tests which question. Each model knows what it suits; this is their order."""

from otanova._utils.arguments import check_choice
from otanova.engines.fdott.nulls.gaussian import PairPlugIn, PlugIn
from otanova.engines.fdott.nulls.null_model import NOT_FOR, NullModel, Question
from otanova.engines.fdott.nulls.permutation import (
    Permutation,
    StratifiedPermutation,
)
from otanova.engines.fdott.nulls.resampling import Bootstrap, HalfSample, MOutOfN
from otanova.engines.fdott.nulls.rotation import Rotation, RowRotation
from otanova.engines.fdott.nulls.unit_shuffles import UnitPermutation, UnitShuffle
from otanova.engines.fdott.settings import Settings
from otanova.errors import OTAnovaError

#: `method="auto"` takes the first that suits.
NULL_MODELS: tuple[type[NullModel], ...] = (
    UnitShuffle, Rotation, RowRotation, Permutation, StratifiedPermutation, PairPlugIn, PlugIn,
    HalfSample, UnitPermutation, Bootstrap, MOutOfN,
)  # fmt: skip
METHODS = ("auto", *dict.fromkeys(model.name for model in NULL_MODELS if model is not UnitShuffle))


def automatic(question: Question) -> type[NullModel]:
    """Return the best model for a question."""
    sample = question.sample
    return next(
        model
        for model in NULL_MODELS
        if sample.kind in model.takes and not model.obstacle(sample) and model.suits(question)
    )


def chosen(question: Question, settings: Settings) -> type[NullModel]:
    """Return the model that the settings ask for, or refuse one that is wrong for these data."""
    method = settings.method
    sample = question.sample
    # Shuffling all labels suits only the one-way test, not its follow-ups.
    if method == "auto" or (method == "permutation" and not question.all_equal):
        return automatic(question)
    model = next((m for m in NULL_MODELS if m.name == method and sample.kind in m.takes), None)
    if settings.pool and not (model and model.pools):
        raise OTAnovaError(
            "pool=True needs independent rows (no units, blocks or distances) and the method "
            "'plug-in', 'bootstrap' or 'm-out-of-n'. Leave out pool=, and keep any unit= or "
            "block=: without them, p-values can be far too small."
        )
    if model is None or model.obstacle(sample):
        obstacle = model.obstacle(sample) if model else NOT_FOR[sample.kind]
        raise OTAnovaError(f"method={method!r} {obstacle}.")
    return model


def method_cautions(question: Question, model: type[NullModel], settings: Settings) -> list[str]:
    """Name the risk in a chosen model, and the safer choice."""
    safer = model if settings.method == "auto" else automatic(question)
    if issubclass(model, safer):
        return [caution] if (caution := model.caution(question)) else []
    if (risk := model.risk(question)) is None:
        return []
    return [f"With method={model.name!r}, {risk}. method='auto' (here {safer.name!r}) is safer."]


def check_settings(settings: Settings, one_way: bool) -> None:
    """Refuse an unknown method, and options that need a one-way design if this is none."""
    check_choice("method", settings.method, METHODS)
    if not one_way and settings.statistic == "barycenter":
        raise OTAnovaError(
            "The barycenter statistic tests whether all conditions are equal, so it needs a "
            "one-way formula such as 'y ~ A' or 'y ~ A:B'. Use statistic='fdott' for factorial "
            "terms."
        )
    if not one_way and settings.mixes_conditions:
        raise OTAnovaError(
            f"{'Pooling' if settings.pool else 'Permutation'} needs a null hypothesis under which "
            "all conditions are equal: a one-way formula such as 'y ~ A' or 'y ~ A:B'. In a "
            "factorial design the other factors may act. Keep the defaults, method='auto' and "
            "pool=False."
        )
