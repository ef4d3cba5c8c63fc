"""One draw of the bootstrap: all the fits of a model again, to data that are resampled together."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ...estimators.arrays import Indices, Vector
from ...estimators.fitting import bootstrap
from ...estimators.fitting.counts import fit_counts
from ...estimators.fitting.semiparametric import fit_margin
from ..records import content_key
from ..store.fits import ColumnFit, CopulaFit, Fits
from ..study.fit_specs import ColumnSpec, FitSpecs
from .fits import copula_data, fit_column, fit_dependence

# A difference d in AIC has a standard deviation of about 2 sqrt(d) over resamples. So a copula that
# is this far behind the best would win about one draw in a thousand, and is not refitted.
_AIC_REACH = 40.0


@dataclass(frozen=True)
class Resampling:
    """It does not depend on the model, so cells with the same data get the same resample."""

    seed: int
    number: int
    reflect_shape: bool

    def seed_for(self, purpose: str) -> int:
        return int(content_key(self.seed, self.number, purpose), 16) % 2**63

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self.seed_for(purpose))


def refit(specs: FitSpecs, fits: Fits, draw: Resampling) -> Fits:
    """Raises ValueError, with the column or the copula that cannot be fitted."""
    resamples = _joint_rows(specs, fits, draw) if specs.share_rows else _own_rows(specs, draw)
    columns = {}
    for name, spec in specs.columns.items():
        try:
            columns[name] = _refit_column(spec, resamples[name], fits.columns[name], draw)
        except ValueError as error:
            raise ValueError(f'"{name}" could not be fitted: {error}') from None
    pairs = [(resamples[name].values, fit) for name, fit in columns.items()]
    rivals = {fit.name for fit in fits.copulas if fit.aic <= fits.copulas[0].aic + _AIC_REACH}
    copulas: list[CopulaFit] = []
    for copula in (each for each in specs.copulas if each.name in rivals):
        try:
            copulas.append(fit_dependence(copula_data(pairs), copula))
        except ValueError as error:
            raise ValueError(f"the {copula.name} copula could not be fitted: {error}") from None
    return Fits(columns, tuple(sorted(copulas, key=lambda fit: fit.aic)))


def _joint_rows(specs: FitSpecs, fits: Fits, draw: Resampling) -> dict[str, ColumnSpec]:
    """The same rows of every column. Those of an asset are its residuals."""
    count = len(next(iter(specs.columns.values())).values)
    rows, resamples = draw.rng("rows").integers(count, size=count), {}
    for name, spec in specs.columns.items():
        garch = fits.columns[name].garch
        resamples[name] = replace(spec, values=(garch.residuals if garch else spec.values)[rows])
    return resamples


def _own_rows(specs: FitSpecs, draw: Resampling) -> dict[str, ColumnSpec]:
    """Each row of a table is taken a Poisson number of times, by all lines that have it."""
    tables = defaultdict[str, dict[str, Indices]](dict)
    for name, spec in specs.columns.items():
        table, rows = spec.origin or (spec.key, np.arange(len(spec.values)))
        tables[table][name] = rows
    resamples = {}
    for table, lines in tables.items():
        size = max(int(rows.max()) for rows in lines.values()) + 1
        repeats = draw.rng(f"rows of {table}").poisson(size=size)
        yearly = [specs.columns[name].frequency for name in lines]
        years = max((len(each.counts) for each in yearly if each), default=1)
        scores = bootstrap.count_scores(list(lines.values()), years, draw.rng(f"years of {table}"))
        for (name, rows), frequency, own in zip(lines.items(), yearly, scores, strict=True):
            spec = specs.columns[name]
            if frequency:
                observed = frequency.counts, frequency.exposures
                counts = bootstrap.drawn_counts(*observed, own[: len(frequency.counts)])
                frequency = replace(frequency, counts=counts)
            values = np.repeat(spec.values, repeats[rows])
            resamples[name] = replace(spec, values=values, frequency=frequency)
    return resamples


def _refit_column(
    spec: ColumnSpec, resample: ColumnSpec, fit: ColumnFit, draw: Resampling
) -> ColumnFit:
    if fit.garch:
        found = _refit_asset(spec, resample.values, fit)
    else:
        yearly = resample.frequency
        frequency = fit_counts(yearly.counts, yearly.exposures, yearly.family) if yearly else None
        found = ColumnFit(None, fit_margin(resample.values, spec.tail_share, fit.margin), frequency)
    if not draw.reflect_shape:
        return found
    law = bootstrap.reflected(found.margin.law, fit.margin)
    return replace(found, margin=replace(found.margin, law=law))


def _refit_asset(spec: ColumnSpec, residuals: Vector, fit: ColumnFit) -> ColumnFit:
    """A day that the fit skipped is skipped again wherever it is drawn."""
    assert fit.garch
    moving, padded = residuals != 0, np.zeros(len(residuals))
    returns = bootstrap.rebuilt_returns(fit.garch, spec.values, residuals[moving])
    found = fit_column(replace(spec, values=returns))
    assert found.garch
    padded[moving] = found.garch.residuals
    garch = replace(bootstrap.conditioned(found.garch, spec.values), residuals=padded)
    return replace(found, garch=garch)
