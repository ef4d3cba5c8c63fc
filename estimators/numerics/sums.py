"""Weighted sums of rows, by section."""

from ..arrays import Indices, Matrix, Vector
from ..compiled import kernel


@kernel
def add_rows(sums: Matrix, sections: Indices, weights: Vector, parts: Matrix) -> None:
    for i, section in enumerate(sections):
        for j in range(parts.shape[1]):
            sums[section, j] += weights[i] * parts[i, j]
