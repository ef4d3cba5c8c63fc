"""The design points and the inputs' shares, as lines of text."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from .text import describe, label

_MOST_EVENTS, _MOST_INPUTS = 4, 8


def reliability_lines(results: xr.Dataset) -> list[str]:
    """Of the first few events, with the inputs that have the largest shares."""
    if "input_share" not in results:
        return []
    events = list(itertools.islice(_events(results), _MOST_EVENTS + 1))
    more = ["The results have the design points of the other events."] * (
        len(events) > _MOST_EVENTS
    )
    return [*itertools.chain(*events[:_MOST_EVENTS]), *more]


def _events(results: xr.Dataset) -> Iterator[list[str]]:
    sizes = {name: size for name, size in results["input_share"].sizes.items() if name != "driver"}
    variables = [
        "input_share",
        *(f"design_point_{part}" for part in ("value", "distance", "share")),
    ]
    for place in np.ndindex(*sizes.values()):
        event = results[variables].isel(dict(zip(sizes, place, strict=True)))
        if not (known := int(np.isfinite(shares := event["input_share"].values).sum())):
            continue
        chosen = np.argsort(-shares, kind="stable")[: min(known, _MOST_INPUTS)]
        names = [
            f"input {name}" if name.isdigit() else name for name in event["driver"].values[chosen]
        ]
        cell = describe({str(key): event[key].item() for key in sizes if key != "threshold"})
        listed = ", ".join(
            f"{name} {100 * x:.0f} %" for name, x in zip(names, shares[chosen], strict=True)
        )
        title = f"L > {label(event['threshold'].item())}" + f" ({cell})" * (len(sizes) > 1)
        lines = [f"Shares in {title}, by the surrogate: {listed}."]
        points = zip(*(event[name].values for name in variables[1:]), strict=True)
        for values, distance, share in (point for point in points if np.isfinite(point[1])):
            at = ", ".join(
                f"{name} = {x:.4g}" for name, x in zip(names, values[chosen], strict=True)
            )
            lines.append(
                f"  design point at distance {distance:.3g}, for {100 * share:.0f} %: {at}"
            )
        yield lines
