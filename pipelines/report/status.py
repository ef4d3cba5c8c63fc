"""The state of a store. For a sound one, that takes its index and no record of a cell."""

import itertools
import time
from collections.abc import Iterable
from datetime import UTC, datetime

from ..store.contents import Entry, Manifest, Start
from ..store.evaluation_dataset import evaluations_stored
from ..store.inventory import Inventory
from ..store.layout import Store, start_path
from ..store.published import verdict_of
from .draws import draw_status
from .text import counted, describe, printable

_MOST_LISTED = 20
_UNITS = ("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)


def store_status(store: Store) -> tuple[str, bool]:
    """The report, and whether any cell has failed or a published dataset is damaged."""
    manifest = store.manifest()
    inventory, cells = Inventory(store, manifest), manifest.cells
    failed, started, others = list[int](), list[int](), list[int]()
    for cell, entry in enumerate(cells):
        if not inventory.is_finished(entry):
            is_started = start_path(entry) in inventory.files_of(entry)
            (failed if inventory.has_failure(entry) else started if is_started else others).append(
                cell
            )
    missing = started + others
    done = len(cells) - len(missing) - len(failed)
    states = f"{done:,} done, {len(missing):,} missing, {len(failed):,} failed"
    lines = [f"{store.name}: {counted(len(cells), 'cell')}, {states}"]
    if fits := {key for model in manifest.fits for key in model.keys}:
        lines.append(f"  fits: {sum(map(store.has_fit, fits)):,} of {len(fits):,} stored")
    lines += _some(manifest, failed, (_failure(store, cells[cell]) for cell in failed))
    lines += _some(manifest, missing, (_progress(store, cells[cell]) for cell in missing))
    drawn, missing_draws, failed_draws = draw_status(inventory)
    lines += drawn
    verdict = verdict_of(inventory)
    if verdict.damaged:
        lines.append(verdict.complaint(store))
    elif verdict.behind:
        lines.append("The datasets `results` and `replications` are not up to date.")
    if started or (verdict.behind and not failed):
        lines.append(
            "The store cannot tell whether a run is still going. If none is, run the study again "
            "to finish."
        )
    elif failed or others or missing_draws or failed_draws:
        lines.append("Run the study again to finish.")
    return printable("\n".join(lines)), bool(failed or failed_draws or verdict.damaged)


def _failure(store: Store, entry: Entry) -> str:
    failure = store.failure(entry)
    return f"failed: {failure.message}" if failure else "failed"


def _progress(store: Store, entry: Entry) -> str:
    pilot, start = store.pilot(entry), store.start(entry)
    since = f"; {_since(start)}" if start else ""
    if entry.evaluations and ((count := evaluations_stored(store, entry)) or start):
        stage = "pilot done" if pilot else "in the pilot"
        return f"{stage}, {counted(count, 'evaluation')} stored{since}"
    if pilot is None:
        return f"no pilot yet{since}" if start else "not started"
    tails = store.tails(entry)
    whole = [span for span in tails.spans() if tails.looks_whole(span, pilot)]
    samples = sum(
        len(span.samples)
        * len(span.replications[: max(entry.replications - span.replications[0], 0)])
        for span in whole
        if span.samples.stop <= entry.sizes[-1]
        and not any(span != other and span.within(other) for other in whole)
    )
    wanted = f"{entry.sizes[0] * entry.replications:,}" + " or more" * (len(entry.sizes) > 1)
    return f"pilot done, {samples:,} of {wanted} samples{since}"


def _since(start: Start) -> str:
    seconds = max(time.time() - start.time, 0)
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), _UNITS[-1])
    when = datetime.fromtimestamp(start.time, UTC)
    return f"started {counted(int(seconds // length), unit)} ago, at {when:%Y-%m-%d %H:%M:%S} UTC"


def _some(manifest: Manifest, cells: list[int], texts: Iterable[str]) -> list[str]:
    shown = itertools.islice(zip(cells, texts, strict=True), _MOST_LISTED)
    lines = [f"  {describe(manifest.labels_of(cell))}: {text}" for cell, text in shown]
    return lines + [f"  and {len(cells) - len(lines):,} more"] * (len(cells) > len(lines))
