"""From a table of observations to copulas fitted and compared, which is `tailsweep fit`."""

from collections.abc import Sequence

from ..estimators.fitting import Fit, compare_copulas
from ..estimators.laws.copulas import Copula
from .errors import InputError
from .inputs.observations import Observations


def compare_families(
    source: str,
    observations: Observations,
    families: Sequence[str],
    groups: Sequence[str],
    tie_points: int,
) -> list[Fit[Copula]]:
    """The best AIC first. Without `families`, all are fitted."""
    names = [family.lower() for family in families]
    try:
        return compare_copulas(
            observations, names or None, groups=groups or None, tie_points=tie_points
        )
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
