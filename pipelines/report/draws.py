"""What the table, the page, `status` and `check` say of a bootstrap."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ...estimators.measures import Flag
from ..store.contents import DRAW, Failure, Outcome
from ..store.fit_flags import FIT_FLAGS
from ..store.inventory import Inventory
from .text import counted, to_error, two_digits

if TYPE_CHECKING:
    import xarray as xr

FIT_PARTS = ("fit_low", "fit_high", "fit_flags")

_MOST_CAUSES = 3


def fit_interval(row: Mapping[str, Any], prefix: str = "") -> str:
    """With its flags. Each end is as exact as the draws make it: to about 1 % of its distance."""
    value, flags = row[prefix.rstrip("_") or "value"], row[f"{prefix}fit_flags"]
    ends = row[f"{prefix}fit_low"], row[f"{prefix}fit_high"]
    if math.isnan(ends[0]) or (prefix and ends == (0, 0)):
        return ""

    def shown(end: float) -> str:
        error = min(abs(end - value), abs(end)) if math.isfinite(value) else abs(end)
        return to_error(end, max(error, abs(end) / 100) / 2)

    return " to ".join(map(shown, ends)) + f" ({', '.join(flags.split())})" * bool(flags)


def draw_remarks(results: "xr.Dataset") -> list[str]:
    if DRAW not in results.dims or "draw_complete" not in results:
        return []
    complete, errors = results["draw_complete"].values, results["draw_error"].values
    seconds = two_digits(float(results["draw_cpu_seconds"].sum()))
    lines = [
        f"The 95 % fit interval is from {counted(results.sizes[DRAW], 'bootstrap draw')}, which "
        f"took {seconds} CPU seconds. It allows for the limited data, and not for a wrong kind of "
        "model."
    ]
    if cells := int((~complete.all(axis=-1) & results["complete"].values).sum()):
        lines.append(
            f"It is missing in {counted(cells, 'cell')}, with draws left to run or nothing fitted."
        )
    lines += _commonest("failed", errors.ravel())
    failures = "\n".join(results["draw_fit_failures"].values.ravel()).splitlines()
    lines += _commonest("kept despite a failed fit", failures)
    names = (str(name) for name in results.variables if str(name).endswith("_fit_flags"))
    flags = {flag for name in names for flag in " ".join(set(results[name].values.flat)).split()}
    lines += [f"({flag}): {text}." for flag, text in FIT_FLAGS.items() if flag in flags]
    return lines + [f"({f}): in a draw at one end, {f.explanation}." for f in Flag if f in flags]


def draw_status(inventory: Inventory) -> tuple[list[str], int, int]:
    """Its lines, and the draws that a run would take up: those that are missing, and failed."""
    if not (entries := list(dict.fromkeys(inventory.manifest.all_draws))):
        return [], 0, 0
    left = [entry for entry in entries if not inventory.is_finished(entry)]
    states = inventory.states(left)
    failures = [state.message for state in states if isinstance(state, Failure)]
    missing = sum(not isinstance(state, Failure | Outcome) for state in states)
    counts = f"{len(entries) - len(left):,} done, {missing:,} missing, {len(failures):,} failed"
    lines = [f"bootstrap: {counted(len(entries), 'draw')}, {counts}"]
    return [f"  {line}" for line in lines + _commonest("failed", failures)], missing, len(failures)


def _commonest(verb: str, causes: Iterable[str]) -> list[str]:
    counts = Counter(filter(None, causes))
    shown = counts.most_common(_MOST_CAUSES)
    lines = [f"{counted(count, 'draw')} {verb}: {text.rstrip('.')}." for text, count in shown]
    more = len(counts) - len(shown)
    return lines + [f"And {counted(more, 'more cause')} of that."] * bool(more)
