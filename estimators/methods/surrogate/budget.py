"""Dividing a budget of evaluations among checks, pilot and main run."""

import numpy as np

from ...models import LossFunction, LossModel
from .design import first_size, round_size

REPLICATIONS = 16
"""By default. Each has few samples, and more of them would leave less to stratify."""

_CHECKS = 6  # what trying a function out takes, if no point fails
_FOR_RETRIES = 100  # one evaluation in so many is kept for them
_PILOT_SHARE = 0.5
_MOST_IN_PILOT = 800  # beyond which a fit takes long, and gains little
_LEAST_N = 2


class Budget:
    """Raises ValueError if there is no honest answer to be had within it."""

    def __init__(self, model: LossModel, evaluations: int, replications: int) -> None:
        if not isinstance(model, LossFunction):
            raise ValueError(
                "max_evaluations is for a function of your own. The work on a built-in model is "
                "set by n and replications."
            )
        if isinstance(evaluations, bool) or not isinstance(evaluations, int | np.integer):
            raise ValueError(f"max_evaluations should be a whole number, not {evaluations!r}.")
        self.evaluations, self.replications = int(evaluations), replications
        self._dimension, first = model.dimension, first_size(model.dimension)
        needed = _CHECKS + first + _LEAST_N * replications
        if self.evaluations < (least := needed + (needed - 1) // (_FOR_RETRIES - 1)):
            raise ValueError(
                f"max_evaluations = {evaluations:,} is too small for an estimate with an error "
                f"bar. With {model.dimension} inputs and {replications} replications the least is "
                f"{least:,}, and about {max(2 * first + 200, 400):,} give one without a flag."
            )

    @property
    def for_retries(self) -> int:
        """At least."""
        return self.evaluations // _FOR_RETRIES

    def allows_round(self, spent: int) -> bool:
        """Whether the pilot may go on, after so many points."""
        after = spent + round_size(self._dimension, spent)
        most = min(_PILOT_SHARE * self.evaluations, max(_MOST_IN_PILOT, 6 * self._dimension))
        return after <= most and self.n(after) >= _LEAST_N

    def n(self, spent: int) -> int:
        """The samples of each replication, after a pilot of so many points."""
        return (self.evaluations - _CHECKS - self.for_retries - spent) // self.replications

    def spare(self, spent: int) -> int:
        """The evaluations that this leaves for retries."""
        return self.evaluations - _CHECKS - spent - self.n(spent) * self.replications
