"""Lines of claims: the law of a year's total S = X_1 + ... + X_N, and of its claims given S.

With P(z) = E z^N (`counts`, `frequency`) and g the transform of one payment (`sizes`, made by
`payments` from a severity and by `secondary` from an event table), the total's transform is P(g).
It is inverted by an exponentially tilted FFT on one stretch of values (`window`), and such
stretches follow each other into both tails (`tabulation`). The years with `few` claims, whose law
has atoms and kinks, are worked out exactly. The result is a quantile function through `knots`.

`total` and `events` are the margins, and `years` is that of years simulated elsewhere.
"""

from .events import EventLosses
from .frequency import count_law
from .total import ClaimsTotal, Compound
from .years import SimulatedYears

__all__ = ["ClaimsTotal", "Compound", "EventLosses", "SimulatedYears", "count_law"]
