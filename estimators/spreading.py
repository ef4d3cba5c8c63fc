"""Work of a pilot that other processes could share.

A pilot hands its independent calls to `each`, and a user's function its rows to `by_rows`. Here
they are simply made in turn. The pipeline installs a `Spreader` that lends them to idle workers,
and must then give the same results to the last bit.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from .arrays import Array

Result = TypeVar("Result")

_STRETCH_WORK = 30e6  # nanoseconds, beside which sending a stretch and its tail costs little
_LEAST_STRETCH = 64


class Spreader:
    """A function must be importable, and its arguments small beside the model."""

    def each(
        self, function: Callable[..., Result], model: Any, calls: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        return [function(model, *arguments) for arguments in calls]

    def by_rows(self, function: Callable[[Any, Array], Array], model: Any, rows: Array) -> Array:
        return function(model, rows)


_spreader = ContextVar("spreader", default=Spreader())  # noqa: B039, as it has no state


@contextmanager
def spread_by(spreader: Spreader) -> Iterator[None]:
    token = _spreader.set(spreader)
    try:
        yield
    finally:
        _spreader.reset(token)


def each(
    function: Callable[..., Result], model: Any, calls: Sequence[tuple[Any, ...]]
) -> list[Result]:
    """function(model, *arguments), for the arguments of each call."""
    return _spreader.get().each(function, model, calls)


def by_rows(function: Callable[[Any, Array], Array], model: Any, rows: Array) -> Array:
    """function(model, rows), each row of whose result depends on that row alone."""
    return _spreader.get().by_rows(function, model, rows)


def stretches(samples: int, work: int) -> list[slice]:
    """Parts of a batch that are each worth a call. They depend on no clock, as sums follow them."""
    size = max(1 << int(_STRETCH_WORK / work).bit_length(), _LEAST_STRETCH)
    return [slice(start, min(start + size, samples)) for start in range(0, samples or 1, size)]
