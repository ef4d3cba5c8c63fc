"""Models of pyvinecopulib's."""

import numpy as np
import pyvinecopulib as pv


def pair(family, *parameters, turn=0):
    values = np.array(parameters, float).reshape(-1, 1) if parameters else np.empty((0, 0))
    return pv.Bicop(family=getattr(pv.BicopFamily, family), rotation=turn, parameters=values)


def vine_of(trees):
    """A D-vine along the variables."""
    structure = pv.DVineStructure(list(range(1, len(trees[0]) + 2)))
    return pv.Vinecop.from_structure(structure, pair_copulas=trees)


def clayton_vine(theta, dim):
    """The flipped Clayton copula, whose pairs given k variables have theta / (1 + k theta)."""
    thetas = [theta / (1 + k * theta) for k in range(dim - 1)]
    return vine_of([[pair("clayton", x, turn=180)] * (dim - 1 - k) for k, x in enumerate(thetas)])
