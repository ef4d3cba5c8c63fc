"""Stands for an external solver: `python beam.py input.json output.json`.

It finds the deflection of a cantilever's tip under a load there, with the large rotations of the
elastica: theta'' = -(P / EI) cos(theta), with theta(0) = 0 and theta'(L) = 0.
"""

import json
import math
import sys
from pathlib import Path

STEPS = 100


def shoot(load: float, curvature: float) -> tuple[float, float]:
    """The curvature and the deflection at the tip, on a beam of length 1 and stiffness 1."""
    angle, deflection, step = 0.0, 0.0, 1 / STEPS
    for _ in range(STEPS):
        angle += curvature * step / 2
        deflection += math.sin(angle) * step
        curvature -= load * math.cos(angle) * step
        angle += curvature * step / 2
    return curvature, deflection


def tip_deflection(load: float, length: float, stiffness: float) -> float:
    """By bisection on the curvature at the root."""
    scaled = load * length**2 / stiffness
    low, high = 0.0, scaled
    while high - low > 1e-6 * scaled:
        middle = (low + high) / 2
        low, high = (low, middle) if shoot(scaled, middle)[0] > 0 else (middle, high)
    return length * shoot(scaled, high)[1]


if __name__ == "__main__":
    given = json.loads(Path(sys.argv[1]).read_text())
    Path(sys.argv[2]).write_text(json.dumps({"deflection": tip_deflection(**given)}))
