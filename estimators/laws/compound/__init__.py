"""Lines of claims: the law of a year's total S = X_1 + ... + X_N, and of its claims given S.

With P(z) = E z^N (`counts`, `frequency`) and g the transform of one payment (`sizes`, made by
`payments` from a severity and by `secondary` from an event table), the total's transform is P(g).
It is inverted by an exponentially tilted FFT on one stretch of values (`window`), and such
stretches follow each other into both tails (`tabulation`). The years with `few` claims, whose law
has atoms and kinks, are worked out exactly. The result is a quantile function through `knots`.

`total` and `events` are the margins, and `years` is that of years simulated elsewhere.

For a treaty on each claim, the `large` claims of a year are drawn given its total. With K claims
above the attachment, S = A + B, where the small claims' sum A and the large claims' sum B are
independent given K. `splitting` tabulates (K, A, B) given S, and the two halves of a sum of claims
given that sum, on the `cells` of each law.
"""

from .events import EventLosses
from .frequency import count_law
from .large import LargeClaims
from .total import ClaimsTotal, Compound
from .years import SimulatedYears

__all__ = ["ClaimsTotal", "Compound", "EventLosses", "LargeClaims", "SimulatedYears", "count_law"]
