"""The estimators. Each is a module with two pure functions, and one line in `table.METHODS`.

`calibrate(model, targets, seed, **options) -> Plan` is the pilot run.
`replicate(model, plan, draws) -> Tail` is a stretch of one randomization.
"""

from .plan import Plan
from .table import AUTO, METHODS, Method, choose

__all__ = ["AUTO", "METHODS", "Method", "Plan", "choose"]
