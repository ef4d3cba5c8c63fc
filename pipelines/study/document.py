"""A study as it was written: a TOML file or a dict."""

import math
import os
import re
import sys
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..inputs.text import read_text
from ..limits import MAX_NESTING

Source = str | os.PathLike[str] | Mapping[str, Any]

_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){200}""")
_HINTS = {
    "\\": "Write a path with / or in 'single quotes'.",
    "\u201c\u201d\u201e\u2018\u2019": 'Use straight quotes, ".',
    "%": "Write a share as a plain number, such as 0.99.",
}


@dataclass(frozen=True)
class Document:
    name: str
    folder: Path
    """Where its relative paths start."""
    content: dict[str, Any]
    text: str = ""

    def error(self, keys: Sequence[str], cause: str) -> InputError:
        """An error about the setting at `keys`, with its line where that can be found."""
        place = [self.name]
        if line := self._line_of(keys):
            place.append(f"line {line}")
        if keys:
            place.append(".".join(keys))
        return InputError(f"{', '.join(place)}: {cause}")

    def _line_of(self, keys: Sequence[str]) -> int | None:
        lines, found = [line.partition("#")[0] for line in self.text.split("\n")], None
        for key in keys:
            pattern = re.compile(rf"(?<![\w-]){re.escape(key)}[\"']?\s*[=.\]]")
            later = (i for i in range(found or 0, len(lines)) if pattern.search(lines[i]))
            found = next(later, found)
        return None if found is None else found + 1


def read_document(source: Source) -> Document:
    if isinstance(source, Mapping):
        return Document("the study", Path(), _in_toml_types(source, "the study"))
    path = Path(source)
    text = read_text(path)
    content = _in_toml_types(parse_toml(text, str(path)), str(path))
    return Document(str(path), path.parent, content, text)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Raises InputError with the line, and with the likely cause where one is common."""
    if _LONG_KEY.search(text):  # the parser's time and memory grow with the square of its length
        raise _too_deep(name)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise _too_deep(name) from None
    except tomllib.TOMLDecodeError as error:
        if "\u00a0" in text:  # pasted from a web page or a mail
            return parse_toml(text.replace("\u00a0", " "), name)
        where = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if not where:
            raise InputError(f"{name}: this is not valid TOML: {error}.") from None
        line = text.split("\n")[int(where[1]) - 1]
        hints = [hint for marks, hint in _HINTS.items() if set(marks) & set(line)]
        cause = f"{str(error).replace(where[0], '')} in {line[:80]!r}."
        raise InputError(" ".join([f"{name}, line {where[1]}:", cause, *hints])) from None
    except ValueError as error:  # a number with more digits than Python's limit
        raise InputError(f"{name}: {str(error).partition(';')[0]}.") from None


class LabelledList(list[float]):
    """The numbers of a pandas Series whose index holds names."""

    labels: list[str]


def by_label(value: Any) -> Any:
    """For a key whose numbers may go by name."""
    return dict(zip(value.labels, value, strict=True)) if isinstance(value, LabelledList) else value


def _too_deep(name: str) -> InputError:
    return InputError(
        f"{name}: tables and lists are nested over the limit of {MAX_NESTING} levels."
    )


def _in_toml_types(value: Any, name: str, depth: int = 0) -> Any:
    """A dict may hold arrays, tuples, ranges and paths, and None for a setting left out."""
    if depth > MAX_NESTING:
        raise _too_deep(name)
    inner = partial(_in_toml_types, name=name, depth=depth + 1)
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items() if item is not None}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        labels, value = list(value.keys()) if hasattr(value, "keys") else [], value.tolist()
        if labels and all(isinstance(label, str) for label in labels):
            (labelled := LabelledList(map(inner, value))).labels = labels
            return labelled
    if isinstance(value, list | tuple | range):
        return [inner(item) for item in value]
    if type(value) is int and abs(value) > sys.float_info.max:  # as if it were written 1e400
        return math.inf if value > 0 else -math.inf
    return value + 0.0 if type(value) is float else value  # -0.0 would hash unlike 0.0
