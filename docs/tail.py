"""Draws the README's figure from the credit example's store.

tailsweep run --example credit && python docs/tail.py credit.zarr
"""

import sys
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure

from tailsweep.pipelines.report.figures import plot_tail
from tailsweep.pipelines.report.page.images import STYLE

with style.context(STYLE):
    figure = Figure((6.4, 3.4), layout="constrained")
    ax = plot_tail(sys.argv[1], ax=figure.subplots())
    ax.set_title("1,000 obligors under a Gaussian and a t copula", loc="left", fontsize="medium")
    figure.savefig(Path(__file__).with_name("tail.png"), dpi=120, metadata={"Software": None})
