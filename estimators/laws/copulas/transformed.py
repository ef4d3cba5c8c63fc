"""Copulas of the user's own, and the checks that they pass before a model takes them."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Matrix
from ...numerics.logits import expit, logit
from ...points import Sobol
from ...user_code import name_of, overridden, whole_number
from .base import Copula
from .flipped import Flipped

_TRIAL = 4096  # samples
_FALSE_ALARM = 1e-9  # the chance that a right transform fails the test of its margins
_DERIVED = ("sample", "inverse_rosenblatt", "flipped", "_from_uniforms")
_OF_A_FAMILY = ("transform", "inputs", "from_inputs", "from_conditionals", "given_one", "frailty")


class Transformed(Copula):
    def __init__(self, function: Callable[[Matrix], ArrayLike], dim: int, inputs: int) -> None:
        if not callable(function):
            raise ValueError(f"A transform is a function of uniforms, not {function!r}.")
        self.function, self.dim, self.inputs = function, dim, inputs
        _check_sizes(self)

    def transform(self, u: Matrix) -> ArrayLike:
        return self.function(u)

    def __repr__(self) -> str:
        return f"Copula.from_transform({name_of(self.function)}, {self.dim}, {self.inputs})"


def check_copula(copula: object) -> None:
    """Raises ValueError for one that would be simulated as something other than it says."""
    if not isinstance(copula, Copula):
        raise ValueError(f"copula must be one such as GaussianCopula(0.5, 3), not {copula!r}.")
    if isinstance(copula, Flipped):
        return check_copula(copula.original)
    name, own = type(copula).__name__, copula.only_transform
    if member := overridden(copula, _DERIVED if own else (*_DERIVED, *_OF_A_FAMILY)):
        raise ValueError(
            f"{name} overrides {member}, which the estimators would ignore. Subclass ts.Copula "
            "itself, and define transform(self, u) alone."
        )
    if own:
        _check_sizes(copula)
        _check_samples(copula)
    return None


def _check_sizes(copula: Copula) -> None:
    for name in ("dim", "inputs"):
        whole_number(copula, name)


def _check_samples(copula: Copula) -> None:
    inputs = logit(Sobol(copula.inputs, 0).points(_TRIAL))
    uniforms = expit(copula.from_inputs(inputs))
    if not np.allclose(expit(copula.from_inputs(inputs[::-7])), uniforms[::-7], rtol=0, atol=1e-6):
        raise ValueError(
            f"{copula!r} gave the same uniforms two different samples. A row must depend on that "
            "row alone, and anything random must come from u: raise inputs to get more."
        )
    # Kolmogorov's distance, against the bound of Dvoretzky, Kiefer and Wolfowitz.
    ranks = (np.arange(_TRIAL)[:, None] + 0.5) / _TRIAL
    distances = np.abs(np.sort(uniforms, axis=0) - ranks).max(axis=0)
    if distances.max() > math.sqrt(math.log(2 * copula.dim / _FALSE_ALARM) / 2 / _TRIAL):
        raise ValueError(
            f"{copula!r} is no copula: its column {distances.argmax()} is not uniform. The cdf is "
            f"off by {distances.max():.2f}."
        )
