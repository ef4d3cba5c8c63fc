"""A caller's transition matrix, ratings and values, as checked arrays."""

from typing import Any

import numpy as np

from ....arrays import Array, Indices, Matrix, Vector
from ....labels import Labels, coordinates_of, labels_of, square
from ...checks import checked

MAX_RATINGS = 128  # with the periods, the outcomes have to fit a byte
_ROUNDING = 1e-8  # of a row's sum


def rated(
    transitions: Any, rating: Any, pd: Any, values: Any, size: int, horizon: int
) -> tuple[Matrix | None, Indices, Array | None]:
    """The matrix, each loan's position in it, and its values by period. Raises ValueError."""
    if transitions is None:
        if pd is None or rating is not None or values is not None:
            raise ValueError("Give transitions with a rating for each loan, or else only a pd.")
        return None, np.zeros(size, np.int64), None
    if rating is None or pd is not None:
        raise ValueError("transitions needs a rating for each loan, and gives the pd.")
    labels = labels_of(transitions := square("transitions", transitions))
    matrix = _matrix(transitions)
    grades = checked("rating", _positions(rating, labels), (size,), 0, len(matrix) - 1)
    if (wrong := grades % 1 > 0).any():
        raise ValueError(f"rating[{wrong.argmax()}] is not a whole number.")
    if values is None:
        return matrix, grades.astype(np.int64), None
    if (wrong := grades == len(matrix) - 1).any():
        raise ValueError(f"rating[{wrong.argmax()}] is default, in which no value is at risk.")
    if labels and np.ndim(values) == 2 and (columns := coordinates_of(values)):
        values = np.asarray(values)[:, _positions(labels[:-1], columns, "the columns of values")]
    values = np.asarray(values, np.float64)
    shape = size, int(horizon), len(matrix) - 1
    worth = checked("values", values[:, None] if values.ndim == 2 else values, shape, -1e100, 1e100)
    return matrix, grades.astype(np.int64), worth


def by_period(exposure: Any) -> Matrix:
    array = np.asarray(exposure, np.float64)
    return array.reshape(-1, 1) if array.ndim < 2 else array


def transition_matrices(
    matrix: Matrix | None, rating: Indices, pd: Vector, multipliers: Vector
) -> tuple[Array, Indices, Indices]:
    """The distinct matrices without their last row, and each loan's matrix and first rating.

    A loan that is in default already starts in the worst rating, and is certain to default.
    """
    if matrix is None:
        distinct, kinds = np.unique(pd, return_inverse=True)
        return np.column_stack([1 - distinct, distinct])[:, None], kinds, rating
    living, is_lost = matrix[:-1, :-1], rating == len(matrix) - 1
    distinct, kinds = np.unique(np.where(is_lost, -1.0, multipliers), return_inverse=True)
    defaults = np.where(
        distinct[:, None] < 0, 1.0, np.minimum(np.outer(distinct, matrix[:-1, -1]), 1)
    )
    totals = living.sum(axis=1, keepdims=True)
    shares = np.divide(living, totals, out=np.eye(len(living)), where=totals > 0)
    matrices = np.dstack([shares * (1 - defaults[..., None]), defaults])
    return matrices, kinds, np.minimum(rating, len(living) - 1)


def _matrix(transitions: Any) -> Matrix:
    shape = np.shape(transitions)
    if len(shape) != 2 or not 2 <= shape[0] == shape[1] <= MAX_RATINGS:
        raise ValueError(
            f"transitions has shape {shape}. It must be square, with 2 to {MAX_RATINGS} ratings, "
            "of which default is the last."
        )
    matrix = checked("transitions", transitions, shape, 0, 1)
    if (wrong := np.abs((sums := matrix.sum(axis=1)) - 1) > _ROUNDING).any():
        hint = " It may be transposed." * bool(np.allclose(matrix.sum(axis=0), 1, atol=1e-3))
        raise ValueError(
            f"transitions[{wrong.argmax()}] sums to {sums[wrong][0]:.10g}, not 1.{hint}"
        )
    if matrix[-1, :-1].any():
        raise ValueError("The last row of transitions is default, which no obligor may leave.")
    return matrix


def _positions(given: Any, labels: Labels | None, where: str = "transitions") -> Any:
    """Of labels among a matrix's. If that has none, they are positions already."""
    items = np.asarray(given, dtype=object)
    if labels is None:
        if any(isinstance(item, str) for item in items.ravel().tolist()):
            raise ValueError("Ratings with labels need transitions as a DataFrame that has them.")
        return given
    places = {label: place for place, label in enumerate(labels)}
    if unknown := [item for item in items.ravel().tolist() if item not in places]:
        raise ValueError(
            f"The rating {unknown[0]!r} is not among those of {where}: {list(labels)}."
        )
    return np.reshape([places[item] for item in items.ravel().tolist()], items.shape)
