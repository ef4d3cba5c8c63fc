"""What a model knows exactly beside the simulated measures, worked out once with the pilot."""

from dataclasses import replace

from ..arrays import Vector
from ..measures import Targets
from ..models import Additive, LossModel
from ..models.capabilities import CopulaBook, LoanBook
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
    found = replace(found, basel_capital=formulas.basel_capital(model))
    if not isinstance(model, CopulaBook):
        return found
    limits = formulas.one_factor_capital(model, targets.levels).tolist()
    return replace(found, levels=targets.levels, one_factor_capital=tuple(limits))


def component_means(model: LossModel) -> Vector | None:
    """None unless all are known and finite."""
    if isinstance(model, LoanBook):
        return formulas.expected_losses(model)
    return model.component_means if isinstance(model, Additive) else None
