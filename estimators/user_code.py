"""Calling a user's code, checking what it gives, and saying where it went wrong."""

import sys
import traceback
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Array

_PACKAGE = __name__.partition(".")[0]


class UserError(ValueError):
    """A user's code raised an error, or did not give what it should."""


def call(who: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except UserError:
        raise
    except (Exception, SystemExit) as error:
        raise UserError(f"{who} raised {described(error)}") from error


def as_array(result: Any, shape: tuple[int, ...], who: str) -> Array:
    """A copy in doubles, which may still be NaN or infinite. A vector may come as a column."""
    try:
        values = np.asanyarray(result)
    except ValueError:  # ragged
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or values.shape not in (shape, (*shape, 1)):
        found = f"{values.dtype} values of shape {values.shape}" if values.ndim else repr(result)
        wanted = " x ".join(map(str, shape))
        raise UserError(f"{who} must give an array of {wanted} numbers, but gave {found[:60]}.")
    return np.ma.filled(values.astype(np.float64), np.nan).reshape(shape)


def whole_number(owner: object, name: str) -> int:
    """An attribute that a user's class must set."""
    value = getattr(owner, name, None)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        found = "" if value is None else f", not {value!r}"
        raise UserError(f"{type(owner).__name__} needs {name}, a whole number from 1 up{found}.")
    return int(value)


def overridden(instance: object, names: Iterable[str]) -> str | None:
    """The first of these members that a class outside this package defines."""
    classes = [kind for kind in type(instance).__mro__ if not is_ours(kind)]
    patched = {name for name, value in vars(instance).items() if callable(value)}
    own = patched.union(*map(vars, classes))
    return next((name for name in names if name in own), None)


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == _PACKAGE


def name_of(function: Callable[..., Any]) -> str:
    inner = function.func if isinstance(function, partial) else function
    return getattr(inner, "__name__", type(inner).__name__)


def is_installed(file: str) -> bool:
    """Whether a file belongs to Python or to a package, and not to the user."""
    path = Path(file)
    libraries = (Path(prefix, "lib") for prefix in (sys.prefix, sys.base_prefix))
    return "site-packages" in path.parts or any(map(path.is_relative_to, libraries))


def described(error: BaseException) -> str:
    """An error in a user's code, with the last line of their own which it passed."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [
        frame
        for frame in frames
        if frame.filename == frames[0].filename
        or (Path(frame.filename).is_absolute() and not is_installed(frame.filename))
    ]
    place = f", at line {own[-1].lineno} of {own[-1].filename}" if own else ""
    return f"{type(error).__name__}: {error}{place}."
