"""A whole run under a budget, in the calling process. A study takes the same steps as tasks."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Matrix
from ...measures import Tail, Targets
from ...models import LossFunction
from ...points import Draws
from ..runs import Runs
from .budget import Budget
from .learning import Round, first_round, next_step
from .plan import SurrogatePlan, runs_of, tail_of, values_of


@dataclass(eq=False)
class Spending:
    """Evaluates a function, and counts what that takes."""

    model: LossFunction
    spare: int
    """The evaluations that are left for retries."""
    calls: int = 0
    failed: int = 0

    def parts_at(self, scores: Matrix) -> Array:
        """By point, output and component. A point that is there twice is evaluated once."""
        _, firsts, places = np.unique(scores, return_index=True, return_inverse=True, axis=0)
        values, each = values_of(self.model, scores[firsts]), []
        while len(values):
            # A batch that fails is taken apart, and may so cost three times its size.
            batch, values = np.split(values, [max(self.spare // 2, 1)])
            found = self.model.evaluator(batch, retry=self.spare > 0)
            self.calls, self.failed = self.calls + found.calls, self.failed + found.failed.sum()
            self.spare -= found.calls - len(batch)
            each.append(found.parts)
        return np.concatenate(each)[places.ravel()]


@dataclass(frozen=True, eq=False)
class BudgetedPilot:
    runs: Runs
    plan: SurrogatePlan
    points: int


def pilot_within(budget: Budget, spending: Spending, targets: Targets, seed: int) -> BudgetedPilot:
    model = spending.model
    step: Round | SurrogatePlan = first_round(model, targets, seed)
    scores, parts = list[Matrix](), list[Array]()
    while isinstance(step, Round):
        scores.append(step.scores)
        parts.append(spending.parts_at(step.scores))
        may_go_on = budget.allows_round(spent := sum(map(len, scores)))
        step = next_step(model, targets, seed, step, np.vstack(scores), np.vstack(parts), may_go_on)
    return BudgetedPilot(runs_of(model, targets, step), step, spent)


def replication_within(pilot: BudgetedPilot, spending: Spending, draws: Draws) -> Tail:
    model, plan = spending.model, pilot.plan
    scores, weights = plan.selection.draw(model, draws)
    tail = tail_of(model, plan, scores, weights, spending.parts_at(scores))
    return pilot.runs.settled(tail, draws.start)
