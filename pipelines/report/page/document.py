"""The page's sections in order, and its file."""

import errno
import os
from datetime import date
from importlib import resources
from pathlib import Path

import jinja2

from ...errors import InputError
from ...inputs.paths import from_home
from ...store.files import write_atomically
from ..snapshot import Snapshot, Source, snapshot_of
from ..text import counted, printable, two_digits
from . import estimates, fitted, insurance, results
from .source import data, source


def write_report(store: Source, path: str | os.PathLike[str]) -> Path:
    """Write what is finished in a store as one HTML page, which needs no other file or network."""
    path = from_home(os.fspath(path))
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file, such as report.html.")
    if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: this is not an HTML file, and is left as it is. Name another.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}.")
    page = render(snapshot_of(store))
    try:
        _replace(path, page.encode())
    except OSError as error:
        raise InputError(f"{path}: the report cannot be written. {error.strerror}.") from error
    return path


def render(run: Snapshot) -> str:
    # A part's last argument says whether it needs a finished cell.
    parts = [
        ("unfinished", "Unfinished cells", estimates.unfinished, False),
        ("estimates", "Estimates", estimates.estimates, True),
        ("flags", "Flags", estimates.flags, True),
        ("tail", "Tail", results.tail, True),
        ("backtest", "Backtest", fitted.backtest, True),
        ("sweep", "Sweep", results.sweep, True),
        ("contributions", "Contributions", results.contributions, True),
        ("design-points", "Design points", results.design_points, True),
        ("treaties", "Treaties", insurance.treaties, True),
        ("events", "Largest events", insurance.largest_events, True),
        ("data", "Data", data, False),
        ("fits", "Fits", fitted.fits, False),
        ("estimators", "Estimators", results.estimators, True),
        ("study", "Study", source, False),
    ]
    sections = [
        (anchor, title, blocks)
        for anchor, title, make, needs_results in parts
        if (run.complete.any() or not needs_results) and (blocks := list(make(run)))
    ]
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        finalize=_plain,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=run.name,
        kind=run.manifest.wording.title,
        facts=_facts(run),
        warnings=_warnings(run),
        sections=sections,
        today=date.today().isoformat(),
    )


def _replace(path: Path, content: bytes) -> None:
    """Whole or not at all, but otherwise like a plain write: through a link, and by permission."""
    if not path.exists():
        write_atomically(path.resolve(), content, durable=True)
    elif not path.is_file():  # a pipe or a device
        path.write_bytes(content)
    elif os.access(path, os.W_OK):
        write_atomically(path.resolve(), content, durable=True, mode=path.stat().st_mode)
    else:
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


def _facts(run: Snapshot) -> list[str]:
    sizes = run.results["complete"].sizes.items()
    shape = " \N{MULTIPLICATION SIGN} ".join(f"{name} ({n:,})" for name, n in sizes)
    return [
        counted(run.results["complete"].size, "cell") + f": {shape}" * (len(sizes) > 1),
        counted(int(run.results["samples"].sum()), "sample"),
        f"{two_digits(float(run.results['cpu_seconds'].sum()))} CPU seconds of simulation",
    ]


def _warnings(run: Snapshot) -> list[tuple[str, str]]:
    """What a reader must know before any number, each with the section that says more."""
    failed = int((run.results["error"] != "").sum())
    waiting, flagged = int((~run.results["complete"]).sum()) - failed, estimates.count_flags(run)[1]
    doubts = run.by_cell("fit_cautions") + run.by_cell("fit_failures") if run.manifest.fits else []
    found = [
        (failed, "unfinished", f"{counted(failed, 'cell')} failed"),
        (waiting, "unfinished", f"{counted(waiting, 'cell')} not finished"),
        (flagged, "flags", f"{counted(flagged, 'estimate')} flagged"),
        (any(doubts), "fits", "cautions on the fits to the data"),
    ]
    return [(anchor, text) for count, anchor, text in found if count]


def _read(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _plain(value: object) -> object:
    """Control characters in a name could reorder or hide the text around it."""
    return printable(value) if type(value) is str else value
