"""One call of a user's loss function, and the reading of what it returns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, Matrix
from .user_code import UserError, described

HUGE = 1e150  # losses stop here, so that their squares stay finite
MAX_OUTPUTS = 64  # each costs a search of the pilot, and a tail in every replication


class Returned(NamedTuple):
    outputs: tuple[str, ...]
    parts: Array
    """By row, output and component. They may be NaN."""


class Raised(NamedTuple):
    """A call that gave nothing."""

    cause: str | BaseException
    """A text goes on from the function's name."""

    @property
    def text(self) -> str:
        return self.cause if isinstance(self.cause, str) else f"raised {described(self.cause)[:-1]}"


@dataclass(frozen=True, eq=False)
class LossCall:
    function: Callable[[Array], Any]
    name: str
    components: tuple[str, ...] = ()
    vectorized: bool = True
    outputs: tuple[str, ...] | None = None
    """None until the function has shown them."""

    def __call__(self, values: Matrix) -> Returned | Raised:
        """At one row, unless it is vectorized. Raises UserError for a result of the wrong form."""
        try:
            with np.errstate(all="ignore"):
                result = self.function(np.array(values if self.vectorized else values[0]))
        except (Exception, SystemExit) as error:
            return Raised(error)
        if isinstance(result, float) and np.isnan(result):  # whatever form its results have
            return Raised("returned NaN")
        named = self._by_name(result)
        if named is None or (self.components and set(named) == set(self.components)):
            names, results = self.same_outputs(self.outputs, ()), [result]
        else:
            names = distinct_names(f"the outputs of {self.name}", named)
            names = self.same_outputs(self.outputs, names)
            results = [named[name] for name in names]
        pairs = zip(results, places_of(names), strict=True)
        return Returned(names, np.stack([self._as_parts(*pair, values.shape) for pair in pairs], 1))

    def same_outputs(
        self, known: tuple[str, ...] | None, names: tuple[str, ...]
    ) -> tuple[str, ...]:
        """The names, in the order in which they are known. Raises UserError if they differ."""
        if len(names) > MAX_OUTPUTS or not (known is None or set(known) == set(names)):
            expected = f"over {MAX_OUTPUTS}" if known is None else f"not {list(known)}"
            raise UserError(
                f"{self.name} returned the outputs {list(names)}, which are {expected}."
            )
        return known or names

    def for_parent(self, values: Matrix) -> Returned | Raised | UserError:
        """In a form that can always be pickled."""
        try:
            answer = self(values)
        except UserError as error:
            return error
        except Exception as error:
            return UserError(f"What {self.name} returned cannot be read: {error}.")
        return Raised(answer.text) if isinstance(answer, Raised) else answer

    def _as_parts(self, result: Any, place: str, shape: tuple[int, ...]) -> Matrix:
        count, named = len(self.components), self._by_name(result)
        try:
            if count and named is not None and set(named) == set(self.components):
                result = np.column_stack([named[name] for name in self.components])
            array = np.asanyarray(result)
        except ValueError:  # ragged
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            found = f"{array.dtype} values" if array.ndim else repr(result)[:40]
            raise UserError(f"{self.name} returned {found}{place}. It must return real numbers.")
        rows, columns = shape[0], count or 1
        shapes: list[tuple[int, ...]] = [(rows, columns), *[(rows,)] * (columns == 1)]
        if rows == 1:  # whose dimension is often dropped
            shapes += [(columns,), *[()] * (columns == 1)]
        if array.shape not in shapes:
            raise UserError(f"{self.name} returned shape {array.shape}{place} {self._rule(shape)}.")
        return np.ma.filled(array.astype(np.float64), np.nan).reshape(rows, columns)

    def _rule(self, shape: tuple[int, ...]) -> str:
        count = len(self.components)
        if not self.vectorized:
            wanted = f"a number for each of the {count} components" if count else "one number"
            return f"for one row of risks. It must return {wanted}"
        wanted = f"a column for each of the {count} components, as np.column_stack does"
        usual = (
            "one loss for each row, as x.sum(axis=1) does. If it takes one row at a time, set "
            "vectorized to false"
        )
        return f"for risks of shape {shape}. It must return {wanted if count else usual}"

    def _by_name(self, result: Any) -> Mapping[Any, Any] | None:
        """A dict, a named tuple, a DataFrame with several named columns, or one row of that."""
        if isinstance(result, tuple) and (fields := getattr(result, "_fields", None)):
            return dict(zip(fields, result, strict=True))
        labels = getattr(result, "columns", () if self.vectorized else getattr(result, "index", ()))
        names = [] if callable(labels) else list(labels)
        if len(names) > 1 and all(isinstance(name, str) for name in names):
            return {name: result[name] for name in names}
        return result if isinstance(result, Mapping) else None


def places_of(outputs: Iterable[str]) -> list[str]:
    """What a message adds for each output."""
    return [f' as "{name}"' for name in outputs] or [""]


def distinct_names(what: str, names: Iterable[Any]) -> tuple[str, ...]:
    each = (names,) if isinstance(names, str) else tuple(names)
    if not (each and all(isinstance(x, str) and x for x in each) and len(set(each)) == len(each)):
        raise UserError(f"{what} must have different texts as names, not {list(each)!r:.80}.")
    return each
