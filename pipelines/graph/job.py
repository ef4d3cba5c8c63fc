"""The steps from whatever is stored to the outcomes of the cells that share a pilot."""

import time
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

from ...estimators.measures import Flag
from ..store.contents import Entry, Failure, Outcome, Pilot, Start
from ..store.datasets import measure
from ..store.fits import FitKeys, Fits
from ..store.layout import Store
from ..store.reading import estimates_of, is_finished
from ..store.tails import Checkpoint, Piece, Span, TailStore
from ..study import Cell
from ..study.recipe import Inputs
from . import tasks
from .pieces import Tree

Advance = Callable[[float], None]
"""Told of progress, in cells."""


@dataclass(frozen=True)
class Task:
    """Computes `function(*shared.values(), *arguments)`, and hands the result to `keep`.

    That may return a task to go on with.
    """

    function: Callable[..., Any]
    shared: dict[str, Any]
    """Bulky arguments by content key. Each is sent once, however many tasks use it."""
    arguments: tuple[Any, ...]
    keep: Callable[[Any], "Task | None"]


class Work(Protocol):
    def steps(self) -> Iterator[list[Task]]:
        """Lists of tasks, each to be finished before the next is asked for.

        Calling this again starts over from what is stored.
        """

    def fail(self, failure: Failure) -> None: ...


def entry_of(cell: Cell) -> Entry:
    simulation = cell.settings.simulation
    effort = simulation.points, tuple(simulation.sizes), simulation.replications
    return Entry(cell.pilot_key, cell.outcome_key, *effort)


def fit_keys_of(inputs: Inputs) -> FitKeys | None:
    if (specs := inputs.fit_specs) is None:
        return None
    columns = {name: spec.key for name, spec in specs.columns.items()}
    return FitKeys(columns, tuple(spec.key for spec in specs.copulas))


def jobs_for(cells: list[Cell], store: Store, advance: Advance) -> list["Job"]:
    """The work that is left. Cells that are the same in all but name count once."""
    by_pilot: dict[str, dict[str, Cell]] = {}
    finished: set[str] = set()
    for cell in cells:
        group, key = by_pilot.setdefault(cell.pilot_key, {}), cell.outcome_key
        if key in group:
            advance(1)
        elif key in finished or is_finished(store, entry_of(cell)):
            finished.add(key)
            advance(1)
        else:
            group[key] = cell
    groups = filter(None, by_pilot.values())
    return [Job(list(group.values()), store, advance, finished) for group in groups]


class Job:
    """Its cells run from the smallest up, so that each builds on the tails of those before."""

    def __init__(
        self, cells: list[Cell], store: Store, advance: Advance, finished: Set[str]
    ) -> None:
        """`finished` holds the keys of the outcomes that are known to be sound."""
        self._cells = sorted(cells, key=lambda c: (entry_of(c).sizes, entry_of(c).replications))
        self._store, self._advance, self._finished = store, advance, finished
        self._shown = 0.0  # of the current cell's progress
        self._started = False
        first, settings = cells[0], cells[0].settings
        self._inputs, self.fit_specs = first.inputs, first.inputs.fit_specs
        self._problem = tasks.Problem(
            first.recipe,
            settings.targets,
            first.estimator,
            settings.simulation.own_options,
            settings.seed,
            settings.simulation.per_target,
        )

    def record_start(self) -> None:
        if not self._started:
            self._started = True
            for cell in self._cells:
                self._store.save_start(entry_of(cell), Start(time.time()))

    def steps(self) -> Iterator[list[Task]]:
        self.record_start()
        inputs, fits = self._inputs, self._fits()
        if fits:  # in place of the data, which the workers no longer need
            inputs = Inputs({**inputs.bulk, "fits": fits}, ())
        shared = {f"inputs-{inputs.key}": inputs}
        entry = entry_of(self._cells[0])
        pilots = [self._store.pilot(entry)]
        if pilots[0] is None:

            def keep(pilot: Pilot) -> None:
                self._store.save_pilot(entry, pilot)
                pilots[0] = pilot

            yield [Task(tasks.calibrate, shared, (self._problem,), keep)]
        assert pilots[0] is not None
        self._discard_mislabelled(pilots[0])
        while self._cells:
            yield from self._simulate(self._cells[0], pilots[0], shared, fits)
            self._finish_cell()

    def fail(self, failure: Failure) -> None:
        while self._cells:
            self._store.save_failure(entry_of(self._cells[0]), failure)
            self._finish_cell()

    def _fits(self) -> Fits | None:
        if (keys := fit_keys_of(self._inputs)) is None:
            return None
        if (fits := self._store.fits(keys)) is None:
            raise ValueError("a stored fit has gone missing. Run the study again.")
        return fits

    def _discard_mislabelled(self, pilot: Pilot) -> None:
        """First the outcomes that may have been read from such tails, also other studies'."""
        for entry in map(entry_of, self._cells):
            tail_store = self._store.tails(entry)
            if spans := [
                span for span in tail_store.spans() if tail_store.is_mislabelled(span, pilot)
            ]:
                self._store.clear_outcomes(entry.pilot, keep=self._finished)
                for span in spans:
                    tail_store.delete(span)

    def _simulate(
        self, cell: Cell, pilot: Pilot, inputs: dict[str, Inputs], fits: Fits | None
    ) -> Iterator[list[Task]]:
        entry, simulation = entry_of(cell), cell.settings.simulation
        tail_store, tree = self._store.tails(entry), Tree(simulation.n, pilot.work, pilot.stages)
        shared = inputs | {f"plan-{pilot.key}": pilot}
        for n in entry.sizes:
            wanted = Span(range(entry.replications), range(n))
            stored = _load(tail_store, tree, wanted, pilot)
            missing = tree.missing(wanted)
            # How often n will double is not known, so each round takes half of what is left.
            share = (1 - self._shown) / (1 if n == entry.sizes[-1] else 2) / max(len(missing), 1)
            keep = partial(self._keep, tail_store, pilot, tree, share)
            task = Task(tasks.replicate, shared, (self._problem, simulation.points), keep)
            yield [
                _next_stage(task, tail_store, pilot, tail_store.checkpoint(span, pilot))
                if tree.is_long_branch(span)
                else replace(task, arguments=(*task.arguments, span))
                for span in missing
            ]

            whole = tree.merged(wanted, pilot)
            _compact(tail_store, pilot, whole, stored + missing)
            asked = cell.settings.measures.asked
            estimates = estimates_of(pilot, whole, entry.replications, asked)
            judged = measure(estimates, asked, simulation.rtol)
            if not any(Flag.TOLERANCE in e.flags for row in judged.values() for e in row):
                break
        seconds = pilot.cpu_seconds + float(whole.cpu_seconds.sum())
        outcome = Outcome.of(pilot, n, entry.replications, seconds, judged)
        outcome = replace(outcome, components=cell.findings.components)
        if fits:
            copula = fits.copulas[0].name if fits.copulas else ""
            if copula and "mixing" in cell.recipe.settings:  # only its correlations are that fit's
                copula = "mixture"
            outcome = replace(
                outcome, copula=copula, fit_failures=fits.failures, fit_cautions=fits.cautions
            )
        self._store.save_outcome(entry, outcome)

    def _keep(
        self, tail_store: TailStore, pilot: Pilot, tree: Tree, share: float, piece: Piece
    ) -> None:
        tail_store.save(piece, pilot)
        tree.add(piece)
        self._shown += share
        self._advance(share)

    def _finish_cell(self) -> None:
        del self._cells[0]
        self._advance(1 - self._shown)
        self._shown = 0.0


def _next_stage(task: Task, tail_store: TailStore, pilot: Pilot, checkpoint: Checkpoint) -> Task:
    """In place of a task that would do a long branch at one go."""

    def keep(result: Checkpoint | Piece) -> Task | None:
        if isinstance(result, Checkpoint):
            tail_store.save_checkpoint(result, pilot)
            return _next_stage(task, tail_store, pilot, result)
        task.keep(result)
        tail_store.drop_checkpoints(result.span)
        return None

    return Task(tasks.advance, task.shared, (*task.arguments, checkpoint), keep)


def _load(tail_store: TailStore, tree: Tree, wanted: Span, pilot: Pilot) -> list[Span]:
    """Put what is stored of a span into the tree, and return the spans that proved sound."""
    sound = []
    for span in sorted(tail_store.spans(), key=lambda span: -len(span.samples)):
        shared = range(
            span.replications.start, min(span.replications.stop, len(wanted.replications))
        )
        if not shared or span.samples.stop > wanted.samples.stop:
            continue
        if not tree.has(Span(shared, wanted.samples)) and (piece := tail_store.load(span, pilot)):
            tree.add(piece)
            sound.append(span)
    return sound


def _compact(tail_store: TailStore, pilot: Pilot, whole: Piece, sound: list[Span]) -> None:
    """Replace many small arrays by one. Whole replications at a smaller n stay, for reuse."""
    wanted = whole.span
    if not any(span.samples == wanted.samples and wanted.within(span) for span in sound):
        tail_store.save(whole, pilot)
    for span in tail_store.spans():
        smaller_n = span.samples.start == 0 and span.samples != wanted.samples
        if span != wanted and span.within(wanted) and not (smaller_n and span.replications[1:]):
            tail_store.delete(span)
