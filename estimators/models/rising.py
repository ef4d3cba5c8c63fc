"""A loss as a function that never falls as any of its inputs rises, which splitting needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix, Vector
from ..laws.copulas import Copula, GaussianCopula, TCopula
from ..laws.copulas.archimedean.copula import Archimedean
from ..laws.copulas.elliptical import Elliptical
from ..laws.copulas.flipped import Flipped
from ..numerics.logits import logit
from ..points import Sobol

_PROBES = 8


class NotMonotone(ValueError):
    """Its argument is the reason."""

    def __str__(self) -> str:
        return f"Splitting needs a loss that is monotone in its inputs, but {self.args[0]}."


@dataclass(frozen=True)
class Rising:
    """All the randomness is in the inputs, which are logits as a model's own are."""

    dimension: int
    losses: Callable[[Matrix], Vector]
    states: Callable[[Matrix], Matrix]
    """What a user knows a sample by: the value of each risk, or the loss of each component."""
    parts: Callable[[Matrix], Matrix] | None = None
    ceilings: Callable[[Matrix], Vector] | None = None
    """Where the loss is not quite monotone, a bound on it that is."""


def rising_copula(copula: Copula, directions: Vector) -> tuple[int, Callable[[Matrix], Matrix]]:
    """A way to sample in which every input moves every component in its direction, or not at all.

    A t copula's shock is excepted: it does that only for the components beyond their median.
    """
    if not isinstance(copula, Archimedean | Flipped | Elliptical):
        raise NotMonotone("this copula's mixing variable can move a risk either way")
    ways: list[tuple[int, Callable[[Matrix], Matrix]]] = [(copula.inputs, copula.from_inputs)]
    if isinstance(copula, GaussianCopula):
        ways.append((copula.dim, copula.from_conditionals))
    if isinstance(copula, TCopula):
        ways.append((1 + copula.dim, copula.from_cholesky))
    for count, way in ways:
        base = logit(Sobol(count, 0).points(_PROBES))
        before, signs = way(base), np.ones(count)
        for k in range(isinstance(copula, TCopula), count):
            changes = (way(base + 8 * (np.arange(count) == k)) - before) * directions
            up, down = changes.max() > 1e-9, changes.min() < -1e-9
            if up and down:
                break
            signs[k] = -1 if down else 1
        else:
            return count, lambda inputs: way(inputs * signs)  # noqa: B023
    if isinstance(copula, GaussianCopula | TCopula) and (
        np.ndim(copula.correlation) == 2
        and (copula.correlation * np.outer(directions, directions) >= 0).all()
    ):
        raise NotMonotone(
            "the Cholesky factor of this correlation matrix has entries of both signs in a column. "
            "Another order of the risks may do"
        )
    raise NotMonotone("under this copula, what makes one risk worse makes another better")
