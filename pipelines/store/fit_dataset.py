"""The parameters and diagnostics of all the fits of a study, as one dataset."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from .contents import Manifest
from .datasets import sweep_coordinates
from .fits import ColumnFit, CopulaFit, Fits

Row = dict[str, Any]


def fit_dataset(manifest: Manifest, fits: Iterable[Fits | None]) -> xr.Dataset:
    """From those of each of the manifest's models. What a cell lacks is NaN, or empty."""
    columns: list[dict[str, Row]] = []
    copulas: list[dict[str, Row]] = []
    for each in fits:
        columns.append({k: _of_column(fit) for k, fit in each.columns.items()} if each else {})
        copulas.append({fit.name: _of_copula(fit) for fit in each.copulas} if each else {})
    variables, coordinates = {}, sweep_coordinates(manifest)
    for dimension, models in (("component", columns), ("candidate", copulas)):
        labels = list(dict.fromkeys(label for model in models for label in model))
        examples = {k: v for model in models for row in model.values() for k, v in row.items()}
        cells = [{} if number is None else models[number] for number in manifest.cell_fits]
        sizes = manifest.sizes | {dimension: len(labels)}
        coordinates[dimension] = np.array(labels, object)
        for name, example in examples.items():
            blank, kind = ("", object) if isinstance(example, str) else (math.nan, float)
            values = [[cell.get(label, {}).get(name, blank) for label in labels] for cell in cells]
            variables[name] = list(sizes), np.array(values, kind).reshape(list(sizes.values()))
    return xr.Dataset(variables, coordinates)


def _of_column(fit: ColumnFit) -> Row:
    row: Row = {"rows": fit.margin.n_rows}
    if garch := fit.garch:
        shown = "log_likelihood", "aic", "ljung_box", "ljung_box_squares"
        row |= {"next_mean": garch.next_mean, "next_volatility": garch.next_volatility}
        row |= {f"garch_{name}": value for name, value in garch.parameters.items()}
        row |= {f"garch_{name}": getattr(garch, name) for name in shown}
    if counts := fit.frequency:
        row |= {f"frequency_{name}": getattr(counts, name) for name in ("family", "mean")}
        row |= {"frequency_variance": counts.variance, "years": counts.years}
    for side, tail in (("upper", fit.margin.upper), ("lower", fit.margin.lower)):
        if tail:
            row |= {f"{side}_{name}": value for name, value in vars(tail.law).items()}
            row[f"{side}_shape_stderr"] = tail.shape_stderr
    return row | {"failures": "; ".join(fit.failures), "cautions": "; ".join(fit.cautions)}


def _of_copula(fit: CopulaFit) -> Row:
    row = {name: value for name, value in fit.parameters.items() if isinstance(value, float)}
    row |= {name: getattr(fit, name) for name in ("log_likelihood", "n_parameters", "aic", "bic")}
    texts = {"failures": "; ".join(fit.failures), "cautions": "; ".join(fit.cautions)}
    return {f"copula_{name}": value for name, value in (row | texts).items()}
