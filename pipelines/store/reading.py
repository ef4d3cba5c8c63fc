"""Reading a store, while a run is going or after it, without the study's files."""

import dataclasses
import warnings
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...estimators.measures import Estimates, Targets
from ..errors import InputError
from .backtests import backtests
from .contents import Entry, Failure, Manifest, Outcome, Pilot
from .datasets import Asked, State, assemble, measure, sweep_coordinates
from .files import Location
from .fit_dataset import fit_dataset
from .fits import Fits
from .layout import CELLS, Store
from .tails import Piece, Span
from .verification import verify

Numbers = ArrayLike


@dataclass(frozen=True)
class Progress:
    """How far one cell has come."""

    state: State
    has_pilot: bool
    samples: int
    """Stored so far."""


def open(store: Location) -> "StoredRun":
    """Open a store, to read its results or to ask its tails for other measures.

    Warns if the datasets that it holds for other programs are damaged.
    """
    stored = StoredRun(Store.open(store))
    if (verdict := verify(stored.store, datasets_of(stored.store, stored.manifest))).damaged:
        warnings.warn(verdict.complaint(stored.store), stacklevel=2)
    return stored


class StoredRun:
    """The study that was last run on a store. Each call reads what is finished at that moment.

    The measures take a number or several, and return a dataset like `results`. They are read from
    the stored tails, which reach from the study's lowest target upwards; a value below that is NaN
    and flagged `outside`.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.manifest = store.manifest()

    @property
    def results(self) -> xr.Dataset:
        return datasets_of(self.store, self.manifest)["results"]

    @property
    def replications(self) -> xr.Dataset:
        return datasets_of(self.store, self.manifest)["replications"]

    @property
    def fits(self) -> xr.Dataset:
        """The parameters and diagnostics of what was fitted to data. Empty if nothing was."""
        return fit_dataset(self.manifest, map(self.store.fits, self.manifest.fits))

    def fit(self, **labels: Any) -> Fits:
        """The fits of the cell so labelled in full, with their residuals and their tails' data."""
        cell, manifest = self._cell(labels), self.manifest
        number = manifest.cell_fits[cell] if manifest.fits else None
        if number is None or (fits := self.store.fits(manifest.fits[number])) is None:
            raise InputError("This cell has no stored fits.")
        return fits

    def backtest(self, level: Numbers | None = None) -> xr.Dataset:
        """The exceedances of VaR along a sweep of `end`, with the p-values of the tests."""
        return backtests(self.results if level is None else self.value_at_risk(level))

    def tail_probability(self, threshold: Numbers) -> xr.Dataset:
        return self.measures(tail_probability=threshold)

    def stop_loss(self, deductible: Numbers) -> xr.Dataset:
        return self.measures(stop_loss=deductible)

    def value_at_risk(self, level: Numbers) -> xr.Dataset:
        return self.measures(value_at_risk=level)

    def expected_shortfall(self, level: Numbers) -> xr.Dataset:
        return self.measures(expected_shortfall=level)

    def measures(
        self,
        *,
        tail_probability: Numbers = (),
        stop_loss: Numbers = (),
        value_at_risk: Numbers = (),
        expected_shortfall: Numbers = (),
    ) -> xr.Dataset:
        """Several measures, from one reading of the tails."""
        try:
            asked = {
                "tail_probability": Targets(thresholds=_tuple(tail_probability)).thresholds,
                "stop_loss": Targets(deductibles=_tuple(stop_loss)).deductibles,
                "value_at_risk": Targets(levels=_tuple(value_at_risk)).levels,
                "expected_shortfall": Targets(levels=_tuple(expected_shortfall)).levels,
            }
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        asked = {name: values for name, values in asked.items() if values}
        states = [self._measured(entry, asked) for entry in self.manifest.cells]
        return assemble(self.manifest, asked, states)["results"]

    def _cell(self, labels: dict[str, Any]) -> int:
        manifest = self.manifest
        numbers = np.arange(len(manifest.cells)).reshape(list(manifest.sizes.values()))
        labels = {k: str(v) if type(v) is date else v for k, v in labels.items()}  # as in a study
        try:
            cells = xr.DataArray(numbers, sweep_coordinates(manifest), list(manifest.sizes))
            return int(cells.sel(labels).item())
        except (KeyError, ValueError):
            raise InputError(f"Name one cell, by {', '.join(manifest.sizes)}.") from None

    def _measured(self, entry: Entry, asked: Asked) -> State:
        outcome = state_of(self.store, entry)
        if not isinstance(outcome, Outcome):
            return outcome
        if (found := tails_of(self.store, entry, outcome)) is None:
            cure = f"remove {CELLS}/{entry.pilot} from the store, and run the study again"
            return Failure(f"its stored tails are missing or damaged; {cure}", "")
        estimates = estimates_of(*found, outcome.replications)
        return dataclasses.replace(outcome, estimates=measure(estimates, asked))


def datasets_of(store: Store, manifest: Manifest) -> dict[str, xr.Dataset]:
    """With the cells that are finished now."""
    return assemble(manifest, manifest.measures, [state_of(store, cell) for cell in manifest.cells])


def state_of(store: Store, entry: Entry) -> State:
    return store.outcome(entry) or store.failure(entry)


def span_of(outcome: Outcome) -> Span:
    return Span(range(outcome.replications), range(outcome.n))


def tails_of(store: Store, entry: Entry, outcome: Outcome) -> tuple[Pilot, Piece] | None:
    """What lies behind an outcome, unless it is missing or damaged."""
    if (pilot := store.pilot(entry)) is None:
        return None
    tail_store = store.tails(entry)
    pieces = (tail_store.load(span, pilot) for span in tail_store.holding(span_of(outcome)))
    return next(((pilot, piece) for piece in pieces if piece), None)


def is_finished(store: Store, entry: Entry) -> bool:
    """Whether a cell has its outcome, and still has the pilot and the tails behind it."""
    outcome, tail_store = store.outcome(entry), store.tails(entry)
    if outcome is None or (pilot := store.pilot(entry)) is None:
        return False
    return any(tail_store.looks_whole(span, pilot) for span in tail_store.holding(span_of(outcome)))


def progress_of(store: Store, entry: Entry) -> Progress:
    if is_finished(store, entry):
        return Progress(store.outcome(entry), True, 0)
    if (pilot := store.pilot(entry)) is None:
        return Progress(store.failure(entry), False, 0)
    tail_store, wanted = store.tails(entry), range(entry.replications)
    stretches = [(span, set(span.replications) & set(wanted)) for span in tail_store.spans()]
    whole = [(span, own) for span, own in stretches if tail_store.looks_whole(span, pilot)]
    samples = sum(
        len(span.samples) * len(own)
        for span, own in whole
        if span.samples.stop <= entry.sizes[-1]
        and not any(span != other and span.within(other) for other, _ in whole)
    )
    return Progress(store.failure(entry), True, samples)


def estimates_of(pilot: Pilot, piece: Piece, replications: int) -> Estimates:
    plan = pilot.common_plan()
    tails = [piece.tail(number, plan.edges) for number in range(replications)]
    return plan.estimates(tails, pilot)


def _tuple(numbers: Numbers) -> tuple[float, ...]:
    return tuple(np.ravel(np.asarray(numbers, dtype=float)))
