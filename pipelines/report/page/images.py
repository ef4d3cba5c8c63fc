"""A figure as an SVG image, with its legend as text that can wrap on a narrow screen."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import colors, style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from .blocks import Image

WIDTH, HEIGHT = 4.6, 3.1  # inches; at this width the labels can still be read on a phone
_PIXELS = 96

STYLE: dict[str, Any] = {
    # Okabe and Ito's colours, which readers who are colour-blind can tell apart.
    "axes.prop_cycle": cycler(
        color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
    ),
    "axes.axisbelow": True,
    "axes.edgecolor": "0.6",
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 10,
    "grid.color": "0.92",
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser's fonts know more scripts than matplotlib's
    "svg.hashsalt": "tailsweep",
    "xtick.color": "0.3",
    "ytick.color": "0.3",
}


def image(title: str, plot: Callable[..., object], height: float = HEIGHT) -> Image:
    """What `plot(ax=...)` draws, whatever the user's own style is."""
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((WIDTH, height), layout="constrained")
        ax = figure.subplots()
        plot(ax=ax)
        entries, heading = [], ""
        if legend := ax.get_legend():
            heading = legend.get_title().get_text()
            for line in legend.get_lines():
                name = str(line.get_label()).replace(r"\$", "$")
                entries.append((name, colors.to_hex(line.get_color())))
            legend.remove()
        drawn = io.BytesIO()
        figure.savefig(drawn, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    address = f"data:image/svg+xml;base64,{base64.b64encode(drawn.getvalue()).decode()}"
    return Image(address, round(WIDTH * _PIXELS), round(height * _PIXELS), title, entries, heading)
