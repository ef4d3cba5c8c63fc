"""What runs on a worker. Tasks are pure: the same arguments give the same numbers."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from ... import __version__
from ...cluster.allocator import keep_freed_blocks
from ...estimators.clock import cpu_seconds
from ...estimators.measures import Tail, Targets
from ...estimators.methods import METHODS, Estimator, calibrate_runs
from ...estimators.methods.replica import replica
from ...estimators.models import LossModel
from ...estimators.points import POINT_SETS, Draws
from ..store.contents import Pilot
from ..store.tails import Checkpoint, Piece, Span
from ..study.own_estimator import OwnEstimator
from ..study.recipe import Inputs, Recipe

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
    version: str = __version__


def hold(value: Value) -> Value:
    """Makes a future of a value. Unlike scattered data, it outlives the workers that held it."""
    return value


def calibrate(inputs: Inputs, problem: Problem) -> Pilot:
    model, estimator = _model(inputs, problem), _own(problem) or str(problem.estimator)
    began, how = cpu_seconds(), (problem.seed, problem.options, problem.per_target)
    runs = calibrate_runs(estimator, model, problem.targets, *how)
    return Pilot.of(runs, cpu_seconds() - began)


def replicate(inputs: Inputs, pilot: Pilot, problem: Problem, points: str, span: Span) -> Piece:
    model, own = _model(inputs, problem), _own(problem)
    runs, tails, seconds = _kept(pilot.key, lambda: pilot.full_runs(own)), [], []
    for number in span.replications:
        began = cpu_seconds()
        tails.append(runs.simulate(model, _draws(problem, points, number, span), own))
        seconds.append(cpu_seconds() - began)
    return Piece.of(span, tails, seconds)


def advance(
    inputs: Inputs, pilot: Pilot, problem: Problem, points: str, checkpoint: Checkpoint
) -> Checkpoint | Piece:
    """One stage of a long branch."""
    model, plan = _model(inputs, problem), _kept(pilot.key, pilot.full_runs).each[0].plan
    began, span, step = cpu_seconds(), checkpoint.span, METHODS[pilot.estimator].advance
    assert step is not None
    draws = _draws(problem, points, span.replications[0], span)
    state = step(replica(model, draws), plan, draws, checkpoint.state)
    seconds = checkpoint.cpu_seconds + cpu_seconds() - began
    if isinstance(state, Tail):
        return Piece.of(span, [state], [seconds])
    return Checkpoint(span, checkpoint.stages + 1, state, seconds)


def _draws(problem: Problem, points: str, number: int, span: Span) -> Draws:
    draws = Draws.replication(POINT_SETS[points], problem.seed, number, span.samples.stop)
    return draws.between(span.samples.start, span.samples.stop)


def _model(inputs: Inputs, problem: Problem) -> LossModel:
    if problem.version != __version__:  # a worker that joined after the driver checked them all
        raise RuntimeError(f"A worker has tailsweep {__version__}, the driver {problem.version}.")
    keep_freed_blocks()
    # The recipe's key names the data to be fitted. Only that of the inputs names the fits.
    return _kept(f"{problem.recipe.key}-{inputs.key}", lambda: problem.recipe.build(inputs))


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
