"""Arguments that go by risk or by loan, matched by their labels where they have any.

Labels are the index of a Series, the axes of a DataFrame and the keys of a dict. The default index
0, 1, 2, ... is no label, and neither is one with repeats, as from `pd_by_rating.loc[ratings]`.
pandas is recognised by its attributes, and never imported.

Two arguments with the same set of labels, ignoring case if need be, are put in one order. Labels
that are only partly the same are refused. Those with nothing in common may name different things,
such as loans and sectors, and are read by position.
"""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .arrays import Indices, Matrix

Labels = tuple[Hashable, ...]

_SHOWN = 5  # labels in a message
_REMEDY = "Give them the same labels, or pass plain arrays to go by position."


@runtime_checkable
class Labelled(Protocol):
    """An object of ours that remembers the labels of its components, as a copula does."""

    @property
    def labels(self) -> Labels | None: ...

    def reordered(self, order: Indices) -> "Labelled":
        """With its component order[k] in place k."""


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """A square matrix whose rows and columns are in one order."""

    values: Matrix
    labels: Labels | None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Matrix:
        return np.array(self.values, dtype, copy=copy)

    def reordered(self, order: Indices) -> "LabelledMatrix":
        return LabelledMatrix(self.values[np.ix_(order, order)], permuted(self.labels, order))


def aligned(
    lead: tuple[str, Labels | None] = ("", None), /, **arguments: Any
) -> tuple[Labels | None, list[Any]]:
    """The first labels among the arguments, and the arguments in the order of those.

    `lead` is a name for messages and the labels of an order that is already fixed.
    """
    leads = {lead[0]: lead[1]} if lead[1] else {}
    dicts = {name for name, value in arguments.items() if isinstance(value, Mapping)}
    arguments = {name: _with_index(value) for name, value in arguments.items()}
    numbered, unlabelled, out = {}, None, []
    for name, value in arguments.items():
        labels = labels_of(value)
        order = None
        if labels is None:
            if not leads and unlabelled is None and _varies(value):
                unlabelled = name
            if (index := _axis(value, "index")) is not None:
                numbered[len(index)] = name
        elif other := next((key for key in leads if _overlap(labels, leads[key])), None):
            order = _order(name, labels, other, leads[other])
            if order is not None and unlabelled:
                _warn(
                    f"{other} and {name} have their labels in different orders. {unlabelled} has "
                    f"none, and is taken in the order of {other}. Label it too, to be sure."
                )
        else:
            for other in leads:
                _check_unrelated(name, labels, other, leads[other], bool(dicts & {name, other}))
            leads[name] = labels
        out.append(_taken(value, order))
    for name, labels in leads.items():
        if (other := numbered.get(len(labels))) and set(labels) == set(range(len(labels))):
            _warn(
                f"{name} has the index of {other} in another order. That is the default index, so "
                "both are read by position. To match them by index, call sort_index()."
            )
    return next((labels for labels in leads.values() if _distinct(labels)), None), out


def square(name: str, matrix: Any) -> Any:
    """A DataFrame as a `LabelledMatrix` in the order of its columns. Anything else as it is."""
    frame = _with_index(matrix)
    if (columns := _axis(frame, "columns")) is None:
        return matrix
    values, rows = np.asarray(frame, dtype=np.float64), _axis(frame, "index") or columns
    if len(rows) != len(columns):
        return matrix
    sides = f"the index of {name}", rows, "its columns", columns
    if _is_default(rows) or _is_default(columns):
        if set(rows) == set(columns) and not np.allclose(values, values.T, atol=0):
            values = _taken(values, _order(*sides))
        return LabelledMatrix(values, as_labels(columns) or as_labels(rows))
    if _overlap(rows, columns):
        values = _taken(values, _order(*sides))
    else:
        _check_unrelated(*sides, strict=False)
    return LabelledMatrix(values, columns)


def by_coordinate(name: str, points: Any, owner: str, labels: Labels | None) -> Any:
    """A point as a Series or dict, or points as a DataFrame, in the order of an owner's labels."""
    points = _with_index(points)
    if (columns := _axis(points, "columns")) is None:
        return aligned((owner, labels), **{name: points})[1][0]
    if labels and as_labels(columns):
        if _overlap(columns, labels):
            return _taken(np.asarray(points).T, _order(name, columns, owner, labels)).T
        _check_unrelated(name, columns, owner, labels, strict=False)
    return points


def names_among(groups: Any, *others: Any) -> Labels | None:
    """The values of `groups`, if they are meant as the risks' names that another argument has.

    They are not if several risks share a group. Nor are they if just a few groups are called after
    their risks, and those stand in the risks' own places.
    """
    if groups is None or np.ndim(values := _taken(_with_index(groups), None)) != 1:
        return None
    names, own = tuple(np.asarray(values).tolist()), labels_of(_with_index(groups))
    for labels in filter(None, map(labels_of, map(_with_index, others))):
        if _overlap(names, labels) and (own in (None, names) or not _overlap(own or (), labels)):
            keys, places = _folded(names), {key: k for k, key in enumerate(_folded(labels))}
            misplaced = any(places.get(key, k) != k for k, key in enumerate(keys))
            meant = set(keys) == set(places) or (misplaced and isinstance(names[0], str))
            return names if meant and _distinct(names) else None
    return None


def labels_of(value: Any) -> Labels | None:
    """Those of the first axis."""
    if isinstance(value, Mapping):
        return tuple(value) or None
    if (index := _axis(value, "index")) is not None:
        return as_labels(index)
    # The check against a protocol is slow, and a sweep builds thousands of models.
    return value.labels if hasattr(value, "reordered") and isinstance(value, Labelled) else None


def coordinates_of(points: Any) -> Labels | None:
    """The labels of the last axis."""
    columns = _axis(points := _with_index(points), "columns")
    return labels_of(points) if columns is None else as_labels(columns)


def as_labels(names: Labels) -> Labels | None:
    return None if _is_default(names) else names


def permuted(labels: Labels | None, order: Indices) -> Labels | None:
    return labels and tuple(labels[k] for k in order)


def _order(name: str, labels: Labels, other: str, wanted: Labels) -> Indices | None:
    """Where each of the `wanted` labels stands among `labels`. None if they are in place."""
    if labels == wanted:
        return None
    for spelt in (list, _folded):
        have, want = spelt(labels), spelt(wanted)
        if have == want:
            return None
        places = {label: k for k, label in enumerate(have)}
        if len(places) == len(have) == len(want) and set(places) == set(want):
            return np.array([places[label] for label in want])
    if set(have) == set(want):
        raise ValueError(
            f"{name} and {other} have the same labels, but some are repeated, so they cannot be "
            f"matched. {_REMEDY}"
        )
    raise _mismatch(name, labels, other, wanted)


def _overlap(labels: Labels, others: Labels) -> bool:
    """Whether two sets of labels are meant to match."""
    if labels == others:
        return True
    first, second = _folded(labels), _folded(others)
    if _distinct(labels) and _distinct(others):
        return not set(first).isdisjoint(second)
    return sorted(first) == sorted(second)


def _check_unrelated(name: str, labels: Labels, other: str, wanted: Labels, strict: bool) -> None:
    """With `strict` they must match, as the keys of a dict do, whose order means little."""
    if strict:
        raise _mismatch(name, labels, other, wanted)
    names = all(isinstance(each[0], str) and _distinct(each) for each in (labels, wanted))
    if names and len(labels) == len(wanted) > 1:
        _warn(
            f"The labels of {name} ({_listed(labels)}) are not those of {other} "
            f"({_listed(wanted)}), so they are read by position. {_REMEDY}"
        )


def _mismatch(name: str, labels: Labels, other: str, wanted: Labels) -> ValueError:
    causes = []
    for owner, own, rest in (name, labels, wanted), (other, wanted, labels):
        known = set(_folded(rest))
        if only := [x for x, key in zip(own, _folded(own), strict=True) if key not in known]:
            causes.append(f"only in {owner}: {_listed(only)}")
    return ValueError(
        f"The labels of {name} and {other} do not match ({'; '.join(causes)}). {_REMEDY}"
    )


def _taken(value: Any, order: Indices | None) -> Any:
    if isinstance(value, Mapping):
        items = list(value.values())
        return items if order is None else [items[k] for k in order]
    if order is None:
        return value
    return value.take(order, axis=0) if hasattr(value, "take") else value.reordered(order)


def _with_index(value: Any) -> Any:
    """An xarray as pandas has it, and a dict by position in the order of its keys."""
    if isinstance(value, Mapping) and set(value) == set(range(len(value))):
        return {k: value[k] for k in range(len(value))}
    return value.to_pandas() if hasattr(value, "coords") and 0 < value.ndim < 3 else value


def _axis(value: Any, name: str) -> Labels | None:
    axis = getattr(value, name, None)  # a list's `index` is a method
    return tuple(axis) if isinstance(axis, Iterable) else None


def _varies(value: Any) -> bool:
    """Whether the order of its items matters."""
    if isinstance(value, list | tuple):
        return any(item is not value[0] for item in value)
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def _is_default(labels: Labels) -> bool:
    return all(label in (k, str(k)) for k, label in enumerate(labels))


def _distinct(labels: Labels) -> bool:
    return len(set(labels)) == len(labels)


def _folded(labels: Labels) -> list[str]:
    return [str(label).strip().casefold() for label in labels]


def _listed(labels: Sequence[Hashable]) -> str:
    return ", ".join([*map(repr, labels[:_SHOWN]), *["..."] * (len(labels) > _SHOWN)])


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
