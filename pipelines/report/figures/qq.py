"""The Q-Q plot of a sample's squared Mahalanobis distances."""

from matplotlib.axes import Axes

from ....estimators.laws.mixtures import GoodnessOfFit
from .axes import axes_or_new


def plot_qq(goodness: GoodnessOfFit, *, ax: Axes | None = None) -> Axes:
    """Draw what a mixture's `goodness_of_fit` returns, on logarithmic axes."""
    if not isinstance(goodness, GoodnessOfFit):
        raise TypeError(f"Pass law.goodness_of_fit(x), not a {type(goodness).__name__}.")
    ax = axes_or_new(ax)
    expected = goodness.expected
    ax.fill_between(
        expected, goodness.low, goodness.high, color="0.88", label="pointwise 95 % band"
    )
    ax.plot(expected, expected, color="0.4", linewidth=1)
    ax.scatter(expected, goodness.observed, s=10, linewidths=0, zorder=3, label="sample")
    ax.set(xscale="log", xlabel="quantile of the law")
    ax.set(yscale="log", ylabel="squared Mahalanobis distance")
    ax.set_title(f"KS: p = {goodness.ks_pvalue:.2g}    AD: p = {goodness.ad_pvalue:.2g}")
    ax.legend(loc="upper left", frameon=False)
    return ax
