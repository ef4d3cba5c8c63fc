"""Reliability problems in standard normals, each with P(loss > 0).

The limit states are those of TNO's black-box reliability challenge and of otbenchmark. Each
probability was found by quadrature or by a long run without a budget, and is good to 0.2 %.
"""

import numpy as np
from scipy import special, stats

import tailsweep as ts

PROBLEMS = {}
ROOT_2 = np.sqrt(2)


def problem(name, inputs, probability):
    """For a limit state g of the inputs one by one, which fails where it is negative."""

    def register(g):
        PROBLEMS[name] = (lambda u: -g(*u.T)), inputs, probability

    return register


def model_of(name, wrap=lambda loss: loss, **keywords):
    loss, inputs, _ = PROBLEMS[name]
    return ts.LossFunction(wrap(loss), [stats.norm()] * inputs, **keywords)


def least(*states):
    return np.min(states, axis=0)


def lognormals(scores, means, deviations):
    sigmas = np.sqrt(np.log(1 + np.square(np.divide(deviations, means))))
    return [m * np.exp(s * (z - s / 2)) for z, m, s in zip(scores, means, sigmas, strict=True)]


@problem("RP8", 6, 7.898e-4)
def _(*z):
    x = lognormals(z, [120] * 4 + [50, 40], [12] * 4 + [10, 8])
    return x[0] + 2 * (x[1] + x[2]) + x[3] - 5 * (x[4] + x[5])


@problem("RP14", 5, 7.726e-4)
def _(a, b, c, d, e):
    load = 1500 - 350 * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(-special.log_ndtr(c)))
    moment = np.hypot(load * (400 + d / 10) / 4, 250_000 + 35_000 * e)
    return 70 + 10 * special.ndtr(a) - 32 * moment / np.pi / (39 + b / 10) ** 3


@problem("RP38", 7, 8.051e-3)
def _(*z):
    means = 350, 50.8, 3.81, 173, 9.38, 33.1, 0.036
    a, b, c, d, e, f, g = (mean * (1 + x / 10) for mean, x in zip(means, z, strict=True))
    upper = d**2 - 4 * e * f * g**2 + d * (f + 4 * e + 2 * f * g)
    return 155_900 - a * (b / c) ** 3 / 2 * upper / (d * e * (d + f + 2 * f * g))


@problem("RP55", 2, 0.56)
def _(a, b):
    gap = 2 * np.abs(special.ndtr(a) - special.ndtr(b))
    return least(0.2 + 0.6 * gap**4 - gap / ROOT_2, 5 / ROOT_2 - 2.2 - gap)


@problem("RP60", 5, 4.484e-2)
def _(*z):
    a, b, c, d, load = lognormals(z, [2200, 2100, 2300, 2000, 1200], [220, 210, 230, 200, 480])
    parallel = np.max([least(b, c, d) - load / 2, least(b, c) - load, d - load], axis=0)
    return least(a - load, parallel)


@problem("RP77", 3, 2.698e-7)
def _(a, b, c):
    return np.where(c <= 1, 6 + a / 2 - c, 4 + c) - b


@problem("RP91", 5, 7.003e-4)
def _(*z):
    a, b, c, d, e = (np.transpose(z) * [0.005, 0.01, 60, 48, 11] + [0.07433, 0.1, 13, 4751, -684]).T
    squares = 0.077 * b**2 + 0.11 * c**2 + d**2 / 54 - b * c - 0.106 * b * d - 0.11 * c * d
    stresses = np.sqrt(c**2 + d**2 - c * d + 3 * e**2), np.abs(d)
    first = 0.847 + 0.96 * b + 0.986 * c - 0.216 * d + squares
    return least(first, *(84_000 * a / stress - 1 for stress in stresses))


@problem("RP110", 2, 3.196e-5)
def _(a, b):
    return least(np.where(a <= 3.5, 0.85 - a / 10, 4 - a), np.where(b <= 2, 2.3 - b, 0.5 - b / 10))


@problem("beam", 2, 2.920e-2)
def _(a, b):
    return lognormals([a], [300], [30])[0] - (750 + 50 * b) / np.pi


problem("RP22", 2, 4.2073e-3)(lambda a, b: 2.5 - (a + b) / ROOT_2 + (a - b) ** 2 / 10)
problem("RP24", 2, 2.860e-3)(lambda a, b: 2.5 - 0.7071 * (a - b) + 0.37503 * (a + b) ** 4)
problem("RP25", 2, 4.1486e-5)(lambda a, b: np.maximum(a**2 - 8 * b + 16, b - 16 * a + 32))
problem("RP28", 2, 1.4533e-7)(lambda a, b: (78064 + 11710 * a) * (0.0104 + 0.00156 * b) - 146.14)
problem("RP31", 2, 3.228e-3)(lambda a, b: 2 - b + 256 * a**4)
problem("RP33", 3, 2.5756e-3)(lambda a, b, c: least(np.sqrt(27) - a - b - c, 3 - c))
problem("RP35", 2, 3.479e-3)(
    lambda a, b: least(2 - b + np.exp(-(a**2) / 10) + (a / 5) ** 4, 4.5 - a * b)
)
problem("RP53", 2, 3.1320e-2)(
    lambda a, b: np.sin(2.5 * a + 3.75) + 2 - ((a + 1.5) ** 2 + 4) * (b + 1.5) / 20
)
problem("RP54", 20, 9.906e-4)(lambda *z: -special.log_ndtr(np.negative(z)).sum(axis=0) - 8.951)
problem("RP57", 2, 2.823e-2)(
    lambda a, b: least(np.maximum(b**3 - a**2 + 3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)
)
problem("RP63", 100, 3.7694e-4)(lambda a, *z: np.square(z).sum(axis=0) / 10 - a - 4.5)
problem("RP75", 2, 9.8193e-3)(lambda a, b: 3 - a * b)
problem("RP89", 2, 5.470e-3)(lambda a, b: least(8 - a**2 - b, 6 - a / 5 - b))
problem("RP107", 10, 2.8665e-7)(lambda *z: np.sqrt(250) - sum(z))
problem("RP111", 2, 8.0351e-7)(lambda a, b: 12.5 - np.abs(a * b))
problem("four-branch", 2, 2.2228e-3)(
    lambda a, b: least(3 + (a - b) ** 2 / 10 - np.abs(a + b) / ROOT_2, 7 / ROOT_2 - np.abs(a - b))
)
problem("R-S", 2, 7.8650e-2)(lambda a, b: 2 + a - b)
