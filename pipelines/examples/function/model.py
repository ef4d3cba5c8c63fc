"""An excess-of-loss programme with an annual limit."""

import numpy as np
from numpy.typing import NDArray


def retained(
    claims: NDArray[np.float64], retention: float, limit: float, annual_limit: float
) -> NDArray[np.float64]:
    """The loss after reinsurance. `claims` has a row for each year and a column for each peril.

    The reinsurer pays what each claim exceeds the `retention` by, up to `limit`, and no more than
    `annual_limit` in all.
    """
    layers = np.clip(claims - retention, 0, limit)
    recovered = np.minimum(layers.sum(axis=1), annual_limit)
    losses: NDArray[np.float64] = claims.sum(axis=1) - recovered
    return losses
