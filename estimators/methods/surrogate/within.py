"""A whole run under a budget, in the calling process. A study takes the same steps as tasks."""

import numpy as np

from ...arrays import Array, Matrix
from ...measures import Tail, Targets
from ...models import LossFunction
from ...points import Draws
from ..replica import replica
from ..runs import Runs
from .budget import Budget
from .learning import Round, first_round, next_step
from .plan import SurrogatePlan, runs_of, tail_of, values_of


class SurrogateRun:
    """First `calibrate`, and then `replicate` for each replication, with `n` samples."""

    def __init__(self, model: LossFunction, budget: Budget) -> None:
        self._model, self._budget = model, budget
        self._spent, self._retries = 0, 0
        self._known: dict[bytes, Array] = {}

    def calibrate(self, targets: Targets, seed: int) -> Runs:
        model, scores, parts = self._model, list[Matrix](), list[Array]()
        step: Round | SurrogatePlan = first_round(model, targets, seed)
        while isinstance(step, Round):
            scores.append(step.scores)
            parts.append(self._parts_at(values_of(model, step.scores), self._budget.for_retries))
            self._spent += len(step.scores)
            known = np.vstack(scores), np.vstack(parts)
            step = next_step(
                model, targets, seed, step, *known, self._budget.allows_round(self._spent)
            )
        self._plan, self._runs = step, runs_of(model, targets, step)
        return self._runs

    @property
    def n(self) -> int:
        return self._budget.n(self._spent)

    def replicate(self, draws: Draws) -> Tail:
        model = replica(self._model, draws)
        scores, weights = self._plan.selection.draw(self._model, draws)
        parts = self._parts_at(values_of(model, scores), self._budget.spare(self._spent))
        return self._runs.settled(tail_of(model, self._plan, scores, weights, parts), draws.start)

    def _parts_at(self, values: Matrix, most_retries: int) -> Array:
        """A point that has come up before, as those of discrete risks do, is not evaluated."""
        keys = [row.tobytes() for row in values]
        waiting = list({x: row for row, x in enumerate(keys) if x not in self._known}.values())
        while waiting:
            # A batch that fails is taken apart, and may so cost three times its size.
            spare = most_retries - self._retries
            rows, waiting = waiting[: max(spare // 2, 1)], waiting[max(spare // 2, 1) :]
            found = self._model.evaluator(values[rows], retry=spare > 0)
            self._retries += found.calls - len(rows)
            self._known.update(zip((keys[row] for row in rows), found.parts, strict=True))
        return np.array([self._known[key] for key in keys])
