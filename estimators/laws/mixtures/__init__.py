"""Normal variance mixtures: sqrt(W) times a normal vector, as the t law is.

mixing       the law of W
scale        a scale matrix, checked and factored
rectangle    the probability of a rectangle, from the modules below
paths        the integrand: weighted paths through the rectangle
separation   the rectangle as one interval after another
tilting      the shift of the normal part that makes all paths weigh about the same
proposal     where W is drawn
"""

from .mixing import Mixing
from .rectangle import rectangle_probability
from .scale import Scale

__all__ = ["Mixing", "Scale", "rectangle_probability"]
