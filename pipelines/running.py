"""Running a study: the whole way from its file to its results."""

import itertools
import os
import sys
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from .. import __version__
from ..cluster import ClusterError, Placement
from ..estimators.measures import by_component
from .errors import InputError
from .graph.fits import phases, unfitted
from .graph.job import entry_of, fit_keys_of, jobs_for
from .inputs.given import as_shown
from .printing import one_line, printable
from .records import plain, to_json
from .report.notes import as_text as notes_as_text
from .report.progress import progress_bar
from .store.contents import ONLY_OUTPUT, Labels, Manifest
from .store.files import AccessDenied, Location
from .store.layout import CELLS, FORMAT, Store, as_bad_input
from .store.publishing import publish
from .store.reading import datasets_of
from .store.verification import Verdict, verify
from .study import Study, load_study
from .study.document import Source

if TYPE_CHECKING:
    from distributed import Client

_RECORDED = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")
_interrupted: list[str] = []


def run(
    study: Source,
    store: Location | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    cluster: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run a study, or what is left of it, and return its results.

    `study` is a TOML file, or a dict of the same form, in which DataFrames, laws, copulas,
    functions, models and estimators may stand for themselves. `store` is a folder or an fsspec URL;
    by default it is the file's name with `.zarr`, and for a dict nothing is kept. The tasks run on
    your `client`, on a `scheduler` (an address or a scheduler file), on a `cluster` started from a
    profile, or else on local `workers`, one per core unless you say.

    Raises InputError before any work if something is wrong with these. A cell that fails gives a
    warning, and is not `complete` in the results. With `progress`, standard error shows how the
    inputs were read, and a progress bar.
    """
    with ExitStack() as stack:
        if scratch := store is None and isinstance(study, Mapping):
            store = stack.enter_context(_scratch_store())
        try:
            placement = Placement(client, workers, scheduler, cluster)
            loaded = load_study(study)
            location = store or default_store(loaded)
            results = run_study(loaded, location, placement, progress, scratch=scratch)
        except ClusterError as error:
            raise InputError(str(error)) from error
    if failed := [error for error in results["error"].values.ravel() if error]:
        count = f"{len(failed)} of {results['error'].size}"
        warnings.warn(f"{count} cells failed. The first: {printable(failed[0])}", stacklevel=2)
    return results


@contextmanager
def _scratch_store() -> Iterator[str]:
    """One in memory. After an interrupt it stays, for the next run that has no store."""
    location = _interrupted.pop() if _interrupted else f"memory://tailsweep-{uuid.uuid4().hex}"
    store = Store.open(location, may_be_new=True)
    try:
        yield location
    except (KeyboardInterrupt, InputError) as error:
        if store.exists():
            _interrupted.append(location)
            if isinstance(error, KeyboardInterrupt):
                error.add_note(f'Until then, ts.open("{location}") has the finished cells.')
        raise
    finally:
        if location not in _interrupted:
            store.files.delete("")


def default_store(study: Study) -> Path:
    return Path(study.document.name).with_suffix(".zarr")


def run_study(
    study: Study, location: Location, placement: Placement, progress: bool, *, scratch: bool = False
) -> xr.Dataset:
    """A `scratch` store is one that nobody else reads, and that ends with the run."""
    if not scratch and (doubts := [code.doubt for code in study.codes if code.doubt]):
        raise InputError(doubts[0])
    store, manifest = Store.open(location, may_be_new=True), manifest_of(study)
    if progress and (notes := notes_as_text(manifest)):
        print(notes, file=sys.stderr)

    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(len(study.cells), shown=progress))
        jobs, models = jobs_for(study.cells, store, advance), unfitted(study.cells, store)
        if not jobs and not models:
            return _finished_results(store, manifest)
        from .graph.dispatch import dispatch

        with as_bad_input():
            if store.exists():  # before a cluster is started for it
                store.files.check_writable()
                _warn_of_stale_work(store, manifest)
        # Before the store is changed, so that a wrong address or a wrong worker changes nothing.
        connection = stack.enter_context(placement.connect())
        if any(code.has_bytecode for code in study.codes):
            connection.require_same_python()
        with as_bad_input():
            store.begin(manifest)
        if not scratch:  # now too, or a killed run would leave another study's results here
            publish_what_is_done(store, manifest)
        try:
            for phase in filter(None, phases(models, jobs, store)):
                dispatch(phase, connection)
        except BaseException as error:
            with suppress(Exception):  # the store may be the very thing that failed
                publish_what_is_done(store, manifest)
            if isinstance(error, KeyboardInterrupt):
                error.add_note("All finished work is kept. Run the study again to go on from it.")
            raise
        return publish_what_is_done(store, manifest)


def _warn_of_stale_work(store: Store, manifest: Manifest) -> None:
    """If the study that was run last had other versions of the numerical code in its keys."""
    try:
        last = store.manifest()
    except InputError:
        return
    old, new = last.key_versions, manifest.key_versions
    changed = [name for name in new if old.get(name, new[name]) != new[name]]
    if (old and not changed) or not store.files.names(CELLS):
        return
    steps = ", ".join(f"{name} {old[name]} -> {new[name]}" for name in changed)
    cause = f"other versions of the numerical code ({steps})" if old else "an earlier tailsweep"
    effect = "The cells concerned are simulated again"
    if changed == ["estimates"]:
        effect = "Its tails are reused, and the estimates are read from them again"
    warnings.warn(
        f"{store.name} holds work of {cause}. {effect}. `results` gets the new numbers, and the "
        "earlier cells stay in the store until `tailsweep prune`.",
        stacklevel=4,
    )


def _finished_results(store: Store, manifest: Manifest) -> xr.Dataset:
    """Nothing is written that is there already, and a read-only store is left as it is."""
    datasets = datasets_of(store, manifest)
    try:
        store.begin(manifest)
        publish(store, datasets)
    except AccessDenied:
        # The notes name the inputs by their paths, which may differ from one user to the next.
        numbers = {k: v.drop_vars("data_notes", errors="ignore") for k, v in datasets.items()}
        if verify(store, numbers) != Verdict():
            warnings.warn(
                f"{store.name} is read-only. Its datasets `results` and `replications` are damaged "
                "or are not this study's, and stay so. The results given here are sound: they come "
                "from the cells' own records.",
                stacklevel=4,
            )
    return datasets["results"]


def publish_what_is_done(store: Store, manifest: Manifest) -> xr.Dataset:
    publish(store, datasets := datasets_of(store, manifest))
    return datasets["results"]


def manifest_of(study: Study) -> Manifest:
    coordinates = {
        name: Labels(axis.dimension, type(labels[0]).__name__, plain(labels))
        for axis in study.axes
        for name, labels in axis.coordinates.items()
    }
    asked = study.cells[0].settings.measures.asked
    names = [cell.components for cell in study.cells if by_component(asked)]
    distinct_names = {id(each): each for each in names}  # a long list is hashed only once
    lists = list(dict.fromkeys(distinct_names.values()))
    places = {key: lists.index(each) for key, each in distinct_names.items()}
    outputs = [cell.findings.outputs or (ONLY_OUTPUT,) for cell in study.cells]
    has_outputs = any(cell.findings.outputs for cell in study.cells)
    fitted = {c.inputs: keys for c in study.cells if (keys := fit_keys_of(c.inputs))}
    numbers = {each: number for number, each in enumerate(fitted)}
    cells = study.cells if fitted else []
    distinct = dict.fromkeys(cell.inputs.notes for cell in study.cells)
    readings = {notes: number for number, notes in enumerate(distinct)}
    recorded = _RECORDED + study.packages
    return Manifest(
        tailsweep_format=FORMAT,
        study=to_json(as_shown(study.document.content)).decode(),
        versions={"tailsweep": __version__} | {name: metadata.version(name) for name in recorded},
        measures=dict(asked),
        coordinates=coordinates,
        cells=tuple(map(entry_of, study.cells)),
        components=tuple(lists),
        cell_components=tuple(places[id(each)] for each in names),
        fits=tuple(fitted.values()),
        cell_fits=tuple(numbers.get(cell.inputs) for cell in cells),
        realised=tuple(cell.inputs.realised for cell in cells),
        wording=study.wording,
        notes=tuple(tuple(map(one_line, notes)) for notes in readings),
        cell_notes=tuple(readings[cell.inputs.notes] for cell in study.cells),
        key_versions=study.versions,
        outputs=tuple(dict.fromkeys(itertools.chain(*outputs))) if has_outputs else (),
    )
