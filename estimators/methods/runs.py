"""All that is simulated for one model and its targets: mostly one run, and sometimes several.

A run is an estimator with its plan. There is one for each target if they are calibrated separately,
and one more for each component whose standalone VaR the model does not know. All runs take the same
random numbers, and their tails are stacked into one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..measures import LossEstimates, Tail, TailEstimates, Targets
from ..measures.tail import stacked, unstacked
from ..measures.targets import exceedance
from ..models import Additive, KnownLoss, LossModel
from ..points import Draws
from .auto import AUTO, check_fit, run_pilot
from .method import Method
from .own import Estimator, method_of
from .plan import Plan
from .replica import replica
from .table import METHODS

MAX_RUNS = 256  # each costs a pilot, and as many samples as the first


@dataclass(frozen=True, eq=False)
class Run:
    estimator: str
    reason: str
    plan: Plan
    known: tuple[KnownLoss, ...]
    """By output."""
    targets: Targets | None = None
    """Its own, if it answers for only some."""
    component: tuple[int, ...] = ()
    """The output and the component of it, if it simulates one alone."""

    def method(self, own: Estimator | None) -> Method:
        """`own` is the estimator that was asked for, if that is the user's."""
        return method_of(own) if own and not self.component else METHODS[self.estimator]

    def loss_of(self, model: LossModel) -> LossModel:
        if not self.component:
            return model
        return cast(Additive, model.each_output[self.component[0]]).alone(self.component[1])


@dataclass(frozen=True, eq=False)
class Runs:
    each: tuple[Run, ...]
    outputs: tuple[str, ...] = ()
    standalone_levels: tuple[float, ...] = ()
    standalone: Array | None = None
    """By output, level and component, the VaRs that the model knows, and NaN for the others."""

    @property
    def choice(self) -> tuple[str, str, dict[str, float]]:
        """The estimator of the whole loss, the reason for it, and what its pilot found out."""
        first, *others = (run for run in self.each if not run.component)
        if not others:
            return first.estimator, first.reason, first.plan.facts
        names = [run.estimator for run in (first, *others)]
        return ", ".join(dict.fromkeys(names)), f"one for each target: {', '.join(names)}", {}

    def simulate(self, model: LossModel, draws: Draws, own: Estimator | None = None) -> Tail:
        return stacked(
            [
                run.method(own).simulate(replica(run.loss_of(model), draws), run.plan, draws)
                for run in self.each
            ]
        )

    def estimates(self, tails: Sequence[Tail], targets: Targets) -> list[LossEstimates]:
        """By output, from the stacked tails of the replications, and the targets of the pilots."""
        plans = [plan for run in self.each for plan in run.plan.each_output]
        shapes = [(len(p.edges), len(p.sections.cuts) if p.sections else 0) for p in plans]
        by_plan = zip(plans, *(unstacked(tail, shapes) for tail in tails), strict=True)
        wholes = [list[tuple[Targets | None, TailEstimates]]() for _ in self.each[0].known]
        parts = [dict[int, TailEstimates]() for _ in wholes]
        for run in self.each:
            for output, known in enumerate(run.known):
                plan, *own = next(by_plan)
                if run.component:
                    parts[run.component[0]][run.component[1]] = plan.estimates(own, known)
                else:
                    wholes[output].append((run.targets, plan.estimates(own, known)))
        tables = [()] * len(wholes) if self.standalone is None else self.standalone
        by_level = (dict(zip(self.standalone_levels, table, strict=True)) for table in tables)
        return [LossEstimates(targets, *each) for each in zip(wholes, by_level, parts, strict=True)]


def check_runs(
    estimator: str | Estimator,
    model: LossModel,
    targets: Targets,
    options: Mapping[str, Any],
    per_target: bool = False,
) -> None:
    """Raises ValueError unless `calibrate_runs` can make one."""
    check_fit(estimator, model, targets, options)
    if per_target and (count := len(targets.one_by_one())) > MAX_RUNS:
        raise ValueError(f"per_target would take {count:,} runs, over the limit of {MAX_RUNS}.")
    if (count := len(_simulated(_known_standalone(model, targets), targets))) > MAX_RUNS:
        raise ValueError(
            f"The standalone VaRs of {count:,} components would each take a run, over the limit "
            f"of {MAX_RUNS}. Put the components into fewer groups."
        )


def calibrate_runs(
    estimator: str | Estimator,
    model: LossModel,
    targets: Targets,
    seed: int,
    options: Mapping[str, Any],
    per_target: bool = False,
) -> Runs:
    """Runs all the pilots."""
    check_runs(estimator, model, targets, options, per_target)

    def run(name: str | Estimator, loss: LossModel, aims: Targets, given: Mapping[str, Any]) -> Run:
        choice = run_pilot(name, loss, aims, seed, given)
        known = tuple(map(KnownLoss.of, loss.each_output))
        return Run(choice.estimator, choice.reason, choice.plan, known)

    if per_target:
        each = targets.one_by_one()
        runs = [replace(run(estimator, model, own, options), targets=own) for own in each]
    else:
        runs = [run(estimator, model, targets, options)]
    standalone = _known_standalone(model, targets)
    aims = Targets(levels=targets.standalone, whole_curve=False)
    effort = {key: value for key, value in options.items() if key == "pilot_samples"}
    for output, component in _simulated(standalone, targets):
        loss = cast(Additive, model.each_output[output]).alone(component)
        runs.append(replace(run(AUTO, loss, aims, effort), component=(output, component)))
    levels = targets.levels if targets.standalone else ()
    return Runs(tuple(runs), model.outputs, levels, standalone)


def _known_standalone(model: LossModel, targets: Targets) -> Array | None:
    if not targets.standalone:
        return None
    outputs = cast(Sequence[Additive], model.each_output)
    return np.array([[own.standalone(exceedance(p)) for p in targets.levels] for own in outputs])


def _simulated(standalone: Array | None, targets: Targets) -> list[list[int]]:
    """The pairs of an output and a component."""
    if standalone is None:
        return []
    wanted = standalone[:, np.isin(targets.levels, targets.standalone)]
    return list(np.argwhere(np.isnan(wanted).any(axis=1)).tolist())
