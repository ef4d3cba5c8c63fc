"""What runs on a worker. Tasks are pure: the same arguments give the same numbers."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from ... import __version__
from ...cluster.allocator import keep_freed_blocks
from ...estimators.measures import Tail, Targets
from ...estimators.methods import METHODS, run_pilot
from ...estimators.methods.replica import replica
from ...estimators.models import Model
from ...estimators.points import POINT_SETS, Draws
from ..records import plain
from ..store.contents import Pilot
from ..store.tails import Checkpoint, Piece, Span
from ..study.recipe import Inputs, Recipe

Value = TypeVar("Value")

_KEPT = 4  # models and plans, together, that a worker keeps built
_built: OrderedDict[str, Any] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class Problem:
    """What the tasks of one pilot have in common, apart from the bulk."""

    recipe: Recipe
    targets: Targets
    estimator: str
    options: Mapping[str, Any]
    seed: int
    version: str = __version__


def hold(value: Value) -> Value:
    """Makes a future of a value. Unlike scattered data, it outlives the workers that held it."""
    return value


def calibrate(inputs: Inputs, problem: Problem) -> Pilot:
    began = time.thread_time()
    model = _model(inputs, problem)
    choice = run_pilot(problem.estimator, model, problem.targets, problem.seed, problem.options)
    plan, seconds = plain(choice.plan), time.thread_time() - began
    return Pilot(
        choice.estimator, choice.reason, plan, model.support, seconds, model.moments, model.accuracy
    )


def replicate(inputs: Inputs, pilot: Pilot, problem: Problem, points: str, span: Span) -> Piece:
    model, plan = _model(inputs, problem), _kept(pilot.key, pilot.full_plan)
    tails, seconds = [], []
    for number in span.replications:
        began = time.thread_time()
        draws = _draws(problem, points, number, span)
        tails.append(METHODS[pilot.estimator].simulate(replica(model, draws), plan, draws))
        seconds.append(time.thread_time() - began)
    return Piece.of(span, tails, seconds)


def advance(
    inputs: Inputs, pilot: Pilot, problem: Problem, points: str, checkpoint: Checkpoint
) -> Checkpoint | Piece:
    """One stage of a long branch."""
    model, plan = _model(inputs, problem), _kept(pilot.key, pilot.full_plan)
    began, span, step = time.thread_time(), checkpoint.span, METHODS[pilot.estimator].advance
    assert step is not None
    draws = _draws(problem, points, span.replications[0], span)
    state = step(replica(model, draws), plan, draws, checkpoint.state)
    seconds = checkpoint.cpu_seconds + time.thread_time() - began
    if isinstance(state, Tail):
        return Piece.of(span, [state], [seconds])
    return Checkpoint(span, checkpoint.stages + 1, state, seconds)


def _draws(problem: Problem, points: str, number: int, span: Span) -> Draws:
    draws = Draws.replication(POINT_SETS[points], problem.seed, number, span.samples.stop)
    return draws.between(span.samples.start, span.samples.stop)


def _model(inputs: Inputs, problem: Problem) -> Model:
    if problem.version != __version__:  # a worker that joined after the driver checked them all
        raise RuntimeError(f"A worker has tailsweep {__version__}, the driver {problem.version}.")
    keep_freed_blocks()
    # The recipe's key names the data to be fitted. Only that of the inputs names the fits.
    return _kept(f"{problem.recipe.key}-{inputs.key}", lambda: problem.recipe.build(inputs))


def _kept(key: str, build: Callable[[], Value]) -> Value:
    """The key must name the content, since a worker may serve several stores."""
    with _lock:
        _built[key] = _built.pop(key) if key in _built else build()
        while len(_built) > _KEPT:
            _built.popitem(last=False)
        return cast(Value, _built[key])
