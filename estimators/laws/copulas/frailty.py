"""The construction of Marshall and Olkin (1988): U_j = psi(E_j / V).

The frailty V has the generator psi as its Laplace transform, and the E_j are standard exponential.
So given V the components are independent, with P(U_j <= u) = exp(-V psi^-1(u)). Minus the logarithm
of that probability is here called the hazard at u: a component exceeds u when its exponential falls
below it.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ...arrays import Array, Matrix, Vector
from ...numerics.logits import log_hazard_of, logit_of_hazard


@dataclass(frozen=True)
class Frailty:
    """All three functions work on arrays of any shape, and take infinite arguments."""

    log_quantile: Callable[[Array], Array]
    """From the logit of a probability to log V."""
    generator: Callable[[Array], Array]
    """From log t to the logit of psi(t)."""
    inverse: Callable[[Array], Array]
    flipped: bool = False
    """Whether the components are 1 - U_j."""

    def states(self, inputs: Vector) -> Vector:
        """log V, by inversion. A larger input makes larger components."""
        return self.log_quantile(-inputs if self.flipped else inputs)

    def log_hazards(self, states: Array, logits: Array) -> Array:
        if self.flipped:
            return _complement(states + self.inverse(-logits))
        return states + self.inverse(logits)

    def components(self, states: Vector, log_exponentials: Matrix) -> Matrix:
        """The logits at which the hazards equal these exponentials, a row for each state."""
        if self.flipped:
            return -self.generator(_complement(log_exponentials) - states[:, None])
        return self.generator(log_exponentials - states[:, None])


def _complement(log_hazards: Array) -> Array:
    """From that of a probability to that of one minus it."""
    return log_hazard_of(-logit_of_hazard(log_hazards))
