"""Results as a table for a terminal."""

import html
import math

import xarray as xr

from ...estimators.description import html_table
from ...estimators.measures import MEASURES, Flag
from .forecasts import backtest_table, fit_remarks
from .rows import Row, cells_of
from .text import columns, counted, describe, in_digits, label, printable, to_error, two_digits

_HEADER = ["measure", "estimate", "std error", "95 % interval", "variance reduction"]
_MOST_COMPONENTS, _MOST_IN_NOTEBOOK = 20, 100


def as_table(results: xr.Dataset) -> str:
    header, lines, below = _contents(results)
    numbers = len(_HEADER) - 1 + len(_changes_header(results))
    table = columns([header, *lines], right=range(len(header) - 1 - numbers, len(header) - 1))
    return "\n".join([table, "", *map(printable, below + backtest_table(results))]).rstrip()


def as_html(results: xr.Dataset, title: str = "") -> str:
    """For a notebook."""
    header, lines, below = _contents(results)
    if len(lines) > _MOST_IN_NOTEBOOK:
        below = [f"Shown are {_MOST_IN_NOTEBOOK} of {len(lines):,} rows.", *below]
    table = html_table(title, header, lines[:_MOST_IN_NOTEBOOK])
    return table + "".join(f"<p>{html.escape(printable(line))}</p>" for line in below)


def _contents(results: xr.Dataset) -> tuple[list[str], list[list[str]], list[str]]:
    """The header, the rows, and the remarks below them."""
    lines, remarks, flags = [], [], set()
    names: list[str] = []
    mean, changes = _name_of_mean(results), _changes_header(results)
    blank = [""] * len(changes)
    for labels, rows in cells_of(results, _MOST_COMPONENTS):
        names, shown = list(labels), [label(value) for value in labels.values()]
        if not rows[0]["complete"]:
            lines.append(
                [*shown, "failed" if rows[0]["error"] else "not finished", *[""] * 5, *blank]
            )
            remarks += [f"{describe(labels)} failed: {rows[0]['error']}"] * bool(rows[0]["error"])
            continue
        for row in rows:
            lines.append([*shown, _title(row, mean), *in_digits(row), *_change(row), row["flags"]])
            flags.update(row["flags"].split())
        if day := rows[0].get("realised_date"):
            loss = rows[0]["realised_loss"]
            passed = (row["measure"] == "value_at_risk" and loss > row["value"] for row in rows)
            remark = "beyond VaR" * any(passed)
            lines.append(
                [
                    *shown,
                    f"loss on {day}",
                    to_error(loss, abs(loss) / 1000),
                    "",
                    remark,
                    "",
                    "",
                    *blank,
                ]
            )
    cut = results["complete"].any().item() and results.sizes.get("component", 0) > _MOST_COMPONENTS
    remarks += ["The largest contributions are shown. `show --format csv` has them all."] * cut
    remarks += [
        about.note for name, about in MEASURES.items() if about.note and f"{name}_stderr" in results
    ]
    remarks += [f"{flag}: {flag.explanation}." for flag in Flag if flag in flags]
    header = [*names, *_HEADER, *changes, "flags" if flags else ""]
    return header, lines, [*_effort(results), *fit_remarks(results), *remarks]


def _changes_header(results: xr.Dataset) -> list[str]:
    return ["change", "std error"] * ("own_pilot" in results)


def _change(row: Row) -> list[str]:
    if "change" not in row:
        return []
    value, error = row["change"], row["change_stderr"]
    if math.isnan(value) or value == error == 0:
        return ["", ""]
    return ["+" * (value > 0) + to_error(value, error), to_error(error, error, value)]


def _name_of_mean(results: xr.Dataset) -> str:
    return str(results["expected_loss"].attrs["long_name"]) if "expected_loss" in results else ""


def _title(row: Row, mean: str) -> str:
    title = MEASURES[row["measure"]].title.format(
        at=label(row["at"]), component=row.get("component")
    )
    return mean if row["measure"] == "expected_loss" else title


def _effort(results: xr.Dataset) -> list[str]:
    done = results["complete"].values
    if not done.any():
        return []
    estimators = ", ".join(sorted(set(results["estimator_used"].values[done])))
    samples = counted(int(results["samples"].sum()), "sample")
    seconds = two_digits(float(results["cpu_seconds"].sum()))
    return [f"Estimator {estimators}; {samples}; {seconds} CPU seconds."]
