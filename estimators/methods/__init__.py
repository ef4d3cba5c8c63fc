"""The estimators. Each is two pure functions, and one entry in `table.METHODS`.

`calibrate(model, targets, seed, **options) -> Plan` is the pilot run.
`replicate(model, plan, draws) -> Tail` is a stretch of one randomization.

A general method, which needs no more of a model than its loss or its copula, is only
`fit(model, pilot_sample, **options) -> Proposal`. It gets both functions from `calibration` and
`proposal`. These are `cross_entropy`, `threshold`, `index` and `plain`. The others use a model's
structure: `credit` with `chan_kroese`, `splitting` and `separation`.

`surrogate` stands apart, since its pilot waits for a costly function between its rounds.

    runs        all the runs that a model's targets take
    figures     what a model knows exactly beside them
    own         a user's estimator, as a general method
    auto        the pilot run, and the choice among the estimators
    method      what the pipeline knows of one
    plan        what its pilot hands on
    estimands   the targets as expectations
    levels      the schedule by which a pilot reaches the far tail
    pilot       the exploration of any model, into one weighted sample
    proposal    a proposal and its defensive mixture
    normals     the mixture of normals, and its fit
    criterion   a proposal's mean squared error, by the size of the run
    calibration from a proposal to its plan
    sample      weighted losses, and the tails made from them
    shares      dividing samples among the parts of a proposal
    replica     a replication's own copy of a model that rests on draws
"""

from .auto import AUTO, AUTO_VERSION, Choice, accepts, check_fit, options_of, run_pilot
from .method import Method, check_options
from .own import OWN_VERSION, Estimator
from .plan import Plan
from .runs import Run, Runs, calibrate_runs, check_runs
from .sample import LEAF
from .table import METHODS

__all__ = [
    "AUTO",
    "AUTO_VERSION",
    "LEAF",
    "METHODS",
    "OWN_VERSION",
    "Choice",
    "Estimator",
    "Method",
    "Plan",
    "Run",
    "Runs",
    "accepts",
    "calibrate_runs",
    "check_fit",
    "check_options",
    "check_runs",
    "options_of",
    "run_pilot",
]
