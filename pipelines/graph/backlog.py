"""The jobs that a study has left, and how they are handed out.

A job's cost is not known before it has run. So each starts within a batch: one task that takes as
many jobs as have lately fitted into a second. A job that proves longer comes back with its pilot,
and goes on with a task for each replication.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from ...estimators.clock import wall_seconds
from ...estimators.measures import Grouping, by_component
from ..store.contents import Failure, Outcome, Start
from ..store.fits import Fits
from ..store.inventory import Inventory
from ..store.layout import Store, failure_path, folder_of, pilot_path, start_path
from ..study import Cell
from ..study.recipe import Inputs, Recipe
from .job import Job, Progress
from .merging import Order
from .pieces import USUAL_TASK
from .tasks import Problem
from .work import Task, Work, as_tasks, size_of

Advance = Callable[[float], None]
"""Told of progress, in cells."""

_MOST_JOBS, _MOST_BYTES = 256, 2**22  # of a batch, and of the files and inputs that it carries
_BATCHES_PER_THREAD = 3  # at least, so that the last ones are short
_INDEX_EVERY = 60.0  # seconds, or so many times as long as writing it took


class Ledger:
    """Tells the inventory and the progress bar of what the jobs have done."""

    def __init__(self, inventory: Inventory, advance: Advance) -> None:
        self.inventory, self.advance = inventory, advance
        self._index_at = time.monotonic() + _INDEX_EVERY
        self.refresh: Callable[[], None] = lambda: None
        """Called whenever evaluations have been stored."""
        self.inputs_with_fits = lru_cache(4)(self._inputs_with_fits)

    def note(self, order: Order, state: Outcome | Failure) -> None:
        self.inventory.note(order.entry, state)
        if (began := time.monotonic()) > self._index_at:  # for `status`, and in case of a kill
            self.inventory.save_index()
            self._index_at = began + _INDEX_EVERY * max(time.monotonic() - began, 1)

    def _inputs_with_fits(self, inputs: Inputs) -> Inputs:
        """In place of the data, which the workers no longer need."""
        if (keys := inputs.fit_keys) is None:
            return inputs
        if (fits := self.inventory.store.fits(keys)) is None:
            raise ValueError("a stored fit has gone missing. Run the study again.")
        return Inputs({**inputs.bulk, "fits": fits}, ())


class CellWork:
    """The driver's side of the job of some cells that share a pilot."""

    def __init__(self, cells: Iterable[Cell], ledger: Ledger) -> None:
        self.cells = sorted(cells, key=lambda cell: (cell.entry.sizes, cell.entry.replications))
        self._ledger, self._store = ledger, ledger.inventory.store
        self._files = ledger.inventory.files_of(self.cells[0].entry)
        self._noted, self._shown, self._started = 0, 0.0, False
        self.job = self._job()

    @property
    def reads(self) -> list[str]:
        """All that its job could look at."""
        return [*self._files, *self.job.base_keys]

    @property
    def stored_bytes(self) -> int:
        return sum(about.size for about in self._files.values())

    def prepare(self) -> Inputs:
        """Its inputs, once the fits and the base are finished. Raises ValueError if one is not."""
        inputs = self._ledger.inputs_with_fits(self.cells[0].inputs)
        self.job.orders = [self._order(cell, inputs.bulk.get("fits")) for cell in self.cells]
        return inputs

    def record_start(self) -> None:
        if self._started:
            return
        self._started = True
        for entry in (order.entry for order in self.job.remaining):
            self._store.write(start_path(entry), Start(time.time()))
            self.job.notes.add(start_path(entry))
            if failure_path(entry) in self.job.notes:
                self._store.files.delete(failure_path(entry))
                self._ledger.inventory.note(entry, None)

    def steps(self) -> Iterator[list[Task]]:
        inputs = self.prepare()
        self.record_start()
        for step in self.job.steps(self._store, inputs):
            yield list(map(self._reported, step))
        self.report()

    def fail(self, failure: Failure) -> None:
        for order in self.job.remaining:
            self._store.write(failure_path(order.entry), failure)
            self._store.files.delete(start_path(order.entry))
            self.job.progress.states.append(failure)
        self.job.progress.sampling = None
        self.report()

    def report(self) -> None:
        job, progress = self.job, self.job.progress
        for order, state in list(zip(job.orders, progress.states, strict=False))[self._noted :]:
            self._ledger.note(order, state)
        self._ledger.advance(progress.cells - self._shown)
        self._noted, self._shown = len(progress.states), progress.cells
        if not job.remaining:
            progress.pilot = None

    def _reported(self, task: Task) -> Task:
        def keep(result: Any) -> list[Task]:
            following = as_tasks(task.keep(result))
            self.report()
            return list(map(self._reported, following))

        return replace(task, keep=keep)

    def _job(self) -> Job:
        first, manifest = self.cells[0], self._ledger.inventory.manifest
        problem = replace(problem_for(first), keeps_samples=manifest.keep == "samples")
        entries = [cell.entry for cell in self.cells]
        notes = {path(entry) for entry in entries for path in (start_path, failure_path)}
        unkept: list[str] = []
        # Another study's outcome may rest on what is here.
        others = any(key.startswith(f"{folder_of(first.entry)}/outcome-") for key in self._files)
        if manifest.keep == "results" and not others:
            unkept += {folder for entry in entries for folder in self._store.tails(entry).folders}
            unkept += [pilot_path(first.entry)] * (not manifest.keeps_pilots)
        orders = [Order(entry, first.settings.measures.asked, None) for entry in entries]
        base, keeps_tails = first.base.entry if first.base else None, manifest.keep != "results"
        return Job(problem, orders, base, keeps_tails, notes & self._files.keys(), tuple(unkept))

    def _order(self, cell: Cell, fits: Fits | None) -> Order:
        order = order_for(cell)
        if fits:
            order = replace(order, about={**order.about, **about_fits(fits, cell.recipe)})
        if not cell.base:
            return order
        if not isinstance(base := self._ledger.inventory.state(cell.base.entry), Outcome):
            raise ValueError("the base of this scenario has failed.")
        return replace(order, least_n=base.n)


def problem_for(cell: Cell) -> Problem:
    settings, simulation = cell.settings, cell.settings.simulation
    method = cell.estimator, simulation.own_options, settings.seed, simulation.per_target
    return Problem(cell.recipe, settings.targets, *method)


def order_for(cell: Cell) -> Order:
    asked, rtol = cell.settings.measures.asked, cell.settings.simulation.rtol
    groupings = _groupings_of(cell.inputs) if by_component(asked) else {}
    return Order(cell.entry, asked, rtol, 0, {"components": cell.findings.components}, groupings)


def about_fits(fits: Fits, recipe: Recipe) -> dict[str, Any]:
    """Fields of an outcome."""
    copula = fits.copulas[0].name if fits.copulas else ""
    if copula and "mixing" in recipe.settings:  # only its correlations are that fit's
        copula = "mixture"
    return {"copula": copula, "fit_failures": fits.failures, "fit_cautions": fits.cautions}


def _groupings_of(inputs: Inputs) -> dict[str, Grouping]:
    return {name: Grouping.of(labels) for name, labels in inputs.groupings.items()}


def work_for(cells: Sequence[Cell], ledger: Ledger) -> list[CellWork]:
    """What is left. Cells that are the same in all but name count once."""
    by_pilot: dict[str, dict[str, Cell]] = {}
    for cell in cells:
        if not ledger.inventory.is_finished(cell.entry):
            by_pilot.setdefault(cell.pilot_key, {})[cell.outcome_key] = cell
    ledger.advance(len(cells) - sum(map(len, by_pilot.values())))
    return [CellWork(group.values(), ledger) for group in by_pilot.values()]


class Backlog:
    """A `Supply`."""

    def __init__(self, work: Iterable[CellWork]) -> None:
        self._untried, self._long = deque(work), deque[CellWork]()
        self._seconds_per_job = USUAL_TASK

    def __call__(self, threads: int) -> Work | None:
        untried, left = self._untried, len(self._untried) + len(self._long)
        if not left:
            return None
        if self._long or untried[0].stored_bytes > _MOST_BYTES:
            work = (self._long or untried).popleft()
            work.job.spare = left <= threads
            return work
        most = min(USUAL_TASK / self._seconds_per_job, left / (_BATCHES_PER_THREAD * threads))
        members, sent, size = list[_Member](), set(), 0
        while untried and len(members) < min(max(int(most), 1), _MOST_JOBS):
            work = untried.popleft()
            try:
                inputs = work.prepare()
            except ValueError as error:
                work.fail(Failure(str(error), ""))
                continue
            size += work.stored_bytes
            size += size_of(inputs) if members and inputs not in sent else 0
            sent.add(inputs)
            if members and size > _MOST_BYTES:
                untried.appendleft(work)
                break
            work.job.spare = left <= threads
            members.append(_Member(work, inputs))
        return _Batch(members, self) if members else self(threads)

    def take_back(
        self, long: Iterable[CellWork], untried: Sequence[CellWork] = (), seconds_per_job: float = 0
    ) -> None:
        self._long.extend(long)
        self._untried.extendleft(reversed(untried))
        self._seconds_per_job = seconds_per_job or self._seconds_per_job


@dataclass(frozen=True)
class _Member:
    work: CellWork
    inputs: Inputs


@dataclass(frozen=True, eq=False)
class _Batch:
    members: list[_Member]
    backlog: Backlog

    def steps(self) -> Iterator[list[Task]]:
        first, *others = self.members
        if not others:
            first.work.record_start()
        jobs = [(m.work.job, None if m.inputs is first.inputs else m.inputs) for m in self.members]
        reads = list(dict.fromkeys(key for member in self.members for key in member.work.reads))
        shared = {f"inputs-{first.inputs.key}": first.inputs}
        yield [Task(run_jobs, shared, (jobs,), self._keep, reads)]

    def fail(self, failure: Failure) -> None:
        """Unless it is plain which cell is at fault, each is tried by itself."""
        work = [member.work for member in self.members]
        if sum(len(each.cells) for each in work) == 1:
            work[0].fail(failure)
        else:
            self.backlog.take_back(work)

    def _keep(self, result: tuple[list[Progress], float]) -> None:
        (reports, seconds), work = result, [member.work for member in self.members]
        tried = work[: len(reports)]
        for each, progress in zip(tried, reports, strict=True):
            each.job.progress = progress
            each.report()
        long = (each for each in tried if each.job.remaining)
        self.backlog.take_back(long, work[len(tried) :], seconds / len(tried))


def run_jobs(
    store: Store, shared: Inputs, jobs: list[tuple[Job, Inputs | None]]
) -> tuple[list[Progress], float]:
    """On a worker: how far each of the first so many jobs has come, and the seconds that took."""
    began, reports = wall_seconds(), []
    # One of several cells that raises goes back, and fails by itself.
    survived = [Exception] * (sum(len(job.orders) for job, _ in jobs) > 1)
    for job, own in jobs:
        with suppress(*survived):
            _run_while_short(job, store, own or shared)
        reports.append(job.progress if job.remaining else Progress(job.progress.states))
        if wall_seconds() > began + 2 * USUAL_TASK:
            break
    return reports, wall_seconds() - began


def _run_while_short(job: Job, store: Store, inputs: Inputs) -> None:
    until = wall_seconds() + USUAL_TASK
    for step in job.steps(store, inputs):
        if sum(task.seconds for task in step) > job.shortest:
            return
        for task in step:
            if task.seconds and wall_seconds() > until:
                return
            task.run_here(store)
