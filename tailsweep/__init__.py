"""The far tail of dependent risks, by randomized quasi-Monte Carlo on Dask.

Everything public is named here, and is imported when it is first used.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Python started in a clone finds this folder first, and there the subpackages lie beside it.
if not (Path(__file__).parent / "estimators").exists():
    __path__.append(str(Path(__file__).parents[1]))

if TYPE_CHECKING:
    from .estimators.direct import simulate as simulate
    from .estimators.models import CreditBook as CreditBook
    from .estimators.points import PseudoRandom as PseudoRandom
    from .estimators.points import Sobol as Sobol
    from .pipelines.errors import InputError as InputError
    from .pipelines.running import run as run
    from .pipelines.store import open as open

_HOMES = {
    "CreditBook": ".estimators.models",
    "InputError": ".pipelines.errors",
    "PseudoRandom": ".estimators.points",
    "Sobol": ".estimators.points",
    "open": ".pipelines.store",
    "run": ".pipelines.running",
    "simulate": ".estimators.direct",
}

# Not `open`, which a star import would put in place of the built-in.
__all__ = ["CreditBook", "InputError", "PseudoRandom", "Sobol", "run", "simulate"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
