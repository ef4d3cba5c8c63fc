"""Fits as tasks: one for each column, then one for each copula, before the cells that need them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from ...cluster.allocator import keep_freed_blocks
from ...estimators.arrays import Matrix
from ...estimators.fitting import fit_copula
from ...estimators.fitting.garch import fit_garch
from ...estimators.fitting.result import NormalLimit
from ...estimators.fitting.semiparametric import fit_margin
from ..store.contents import Failure
from ..store.fits import ColumnFit, CopulaFit
from ..store.layout import Store
from ..study import Cell
from ..study.orders import ColumnOrder, CopulaOrder, Orders
from .job import Job, Task, Work

_WAVE = 16  # models that are fitted before their cells run, so that a long sweep yields as it goes


def unfitted(cells: list[Cell], store: Store) -> list[Orders]:
    """The models of which some fit is not stored."""
    models = {cell.inputs.orders.key: cell.inputs.orders for cell in cells if cell.inputs.orders}
    stored = cache(store.has_fit)
    return [orders for orders in models.values() if not all(map(stored, _subjects(orders)))]


def waves(models: list[Orders], jobs: list[Job], store: Store) -> Iterator[list[Work]]:
    """Lists of work, each to be finished before the next is asked for."""
    waiting: dict[str, list[Job]] = {orders.key: [] for orders in models}
    ready: list[Job] = []
    for job in jobs:
        waiting.get(job.orders.key if job.orders else "", ready).append(job)
    yield [*ready]

    failures: dict[str, Failure] = {}

    def lacks(key: str) -> bool:
        return key not in failures and not store.has_fit(key)

    for first in range(0, len(models), _WAVE):
        wave = models[first : first + _WAVE]
        for job in (job for orders in wave for job in waiting[orders.key]):
            job.record_start()  # a cell's work begins with its fits
        columns = {order.key: order for orders in wave for order in orders.columns.values()}
        yield [
            _FitJob(key, partial(_column_task, order, store), failures)
            for key, order in columns.items()
            if lacks(key)
        ]
        losses = lru_cache(1)(partial(_losses, store))
        copulas = {
            order.key: partial(_copula_task, order, partial(losses, orders), store)
            for orders in wave
            if not any(column.key in failures for column in orders.columns.values())
            for order in orders.copulas
        }
        yield [_FitJob(key, task, failures) for key, task in copulas.items() if lacks(key)]

        ready = []
        for orders in wave:
            failure = _first_failure(orders, failures)
            for job in waiting[orders.key]:
                job.fail(failure) if failure else ready.append(job)
        yield [*ready]


def fit_column(order: ColumnOrder) -> ColumnFit:
    keep_freed_blocks()
    garch = None if order.arma is None else fit_garch(order.values, order.arma)
    losses = -garch.residuals[garch.residuals != 0] if garch else order.values
    return ColumnFit(garch, fit_margin(losses, order.tail_share))


def fit_dependence(losses: Matrix, order: CopulaOrder) -> CopulaFit:
    keep_freed_blocks()
    named = _Named([name for name, _ in order.columns], losses)
    fit = fit_copula(
        named, order.name, method=order.method, groups=order.groups, tie_points=order.tie_points
    )
    parameters = {name: np.asarray(value).tolist() for name, value in fit.parameters.items()}
    sizes = fit.log_likelihood, fit.n_parameters, fit.n_rows
    benign = tuple(text for text in fit.failures if isinstance(text, NormalLimit))
    failures = tuple(text for text in fit.failures if text not in benign)
    return CopulaFit(order.name, fit.method, parameters, *sizes, failures, benign + fit.cautions)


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


def _column_task(order: ColumnOrder, store: Store) -> Task:
    return Task(fit_column, {}, (order,), partial(store.save_fit, order.key))


def _copula_task(order: CopulaOrder, losses: Callable[[], Matrix], store: Store) -> Task:
    return Task(fit_dependence, {}, (losses(), order), partial(store.save_fit, order.key))


def _losses(store: Store, orders: Orders) -> Matrix:
    """What the copulas of a model are fitted to: for assets, the days that no GARCH skipped."""
    losses, kept = [], np.True_
    for column in orders.columns.values():
        if (fit := store.column_fit(column.key)) is None:
            raise ValueError("a stored fit has gone missing. Run the study again.")
        losses.append(-fit.garch.residuals if fit.garch else column.values)
        kept = kept & ((losses[-1] != 0) | (fit.garch is None))
    return np.asarray(np.column_stack(losses)[kept])


def _subjects(orders: Orders) -> dict[str, str]:
    """What each fit is of, by its key."""
    columns = {order.key: f'"{name}"' for name, order in orders.columns.items()}
    return columns | {order.key: f"the {order.name} copula" for order in orders.copulas}


def _first_failure(orders: Orders, failures: dict[str, Failure]) -> Failure | None:
    for key, subject in _subjects(orders).items():
        if failure := failures.get(key):
            cause = failure.message.removeprefix("ValueError: ")
            return Failure(f"{subject} could not be fitted: {cause}", failure.traceback)
    return None
