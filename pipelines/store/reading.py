"""Reading a store, while a run is going or after it, without the study's files."""

import dataclasses
import warnings
from datetime import date
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...estimators.measures import MEASURES, Asked, LossEstimates, request, targets_of
from ...estimators.measures.reading import amounts_of, measure
from ...estimators.measures.table import paired
from ..errors import InputError
from ..records import to_json
from .backtests import backtests
from .contents import Entry, Failure, Labelling, Manifest, Outcome
from .datasets import assemble, sweep_coordinates
from .draws import datasets_of
from .evaluation_dataset import evaluation_dataset
from .files import Location
from .fit_dataset import fit_dataset
from .fits import Fits
from .inventory import Inventory, State, index_of, span_of
from .layout import MANIFEST, Store, folder_of
from .published import as_published, verdict_of
from .publishing import decode

Numbers = ArrayLike


def open(store: Location) -> "StoredRun":
    """Open a store, to read its results or to ask its tails for other measures.

    Warns if the datasets that it holds for other programs are damaged.
    """
    stored = StoredRun(Store.open(store))
    if as_published(stored.store, index_of(stored.store).published):
        return stored
    if (verdict := verdict_of(Inventory(stored.store, stored.manifest))).damaged:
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
        return dataset_of(self.store, self.manifest)

    @property
    def replications(self) -> xr.Dataset:
        return dataset_of(self.store, self.manifest, "replications")

    @property
    def evaluations(self) -> xr.Dataset:
        """Under `max_evaluations`: the inputs and the loss at each point that is evaluated."""
        if not self.manifest.has_budget:
            raise InputError(
                f"{self.store.name}: evaluations are stored only under a budget. Set "
                "max_evaluations under [simulation]."
            )
        return evaluation_dataset(self.store, self.manifest)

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

    def capital_contribution(self, level: Numbers) -> xr.Dataset:
        return self.measures(capital_contribution=level)

    def incremental_shortfall(self, level: Numbers) -> xr.Dataset:
        return self.measures(incremental_shortfall=level)

    def tail_scenario(self, level: Numbers) -> xr.Dataset:
        return self.measures(tail_scenario=level)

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
        capital_contribution: Numbers = (),
        incremental_shortfall: Numbers = (),
        tail_scenario: Numbers = (),
    ) -> xr.Dataset:
        """Several measures, from one reading of the tails."""
        given = {name: value for name, value in locals().items() if name in MEASURES}
        try:
            asked = request(given)
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        allocates = any(MEASURES[name].adds_up for name in self.manifest.measures)
        for name in asked.keys() - self.manifest.measures.keys():
            if MEASURES[name].by and not (MEASURES[name].adds_up and allocates):
                raise self._lacking(name)
        if self.manifest.keep == "results":
            raise InputError(
                f"{self.store.name}: new measures need the tails, and the study has keep = "
                '"results". Add them to [measures], or keep the tails, and run it again.'
            )
        cells = zip(self.manifest.cells, Inventory(self.store, self.manifest).states(), strict=True)
        states = [
            self._measured(entry, state, asked, self.manifest.labelling(cell))
            for cell, (entry, state) in enumerate(cells)
        ]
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

    def _lacking(self, name: str) -> InputError:
        return InputError(
            f"{self.store.name}: its tails do not give {name}. Add that to [measures], and run the "
            "study again."
        )

    def _measured(self, entry: Entry, outcome: State, asked: Asked, names: Labelling) -> State:
        if not isinstance(outcome, Outcome):
            return outcome
        if not (estimates := estimates_of(self.store, entry, outcome, self.manifest.measures)):
            cure = f"remove {folder_of(entry)} from the store, and run the study again"
            return Failure(f"its stored tails are missing or damaged; {cure}", "")
        if "capital_contribution" in asked and estimates[0].figures.means is None:
            raise self._lacking("capital_contribution")
        measured = measure(estimates, asked, groupings=names.groupings)
        amounts = amounts_of(estimates, asked, names.groupings)
        return dataclasses.replace(outcome, estimates=measured, amounts=amounts)


def dataset_of(store: Store, manifest: Manifest, name: str = "results") -> xr.Dataset:
    """With the cells that are finished now."""
    inventory = Inventory(store, manifest)
    published, entries = inventory.index.published, manifest.entries
    if published.complete == len(entries) and all(map(inventory.is_indexed, entries)):
        content = as_published(store, published)
        if content and content[MANIFEST] == to_json(manifest):
            return decode(content, name, published.variables * (name == "results"))
    return datasets_of(inventory)[name]


def estimates_of(store: Store, entry: Entry, outcome: Outcome, aims: Asked) -> list[LossEstimates]:
    """By output, or none if the tails are missing or damaged. `aims` are the study's measures."""
    pilot = store.pilot(entry)
    tails = pilot and store.tails(entry).whole(span_of(outcome), pilot)
    return pilot.runs.estimates(tails, targets_of(aims)) if pilot and tails else []
