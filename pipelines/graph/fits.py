"""Fits as tasks: one for each column, then one for each copula, before the cells that need them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from ...cluster.allocator import keep_freed_blocks
from ...estimators.arrays import Matrix, Vector
from ...estimators.fitting import fit_copula
from ...estimators.fitting.counts import fit_counts
from ...estimators.fitting.garch import fit_garch
from ...estimators.fitting.result import NormalLimit
from ...estimators.fitting.semiparametric import fit_margin
from ..store.contents import Failure
from ..store.fits import ColumnFit, CopulaFit
from ..store.layout import Store
from ..study import Cell
from ..study.fit_specs import ColumnSpec, CopulaSpec, FitSpecs
from .backlog import CellWork
from .budgeted import supply_of
from .work import Supply, Task, in_turn

_BATCH = 16  # models fitted before their cells run, so that a long sweep yields as it goes


def unfitted(cells: Sequence[Cell], store: Store) -> list[FitSpecs]:
    """The models of which some fit is not stored."""
    models = {
        cell.inputs.fit_specs.key: cell.inputs.fit_specs for cell in cells if cell.inputs.fit_specs
    }
    stored = cache(store.has_fit)
    return [specs for specs in models.values() if not all(map(stored, _subjects(specs)))]


def phases(models: list[FitSpecs], jobs: list[CellWork], store: Store) -> Iterator[Supply]:
    """Each is to be finished before the next is asked for."""
    waiting: dict[str, list[CellWork]] = {specs.key: [] for specs in models}
    ready: list[CellWork] = []
    for job in jobs:
        specs = job.cells[0].inputs.fit_specs
        waiting.get(specs.key if specs else "", ready).append(job)
    yield supply_of(ready)

    failures: dict[str, Failure] = {}

    def lacks(key: str) -> bool:
        return key not in failures and not store.has_fit(key)

    for first in range(0, len(models), _BATCH):
        batch = models[first : first + _BATCH]
        for job in (job for specs in batch for job in waiting[specs.key]):
            job.record_start()  # a cell's work begins with its fits
        columns = {spec.key: spec for specs in batch for spec in specs.columns.values()}
        yield in_turn(
            _FitJob(key, partial(_column_task, spec, store), failures)
            for key, spec in columns.items()
            if lacks(key)
        )
        losses = lru_cache(1)(partial(_losses, store))
        copulas = {
            spec.key: partial(_copula_task, spec, partial(losses, specs), store)
            for specs in batch
            if not any(column.key in failures for column in specs.columns.values())
            for spec in specs.copulas
        }
        yield in_turn(_FitJob(key, task, failures) for key, task in copulas.items() if lacks(key))

        ready = []
        for specs in batch:
            failure = _first_failure(specs, failures)
            for job in waiting[specs.key]:
                job.fail(failure) if failure else ready.append(job)
        yield supply_of(ready)


def fit_column(spec: ColumnSpec) -> ColumnFit:
    keep_freed_blocks()
    garch = None if spec.arma is None else fit_garch(spec.values, spec.arma)
    losses = -garch.residuals[garch.residuals != 0] if garch else spec.values
    yearly = spec.frequency
    frequency = fit_counts(yearly.counts, yearly.exposures, yearly.family) if yearly else None
    return ColumnFit(garch, fit_margin(losses, spec.tail_share), frequency)


def copula_data(columns: Sequence[tuple[Vector, ColumnFit]]) -> Matrix:
    """What the copulas of a model are fitted to: for assets, the days that no GARCH skipped."""
    losses, kept = [], np.True_
    for values, fit in columns:
        losses.append(-fit.garch.residuals if fit.garch else values)
        kept = kept & ((losses[-1] != 0) | (fit.garch is None))
    return np.asarray(np.column_stack(losses)[kept])


def fit_dependence(losses: Matrix, spec: CopulaSpec) -> CopulaFit:
    keep_freed_blocks()
    named = _Named([name for name, _ in spec.columns], losses)
    fit = fit_copula(
        named, spec.name, method=spec.method, groups=spec.groups, tie_points=spec.tie_points
    )
    parameters = {name: np.asarray(value).tolist() for name, value in fit.parameters.items()}
    sizes = fit.log_likelihood, fit.n_parameters, fit.n_rows
    benign = tuple(text for text in fit.failures if isinstance(text, NormalLimit))
    failures = tuple(text for text in fit.failures if text not in benign)
    return CopulaFit(spec.name, fit.method, parameters, *sizes, failures, benign + fit.cautions)


@dataclass(frozen=True, eq=False)
class _Named:
    """Like a DataFrame, as far as a fit can tell."""

    columns: list[str]
    values: Matrix

    def __array__(self, dtype: None = None, copy: None = None) -> Matrix:
        return self.values


@dataclass(frozen=True, eq=False)
class _FitJob:
    key: str
    task: Callable[[], Task]
    """Made only when its turn comes, since it holds the data."""
    failures: dict[str, Failure]

    def steps(self) -> Iterator[list[Task]]:
        yield [self.task()]

    def fail(self, failure: Failure) -> None:
        self.failures[self.key] = failure


def _column_task(spec: ColumnSpec, store: Store) -> Task:
    return Task(fit_column, {}, (spec,), partial(store.save_fit, spec.key))


def _copula_task(spec: CopulaSpec, losses: Callable[[], Matrix], store: Store) -> Task:
    return Task(fit_dependence, {}, (losses(), spec), partial(store.save_fit, spec.key))


def _losses(store: Store, specs: FitSpecs) -> Matrix:
    pairs = []
    for column in specs.columns.values():
        if (fit := store.column_fit(column.key)) is None:
            raise ValueError("a stored fit has gone missing. Run the study again.")
        pairs.append((column.values, fit))
    return copula_data(pairs)


def _subjects(specs: FitSpecs) -> dict[str, str]:
    """What each fit is of, by its key."""
    columns = {spec.key: f'"{name}"' for name, spec in specs.columns.items()}
    return columns | {spec.key: f"the {spec.name} copula" for spec in specs.copulas}


def _first_failure(specs: FitSpecs, failures: dict[str, Failure]) -> Failure | None:
    for key, subject in _subjects(specs).items():
        if failure := failures.get(key):
            cause = failure.message.removeprefix("ValueError: ")
            return Failure(f"{subject} could not be fitted: {cause}", failure.traceback)
    return None
