"""The picture of an index: the pilot's losses along it, and the proposal."""

import numpy as np
from matplotlib.axes import Axes

from ...estimators.methods.index.single import IndexPlan
from .figures.axes import axes_or_new


def plot_index(plan: IndexPlan, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    index, losses = plan.picture
    ax.scatter(index, losses, s=6, alpha=0.5, linewidths=0, color="C0")
    quantity = "expected payoff" if plan.conditional else "loss"
    ax.set(xlabel="index, as a normal score", xlim=(index.min(), index.max()))
    ax.set_ylabel(quantity, color="C0")
    if losses.min() > 0 and losses.max() > 1000 * losses.min():
        ax.set_yscale("log")
    ax.set_title(f"$R^2$ = {plan.facts['r_squared']:.4f}")
    right = ax.twinx()
    right.plot(plan.law.knots, np.exp(plan.law.logs), color="C1")
    right.set_ylabel("density of the proposal", color="C1")
    right.set_ylim(bottom=0)
    return ax
