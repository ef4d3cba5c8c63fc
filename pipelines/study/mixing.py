"""The table that gives the law of a mixing variable."""

from typing import Annotated, Any

from pydantic import AfterValidator

from ...estimators.laws.margins import named_margin
from ...estimators.laws.mixtures import Mixing, mixing_of


def _checked(mixing: dict[str, Any]) -> dict[str, Any]:
    names = {key: mixing[key] for key in ("name", "distribution") if key in mixing}
    if [type(name) for name in names.values()] != [str]:
        raise ValueError(
            'give either a name, as in { name = "pareto", alpha = 2.5 }, or a distribution '
            'of scipy.stats, as in { distribution = "gamma", a = 2 }.'
        )
    numbers = {key: value for key, value in mixing.items() if key not in names}
    for key, value in numbers.items():
        if type(value) not in (int, float):
            raise ValueError(f"{key} should be a number, not {value!r}.")
    return names | {key: float(value) for key, value in numbers.items()}


MixingTable = Annotated[dict[str, Any], AfterValidator(_checked)]


def mixing_law(name: str = "", distribution: str = "", **numbers: float) -> Mixing | None:
    if distribution:
        return mixing_of(named_margin(distribution, **numbers))
    return mixing_of(name, **numbers)
