"""What a point set, an integrand or a sweep over n is like.

discrepancy    how far points are from the uniform law, or from a copula
sensitivity    Sobol' indices and effective dimension
dependence     how two points of one randomization depend on each other
pairs          the laws of such a pair
rate           how fast an error falls with n
"""

from .dependence import PairDependence
from .discrepancy import l2_discrepancy, star_discrepancy
from .rate import convergence_rate
from .sensitivity import sobol_indices

__all__ = [
    "PairDependence",
    "convergence_rate",
    "l2_discrepancy",
    "sobol_indices",
    "star_discrepancy",
]
