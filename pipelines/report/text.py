"""Columns, digits and names in a terminal."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from ..printing import one_line
from ..printing import printable as printable


def columns(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> str:
    """Rows as aligned columns. Nothing is ever cut or wrapped, so a number stays a number."""
    rows = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        padding = " " * (widths[column] - cell_len(cell))
        return padding + cell if column in right else cell + padding

    return "\n".join("  ".join(map(padded, range(len(row)), row)).rstrip() for row in rows)


def label(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def to_error(value: float, error: float, like: float | None = None) -> str:
    """A number down to the second digit of its error, in the notation that suits `like`."""
    size = abs(value if like is None else like)
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else str(value)
    if error == math.inf:  # no digit is sure, and ten would suggest otherwise
        value = float(f"{value:.3g}")
    if not 0 < error < math.inf:
        return f"{value:,.10g}"
    last = math.floor(math.log10(error)) - 1
    if 0 < size < 0.01 or size >= 1e12:
        digits = min(max(math.floor(math.log10(abs(value))) - last, 0), 15)
        mantissa, exponent = f"{value:.{digits}e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{round(value, -last):,.{max(-last, 0)}f}"


def two_digits(value: float) -> str:
    if not math.isfinite(value):
        return ""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,g}" if rounded < 1e6 else f"{value:.1e}".replace("e+0", "e").replace("+", "")


def in_bytes(size: float) -> str:
    power = min(int(math.log10(max(size, 1)) // 3), 4)
    return f"{two_digits(size / 1000**power)} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def in_digits(row: Mapping[str, Any]) -> list[str]:
    value, error, ends = row["value"], row["stderr"], (row["low"], row["high"])
    if math.isnan(value):
        return ["unknown", "", " to ".join(f"{end:,.4g}" for end in ends), ""]
    if math.isinf(value):
        return [str(value), "", "", ""]
    if error == 0:
        known = math.isnan(row["variance_reduction"]) and not row["flags"]
        return [to_error(value, 0), "exact" if known else "0", "", ""]
    like = value or row["high"]
    if all(number == round(number) for number in (value, *ends) if math.isfinite(number)):
        error = max(error, 10)  # a whole number needs no decimals
    low, high = (to_error(end, error, like) for end in ends)
    reduction = two_digits(row["variance_reduction"])
    stderr = to_error(row["stderr"], row["stderr"], like)
    return [to_error(value, error), stderr, f"{low} to {high}", reduction]


def describe(labels: Mapping[str, Any]) -> str:
    """A cell, by its place in the sweep."""
    return ", ".join(f"{name} = {label(value)}" for name, value in labels.items()) or "the cell"
