"""A user's subclass of `Model`, as the model that the estimators take."""

from typing import Any

from ..laws.margins import named_margin
from ..user_code import is_ours, overridden, whole_number
from .capabilities import LossModel, Model
from .function import LossFunction

# A built-in model's estimators take short cuts past each of these.
_LOSSES = "losses", "losses_at", "parts", "parts_at", "values_at"
_SAMPLERS = "sample", "simulate"
_KEYWORDS = "copula", "monotone", "components", "vectorized", "timeout", "on_failure"


def as_loss_model(model: Any) -> LossModel:
    """Raises ValueError, with what is lacking or would be ignored."""
    if not isinstance(model, Model):
        hint = " Call it, to make one." if isinstance(model, type) else ""
        hint = hint or " A function goes into ts.LossFunction, with its margins." * callable(model)
        raise ValueError(f"A model is a ts.Model, such as a ts.Aggregate, not {model!r:.60}.{hint}")
    name = type(model).__name__
    if isinstance(model, LossModel):
        bases = (kind for kind in type(model).__mro__ if is_ours(kind))
        built_in = issubclass(base := next(bases), LossModel) and not base.__abstractmethods__
        if member := overridden(model, ("loss", *_SAMPLERS, *_LOSSES * built_in)):
            raise ValueError(
                f"{name} overrides {member}, which the estimators would ignore. Subclass ts.Model "
                "itself, and define loss(self, x)."
            )
        return model
    if not callable(loss := getattr(model, "loss", None)):
        raise ValueError(f"{name} must define loss(self, x), for an (n, d) array of inputs.")
    if member := overridden(model, _SAMPLERS):
        raise ValueError(
            f"{name} defines {member}, which the estimators would ignore: they draw the inputs "
            "themselves. Set margins and copula, or make the inputs from x in loss."
        )
    given = {key: getattr(model, key) for key in _KEYWORDS if hasattr(model, key)}
    if (margins := getattr(model, "margins", None)) is None:
        margins = [named_margin("norm")] * whole_number(model, "dimension")
    elif getattr(model, "dimension", len(margins)) != len(margins):
        raise ValueError(f"{name} has {len(margins)} margins, and another dimension. Keep one.")
    return LossFunction(loss, margins, **given)
