"""Laws from data.

result         what every fit returns
data           observations, checked
search         the maximum of a likelihood, and whether it is one
mixture        a normal variance mixture, by ECME
radial         its density and weights, as functions of the Mahalanobis distance
copula         a copula of any family, and families compared, from the modules below
ranks          data without their margins
observations   the pseudo-observations, several points for a row with ties
archimedean    the families with one parameter
correlated     the families with a correlation matrix, and the ways to fit them
elliptical     the likelihoods of the Gaussian and t copulas
grouped_t      that of the grouped t copula
skew_t         that of the skew-t copula
vine           a regular vine, by pyvinecopulib
correlations   correlation matrices from taus, and without constraints
groups         columns that share a parameter
garch          the volatility of returns, and its forecast
semiparametric a margin with a smooth centre, atoms and Pareto tails
counts         the law of a year's number of claims
bootstrap      resampled data, and the interval from their refits
"""

from .copula import compare_copulas, fit_copula
from .mixture import fit_mixture
from .result import Fit

__all__ = ["Fit", "compare_copulas", "fit_copula", "fit_mixture"]
