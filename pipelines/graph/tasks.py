"""The pilot and the replications, on a worker. The same arguments give the same numbers."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

from ...cluster.allocator import keep_freed_blocks
from ...estimators.clock import cpu_seconds
from ...estimators.counting import counting
from ...estimators.measures import Tail, Targets
from ...estimators.methods import METHODS, Estimator, Runs, calibrate_runs
from ...estimators.methods.replica import replica
from ...estimators.models import LossModel
from ...estimators.points import POINT_SETS, Draws
from ...estimators.spreading import spread_by
from ..store.contents import Entry, Pilot
from ..store.layout import Store
from ..store.tails import Checkpoint, Piece, Span
from ..study.own_estimator import OwnEstimator
from ..study.recipe import Inputs, Recipe
from .helpers import Helpers

Value = TypeVar("Value")

_KEPT = 6  # models, plans and estimators, together, that a worker keeps built
_built: OrderedDict[str, Any] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class Problem:
    """What the tasks of one pilot have in common, apart from the bulk."""

    recipe: Recipe
    targets: Targets
    estimator: str | OwnEstimator
    options: Mapping[str, Any]
    seed: int
    per_target: bool = False
    keeps_samples: bool = False


def calibrate(
    store: Store, inputs: Inputs, problem: Problem, entry: Entry, base: Entry | None, spare: bool
) -> Pilot:
    """`base` is the cell of which this is a scenario. `spare` says that workers may be idle."""
    model, own, based = _model(inputs, problem), _own(problem), None
    if base:
        if (stored := store.pilot(base)) is None:
            raise ValueError("the pilot of its base has gone missing. Run the study again.")
        based = stored.full_runs(own)
    began, how = cpu_seconds(), (problem.seed, problem.options, problem.per_target, based)
    with Helpers(model, _model, (inputs, problem), spare) as helpers, spread_by(helpers):
        runs = calibrate_runs(own or str(problem.estimator), model, problem.targets, *how)
        seconds = cpu_seconds() - began + helpers.cpu_seconds
        if runs.count is not None:
            runs = replace(runs, count=runs.count + helpers.late_count())
    store.save_pilot(entry, pilot := Pilot.of(runs, seconds, helpers.seconds_per_row))
    return pilot


def replicate(
    store: Store, inputs: Inputs, pilot: Pilot, problem: Problem, entry: Entry, span: Span
) -> None:
    model, own, runs = _model(inputs, problem), _own(problem), _runs(pilot, problem)
    tails, seconds = [], []
    for number in span.replications:
        began = cpu_seconds()
        tails.append(runs.simulate(model, _draws(problem, entry, number, span), own))
        seconds.append(cpu_seconds() - began)
    _save(store, pilot, problem, entry, span, tails, seconds)


def advance(
    store: Store,
    inputs: Inputs,
    pilot: Pilot,
    problem: Problem,
    entry: Entry,
    checkpoint: Checkpoint,
) -> Checkpoint | None:
    """One stage of a long branch. After the last, its tail is stored."""
    model, runs = _model(inputs, problem), _runs(pilot, problem)
    began, span, step = cpu_seconds(), checkpoint.span, METHODS[pilot.estimator].advance
    assert step is not None
    draws = _draws(problem, entry, span.replications[0], span)
    with counting(pulls_in=True) as counter:
        state = step(replica(model, draws), runs.each[0].plan, draws, checkpoint.state)
    count = checkpoint.count + counter.count
    seconds = checkpoint.cpu_seconds + cpu_seconds() - began
    if isinstance(state, Tail):
        tail = replace(runs.settled(state, draws.start), count=count)
        _save(store, pilot, problem, entry, span, [tail], [seconds])
        store.tails(entry).drop_checkpoints(span)
        return None
    checkpoint = Checkpoint(span, checkpoint.stages + 1, state, seconds, count)
    store.tails(entry).save_checkpoint(checkpoint, pilot)
    return checkpoint


def _save(
    store: Store,
    pilot: Pilot,
    problem: Problem,
    entry: Entry,
    span: Span,
    tails: list[Tail],
    seconds: list[float],
) -> None:
    store.tails(entry).save(Piece.of(span, tails, seconds), pilot)
    if problem.keeps_samples:
        store.tails(entry).save_samples(span, tails, pilot)


def _draws(problem: Problem, entry: Entry, number: int, span: Span) -> Draws:
    draws = Draws.replication(POINT_SETS[entry.points], problem.seed, number, span.samples.stop)
    return draws.between(span.samples.start, span.samples.stop)


def _model(inputs: Inputs, problem: Problem) -> LossModel:
    keep_freed_blocks()
    # The recipe's key names the data to be fitted. Only that of the inputs names the fits.
    recipe = problem.recipe
    key = f"{recipe.key}-{inputs.key}-{recipe.settings.get('timeout')}-{recipe.checks}"
    return _kept(key, lambda: recipe.build(inputs))


def _runs(pilot: Pilot, problem: Problem) -> Runs:
    own = _own(problem)
    runs = _kept(pilot.key, lambda: pilot.full_runs(own))
    return runs.keeping_samples() if problem.keeps_samples else runs


def _own(problem: Problem) -> Estimator | None:
    if isinstance(own := problem.estimator, str):
        return None
    return _kept(f"{problem.recipe.key}-{own.key}", own.built)


def _kept(key: str, build: Callable[[], Value]) -> Value:
    """The key must name the content, since a worker may serve several stores."""
    with _lock:
        _built[key] = _built.pop(key) if key in _built else build()
        while len(_built) > _KEPT:
            _built.popitem(last=False)
        return cast(Value, _built[key])
