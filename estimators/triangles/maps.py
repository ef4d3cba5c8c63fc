"""Maps that take uniform points of the unit square to uniform points of the unit triangle.

Hintz (2022), section 6.1.
"""

import numpy as np

from ..arrays import Matrix


def root(u: Matrix) -> Matrix:
    """Smooth, so a smooth integrand keeps a bounded variation."""
    height = np.sqrt(u[:, 0])
    return np.column_stack([1 - height, height * u[:, 1]])


def mirror(u: Matrix) -> Matrix:
    """Reflects the far half of the square in its centre, which tears it along the diagonal."""
    return np.where(u.sum(axis=1, keepdims=True) > 1, 1 - u, u)


def rosenblatt(u: Matrix) -> Matrix:
    """Along the base of an equilateral triangle, and then upwards. Algorithm 6.1.1."""
    margin = np.sqrt(np.minimum(u[:, 0], 1 - u[:, 0]) / 2)
    along = np.where(u[:, 0] <= 0.5, margin, 1 - margin)
    half_height = margin * u[:, 1]
    return np.column_stack([along - half_height, 2 * half_height])


MAPS = {"root": root, "mirror": mirror, "rosenblatt": rosenblatt}
