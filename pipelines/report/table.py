"""Results as a table for a terminal."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...estimators.measures import BY_COMPONENT, Flag
from ..store.contents import Manifest
from .forecasts import backtest_table, fit_remarks
from .rows import Row, cells_of
from .text import columns, counted, label, printable, to_error, two_digits

_HEADER = ["measure", "estimate", "std error", "95 % interval", "variance reduction"]
_MOST_COMPONENTS = 20


def as_table(results: xr.Dataset) -> str:
    lines, remarks, flags = [], [], set()
    names: list[str] = []
    cut, mean = False, _name_of_mean(results)
    for (labels, rows), realised in zip(cells_of(results), _realised(results), strict=True):
        names, shown = list(labels), [label(value) for value in labels.values()]
        if not rows[0]["complete"]:
            lines.append([*shown, "failed" if rows[0]["error"] else "not finished", *[""] * 5])
            remarks += [f"{describe(labels)} failed: {rows[0]['error']}"] * bool(rows[0]["error"])
            continue
        largest = _largest(rows)
        cut |= len(largest) < len(rows)
        for row in largest:
            lines.append([*shown, _title(row, mean), *in_digits(row), row["flags"]])
            flags.update(row["flags"].split())
        if realised:
            day, loss = realised
            passed = (row["measure"] == "value_at_risk" and loss > row["value"] for row in rows)
            remark = "beyond VaR" * any(passed)
            lines.append(
                [*shown, f"loss on {day}", to_error(loss, abs(loss) / 1000), "", remark, "", ""]
            )
    header = [*names, *_HEADER, "flags" if flags else ""]
    table = columns([header, *lines], right=range(len(names) + 1, len(names) + 5))
    remarks += ["The largest contributions are shown. `show --format csv` has them all."] * cut
    remarks += [f"{flag}: {flag.explanation}." for flag in Flag if flag in flags]
    below = [*_effort(results), *fit_remarks(results), *remarks, *backtest_table(results)]
    return "\n".join([table, "", *map(printable, below)]).rstrip()


def describe(labels: Row) -> str:
    """A cell, by its place in the sweep."""
    return ", ".join(f"{name} = {label(value)}" for name, value in labels.items()) or "the cell"


def cell_names(manifest: Manifest) -> Iterator[str]:
    for place in np.ndindex(*manifest.sizes.values()):
        at = dict(zip(manifest.sizes, place, strict=True))
        yield describe({k: v.values[at[v.dimension]] for k, v in manifest.coordinates.items()})


def _realised(results: xr.Dataset) -> list[tuple[str, float] | None]:
    if "realised_loss" not in results:
        return [None] * results["complete"].size
    days, losses = (results[name].values.ravel() for name in ("realised_date", "realised_loss"))
    return [(day, loss) if day else None for day, loss in zip(days, losses, strict=True)]


def _largest(rows: list[Row]) -> list[Row]:
    kept = []
    for _, run in itertools.groupby(rows, lambda row: (row["measure"], row["at"])):
        if len(alike := list(run)) > _MOST_COMPONENTS:
            alike = sorted(alike, key=lambda row: -abs(row["value"]))[:_MOST_COMPONENTS]
        kept += alike
    return kept


def _name_of_mean(results: xr.Dataset) -> str:
    return str(results["expected_loss"].attrs["long_name"]) if "expected_loss" in results else ""


def _title(row: Row, mean: str) -> str:
    at = label(row["at"])
    return {
        "tail_probability": f"P(L > {at})",
        "stop_loss": f"E(L - {at})+",
        "value_at_risk": f"VaR {at}",
        "expected_shortfall": f"ES {at}",
        BY_COMPONENT: f"ES {at} from {row.get('component')}",
        "expected_loss": mean,
    }[row["measure"]]


def in_digits(row: Row) -> list[str]:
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


def _effort(results: xr.Dataset) -> list[str]:
    done = results["complete"].values
    if not done.any():
        return []
    estimators = ", ".join(sorted(set(results["estimator_used"].values[done])))
    samples = counted(int(results["samples"].sum()), "sample")
    seconds = two_digits(float(results["cpu_seconds"].sum()))
    return [f"Estimator {estimators}; {samples}; {seconds} CPU seconds."]
