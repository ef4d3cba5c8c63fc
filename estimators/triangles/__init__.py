"""Quasi-random points on a triangle, and integrals over it. Hintz (2022), chapter 6.

    triangle        the public class, which places the points and integrates
    construction    the point sets by name
    maps            from the unit square
    lattices        rotated lattices, cut to the triangle
    corput          the van der Corput sequence

All but the first work on the unit triangle, whose corners are (0, 0), (1, 0) and (0, 1).
"""

from .triangle import Triangle

__all__ = ["Triangle"]
