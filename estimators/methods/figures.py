"""What a model knows exactly beside the simulated measures, worked out once with the pilot."""

from dataclasses import replace

import numpy as np

from ..arrays import Vector
from ..measures import Targets
from ..measures.targets import exceedance
from ..models import Additive, Ceding, LossModel
from ..models.capabilities import CopulaBook, LoanBook
from ..models.credit import formulas
from ..models.known import Figures


def figures_of(model: LossModel, targets: Targets) -> Figures:
    """Of one output, as far as the targets call for them."""
    if isinstance(model, LoanBook):
        return _of_book(model, targets)
    found = Figures(component_means(model) if targets.capital_contributions else None)
    if isinstance(model, Ceding):
        means, sign = component_means(model), model.treaty_sign
        found = Figures(means, treaty_sign=sign, treaty_caps=model.treaty_caps)
    chances = np.array([exceedance(level) for level in targets.levels])
    logits = np.log((1 - chances) / chances)
    if (largest := model.largest_events(np.array(targets.thresholds), logits)) is None:
        return found
    return replace(
        found, thresholds=targets.thresholds, levels=targets.levels, largest_events=largest
    )


def _of_book(model: LoanBook, targets: Targets) -> Figures:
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
