"""Waypoints: likely places that are no peaks, and that the samples around the peaks would miss.

They lie on long ridges, as where one sector can stand in for another. Two numbers describe a point,
both logarithms: its drop in likelihood from the highest peak, and the gap, or drop in the density
of the samples. A sample there weighs exp(gap - drop), and adds exp(gap - 2 drop) to the variance.
Around a peak of normal shape, the gap is the drop.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Matrix, Vector
from .landscape import NEGLIGIBLE, Landscape, Mode

SELDOM = 6.5  # a gap at which a run has only some dozen samples
_MOST = 16
_GROSS = 5.0  # a part in the variance that must not be left


def waypoints(
    landscape: Landscape, peaks: list[Mode], points: Matrix, costs: Vector, room: int
) -> tuple[list[Mode], bool]:
    """From among the points that a search has been to, and whether they leave no gross one out."""
    drops = costs - costs.min(initial=np.inf)
    points, drops = points[drops < NEGLIGIBLE], drops[drops < NEGLIGIBLE]
    gaps = np.min([landscape.rarity(points - peak.position) for peak in peaks], axis=0)
    found: list[Mode] = []
    while len(found) < min(_MOST, room):
        variances = gaps - 2 * drops
        costly = (gaps > 4) & (variances > -1)
        # The bound is looser in some places than in others, so one that seems cheap may not be.
        risky = (gaps > SELDOM) & (gaps - drops > 3) & (variances > -4)
        if not (unseen := costly | risky).any():
            break
        likeliest = points[np.where(unseen, drops, np.inf).argmin()]
        found.append(replace(landscape.at(likeliest), is_peak=False))
        gaps = np.minimum(gaps, landscape.rarity(points - likeliest))
    return found, bool((gaps - 2 * drops < _GROSS).all())
