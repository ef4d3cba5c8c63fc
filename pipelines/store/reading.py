"""Reading a store, while a run is going or after it, without the study's files."""

import dataclasses
import math
import warnings
from dataclasses import dataclass
from datetime import date
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...estimators.measures import MEASURES, Asked, LossEstimates, by_component, request, targets_of
from ...estimators.measures.table import paired
from ..errors import InputError
from .backtests import backtests
from .contents import Entry, Failure, Manifest, Outcome, Pilot
from .datasets import State, assemble, measure, sweep_coordinates
from .files import Location
from .fit_dataset import fit_dataset
from .fits import Fits
from .layout import CELLS, Store
from .tails import Piece, Span
from .verification import verify

Numbers = ArrayLike

_ALLOCATIONS = ["shortfall_contribution", "value_at_risk_contribution"]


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

    def layer(self, attachment: Numbers, limit: Numbers | None = None) -> xr.Dataset:
        """For attachments and their limits, or for pairs of them as in a study."""
        return self.measures(layer=attachment if limit is None else paired(attachment, limit))

    def economic_capital(self, level: Numbers) -> xr.Dataset:
        return self.measures(economic_capital=level)

    def standard_deviation(self) -> xr.Dataset:
        return self.measures(standard_deviation=True)

    def shortfall_contribution(self, level: Numbers) -> xr.Dataset:
        return self.measures(shortfall_contribution=level)

    def value_at_risk_contribution(self, level: Numbers) -> xr.Dataset:
        return self.measures(value_at_risk_contribution=level)

    def standalone_value_at_risk(self, level: Numbers) -> xr.Dataset:
        """With `diversification`."""
        return self.measures(standalone_value_at_risk=level)

    def diversification(self, level: Numbers) -> xr.Dataset:
        """With the standalone VaRs."""
        return self.standalone_value_at_risk(level)

    def measures(
        self,
        *,
        tail_probability: Numbers = (),
        stop_loss: Numbers = (),
        value_at_risk: Numbers = (),
        expected_shortfall: Numbers = (),
        layer: Numbers = (),
        economic_capital: Numbers = (),
        standard_deviation: bool = False,
        shortfall_contribution: Numbers = (),
        value_at_risk_contribution: Numbers = (),
        standalone_value_at_risk: Numbers = (),
    ) -> xr.Dataset:
        """Several measures, from one reading of the tails."""
        given = {name: value for name, value in locals().items() if name in MEASURES}
        try:
            asked = request(given)
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        for name in by_component(asked):
            sources = ["standalone_value_at_risk"] if "standalone" in name else _ALLOCATIONS
            if not self.manifest.measures.keys() & sources:
                raise InputError(
                    f"{self.store.name}: its tails do not give {name}. Add that to [measures], and "
                    "run the study again."
                )
        states = [self._measured(entry, asked) for entry in self.manifest.cells]
        return assemble(self.manifest, asked, states)["results"]

    def __repr__(self) -> str:
        return f"{self._title}\n\n{self._display.as_table(self.results)}"

    def _repr_html_(self) -> str:
        return str(self._display.as_html(self.results, self._title))

    @property
    def _title(self) -> str:
        return f"{self.manifest.wording.title} in {self.store.name}"

    @property
    def _display(self) -> Any:
        return import_module("..report.table", __package__)  # which itself reads stores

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
        estimates = estimates_of(*found, outcome.replications, self.manifest.measures)
        return dataclasses.replace(outcome, estimates=measure(estimates, asked))


def datasets_of(store: Store, manifest: Manifest) -> dict[str, xr.Dataset]:
    """With the cells that are finished now."""
    return assemble(manifest, manifest.measures, [state_of(store, cell) for cell in manifest.cells])


def state_of(store: Store, entry: Entry) -> State:
    outcome = store.outcome(entry)
    if outcome and math.isnan(outcome.pilot_seconds) and (pilot := store.pilot(entry)):
        return dataclasses.replace(outcome, pilot_seconds=pilot.cpu_seconds)
    return outcome or store.failure(entry)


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


def estimates_of(pilot: Pilot, piece: Piece, replications: int, aims: Asked) -> list[LossEstimates]:
    """By output. `aims` are the measures of the study that made the tails."""
    edges = pilot.edges
    tails = [piece.tail(number, edges) for number in range(replications)]
    return pilot.runs().estimates(tails, targets_of(aims))
