"""The estimators. Each is a module with two pure functions, and one line in `table.METHODS`.

`calibrate(model, targets, seed, **options) -> Plan` is the pilot run.
`replicate(model, plan, draws) -> Tail` is a stretch of one randomization.

The other modules serve them:

    auto        the pilot run, and the choice among the estimators
    method      what the pipeline knows of one
    plan        what its pilot hands on
    goals       targets as expectations
    sample      weighted samples, and the tails made from them
    shares      dividing samples among the parts of a proposal
    survey      where any model's large losses come from
    credit      the mixture of lines behind the estimators for credit books
"""

from .auto import AUTO, Choice, check_fit, options_of, run_pilot
from .method import Method, check_options
from .plan import Plan
from .sample import LEAF
from .table import METHODS

__all__ = [
    "AUTO",
    "LEAF",
    "METHODS",
    "Choice",
    "Method",
    "Plan",
    "check_fit",
    "check_options",
    "options_of",
    "run_pilot",
]
