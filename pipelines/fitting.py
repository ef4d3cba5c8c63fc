"""From a table of observations to copulas fitted and compared, which is `tailsweep fit`."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..estimators.fitting import Fit, compare_copulas
from ..estimators.laws.copulas import Copula
from .errors import InputError
from .inputs.numerals import parse
from .inputs.observations import Observations, read_observations
from .inputs.text import known_encoding

_OPTIONS = {"assets": "--columns", "lines": "--columns", "missing": "--missing"}
_LIST_KEY = re.compile(rf"\b({'|'.join(_OPTIONS)}) = (\[.*?\])(?=[.;])")


def observations_in(
    path: Path, *, encoding: str | None, missing: Sequence[str] | None, **options: Any
) -> Observations:
    """`read_observations` for the command line, whose options stand for a study's keys."""
    try:
        encoding = encoding and known_encoding(encoding)
    except ValueError as error:
        raise InputError(f"--encoding: {error}") from None
    codes = [_code(text) for text in missing if text != "[]"] if missing else None
    try:
        return read_observations(path, encoding=encoding, missing=codes, **options)
    except InputError as error:
        message = _LIST_KEY.sub(_as_option, str(error))
        message = re.sub(r"\b(decimal|sheet|encoding) = ", r"--\1 ", message)
        message = message.replace('set returns = "simple" or returns = "log"', "drop --returns")
        message = message.replace(" in column.", " in --column.")
        raise InputError(message) from None


def compare_families(
    source: str,
    observations: Observations,
    families: Sequence[str],
    groups: Sequence[str],
    tie_points: int,
) -> list[Fit[Copula]]:
    """The best AIC first. Without `families`, all are fitted."""
    names = [family.lower() for family in families]
    try:
        return compare_copulas(
            observations, names or None, groups=groups or None, tie_points=tie_points
        )
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None


def _code(text: str) -> float | str:
    return text if math.isnan(number := parse(text, ".")) else number


def _as_option(match: re.Match[str]) -> str:
    try:
        values = ",".join(map(str, json.loads(match[2]))) if match[2] != "[]" else "[]"
    except ValueError:
        return match[0]
    return f'{_OPTIONS[match[1]]}="{values}"'
