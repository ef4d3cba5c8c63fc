"""The store: what a run leaves behind, in Zarr and JSON. docs/store.md has the format.

files         bytes under keys, in a folder or at an fsspec URL
journal       some of them in memory, as a task sees the store
contents      the records: pilots, outcomes and the manifest
fits          those of the laws that were fitted to data
layout        where each thing lives, and the store's own identity
arrays        Zarr arrays that are whole or not there
tails         the arrays of tails
tree          how stretches of samples add up to a replication
inventory     which cells are finished, by a listing and the index
dimensions    the labels of components, groups, drivers and candidates, over all cells
datasets      outcomes -> the `results` and `replications` datasets
draws         what a bootstrap adds to `results`
fit_flags     the flags of its intervals
publishing    writing those for other programs
published     whether they are still as written
samples       the dataset `samples`
evaluations   under a budget, the points to evaluate and the values as they come
evaluation_dataset
              those as the dataset `evaluations`
updating      bringing the datasets and the index up to date
fit_dataset   the fits of all cells as one dataset
verification  whether the published datasets still agree with the outcomes
backtests     rolling forecasts against the losses that followed
reading       `tailsweep.open`: results and new measures
pruning       removing what a study no longer needs
"""

from typing import TYPE_CHECKING, Any

from .layout import Store

if TYPE_CHECKING:
    from .reading import StoredRun, open

__all__ = ["Store", "StoredRun", "open"]


def __getattr__(name: str) -> Any:
    # Workers import this package for its records, and would wait for xarray to no purpose.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import reading

    return getattr(reading, name)
