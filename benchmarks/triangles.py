"""Figure 6.7 of Hintz (2022): how the variance falls with n, on the equilateral triangle.

The thesis draws the variances and gives no numbers in its text. It finds that Sobol' points under
the root map are typically best, and that the lattices and the scrambled sequence beat Monte Carlo.
"""

import math

import common
import numpy as np
from scipy import integrate

from tailsweep.estimators.diagnostics import convergence_rate
from tailsweep.estimators.triangles import Triangle

HEIGHT = math.sqrt(3) / 2
SIZES, REPLICATIONS = 4 ** np.arange(2, 8), 100
FUNCTIONS = {
    "f1": lambda x, y: (np.abs(x - y) + y) ** -0.9,
    "f2": lambda x, y: np.cos(2 * math.pi * 0.4 + math.e**3 * x + math.e**2 * y),
    "f3": lambda x, y: x**1.5 + y**1.5,
}
WAYS = {
    "random + root": {"points": "random"},
    "Sobol' + root": {},
    "Sobol' + rosenblatt": {"method": "rosenblatt"},
    "Sobol' + mirror": {"method": "mirror"},
} | {
    name: {"method": name}
    for name in ("lattice", "rank-1", "rank-2", "van-der-corput", "stratified")
}


def by_quadrature(function):
    """Along rays from the origin, where f1 is singular. The ray at 45 degrees is its crease."""

    def on_ray(r, t):
        return HEIGHT * r * function(r * (1 - t / 2), r * t * HEIGHT)

    crease = 1 / (0.5 + HEIGHT)
    pieces = (0, crease), (crease, 1)
    return sum(integrate.dblquad(on_ray, *ends, 0, 1, epsabs=1e-11)[0] for ends in pieces)


def cells(triangle, function, exact, how):
    each = [
        triangle.estimates(lambda x: function(*x.T), n, REPLICATIONS, rng=n, **how) for n in SIZES
    ]
    variances = np.var(each, axis=1, ddof=1)
    rate = convergence_rate(variances, SIZES)
    score = (each[-1].mean() - exact) / math.sqrt(variances[-1] / REPLICATIONS)
    return [f"{rate.value:.2f} +/- {rate.stderr:.2f}", f"{variances[-1]:.1e}", f"{score:+.1f}"]


def main():
    triangle = Triangle((0, 0), (1, 0), (0.5, HEIGHT))
    exact = {name: by_quadrature(function) for name, function in FUNCTIONS.items()}
    print(", ".join(f"{name} = {value:.10f}" for name, value in exact.items()))
    print(f"The variance and the error, in standard errors, are at n = {SIZES[-1]}.\n")
    header = [f"{name} {column}" for name in FUNCTIONS for column in ("rate", "variance", "error")]
    common.print_table(["points", *header], [])
    for way, how in WAYS.items():
        row = [cell for f in FUNCTIONS for cell in cells(triangle, FUNCTIONS[f], exact[f], how)]
        print("| " + " | ".join([way, *row]) + " |", flush=True)


if __name__ == "__main__":
    main()
