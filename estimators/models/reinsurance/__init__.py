"""An insurer's loss before and after reinsurance.

The copula joins the lines' gross totals S_j. Where a treaty covers each claim, the line's claims
above the lowest attachment are then drawn from their law given S_j (`laws/compound`), so the
dependence is that of the gross totals whatever is bought. The treaties apply in order, each to what
those before it have left. With the layer Y(x) = min((x - attachment)+, limit), a treaty recovers

    share min((T - aggregate_deductible)+, aggregate_limit),

where T is the sum of Y over the year's claims, or Y of the year's total. Claims use the aggregate
terms up in the random order in which they occur. A recovery on a year's total is taken from its
lines and claims pro rata.

    treaty     the terms of one treaty
    programme  the treaties as arrays, and what they leave of the support and of heavy tails
    kernel     applying them to simulated years
    model      the gross, ceded and net loss
"""

from .model import Reinsured
from .treaty import Treaty

__all__ = ["Reinsured", "Treaty"]
