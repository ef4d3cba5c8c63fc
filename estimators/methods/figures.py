"""What a model knows exactly beside the simulated measures, worked out once with the pilot."""

from dataclasses import replace

from ..arrays import Vector
from ..measures import Targets
from ..models import Additive, LossModel
from ..models.capabilities import LoanBook
from ..models.credit import formulas
from ..models.known import Figures


def figures_of(model: LossModel, targets: Targets) -> Figures:
    """Of one output, as far as the targets call for them."""
    if not isinstance(model, LoanBook):
        return Figures(component_means(model) if targets.capital_contributions else None)
    found = Figures()
    if targets.contributions:
        found = Figures(component_means(model), formulas.exposures(model))
    if not targets.capital:
        return found
    limits = formulas.one_factor_capital(model, targets.levels).tolist()
    basel = formulas.basel_capital(model)
    return replace(
        found, basel_capital=basel, levels=targets.levels, one_factor_capital=tuple(limits)
    )


def component_means(model: LossModel) -> Vector | None:
    """None unless all are known and finite."""
    if isinstance(model, LoanBook):
        return formulas.expected_losses(model)
    return model.component_means if isinstance(model, Additive) else None
