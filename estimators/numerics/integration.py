"""The public face of `rqmc`: a user's integrand, and a warning when the tolerance is missed."""

import operator
import warnings

from ..points.bits import Seed
from . import rqmc
from .rqmc import Integral, Integrand, Tolerance

MORE_WORK = "Raise `budget`, `atol` or `rtol`."


def integrate(
    function: Integrand,
    dim: int,
    *,
    atol: float = 0.0,
    rtol: float = 1e-3,
    log: bool = False,
    rng: Seed = None,
    budget: int = Tolerance.budget,
) -> Integral:
    """The integral over the unit cube of a function from points of shape (n, dim) to n values.

    Randomized Sobol' points double until 3.5 standard errors are within `atol`, or within `rtol` of
    the value. If that takes more than `budget` evaluations, the result is not `converged`, and
    there is a warning. With `log`, the function gives the integrand's logarithm, and `log_value`
    holds even where `value` underflows. An integral of 0 needs an `atol`.
    """
    if operator.index(dim) < 1:
        raise ValueError(f"dim must be at least 1, got {dim}.")
    method = rqmc.integrate_log if log else rqmc.integrate
    found = method(function, dim, Tolerance(atol, rtol, budget), rng)
    warn_if_missed(found)
    return found


def warn_if_missed(found: Integral, remedy: str = MORE_WORK, where: str = "") -> None:
    """On behalf of the public function that calls this."""
    if not found.converged:
        warnings.warn(
            f"The tolerance was missed{where}: {found.value:.6g} has a standard error of "
            f"{found.stderr:.2g} after {found.evaluations:,} evaluations. {remedy}",
            RuntimeWarning,
            stacklevel=3,
        )
