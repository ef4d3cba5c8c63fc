"""Price files as they come: find them, check each asset's series, and put them side by side."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..printing import one_line
from .columns import is_persistent
from .names import label_key, listing, natural_order, suggestion
from .paths import from_home, locate
from .quotes import Options, QuoteFile, Series
from .returns import Prices, Returns
from .spellings import Days

__all__ = ["Prices", "Returns", "read_prices"]

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".pq", ".gz")
_LARGEST_TYPICAL_RETURN = 0.06  # a day; a share's is near 0.01, and so near 1 in percent
_LARGEST_INTEREST = 0.002  # a day; only cash never loses
_ENOUGH = 30  # rows, to tell what kind of numbers they are

_Sources = dict[str, list[tuple[QuoteFile, str]]]  # for each asset, its files and its name there
_Fault = tuple[np.datetime64, InputError]


def read_prices(
    source: str | Sequence[str] | Mapping[str, str],
    folder: Path,
    *,
    assets: Sequence[str] | None = None,
    returns: Literal["simple", "log"] | None = None,
    day_first: bool | None = None,
    column: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Prices:
    """Read a file, a folder, a pattern, a list of these, or a file for each name.

    `returns` says that the files hold returns of this kind. `column` picks among a vendor's fields;
    by default the adjusted close comes before the close. The result has the `assets` in their
    order and spelling. A value that cannot be right is an error only in a window that uses it.
    """
    if returns not in (None, "simple", "log"):
        raise InputError(f'returns is "simple" or "log", not {returns!r}. Leave it out for prices.')
    if not source or (assets is not None and not assets):
        raise InputError(f"{'assets' if source else 'prices'} is empty. Name at least one.")
    options = Options(returns is not None, day_first, column, decimal, sheet)
    if isinstance(source, Mapping):
        where, sources = "prices", _named(source, folder, assets, options)
    else:
        patterns = [source] if isinstance(source, str) else source
        where = str(folder / source) if isinstance(source, str) else "prices"
        paths = dict.fromkeys(path for pattern in patterns for path in _paths(pattern, folder))
        sources = _unnamed(list(paths), assets, options)
    if assets is not None:
        chosen = [_match(name, sources, where) for name in assets]
        if twice := [name for k, name in enumerate(chosen) if name in chosen[:k]]:
            raise InputError(f'assets names "{twice[0]}" twice. Remove one.')
        sources = {name: sources[key] for name, key in zip(assets, chosen, strict=True)}

    series, notes = {}, list[str]()
    for name, places in sources.items():
        parts = [file.assets[own]() for file, own in places]
        if not all(np.isnan(part.values).all() for part in parts):
            series[name] = parts
        elif assets is None and len(sources) > 1 and not isinstance(source, Mapping):
            notes.append(f'left out: "{name}", which has no values')
        else:
            raise InputError(f'{parts[0].table.source}: "{name}" has no values. Leave it out.')
    if not series:
        raise InputError(f"{where}: every value is missing. Check the download.")
    _check(series, returns)

    dates = np.unique(np.concatenate([part.days for parts in series.values() for part in parts]))
    values, faults = np.empty((len(dates), len(series))), {}
    for k, (name, parts) in enumerate(series.items()):
        values[:, k], conflicts = _on(dates, name, parts, notes)
        impossible = [fault for part in parts for fault in _impossible(name, part, returns)]
        for day, error in conflicts + impossible:
            place = int(dates.searchsorted(day)), k
            values[place], faults[place] = np.nan, error
    files = dict.fromkeys(file for places in sources.values() for file, _ in places)
    read = [file.note() for file in files]
    read.append(f"assets: {listing(series)}")
    if assets is None and (ignored := [name for file in files for name in file.ignored]):
        read.append(f"ignored columns, which hold no prices: {listing(ignored)}")
    logs = values if returns == "log" else np.log1p(values) if returns else np.log(values)
    notes = list(map(one_line, read + notes))
    return Prices(where, list(series), dates, logs, returns is not None, notes, faults)


def _paths(pattern: str, folder: Path) -> list[Path]:
    path = locate(folder, pattern)
    if path.is_dir():
        found = [each for each in path.iterdir() if each.suffix.lower() in _SUFFIXES]
    elif not path.exists() and set(pattern) & set("*?["):
        own = from_home(pattern.replace("\\", "/"))  # a bracket in the folder's name is no pattern
        found = list((folder / own.anchor).glob(str(own.relative_to(own.anchor))))
    else:
        return [path]
    # Finder and Excel leave such files beside the real ones.
    found = [each for each in found if each.is_file() and not each.name.startswith((".", "~$"))]
    if not found:
        raise InputError(f"{path}: there is no price file here. Correct the path in prices.")
    return sorted(found, key=lambda each: (natural_order(each.stem), each))


def _named(
    files: Mapping[str, str], folder: Path, assets: Sequence[str] | None, options: Options
) -> _Sources:
    wanted = files if assets is None else [_match(name, files, "prices") for name in assets]
    sources: _Sources = {}
    for name in wanted:
        for path in _paths(files[name], folder):
            file = QuoteFile(path, options)
            own = (
                min(file.assets) if len(file.assets) == 1 else _match(name, file.assets, str(path))
            )
            sources.setdefault(name, []).append((file, own))
    return sources


def _unnamed(paths: list[Path], assets: Sequence[str] | None, options: Options) -> _Sources:
    """An asset may be spread over files, such as one for each year."""
    wanted = {label_key(name) for name in assets or ()}
    if wanted and wanted <= {label_key(path.stem) for path in paths}:
        paths = [path for path in paths if label_key(path.stem) in wanted]
    sources: _Sources = {}
    for path in paths:
        file = QuoteFile(path, options)
        by_file = len(file.assets) == 1 and label_key(path.stem) in wanted
        for own in file.assets:
            sources.setdefault(path.stem if by_file else own, []).append((file, own))
    return sources


def _match(name: str, known: Iterable[str], where: str) -> str:
    names = list(known)
    found = [name] if name in names else [n for n in names if label_key(n) == label_key(name)]
    if len(found) != 1:
        raise InputError(
            f'{where}: there is no asset "{name}" among {listing(names)}.{suggestion(name, names)}'
        )
    return found[0]


def _check(series: dict[str, list[Series]], returns: str | None) -> None:
    parts = [(name, part) for name, own in series.items() for part in own]
    for name, part in parts:
        given = _given(part)
        if returns:
            _check_returns(name, part)
        elif np.count_nonzero(given < 0) > len(given) / 5 and not is_persistent(given):
            advice = 'These look like returns: if so, set returns = "simple" or returns = "log".'
            raise _impossible(name, part, None, advice)[0][1]
    if not returns and all(_are_ratios(_given(part)) for _, part in parts):
        raise InputError(
            f"{parts[0][1].table.source}: the values scatter around 1, like each day's price "
            'divided by the one before. Subtract 1 and set returns = "simple", or give prices.'
        )


def _check_returns(name: str, part: Series) -> None:
    given = _given(part)
    typical = np.median(np.abs(given[given != 0])) if given.any() else 0
    days = np.unique(part.days).astype(np.int64)
    step = np.median(np.diff(days)) if len(days) > 1 else 1
    never_loses = len(given) >= _ENOUGH and given.min() > 0
    limit = _LARGEST_INTEREST * step if never_loses else np.inf
    if typical > min(_LARGEST_TYPICAL_RETURN * min(step**0.5, 3), limit):
        if given.min() < 0:
            advice = 'If they are in percent, divide them by 100 or end the header with "(%)".'
        elif _are_ratios(given):
            advice = "If they are ratios of prices, subtract 1."
        else:
            advice = "They look like prices: if so, remove the key returns."
        raise InputError(
            f'{part.table.source}: a typical return of "{name}" is {typical:.3g}, which would be '
            f"{100 * typical:,.0f} %. {advice}"
        )


def _impossible(name: str, part: Series, returns: str | None, advice: str = "") -> list[_Fault]:
    if returns:
        wrong = part.values <= -1 if returns == "simple" else np.abs(part.values) > 10
        kind, cause = "return", "is a loss of everything, or no return at all"
        advice = "If the column is in percent, divide it by 100; if this marks a gap, empty it."
    else:
        wrong, kind, cause = part.values <= 0, "price", "is not positive"
        advice = advice or "Correct it, or empty the cell if there was none."
    rows, faults = np.flatnonzero(wrong).tolist(), []
    advice += f" In all, {len(rows)} cells of this column are wrong." * (len(rows) > 1)
    for row, cell in zip(rows, part.table.cells(part.column)[wrong].tolist(), strict=True):
        text = f'the {kind} of "{name}" on {part.days[row]} is {cell}, which {cause}. {advice}'
        faults.append((part.days[row], part.table.error(row, part.column, text)))
    return faults


def _given(part: Series) -> NDArray[np.float64]:
    values = part.values[np.argsort(part.days, kind="stable")]
    return values[~np.isnan(values)]


def _are_ratios(values: NDArray[np.float64]) -> bool:
    near_one = len(values) >= _ENOUGH and abs(float(np.median(values)) - 1) < 0.02
    return near_one and not is_persistent(values)


def _on(
    dates: Days, name: str, parts: list[Series], notes: list[str]
) -> tuple[NDArray[np.float64], list[_Fault]]:
    """An asset's value on each date, and the days that are repeated with another value."""
    places = [(part, row) for part in parts for row in np.flatnonzero(~np.isnan(part.values))]
    conflicts = []
    values = np.concatenate([part.values for part in parts])
    days = np.concatenate([part.days for part in parts])[~np.isnan(values)]
    values = values[~np.isnan(values)]
    order = np.argsort(days, kind="stable")
    repeats = np.flatnonzero(days[order][1:] == days[order][:-1])
    for first, second in zip(order[repeats], order[repeats + 1], strict=True):
        if values[first] != values[second]:
            (one, its_row), (other, row) = places[first], places[second]
            where = "" if one is other else f"{one.table.source}, "
            other_assets = "" if one is other else ', or name each file: prices = { A = "a.csv" }'
            error = other.table.error(
                int(row),
                other.column,
                f'duplicate date: "{name}" has {values[second]:.10g} on {days[second]}, but '
                f"{values[first]:.10g} in {where}{one.table.place(int(its_row))}. "
                f"Keep one row for each day and asset{other_assets}.",
            )
            conflicts.append((days[second], error))
    differing = np.array([day for day, _ in conflicts], days.dtype)
    if twice := np.setdiff1d(days[order][repeats], differing).astype(str).tolist():
        notes.append(
            f'duplicate dates of "{name}" with equal values, used once: {listing(twice, 3)}'
        )
    column = np.full(len(dates), np.nan)
    column[np.searchsorted(dates, days)] = values
    return column, conflicts
